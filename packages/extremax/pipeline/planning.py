"""From what a user asked for to a whole plan."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.pipeline import constants
from extremax.pipeline import pilot as pilots
from extremax.pipeline.budget import Ledger, Shares, directions, outside_budget
from extremax.pipeline.constants import WHOLE_STATE
from extremax.pipeline.pilot import Pilot
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.constants import ENOUGH_EVENTS
from extremax.pipeline.runs.labels import count_events
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.starts import branched, draws_parameters, ensemble_of
from extremax.pipeline.runs.threshold import natural_threshold
from extremax.pipeline.settings import Plan
from extremax.runtime.room import require_room
from extremax.runtime.workspace import Workspace
from extremax.store import memory, stages

_SNAPSHOT_BYTES, _RUN_VALUES = 2**29, 2**14


@dataclass(frozen=True)
class Request:
    """The user's settings, as in `Plan`. Those that are `None` are left open.

    `spatial_axes` make the events local, and `capped` modes are wanted beyond the rank. If it
    `may_split`, a threshold that the runs would seldom reach is left to splitting. If it
    `may_lengthen`, training runs with few events are made again. The `budget` caps all the steps.
    """

    steps: int | None
    horizon: int | None
    lead: int | None
    rank: int | None
    burn_in: int | None
    threshold: float | None
    gradient_samples: int | None
    classifier_samples: int
    weights: np.ndarray | None
    spatial_axes: tuple[int, ...] | None = None
    kernel: str = "linear"
    removed_shift: int | None = None
    capped: int = 0
    may_split: bool = False
    may_lengthen: bool = True
    budget: int | None = None

    @property
    def local(self) -> bool:
        """Whether events may strike at any point of a field."""
        return self.spatial_axes is not None

    @property
    def needs_pilot(self) -> bool:
        """Whether a time is open."""
        return self.steps is None or (self.horizon is None and self.lead is None)


@dataclass(frozen=True)
class Planned:
    """A plan, the starts of its training and test runs, and the pilot behind it, if any."""

    request: Request
    plan: Plan
    training: np.ndarray
    test: np.ndarray
    pilot: Pilot | None = None
    limit: Literal["events", "budget", "leaving", "splitting"] = "events"
    shares: Shares | None = None

    @property
    def ledger(self) -> Ledger | None:
        """What the budget leaves for control."""
        plan, training, test = self.plan, len(self.training), len(self.test)
        if (shares := self.shares) is None:
            return None
        runs = training * (plan.steps + plan.stride) + test * ((plan.test_steps or 0) + plan.stride)
        runs += (training + test) * plan.burn_in
        return Ledger(shares.left_after(runs + shares.pilot * bool(self.pilot) + shares.gradients))


def without_pilot(problem: Problem, starts: np.ndarray, request: Request) -> Plan:
    """The plan, if no time is open. Otherwise one with stand-ins, which checks the rest."""
    r, size = request, starts[0].size
    if r.rank is not None and r.rank > size:
        raise ValueError(f"rank is {r.rank}, but a state has only {size} entries.")
    horizon = r.horizon or r.lead or 1
    lead = horizon if r.lead is None else r.lead
    steps = r.steps or 10 * max(horizon, lead)
    # Each step of each run records a norm, and the indicator, which may be a field.
    values = 1 + jax.eval_shape(lambda x: jax.numpy.asarray(problem.indicator(x)), starts[0]).size
    needed = 2 * len(starts) * steps * values * starts.itemsize
    require_room("memory", needed, memory.total(), "Lower `steps`, or use fewer runs.")
    return Plan(
        steps=steps,
        horizon=horizon,
        lead=lead,
        rank=r.rank or (min(constants.LOCAL_RANK, size) if r.local else 1),
        burn_in=steps // 10 if r.burn_in is None else r.burn_in,
        stride=_stride(problem, starts, steps, local=r.local),
        threshold=r.threshold,
        gradient_samples=r.gradient_samples or Plan.gradient_samples,
        classifier_samples=r.classifier_samples,
        weights=r.weights,
        below=problem.below,
        kernel=r.kernel,
        removed_shift=r.removed_shift,
    )


def make_plan(
    work: Workspace, problem: Problem, starts: np.ndarray, request: Request, key: PRNGKeyArray
) -> Planned:
    """The first half of the starts is for training. The pilot sees no other."""
    (training, test), filled, size = np.array_split(starts, 2), request, starts[0].size
    pilot, limit = None, "events"
    if request.steps is None and draws_parameters(problem.system):
        copies = math.ceil(min(constants.UNCERTAIN_RUNS, _RUN_VALUES // size + 1) / len(training))
        training, test = (branched(half, copies, problem.discrete) for half in (training, test))
    shares = shares_of(problem, request, len(training) + len(test), size)
    if shares:
        shares.require(
            request.steps or constants.SHORTEST_BUDGETED,
            "as asked" if request.steps else "the shortest of use",
        )
    if request.needs_pilot:
        most = request.steps or pilots.budget(training, fields=request.local)
        most, allowed = (
            (min(most, shares.run), shares.pilot / len(training)) if shares else (most, math.inf)
        )
        at = ensemble_of(problem.system, training, key)
        pilot = pilots.run_pilot(work, problem, at, most, request.threshold, allowed)
        if request.horizon is None and request.lead is None:
            filled = replace(filled, lead=min(pilot.lead, max(most // (20 if shares else 10), 1)))
        ahead = max(filled.horizon or 1, filled.lead or 1)
        if request.steps is None:
            steps, copies, limit = pilot.runs(len(training), ahead)
            if (
                request.may_split
                and not shares
                and problem.system.needs_key
                and limit == "budget"
                and pilot.event_rate * steps * len(training) < ENOUGH_EVENTS
            ):
                steps, limit = 8 * math.ceil(constants.ORDINARY_LEADS * ahead / 8), "splitting"
                work.stage(stages.BY_SPLITTING, lambda: {"steps": steps})
            if shares:
                shares.require(20 * ahead, "twenty times the lead")
                copies = max(min(copies, shares.run // steps), 1)
                steps = min(steps, shares.run)
            training, test = (branched(half, copies, problem.discrete) for half in (training, test))
            filled = replace(filled, steps=steps)
        if request.gradient_samples is None:
            filled = replace(filled, gradient_samples=pilots.gradient_samples(size, ahead))
    plan = without_pilot(problem, np.concatenate([training, test]), filled)
    if shares:
        longest = shares.run * shares.runs // (2 * (len(training) + len(test)))
        each = 2 if problem.has_gradients else 1 + directions(size, shares.gradients, plan.horizon)
        # The rest of their share covers a last batch that is not full, or the choice of the nudge.
        samples = max(int(0.9 * shares.gradients / (each * plan.horizon)), plan.rank)
        plan = replace(
            plan,
            test_steps=min(plan.steps, max(longest, plan.steps // 2)),
            gradient_samples=min(plan.gradient_samples, samples),
        )
    open_rank = request.rank is None and not request.local
    spare = not request.local and (open_rank or size > WHOLE_STATE)
    capping = (request.rank or constants.SPARE_MODES) + request.capped if request.capped else 0
    spares = min(max(constants.SPARE_MODES * spare, capping), size, plan.gradient_samples)
    plan = replace(plan, spare_modes=spares, open_rank=open_rank, standardize=True)
    return Planned(request, plan, training, test, pilot, limit, shares)


def shares_of(problem: Problem, request: Request, runs: int, size: int) -> Shares | None:
    """Of the user's budget; or else of the usual one, raised to hold runs of the given steps."""
    if (total := request.budget or outside_budget(problem, size)) is None:
        return None
    shares = Shares(total, runs, not problem.has_gradients and size > constants.WHOLE_STATE // 4)
    if request.budget or not request.steps:
        return shares
    return replace(shares, total=max(total, shares.enough_for(request.steps)))


def lengthened(work: Workspace, problem: Problem, planned: Planned, runs: Runs) -> Planned | None:
    """With longer runs, if the training `runs` hold far fewer events than the pilot foresaw.

    Bursts that a pilot has missed can stand out in those, and raise the threshold.
    """
    plan, pilot, request = planned.plan, planned.pilot, planned.request
    open_length = request.may_lengthen and not request.steps and planned.limit == "events"
    if pilot is None or pilot.regime or planned.shares or not open_length:
        return None

    def count() -> dict[str, int]:
        level = natural_threshold(runs.series).level if plan.threshold is None else plan.threshold
        return {"events": count_events(runs.series, level, plan.lead)}

    events = int(work.stage(stages.TRAINING_EVENTS, count)["events"])
    pilot = replace(pilot, event_rate=max(events, 1) / sum(runs.lengths), lifetime=None)
    steps, _, limit = pilot.runs(len(planned.training), max(plan.lead, plan.horizon))
    if steps < constants.WORTH_REPEATING * plan.steps or runs.cuts:
        return None
    starts = np.concatenate([planned.training, planned.test])
    burn_in = steps // 10 if request.burn_in is None else request.burn_in
    stride = _stride(problem, starts, steps, local=request.local)
    plan = replace(plan, steps=steps, burn_in=burn_in, stride=stride)
    return replace(planned, plan=plan, pilot=pilot, limit=limit)


def _stride(problem: Problem, starts: np.ndarray, steps: int, *, local: bool) -> int:
    """The least spacing of snapshots that keeps their number and their size in bounds."""
    total, dt = math.ceil(len(starts) / 2) * steps, problem.system.dt
    # A localized projection makes several features of every point.
    size = total * starts[0].nbytes * (16 if local else 1)
    stride = math.ceil(max(total / constants.MOST_SNAPSHOTS, size / _SNAPSHOT_BYTES))
    # Snapshots that kept step with a drive would miss some of its phases.
    cycle = ((problem.layout and problem.layout.period) or problem.system.drive_period or dt) / dt
    while math.isclose(cycle, round(cycle), rel_tol=1e-4) and math.gcd(stride, round(cycle)) > 1:
        stride += 1
    return stride
