"""Closed-loop ensembles, and what a controller achieved in them."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy import special

from extremax import control, events
from extremax.control._advance import Ensemble, Step, advance
from extremax.control._controller import AbstractFeedback
from extremax.control._loop import norm_of
from extremax.events import Estimate
from extremax.options import Harmless
from extremax.pipeline.budget import Ledger, gradient_cost
from extremax.pipeline.control import constants
from extremax.pipeline.control.paging import with_fixed_shapes
from extremax.pipeline.control.side_effects import (
    USE,
    Moments,
    RunningMoments,
    SideEffects,
    compare,
    input_efforts,
    pooled,
)
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.rare.rates import Rate
from extremax.pipeline.runs.labels import count_events
from extremax.pipeline.runs.source import Features
from extremax.pipeline.runs.starts import as_starts, switched_on, with_noise
from extremax.pipeline.runs.stepping import (
    REPEATED,
    WHOLE,
    Stretch,
    Stretches,
    ending,
    march,
    take_stretches,
)
from extremax.runtime.workspace import Arrays, Workspace
from extremax.solvers import System
from extremax.store.stages import Stage

FREE, PORTRAIT = "no control", "_portrait"
READINGS, ESTIMATES = "_readings", "_estimates"
AnyLaw = Function | AbstractFeedback


@dataclass(frozen=True)
class TrialScores:
    """What happened in an ensemble. Events and peaks are counted after the settling time.

    A run that blew up counts as one more event, and as above the threshold from then on.

    Attributes:
        runs: The size of the ensemble.
        events: Separate events in all runs.
        runs_with_events: Runs that had any.
        blow_ups: The time at which each run that blew up did so.
        time_above: The share of time above the threshold.
        peak: The highest value, or `None` if a run blew up.
        mean_squared_effort: The mean of |u|² over the whole of each run, up to any blow-up.
        duty: The share of time with u ≠ 0.
        repeated: As in `Trial`.
        steps: The length of the runs. Those of a hopeless law may be cut short.
        side_effects: Against the free runs from the same starts, if those were given.
        recovers: Switched on during events, it did no worse than no control; `None` if not tried.
        longest_event: The most steps in a row above the threshold.
        locks: Switched on during events, it kept more runs in them than no control did.
        with_errors: The share of the free time above the threshold that is left on wrong models.
        with_small_errors: The same with a part of those errors, if the whole was too much.
        with_delay: The same with a step's delay. Each is `None` if it was not tried.
        rate: Of the events, by splitting, if these runs are too short to hold them.
    """

    runs: int
    events: int
    runs_with_events: int
    blow_ups: tuple[float, ...]
    time_above: Estimate
    peak: float | None
    mean_squared_effort: Estimate
    duty: Estimate
    repeated: int = 0
    steps: int = 0
    side_effects: SideEffects | None = None
    recovers: bool | None = None
    longest_event: int = 0
    locks: bool = False
    with_errors: float | None = None
    with_small_errors: float | None = None
    with_delay: float | None = None
    rate: Rate | None = None

    @property
    def has_too_few_events(self) -> bool:
        """For free runs to judge a law by."""
        return self.rate is None and self.events < constants.HANDFUL


@dataclass(frozen=True)
class Trial:
    """An ensemble under one controller. Arrays are `(runs, steps, ...)`, from step 1.

    Attributes:
        values: The indicator; of a field, its maximum.
        effort: The norm of the forcing.
        records: What else was asked for.
        final: The last states.
        dt: The time between steps.
        repeated: How many runs had a stretch repeated with shorter steps, after it blew up.
        moments: What the loop added up, if it did.
        weights: Of the runs in a mean over them. Their own mean is 1.
    """

    values: np.ndarray
    effort: np.ndarray
    records: Mapping[str, np.ndarray]
    final: np.ndarray
    dt: float
    repeated: int = 0
    moments: Moments | None = None
    weights: np.ndarray | float = 1.0


def longest_stretch(marks: np.ndarray) -> int:
    """The most marks in a row, in any run of `(runs, steps)`."""
    edges = np.flatnonzero(np.diff(np.pad(marks, ((0, 0), (1, 1))).ravel()))
    return int(np.max(edges[1::2] - edges[::2], initial=0))


def controlled_stretch(
    start: Ensemble,
    system: System,
    controller: AnyLaw | None,
    indicator: Function,
    record: dict[str, Function],
    record_forcing: dict[str, Function],
    moments: RunningMoments | None,
    holds: int,
    hold: int,
    keep_notes: bool = False,
) -> Stretch:
    """One run for some decisions. Its records are `(holds, hold, ...)`."""
    first, steps = jnp.asarray(start.state), holds * hold
    record = record if moments is None else record | {PORTRAIT: moments.portrait}

    def observe(step: Step) -> dict[str, jax.Array]:
        # A state that is not finite must show, whatever the indicator makes of it.
        peak = jnp.where(jnp.isfinite(step.after).all(), jnp.max(indicator(step.after)), jnp.nan)
        seen = {"_values": peak, "_effort": norm_of(step.input)}
        seen |= {label: keep(step.after) for label, keep in record.items()}
        seen |= {label: keep(step.input) for label, keep in record_forcing.items()}
        return seen | {f"_{label}": note for label, note in step.notes.items() if keep_notes}

    def total(step: Step) -> dict[str, jax.Array] | None:
        return moments and moments.terms(first, step)

    run, series, sums = advance(system, controller, start, steps, observe, hold=hold, total=total)
    series = {label: x.reshape(holds, hold, *x.shape[1:]) for label, x in series.items()}
    if moments is not None:
        whole = moments.moments(first, {name: x / steps for name, x in sums.items()})
        series |= {WHOLE + k: x[None] for k, x in (whole | {"steps": jnp.asarray(steps)}).items()}
    return ending(run), series


@dataclass(frozen=True)
class Loop:
    """The rules by which every law is run and scored. Times are in steps.

    Attributes:
        problem: The system and its events.
        steps: The length of a run.
        key: Draws the starts and the noise of any further runs.
        hold: Steps between decisions.
        settle: Steps at the start in which events are not counted.
        gap: Excursions closer than this are one event.
        record: Functions of the state to keep at each step.
        record_forcing: The same of the forcing.
        actuators: The shapes that the forcing of a candidate is confined to.
        limits: Their largest amplitudes.
        moments: Measures the side effects.
        keep_readings: Record what a loop with sensors reads and estimates before each step.
        harmless: The limits on the side effects.
        ledger: Pays for the steps, if they are capped.
    """

    problem: Problem
    steps: int
    key: PRNGKeyArray
    hold: int = 1
    settle: int = 0
    gap: int = 0
    record: Features = field(default_factory=dict)
    record_forcing: Features = field(default_factory=dict)
    actuators: np.ndarray | None = None
    limits: np.ndarray | None = None
    moments: RunningMoments | None = None
    keep_readings: bool = False
    harmless: Harmless = field(default_factory=Harmless)
    ledger: Ledger | None = None

    def pay(self, steps: float, size: int = 0) -> None:
        """For so many steps, or raise `OutOfSteps`. With the `size` of a state, with gradients."""
        if self.ledger is not None:
            self.ledger.pay(steps * (gradient_cost(self.problem, size) if size else 1))

    def is_ample(self, runs: int) -> bool:
        """Whether the steps suffice for a whole search, with its trials on wrong models."""
        return self.ledger is None or self.ledger.affords(
            constants.AMPLE_TRIALS * runs * self.steps
        )

    def actuate(self, law: AnyLaw) -> AnyLaw:
        """The law as the actuators can carry it out. One in a wrapper has been through them."""
        if self.actuators is None or not isinstance(law, control.Controller):
            return law
        return control.Actuated(law, self.actuators, self.limits)

    def run(
        self,
        work: Workspace,
        stage: Stage | str,
        controller: AnyLaw | None,
        starts: Ensemble | np.ndarray,
        allowed: tuple[float, float] | None = None,
    ) -> Trial:
        """Close the loop from each start; with no controller, run freely.

        `allowed` is a level, and a number of steps above it beyond which the runs are given up.
        """
        problem, hold, controller = self.problem, self.hold, with_fixed_shapes(controller)
        starts = self.switched_on(as_starts(starts), controller, stage)
        shared = (controller, problem.indicator, dict(self.record), dict(self.record_forcing))

        def take(at: Ensemble, n: int) -> Stretches:
            final, series = take_stretches(
                problem,
                controlled_stretch,
                at,
                n,
                *shared,
                self.moments,
                n,
                hold,
                self.keep_readings,
            )
            if REPEATED in series:  # Stored chunks hold a mark for each step, not each decision.
                series[REPEATED] = np.repeat(series[REPEATED][..., None], hold, axis=2)
            return final, series

        def hopeless(series: Arrays) -> bool:
            values = series["_values"].reshape(len(starts), -1)[:, self.settle :]
            return allowed is not None and bool(np.sum(~(values <= allowed[0])) > allowed[1])

        holds, dt = math.ceil(self.steps / hold), problem.system.dt
        needs = self.moments and (PORTRAIT if self.moments.bounds is None else WHOLE + USE)
        ends, series = march(
            work,
            stage,
            starts,
            holds,
            hold * dt,
            take,
            needs=needs,
            until=hopeless,
            pay=lambda n: self.pay(n * hold * len(starts)),
        )
        wholes = {k.removeprefix(WHOLE): series.pop(k) for k in list(series) if k.startswith(WHOLE)}
        moments = pooled(wholes, self.settle, dt) if wholes else None
        series = {
            k: x.reshape(len(x), -1, *x.shape[3:])[:, : self.steps] for k, x in series.items()
        }
        values, effort = series.pop("_values"), series.pop("_effort")
        repeated = int(series.pop(REPEATED, np.zeros((1, 1))).any(axis=1).sum())
        logs = np.zeros(1) if starts.log_weight is None else np.asarray(starts.log_weight)
        weights = special.softmax(logs) * len(logs)
        return Trial(values, effort, series, np.asarray(ends.state), dt, repeated, moments, weights)

    def switched_on(
        self, runs: Ensemble, controller: AnyLaw | None, stage: Stage | str
    ) -> Ensemble:
        """With the first memory, the actuators at rest, and noise if the controller needs it."""
        if getattr(controller, "_draws_noise", False) and runs.noise is None:
            name = zlib.crc32((stage if isinstance(stage, str) else stage.key).encode()) >> 1
            runs = with_noise(runs, jax.random.fold_in(self.key, name))
        return switched_on(runs, self.problem.system, controller)

    def score(self, trial: Trial, threshold: float, free: Trial | None = None) -> TrialScores:
        """Of the first `steps` of a trial. With the `free` one, its side effects too."""
        values, effort, key = trial.values[:, : self.steps], trial.effort[:, : self.steps], self.key
        if self.settle >= values.shape[1]:
            raise ValueError("The controlled runs must be longer than their settling time.")
        lost = np.logical_or.accumulate(~np.isfinite(values + effort), axis=1)
        values = np.where(lost, np.finfo(np.float32).max, values)[:, self.settle :]
        counts = [count_events([run], threshold, self.gap) for run in values]
        effort, alive = np.where(lost, 0, effort), np.maximum((~lost).sum(axis=1), 1)
        squares = np.minimum(effort.astype(float) ** 2, 1e30)

        def mean(each: np.ndarray) -> Estimate:
            return events.mean_interval(each * trial.weights, key=key)

        scores = TrialScores(
            runs=len(values),
            events=sum(counts),
            runs_with_events=int(np.count_nonzero(counts)),
            blow_ups=tuple(float((run.argmax() + 1) * trial.dt) for run in lost if run.any()),
            time_above=mean((values > threshold).mean(axis=1)),
            peak=None if lost.any() else float(values.max()),
            mean_squared_effort=mean(squares.sum(axis=1) / alive),
            duty=mean((effort > 0).sum(axis=1) / alive),
            repeated=trial.repeated,
            steps=effort.shape[1],
            longest_event=longest_stretch(values > threshold),
        )
        if free is None or free.moments is None or trial.moments is None or self.moments is None:
            return scores
        if (found := compare(trial.moments, free.moments, key, self.moments)) is None:
            return scores
        highest = float(np.max(free.values[:, self.settle : self.steps]))
        peaks = (scores.peak, highest if math.isfinite(highest) else None)
        peak, free_peak = (x and self.problem.sign * x for x in peaks)
        inputs = input_efforts(trial.moments, self.moments, self.problem)
        rest = scores.duty.value or 0.0, self.harmless, self.moments.own_input, inputs
        effects = SideEffects(*found, peak, free_peak, *rest)
        return replace(scores, side_effects=effects)
