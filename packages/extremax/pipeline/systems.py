"""A user's system as data for `run`: checked, and planned by a pilot."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.pipeline import checks, constants, fingerprint
from extremax.pipeline.control import default_laws
from extremax.pipeline.control.rehearsal import rehearsed
from extremax.pipeline.control.stage import Experiment, NoControlError
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.entries import find_entries
from extremax.pipeline.forecast.calibration import Calibration
from extremax.pipeline.forecast.fitting import compile_ahead
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients import localized
from extremax.pipeline.gradients.differences import Differences
from extremax.pipeline.gradients.simulator import Simulator
from extremax.pipeline.parameters import rank_parameters
from extremax.pipeline.planning import Planned, Request, lengthened, make_plan, shares_of
from extremax.pipeline.problem import Function
from extremax.pipeline.rare import constants as rare_constants
from extremax.pipeline.rare.enrichment import QuickRates, final_rate, weighted_runs
from extremax.pipeline.rare.stage import Sampled
from extremax.pipeline.rare.walkers import Process
from extremax.pipeline.regime import Regime, drifting, regular
from extremax.pipeline.result import Result
from extremax.pipeline.run import run
from extremax.pipeline.runs.source import Features, Runs, RunSource
from extremax.pipeline.runs.starts import ensemble_of
from extremax.pipeline.runs.stepping import skip
from extremax.pipeline.sensors.records import Sensors
from extremax.pipeline.settings import Plan
from extremax.runtime.progress import duration
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages

_CHECKED_STEPS = 3
_PAST_RANK = 4


@dataclass(frozen=True)
class Survey:
    """What the free runs show before anything is fitted.

    Attributes:
        planned: The plan, and the pilot behind it.
        runs: The source of the runs.
        first: The training runs, with what their entries are.
        regime: Whether the quantity settles or is periodic, or else the system drifts.
        drifting: The flat entries that do.
        sampled: By splitting, if the threshold is beyond the reach of the runs.
        rare_test: The weighted test runs that it gave. Those for training are `first.rare`.
    """

    planned: Planned
    runs: RunSource
    first: Runs
    regime: Regime | None
    drifting: list[int]
    sampled: Sampled | None = None
    rare_test: Runs | None = None

    def training(self, work: Workspace, plan: Plan) -> Runs:
        return self.first

    def observe(
        self, work: Workspace, plan: Plan, training: Runs, features: Features
    ) -> tuple[Runs, Runs, Mapping[str, Function | None]]:
        training, test, seen = self.runs.observe(work, plan, training, features)
        return training, replace(test, rare=self.rare_test), seen

    def snapshots(self, training: Runs) -> np.ndarray:
        return self.runs.snapshots(training)


@dataclass(frozen=True)
class SystemProblem:
    """All that a user gave.

    Attributes:
        loop: Holds the problem, and how a law acts. Its times are set once they are known.
        starts: The initial states.
        request: The settings.
        laws: Those to try, if control is wanted.
        sensors: What can be measured, if not the whole state.
        key: Fixes all randomness.
        carried: The entries that the user says are not physical, if they say so of any.
    """

    loop: Loop
    starts: np.ndarray
    request: Request
    laws: default_laws.Laws | None
    sensors: Sensors | None
    key: PRNGKeyArray
    carried: np.ndarray | None = None

    def preflight(self, work: Workspace) -> tuple[float, list[int]]:
        """Check the problem, and that the folder is of the same one.

        Returns the solver's relative error in a step, and the entries that look like clocks.
        """
        problem, starts, request = self.loop.problem, self.starts, self.request

        def check() -> Computed:
            shift = None if problem.shift_axis is None else (problem.shift_axis,)
            if axes := request.spatial_axes or shift:
                checks.require_shift_invariance(problem, starts[0], axes, fields=request.local)
            steps, key = request.horizon or _CHECKED_STEPS, jax.random.split(self.key)[0]
            error = checks.preflight(problem, starts, steps, key, fields=request.local)
            fingerprint.record_near(work, problem, starts)
            return {"step_error": error}

        fingerprint.require_same(work, problem)
        clocks = work.background.begin(lambda: checks.counters(problem, starts))
        step_error = float(work.stage(stages.PREFLIGHT, check)["step_error"])
        if self.sensors is not None:
            fingerprint.require_same_measure(work, self.sensors.measure, starts)
        return step_error, clocks()

    def announce(self, work: Workspace) -> None:
        """Say what the budget is, and for an outside simulator the time that it may take."""
        problem, starts = self.loop.problem, self.starts
        if shares := shares_of(problem, self.request, len(starts), starts[0].size):
            text = f"At most {shares.total:,} steps"
            if host := problem.system._host:
                # The fingerprints probe states that the simulator may refuse.
                steps, seconds, host.lost, host.first_loss = host.steps, host.seconds, 0, ""
                skip(problem, ensemble_of(problem.system, starts[: len(starts) // 2], self.key), 4)
                each = (host.seconds - seconds) / max(host.steps - steps, 1)
                text += (
                    f": about {duration(each * shares.total)} in the simulator, and a minute beside"
                )
            work.listener.say(f"{text}.")

    def survey(self, work: Workspace, clocks: list[int]) -> Survey:
        """Plan what was left open, make the training runs, and look at them."""
        problem, (noise, pilot) = (
            self.loop.problem,
            (jax.random.fold_in(self.key, i) for i in (3, 6)),
        )
        compile_ahead(work, self.starts.dtype)
        planned = make_plan(work, problem, self.starts, self.request, pilot)
        runs = fingerprint.Fingerprinted(problem, planned.training, planned.test, key=noise)
        training = runs.training(work, planned.plan)
        if longer := lengthened(work, problem, planned, training):
            planned, training = longer, runs.training(replace(work, prefix="longer "), longer.plan)
        if not self.request.local:
            actuated = self.loop.actuators is not None
            entries = find_entries(
                problem, training, clocks, self.carried, actuated, frugal=bool(planned.shares)
            )
            training = replace(training, entries=entries)
        regime = (planned.pilot and planned.pilot.regime) or regular(training.series)
        drifts, shape = [] if regime else drifting(training), self.starts.shape[1:]
        if not regime and (drifts or training.entries.depends_on_time):
            regime, carried = "drifts", training.entries.carried | np.zeros(shape, bool)
            carried.flat[drifts] = True  # To push it back would only undo the user's drift.
            if not (self.request.local or carried.all()):
                training = replace(training, entries=replace(training.entries, carried=carried))
        survey = Survey(planned, runs, training, regime, drifts)
        return (
            self._enriched(work, survey) if planned.limit == "splitting" and not regime else survey
        )

    def _enriched(self, work: Workspace, survey: Survey) -> Survey:
        """With weighted runs from the rare states."""
        problem, plan, key = self.loop.problem, survey.planned.plan, jax.random.fold_in(self.key, 9)
        work, threshold = replace(work, prefix="rare events, "), cast(float, plan.threshold)
        sampled = final_rate(work, Process(problem), threshold, survey.first.ends, key)
        if sampled.estimate.value is None:
            raise ValueError(
                f"No run came to the threshold, and nor did splitting in {sampled.steps:,} steps. "
                "Choose a milder one. `extremax.sample_events` takes a larger budget, and shows "
                "how far it got."
            )
        ahead = max(plan.lead, plan.horizon, constants.SHORTEST_LEAD)
        steps, stride = rare_constants.WEIGHTED_LEADS * ahead, -(-ahead // constants.SHORTEST_LEAD)
        training, test = weighted_runs(work, sampled, steps, stride, key)
        return replace(
            survey, first=replace(survey.first, rare=training), sampled=sampled, rare_test=test
        )

    def solve(self, work: Workspace, survey: Survey, sigmas: tuple[float, ...] | None) -> Result:
        """Run the method. `sigmas` is as in `Plan`."""
        problem, axes, entries = self.loop.problem, self.request.spatial_axes, survey.first.entries
        laws, odds, sensors = (jax.random.fold_in(self.key, i) for i in (4, 5, 7))
        plan, loop = replace(survey.planned.plan, sigmas=sigmas), self.loop
        if entries.carried.any() or entries.periods is not None or np.any(entries.sizes):
            # Stages that took every entry for physical must not be resumed.
            work = replace(work, prefix="by physical entries, ")
            balanced = int(np.sum(~entries.carried))
            past = (entries.carried & ~entries.unrelated & ~entries.hidden).sum()
            past_rank = int(min(self.request.rank or _PAST_RANK, balanced + past)) if past else 0
            plan = replace(
                plan,
                rank=min(plan.rank, balanced),
                spare_modes=min(plan.spare_modes, balanced),
                past_rank=past_rank,
            )
            if loop.actuators is not None:
                loop = replace(loop, actuators=loop.actuators * ~entries.carried)

        shares, loop = survey.planned.shares, replace(loop, ledger=survey.planned.ledger)

        def experiment(found: Mechanism) -> Experiment | None:
            if self.laws is None:
                return None
            if survey.regime in ("settles", "periodic") and plan.threshold is None:
                raise NoControlError("These runs hold no extreme event to remove.")
            rates = survey.sampled and QuickRates(survey.sampled, laws)
            splitting = (
                problem.system.needs_key and self.request.steps is None and not self.request.local
            )
            chosen = default_laws.experiment(found, loop, self.laws, laws)
            if shares:
                return rehearsed(work, found, chosen, self.laws, jax.random.fold_in(laws, 4))
            return replace(chosen, rates=rates, splitting=splitting and self.sensors is None)

        source = Simulator(problem) if axes is None else localized.of_field(problem, axes)
        if shares and not problem.has_gradients:
            source = Differences(problem, shares.gradients)
        found = run(
            work,
            plan,
            survey,
            source,
            experiment,
            jax.random.split(self.key)[1],
            calibration=None if survey.sampled else Calibration(odds),
            sensors=self.sensors and (self.sensors, sensors),
        )
        holds = rank_parameters(
            work, found.mechanism, problem, jax.random.fold_in(self.key, 8), loop.ledger
        )
        return replace(found, parameters=holds)
