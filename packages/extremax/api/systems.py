"""`extremax.analyze`: from a system and a quantity to a controller and a report."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray

from extremax import options
from extremax._checks import Integer, Scalar, checked, count, real_array
from extremax._types import ArrayInput, State
from extremax.api import forms
from extremax.api.assembly import analysis_of
from extremax.api.laws import requested_laws
from extremax.api.result import Analysis
from extremax.api.sensors import requested_sensors
from extremax.api.session import keep, session
from extremax.cobras._group import state_axes
from extremax.pipeline import fingerprint
from extremax.pipeline.checks import calls_host, require_traceable
from extremax.pipeline.control.default_laws import Laws
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.planning import Request, shares_of, without_pilot
from extremax.pipeline.systems import SystemProblem
from extremax.report import setup_warnings, warnings
from extremax.solvers import Layout, System
from extremax.solvers._host import in_own_precision
from extremax.store import legacy
from extremax.store.files import PathLike

_OPEN = ("steps", "horizon", "lead", "rank", "burn_in", "gradient_samples")


@checked
@in_own_precision("initial_states")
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
    control: bool = True,
    gains: Sequence[Scalar] | Float[ArrayLike, " gains"] | None = None,
    laws: Sequence[str | options.Ring | options.Law] | None = None,
    harmless: options.Harmless | None = None,
    balancing: options.Balancing | None = None,
    hold: Integer = 1,
    actuators: State | None = None,
    limits: ArrayInput | None = None,
    measure: Callable[..., object] | None = None,
    sensors: Integer | None = None,
    sensor_noise: ArrayInput = 0.0,
    weights: State | None = None,
    carried: State | None = None,
    spatial_axes: Sequence[int] | None = None,
    cut_runs: bool = True,
    budget: Integer | None = None,
    out: PathLike | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Explain, forecast and suppress the extreme events of a system.

    The first half of the runs trains the modes, the forecaster and the laws. Their continuation is
    the validation set, which chooses the gentlest law that removes the events, or none. The other
    half is held out: it scores the forecaster, and its continuation scores the controller. The
    runs are spread over all of `jax.devices()`, and on a CPU the stages run side by side.

    Settings that you leave out come from a short pilot run, and `result.settings` says why.

    Args:
        system: The dynamics, such as a `solvers.ODE`, `SDE`, `Map` or `External`. If it has a
            `period`, the modes, the forecast and the law see the phase of its drive. If it is
            random, runs with and without control share their noise. A `solvers.Plant` with inputs
            is controlled through those, and an uncertain one has other parameters in each run.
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
            If a noisy system seldom reaches it and `steps` is left open, splitting supplies events.
        below: Events are values under the threshold, as in a drought or a collapse.
        key: Fixes all randomness.
        event_quantity: What must cross the threshold, if not q. It need not be differentiable.
        name: What the report calls that.
        burn_in: Steps to discard before each run. By default, a tenth of `steps`.
        gradient_samples: The budget of gradients; the snapshots are thinned to it. By default
            4,000, or after a pilot run more if they are cheap.
        classifier_samples: The budget of training points for the SVM.
        control: Turn this off for the mechanism and the forecast alone, at a fraction of the cost.
        gains: Try only the SVM law (for localized events, damping) at these gains, in the units of
            the state, and take the least that leaves no event.
        laws: Which of "svm", "ring", "damping" and "policy" to try. By default, all that apply.
            An `options.Ring` stands for "ring" with settings, and an `options.Law` is your own.
            For a plant's inputs there are "svm" and "policy", and constants are always tried.
        harmless: The limits on the side effects of a law.
        balancing: A kernel, or a shift symmetry to use or to remove.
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
        carried: True, in the form of the state, at entries that are never to be forced or
            balanced, such as the history of a delay equation. One Boolean will do for a leaf. By
            default, plain copies of the past are found; `False` says that there are none.
        spatial_axes: For localized events in a periodic field, the axes of a state that are space.
            Both quantities then return a field, with a value for each point. The damping law
            is then `control.Damping`, whose gains are rates.
        cut_runs: Cut a run where it settles for good away from the others, or locks into periodic
            spiking. Turn this off if an event can last to the end of a run.
        budget: The most steps of the system, over all runs and stages; one with its gradient counts
            as two. Only a `solvers.External` has one by default: 300,000, or more for a large or a
            batched state. Laws are then searched on a surrogate, if one can be fitted.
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
    problem, starts = forms.posed(
        system, quantity, initial_states, name, event_quantity, spatial_dims=len(spatial_axes or ())
    )
    system, layout = cast(System, system), cast(Layout, problem.layout)
    require_traceable(problem, starts[0], fields=spatial_axes is not None)
    problem = problem.mirrored() if below else problem
    axes, balancing = forms.flat_axes(layout, spatial_axes), balancing or options.Balancing()
    shift_axis = _shift_axis(balancing, layout, local=axes is not None)
    problem = replace(problem, cut=problem.cut if cut_runs else None, shift_axis=shift_axis)
    loop = Loop(
        problem,
        0,
        jax.random.fold_in(key, 2),
        hold=count("hold", hold),
        actuators=forms.flat_actuators(layout, actuators),
        limits=None if limits is None else np.asarray(real_array("limits", limits)),
        harmless=harmless or options.Harmless(),
    )
    probes = requested_sensors(measure, sensors, sensor_noise, layout, starts[0], local=bool(axes))
    tried = requested_laws(laws, gains, loop, starts[0].size, local=bool(axes), sensed=bool(probes))
    if not control and any(x is not None for x in (laws, gains, actuators, measure)):
        raise ValueError("laws, gains, actuators and measure are for control. Drop control=False.")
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
        spatial_axes=axes,
        kernel=balancing.kernel,
        removed_shift=shift_axis if balancing.remove_shift else None,
        may_split=threshold is not None and axes is None and probes is None and gains is None,
        capped=int(tried.ring.capped) if tried.ring else 0,
        budget=_count("budget", budget),
    )
    shares = shares_of(problem, request, len(starts), starts[0].size)
    if shares and axes and not problem.has_gradients:
        raise ValueError(
            "Localized events need gradients. Give `External` a `vjp`, or drop spatial_axes."
        )
    given = SystemProblem(
        loop,
        starts,
        request,
        tried if control else None,
        probes,
        key,
        forms.flat_carried(layout, carried, local=bool(axes)),
    )

    # A budget is spent in order, and code outside JAX may not bear two callers at once.
    overlap = not (shares or calls_host(problem, starts[0]))
    settings = _recorded(given, laws is not None)
    with (
        session("analyze_system", settings, out, progress, overlap=overlap) as work,
        system._host.capped(shares.total) if system._host and shares else contextlib.nullcontext(),
    ):
        former = legacy.former_system(system)
        if former and fingerprint.began_with(work, before := replace(problem, system=former)):
            given = replace(given, loop=replace(loop, problem=before))
        begun = legacy.begun(work)
        allowed = {
            "may_split": request.may_split and begun.splitting,
            "may_lengthen": begun.lengthening,
        }
        given = replace(given, request=replace(request, **allowed))
        step_error, clocks = given.preflight(work)
        given.announce(work)
        early = setup_warnings.time(problem, clocks) + warnings.solver(step_error)
        survey = given.survey(work, clocks)
        first = setup_warnings.regime(problem, survey)
        for text in first + early:
            work.listener.say(f"Warning: {text}")
        try:
            found = given.solve(work, survey, begun.sigmas)
        except ValueError as error:
            if survey.regime not in ("settles", "periodic"):
                raise
            raise ValueError(f"{first[0]} So the analysis could not go on: {error}") from error
        result = analysis_of(system, given.loop.problem, survey, found, early)
        keep(work, result)
    return result


def _count(name: str, value: Integer | None, minimum: int = 1) -> int | None:
    return None if value is None else count(name, value, minimum=minimum)


def _shift_axis(balancing: options.Balancing, layout: Layout, *, local: bool) -> int | None:
    if local and balancing != options.Balancing():
        raise ValueError(
            "Localized modes are linear, and already slide. Drop spatial_axes or balancing."
        )
    if balancing.shift_axis is None:
        return None
    if len(set(layout.shapes)) > 1 or layout.period is not None:
        raise ValueError("shift_axis needs a state of fields of one shape, with no periodic drive.")
    return state_axes("shift_axis", balancing.shift_axis, layout.shapes[0])[0]


def _recorded(given: SystemProblem, laws_named: bool) -> dict[str, object]:
    """All that the results depend on. An option is named only when it is in use."""
    loop, request, laws, sensors = given.loop, given.request, given.laws or Laws(()), given.sensors
    left_open = {name: None for name in _OPEN if getattr(request, name) is None}
    optional = {
        "control": None if given.laws else False,
        "laws": laws.names if laws_named else None,
        "ring": laws.ring,
        "own_laws": {law.name: law.gains for law in laws.own} or None,
        "harmless": None if loop.harmless == options.Harmless() else loop.harmless,
        "carried": given.carried,
        "budget": request.budget,
        "shift_axis": loop.problem.shift_axis,
        "sensors": sensors and sensors.count,
        "sensor_noise": sensors and sensors.noise,
    }
    return {
        **without_pilot(loop.problem, given.starts, request).recorded(),
        **(left_open if request.needs_pilot or request.rank is None else {}),
        **{name: value for name, value in optional.items() if value is not None},
        **forms.recorded_problem(loop.problem, given.starts, given.key),
        **{field: getattr(loop, field) for field in ("hold", "actuators", "limits")},
        "gains": laws.gains,
        "spatial_axes": request.spatial_axes,
        "cut_runs": loop.problem.cut is not None,
    }
