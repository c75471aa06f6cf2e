"""`extremax.analyze`: from a system and a quantity to a controller and a report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from extremax._checks import Integer, Scalar, checked, count, positive, real_array
from extremax._types import ArrayInput, State
from extremax.api import fingerprint, forms
from extremax.api import sensors as sensing
from extremax.api.baselines import better_forecaster
from extremax.api.forecasts import with_forecasts
from extremax.api.result import Analysis
from extremax.api.session import keep, session
from extremax.pipeline.checks import (
    counters,
    preflight,
    require_shift_invariance,
    require_traceable,
)
from extremax.pipeline.control import repertoire
from extremax.pipeline.control.stage import Control, Experiment
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.gradients import localized
from extremax.pipeline.gradients.simulator import Simulator
from extremax.pipeline.modes.balancing import Linear
from extremax.pipeline.planning import Planned, Request, make_plan, without_pilot
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.result import Mechanism
from extremax.pipeline.run import run
from extremax.pipeline.sensors import stage as sensor_stage
from extremax.report import choices, findings, harm, posing, summary, verdict, warnings
from extremax.report.page import Report
from extremax.runtime.workspace import Computed, Workspace
from extremax.solvers import Layout, System
from extremax.solvers._flattened import of_array, on_arrays
from extremax.store import stages
from extremax.store.files import PathLike

_CHECKED_STEPS = 3
_OPEN = ("steps", "horizon", "lead", "rank", "burn_in", "gradient_samples")


@checked
def analyze(
    system: System | Callable[..., object],
    quantity: Callable[..., object],
    initial_states: State,
    *,
    steps: Integer | None = None,
    horizon: Integer | None = None,
    lead: Integer | None = None,
    rank: Integer | None = None,
    threshold: Scalar | None = None,
    below: bool = False,
    key: PRNGKeyArray,
    event_quantity: Callable[..., object] | None = None,
    name: str = "quantity",
    burn_in: Integer | None = None,
    gradient_samples: Integer | None = None,
    classifier_samples: Integer = 20_000,
    gains: Sequence[Scalar] | Float[ArrayLike, " gains"] | None = None,
    laws: Sequence[str] | None = None,
    hold: Integer = 1,
    actuators: State | None = None,
    limits: ArrayInput | None = None,
    measure: Callable[..., object] | None = None,
    sensors: Integer | None = None,
    sensor_noise: ArrayInput = 0.0,
    weights: State | None = None,
    spatial_axes: Sequence[int] | None = None,
    cut_runs: bool = True,
    out: PathLike | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Explain, forecast and suppress the extreme events of a system.

    The first half of the runs trains the modes, the forecaster and the laws. Their continuation is
    the validation set, which chooses the gentlest law that removes the events, or none. The other
    half is held out: it scores the forecaster, and its continuation scores the controller. The
    runs are spread over all of `jax.devices()`.

    Settings that you leave out come from a short pilot run, and `result.settings` says why.

    Args:
        system: The dynamics, such as a `solvers.ODE`, `solvers.SDE` or `solvers.Map`. If it has a
            `period`, the modes, the forecast and the law see the phase of its drive. If it is
            random, runs with and without control share their noise.
        quantity: q, a differentiable function from a state to a number.
        initial_states: `(runs, *state shape)`: at least two, and a dozen or more for intervals.
            They stand at time 0. A state may be complex, or a tree with the runs along the first
            axis of each leaf. Your functions get it in that form, and forcings come back in it.
        steps: The length of each run. The runs should hold some dozens of events in all.
        horizon: Steps of the future that the gradients see: about the time an event takes to form.
        lead: Steps ahead to forecast.
        rank: The number of coordinates.
        threshold: The level of an event. By default, just above the ordinary swings if bursts stand
            apart from them, and otherwise in the top 1% to 0.2% of the training values.
        below: Events are values under the threshold, as in a drought or a collapse.
        key: Fixes all randomness.
        event_quantity: What must cross the threshold, if not q. It need not be differentiable.
        name: What the report calls that.
        burn_in: Steps to discard before each run. By default, a tenth of `steps`.
        gradient_samples: The budget of gradients; the snapshots are thinned to it. By default
            4,000, or after a pilot run more if they are cheap.
        classifier_samples: The budget of training points for the SVM.
        gains: Try only the SVM law (for localized events, damping) at these gains, in the units of
            the state, and take the least that leaves no event.
        laws: Which of "svm", "ring", "damping" and "policy" to try. By default, all that apply.
        hold: Steps between the controller's decisions.
        actuators: The shapes `(actuators, *state shape)` that the forcing is confined to, in the
            form of the state.
        limits: The largest amplitude of each actuator.
        measure: From a state to the readings `(candidates, ...)` of the sensors that you could
            install. The controller is then a `control.OutputFeedback`, and it and the scores use
            only the readings of the chosen sensors.
        sensors: How many of the candidates to choose. By default, all.
        sensor_noise: The standard deviation of a reading's noise, in its own units: one number, or
            an array that broadcasts to `measure(state)`.
        weights: The inner product of states, as in `cobras.balance`.
        spatial_axes: For localized events in a periodic field, the axes of a state that are space.
            Both quantities then return a field, with a value for each point. The damping law
            is then `control.Damping`, whose gains are rates.
        cut_runs: Cut a run where it settles for good away from the others, or locks into periodic
            spiking. Turn this off if an event can last to the end of a run.
        out: A run folder. It keeps every stage, the checkpoints, `results.json` and the report,
            and the same call resumes from it. One from another call is refused.
        progress: Show the stages as they run. By default, on a terminal and in a notebook.

    Example:
        The settings here only make it quick. In a notebook, `result` displays the report.

        >>> logistic = solvers.Map(lambda x: 3.8 * x * (1 - x), dt=1.0)
        >>> result = extremax.analyze(
        ...     logistic, jnp.sum, jnp.linspace(0.2, 0.7, 4)[:, None], key=jax.random.key(0),
        ...     steps=200, lead=1, rank=1, threshold=0.94, gains=[0.01],
        ... )
        >>> print(result.verdict)
        Mechanism: The future of the quantity is most sensitive to state[0] (100%)...
        Forecast: At a lead time of 1, the onset average precision is ...
        Control: ...
    """
    if not isinstance(system, System):
        raise TypeError(
            f"system must be a solvers.System, but is a {type(system).__name__}. Wrap a vector "
            "field in `solvers.ODE(field, dt)`, or a stepper in `solvers.Map(step, dt)`."
        )
    layout, starts = forms.flat_starts(system, initial_states, len(spatial_axes or ()))
    event = None if event_quantity is None else of_array(event_quantity, layout)
    quantities = cast(Function, of_array(quantity, layout)), cast(Function | None, event)
    problem = Problem(on_arrays(system, layout), *quantities, name, layout=layout)
    require_traceable(problem, starts[0], fields=spatial_axes is not None)
    problem = problem.mirrored() if below else problem
    problem = problem if cut_runs else replace(problem, cut=None)
    request = Request(
        steps=_count("steps", steps),
        horizon=_count("horizon", horizon),
        lead=_count("lead", lead, minimum=0),
        rank=_count("rank", rank),
        burn_in=_count("burn_in", burn_in, minimum=0),
        threshold=None if threshold is None else problem.sign * float(threshold),
        gradient_samples=_count("gradient_samples", gradient_samples),
        classifier_samples=count("classifier_samples", classifier_samples),
        weights=forms.flat_weights(layout, weights),
        local=spatial_axes is not None,
    )
    # Its times are set once they are known.
    loop = Loop(
        problem,
        0,
        jax.random.fold_in(key, 2),
        hold=count("hold", hold),
        actuators=forms.flat_actuators(layout, actuators),
        limits=None if limits is None else np.asarray(real_array("limits", limits)),
    )
    tried = None if gains is None else [positive("gains", g) for g in np.ravel(np.asarray(gains))]
    names = repertoire.law_names(laws, starts[0].size, local=request.local)
    _check_control(tried, names, loop, local=request.local)
    axes = forms.flat_axes(layout, spatial_axes)
    probes = sensing.requested(measure, sensors, sensor_noise, layout, starts[0], local=bool(axes))

    left_open = {name: None for name in _OPEN if getattr(request, name) is None}
    settings = {
        **without_pilot(problem, starts, request).recorded(),
        **(left_open if request.needs_pilot or rank is None else {}),
        **({} if laws is None else {"laws": names}),
        **forms.recorded(layout),
        **sensing.recorded(probes),
        **{field: getattr(loop, field) for field in ("hold", "actuators", "limits")},
        "initial_states": starts,
        "key": key,
        "dt": system.dt,
        "name": name,
        "gains": tried,
        "spatial_axes": axes,
        "cut_runs": cut_runs,
    }

    def experiment(found: Mechanism) -> Experiment:
        plan = found.plan
        settle = min(2 * max(plan.lead, plan.horizon), plan.steps // 4)
        timed = replace(loop, steps=plan.steps, settle=settle, gap=plan.lead)
        return repertoire.experiment(found, timed, names, tried, jax.random.fold_in(key, 4))

    with session("analyze_system", settings, out, progress) as work:
        (check_key, fit_key), noise = jax.random.split(key), jax.random.fold_in(key, 3)
        problem = fingerprint.as_stored(work, problem)
        loop = replace(loop, problem=problem)
        early = _preflight(work, problem, starts, request, axes, check_key)
        if probes is not None:
            fingerprint.require_same_measure(work, probes.measure, starts)
        planned = make_plan(work, problem, starts, request, jax.random.fold_in(key, 6))
        runs = fingerprint.Fingerprinted(problem, planned.training, planned.test, key=noise)
        gradients = Simulator(problem) if axes is None else localized.of_field(problem, axes)
        found, outcome = run(work, planned.plan, runs, gradients, experiment, fit_key)
        sensor_key = jax.random.fold_in(key, 7)
        sensed = probes and sensor_stage.choose_and_test(work, found, outcome, probes, sensor_key)
        outcome = sensed.outcome if sensed else outcome
        result = _result(system, layout, planned, found, outcome, early)
        result = with_forecasts(work, result, found, outcome, jax.random.fold_in(key, 5))
        result = sensing.with_sensors(result, found, sensed)
        keep(work, result)
    return result


def _count(name: str, value: Integer | None, minimum: int = 1) -> int | None:
    return None if value is None else count(name, value, minimum=minimum)


def _check_control(
    gains: list[float] | None, laws: Sequence[str], loop: Loop, *, local: bool
) -> None:
    """Refuse now what would otherwise fail after the long run."""
    if gains == []:
        raise ValueError("gains is empty. Give at least one, or leave it out.")
    if gains is not None and (law := "damping" if local else "svm") not in laws:
        raise ValueError(f'gains are those of the law "{law}", which laws leaves out. Drop either.')
    if loop.actuators is None and loop.limits is not None:
        raise ValueError("limits needs actuators. To limit the norm of the forcing, give `gains`.")


def _preflight(
    work: Workspace,
    problem: Problem,
    starts: np.ndarray,
    request: Request,
    axes: tuple[int, ...] | None,
    key: PRNGKeyArray,
) -> list[str]:
    """Check the problem, and that the folder is of the same one. Warnings are also said at once."""

    def check() -> Computed:
        if axes is not None:
            require_shift_invariance(problem, starts[0], axes)
        steps = request.horizon or _CHECKED_STEPS
        error = preflight(problem, starts, steps, key, fields=axes is not None)
        fingerprint.record_near(work, problem, starts)
        return {"step_error": error}

    fingerprint.require_same(work, problem)
    step_error = float(work.stage(stages.PREFLIGHT, check)["step_error"])
    early = posing.time(problem, counters(problem, starts)) + warnings.solver(step_error)
    for text in early:
        work.listener.say(f"Warning: {text}")
    return early


def _result(
    system: System,
    layout: Layout,
    planned: Planned,
    found: Mechanism,
    outcome: Control,
    early: list[str],
) -> Analysis:
    chosen, better = choices.settings(planned, found), better_forecaster(found)
    if better is not None and isinstance(better.projection, Linear):
        better = replace(better, projection=forms.own_projection(layout, better.projection))
    law = f"{outcome.name} at gain {outcome.search.gain:.3g}"
    law += "" if outcome.helps else ", which is not recommended"
    name, states = outcome.experiment.loop.problem.name, found.training.some_states()
    cause = verdict.sensitive_entries(found, states, name, lambda at: posing.entry(layout, at))
    said = (
        findings.event(found, name),
        findings.modes(found),
        findings.forecast(found),
        findings.control(outcome, outcome.name, law),
        *(harm.application(system) if outcome.helps else []),
    )
    doubts = (*posing.wrong_side(found), *warnings.of_all(found, outcome), *early)

    def page() -> Report:
        from extremax.report import system_page  # Only drawing needs matplotlib.

        return system_page.page(found, outcome, chosen, said, doubts)

    figures = summary.mechanism(found) | summary.control(outcome) | summary.candidates(outcome)
    return Analysis(
        projection=forms.own_projection(layout, found.projection),
        classifier=found.classifier,
        controller=forms.own_controller(layout, outcome.controller),
        threshold=chosen.threshold,
        scores=found.forecasts[COBRAS].scores,
        findings=said,
        warnings=doubts,
        summary=figures | {"chosen_settings": chosen},
        settings=chosen,
        side_effects=outcome.side_effects,
        better_forecaster=better,
        _page=page,
        _verdict=verdict.of_all(found, outcome, cause),
    )
