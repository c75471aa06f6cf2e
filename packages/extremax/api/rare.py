"""`extremax.sample_events`: the rate and the paths of events that are too rare to wait for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax._checks import Integer, Scalar, checked, count, positive
from extremax._types import State
from extremax.api import forms
from extremax.api.outputs import Outcome, write_outputs, write_report
from extremax.api.session import session
from extremax.control import Feedback, OutputFeedback
from extremax.control._feedback import with_sensors
from extremax.control._wrappers import _OnArrays, as_feedback
from extremax.events import Estimate, LikelyPath
from extremax.events._runs import finite_number
from extremax.pipeline import fingerprint
from extremax.pipeline.budget import outside_budget
from extremax.pipeline.checks import require_traceable
from extremax.pipeline.rare import constants, extremes
from extremax.pipeline.rare.extremes import WorstCase
from extremax.pipeline.rare.rates import UNKNOWN, Rates
from extremax.pipeline.rare.sampler import Sampler, default_budget
from extremax.pipeline.rare.stage import sample
from extremax.pipeline.rare.walkers import Process
from extremax.report import findings, rare
from extremax.report.numbers import signed
from extremax.report.page import Report, judged
from extremax.runtime.ensemble import map_states
from extremax.solvers import Layout, System
from extremax.solvers._host import in_own_precision
from extremax.store.files import PathLike


@dataclass(frozen=True, kw_only=True)
class RareEvents:
    """What `sample_events` found. A figure that was not reached is `None`, and never zero.

    Attributes:
        rate: Separate events in a unit of time. Unknown with `within`.
        probability: With `within`, that of an event in so many steps from the starts.
        paths: Runs that led to events, `(paths, steps, *state shape)`. Each ends as it crosses.
        weights: Theirs in a mean over events. They add up to 1.
        likely_path: For Gaussian noise, the least that leads from an ordinary state to an event.
        worst_case: For a deterministic system, a small change of an ordinary state and its event.
        steps: How many of the system's were taken. One with its gradient counts as two.
        gain: The steps that direct simulation would need for the same error, over those.
        trusted: Whether no check failed.
        verdict: The result in a line, with the reason if it is not trusted.
        findings: More, in plain sentences.
        warnings: Reasons for doubt, each with what to change.
    """

    rate: Estimate
    probability: Estimate
    paths: State = field(repr=False)
    weights: np.ndarray = field(repr=False)
    likely_path: LikelyPath | None = field(repr=False)
    worst_case: WorstCase | None = field(repr=False)
    steps: int
    gain: float | None
    trusted: bool
    verdict: str
    findings: tuple[str, ...]
    warnings: tuple[str, ...]
    _rates: Rates | None = field(repr=False)
    _sign: int = field(repr=False)
    _page: Callable[[], Report] = field(repr=False)

    def return_level(self, period: Scalar) -> Estimate:
        """Return the level that is passed once in so many time units, if that was sampled."""
        if self._rates is None:
            raise ValueError("Return levels belong to a steady rate. Leave out `within`.")
        level = self._rates.level(1 / positive("period", period))
        return cast(Estimate, signed(level, self._sign))

    def report(self, path: PathLike) -> Path:
        """Write the report as one HTML file, and return its path. A folder gets `report.html`."""
        return write_report(path, self._page())

    def _narrowed(self) -> "RareEvents":
        """It holds only NumPy's arrays, which keep their precision."""
        return self

    def _repr_html_(self) -> str:
        return self._page().frame()


@checked
@in_own_precision("initial_states")
def sample_events(
    system: System | Callable[..., object],
    quantity: Callable[..., object],
    initial_states: State,
    *,
    threshold: Scalar,
    key: PRNGKeyArray,
    below: bool = False,
    within: Integer | None = None,
    controller: Callable[..., State] | Feedback | OutputFeedback | None = None,
    budget: Integer | None = None,
    name: str = "quantity",
    out: PathLike | None = None,
    progress: bool | None = None,
) -> RareEvents:
    """Estimate how often a rare threshold is crossed, and sample the ways there, by splitting.

    Runs that a learned score sees heading for an event are cloned, and share their weight. The
    interval comes from independent repeats, which are spread over all of `jax.devices()`.

    Args:
        system: The dynamics, or a `solvers.Plant`. Much is gained only if it is noisy.
        quantity: A function from a state to a number.
        initial_states: `(runs, *state shape)`, as for `analyze`. A noisy system needs only one.
        threshold: The level of an event.
        key: Fixes all randomness.
        below: Events are values under the threshold.
        within: Give the probability of an event within so many steps of the starts, and no rate.
        controller: Anything that `control.closed_loop` takes.
        budget: The most steps to take, over all runs. By default 25 million, or fewer for a state
            of over 40 entries or a `solvers.External`. Sampling stops sooner once the interval
            spans a factor of 1.4.
        name: What the report calls the quantity.
        out: A run folder. The same call resumes from it, and another is refused.
        progress: Show the stages as they run. By default, on a terminal and in a notebook.

    Example:
        A random walk passes 5 within 20 steps once in 2.8 million tries.

        >>> walk = solvers.SDE(lambda x: 0 * x, lambda x: 1.0, dt=0.05, substeps=1)
        >>> rare = extremax.sample_events(
        ...     walk, jnp.sum, jnp.zeros((1, 1)), threshold=5.0, within=20, key=jax.random.key(0),
        ...     budget=1_000_000,
        ... )
        >>> print(1e-7 < rare.probability.value < 1e-6)
        True
    """
    problem, starts = forms.posed(system, quantity, initial_states, name, fewest=1)
    system, layout = cast(System, system), cast(Layout, problem.layout)
    require_traceable(problem, starts[0])
    problem = problem.mirrored() if below else problem
    within = None if within is None else count("within", within)
    usual = outside_budget(problem, starts[0].size) or default_budget(starts[0])
    budget = usual if budget is None else count("budget", budget)
    level = problem.sign * finite_number("threshold", threshold)
    if isinstance(controller, OutputFeedback):
        sensed = with_sensors(controller, layout.unflatten(starts[0]), None, None, key)
        law = _OnArrays(sensed, layout, system._actuators)
    else:
        law = controller and _OnArrays(as_feedback(controller, system), layout, system._actuators)
    settings = forms.recorded_problem(problem, starts, key) | {"controlled": law is not None}
    settings |= {"threshold": float(threshold), "below": below, "within": within, "budget": budget}

    with session("sample_events", settings, out, progress) as work:
        fingerprint.require_same(work, problem)
        fingerprint.record_near(work, problem, starts)
        if law is not None:
            fingerprint.require_same_law(
                work, "controller", law, problem.system, fingerprint.near(starts)
            )
        sampler = Sampler(work, Process(problem, law), starts, level, key, budget, within)
        sampled, allowed = sample(sampler), constants.PATH_SHARE * budget
        if system.needs_key:
            first = sampler.first(1, key)[0] if within == sampled.rules.span else None
            extreme, spent = extremes.likely_path(work, sampled, first, allowed)
        else:
            extreme, spent = extremes.worst_case(work, sampled, allowed)
        sampled, paths = replace(sampled, steps=sampled.steps + spent), sampled.best.paths
        values = np.zeros(paths.shape[:2])
        if len(paths):
            values = map_states(problem.indicator, np.concatenate(paths)).reshape(values.shape)
        section = rare.section(sampled, within, values, extreme)
        (line,) = judged(section.verdict, section.warnings)

        def page() -> Report:
            return section.added_to(Report(findings.title(name), []))

        if work.folder is not None:
            write_outputs(
                work.folder, Outcome(page(), section.figures, {}), trusted=not line.caution
            )

    def own(states: np.ndarray) -> State:
        return jax.device_get(layout.unflatten(states))

    likely = worst = None
    if isinstance(extreme, LikelyPath):
        likely = replace(extreme, states=own(extreme.states), values=problem.sign * extreme.values)
    elif extreme is not None:
        series = (problem.sign * x for x in (extreme.values, extreme.free_values))
        worst = WorstCase(own(extreme.state), own(extreme.perturbation), *series)
    return RareEvents(
        rate=UNKNOWN if within else sampled.estimate,
        probability=sampled.estimate if within else UNKNOWN,
        paths=own(paths),
        weights=sampled.best.weights,
        likely_path=likely,
        worst_case=worst,
        steps=sampled.steps,
        gain=rare.gain(sampled, within),
        trusted=not line.caution,
        verdict=str(line),
        findings=tuple(section.findings),
        warnings=tuple(section.warnings),
        _rates=None if within else sampled.best.rates,
        _sign=problem.sign,
        _page=page,
    )
