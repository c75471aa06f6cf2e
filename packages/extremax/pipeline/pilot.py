"""A short free run from the training starts, to find the settings that the user left open."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from extremax.control._advance import Ensemble
from extremax.pipeline import constants
from extremax.pipeline.problem import Problem
from extremax.pipeline.regime import Regime, regular
from extremax.pipeline.runs.labels import count_events
from extremax.pipeline.runs.simulated import cut_runs, free_stretch
from extremax.pipeline.runs.starts import later
from extremax.pipeline.runs.stepping import take_stretches
from extremax.pipeline.runs.threshold import natural_threshold, pointwise, swings
from extremax.runtime.workspace import Arrays, Workspace
from extremax.store import stages
from extremax.store.stages import Stage

_BLOCK = 500


@dataclass(frozen=True)
class Pilot:
    """What the pilot saw. Times are in steps.

    Attributes:
        length: Of each of its runs.
        swing: The mean time from one upward crossing of the median to the next.
        rise: The median time from such a crossing to the threshold.
        growth: The time in which a small error grows e-fold, if that is not far longer.
        event_rate: Events in a step of a run.
        lifetime: By when a quarter of the runs had left the attractor or blown up, if they did.
        budget: The most steps that a run may take.
        regime: Whether the quantity settles or is periodic.
    """

    length: int
    swing: float
    rise: float
    growth: float | None
    event_rate: float
    lifetime: int | None
    budget: int
    regime: Regime | None = None

    @property
    def lead(self) -> int:
        """The time that an event takes to form, as far as the system can be foreseen."""
        forming = max(self.swing, min(self.rise, 4 * self.swing))
        return max(round(min(forming, self.growth or math.inf)), constants.SHORTEST_LEAD)

    def runs(
        self, starts: int, lead: int
    ) -> tuple[int, int, Literal["events", "budget", "leaving"]]:
        """The length of a run, the runs from each start, and what limited them."""
        needed = (
            constants.WANTED_EVENTS / (starts * self.event_rate) if self.event_rate else math.inf
        )
        steps = min(max(0 if self.regime else needed, constants.LEADS_A_RUN * lead), self.budget)
        if self.lifetime is not None and steps > (short := max(self.lifetime, 10 * lead)):
            return _rounded(short), math.ceil(steps / short), "leaving"
        return _rounded(max(steps, 10 * lead)), 1, "budget" if needed > self.budget else "events"


def _rounded(steps: float) -> int:
    """Up, to eight chunks of a round length."""
    unit = 10 ** max(math.floor(math.log10(steps / 8)) - 1, 0)
    return 8 * unit * math.ceil(steps / (8 * unit))


def budget(starts: np.ndarray, *, fields: bool) -> int:
    """It depends on sizes alone, so that a result does not depend on the machine's speed."""
    affordable = constants.TOTAL_VALUES / (starts.size * (16 if fields else 1))
    return int(
        max(
            min(constants.LONGEST_RUN, constants.TOTAL_STEPS / len(starts), affordable),
            constants.SHORTEST_RUN,
        )
    )


def gradient_samples(state_size: int, horizon: int) -> int:
    """More where they are cheap, since a few large gradients carry much of the covariance."""
    return int(np.clip(round(min(2e7 / state_size, 1e6) / horizon, -3), 4000, 16_000))


def _block(
    work: Workspace, stage: Stage, problem: Problem, at: Ensemble, steps: int
) -> tuple[Ensemble, Arrays]:
    def compute() -> Arrays:
        shared = (problem.indicator, {}, 1, steps)
        (final,), records = take_stretches(problem, free_stretch, at, 1, *shared)
        return {
            "final": final,
            "values": records["_values"][:, 0],
            "norms": records["_norms"][:, 0],
        }

    found = work.stage(stage, compute)
    return later(at, found["final"], steps, problem.system.dt), found


def run_pilot(
    work: Workspace,
    problem: Problem,
    starts: Ensemble,
    most: int,
    threshold: float | None,
    allowed: float = math.inf,
) -> Pilot:
    """Double the runs until they hold enough swings and events, or half of the `most` steps.

    Of the steps that are `allowed` for each run, a third go to the twins.
    """
    length = int(min(_BLOCK, allowed / 6))
    at, blocks, quiet = starts, [], Workspace(work.folder, prefix=work.prefix)
    last, dt = int(min(max(most // (2 * length), 2), allowed / (1.5 * length))), problem.system.dt
    while True:
        for index in range(len(blocks), min(max(2 * len(blocks), 2), last)):
            at, block = _block(quiet, stages.PILOT.of(index), problem, at, length)
            blocks.append(block)
            work.listener.advance(stages.PILOT.label, len(blocks), last)
        values, norms = (np.concatenate([b[k] for b in blocks], 1) for k in ("values", "norms"))
        lengths, cuts = cut_runs(problem, values, norms)
        settle = min(values.shape[1] // 4, max(lengths) // 4, 4 * length)
        series = [run[settle:n] for run, n in zip(values, lengths, strict=True) if n > settle + 1]
        if not series:
            raise ValueError(
                f"Every pilot run blew up or left the attractor within {values.shape[1]} steps. "
                "Check the initial states, or take smaller steps: raise `substeps`."
            )
        regime = regular([run[:n] for run, n in zip(values, lengths, strict=True)])
        lines = pointwise(series)
        cycles = swings(lines)
        level = natural_threshold(series).level if threshold is None else threshold
        swing = sum(map(len, lines)) / max(len(cycles), 1)
        events = count_events(series, level, round(swing))
        # Until there are some swings, a long quiet spell cannot be told from leaving.
        leaving = len(cuts) > max(len(lengths) / 4, 1) and len(cycles) >= 4 * len(lines)
        if (
            len(blocks) == last
            or leaving
            or (len(cycles) >= constants.PILOT_SWINGS and events >= constants.PILOT_EVENTS)
        ):
            break
    work.listener.advance(stages.PILOT.label, last, last)
    if len(cycles) < 2 * len(lines):
        raise ValueError(
            f"In {values.shape[1]:,} steps, {problem.name} hardly swings about its median. Either "
            "the system settles, or `dt` is very short. Raise `dt`, or give `steps` and `lead`."
            + " Or the pilot was too short: raise `budget`."
            * math.isfinite(allowed)
        )
    rises = [(cycle > level).argmax() + 1 for cycle in cycles if cycle.max() > level]
    rise = float(np.median(rises)) if rises else swing / 4
    whole, spread = np.array(lengths) == values.shape[1], np.concatenate(series).std()
    if whole.sum() < 2:  # Go back to where the two that lasted longest were still far from leaving.
        done = sorted(lengths)[-2:][0] // (2 * length)
        at = later(starts, blocks[done - 1]["final"], done * length, dt) if done else starts
        whole = np.array(lengths) >= 2 * done * length
    twins = int(min(math.ceil(12 * max(swing, rise) / length), 20, allowed / (6 * length)))
    growth = _growth_time(quiet, problem, at, whole, float(spread), twins, length)
    lifetime = int(np.quantile(lengths, 0.25)) if leaving else None
    rate = events / sum(map(len, series))
    return Pilot(values.shape[1], swing, rise, growth, rate, lifetime, most, regime)


def _growth_time(
    work: Workspace,
    problem: Problem,
    at: Ensemble,
    whole: np.ndarray,
    spread: float,
    blocks: int,
    length: int,
) -> float | None:
    """From twin runs with the same noise, each nudged towards another run."""
    if whole.sum() < 2:
        return None
    states = np.array(at.state)
    nudges = constants.TWIN_NUDGE * (np.roll(states[whole], 1, axis=0) - states[whole])
    states[whole] += nudges * ~problem.discrete
    twin, gaps = replace(at, state=states), []
    for index in range(blocks):
        at, one = _block(work, stages.PILOT.of(f"plain {index}"), problem, at, length)
        twin, other = _block(work, stages.PILOT.of(f"nudged {index}"), problem, twin, length)
        gap = np.abs(one["values"] - other["values"])[whole]
        gaps.append(np.nan_to_num(gap.reshape(*gap.shape[:2], -1).max(axis=2), nan=np.inf))
    apart = np.median(np.maximum.accumulate(np.concatenate(gaps, 1), axis=1), axis=0) / spread
    if apart[-1] < constants.TWIN_FAR or apart[0] > constants.TWIN_FAR / 10:
        return None
    near = max(constants.TWIN_NEAR, apart[0])
    return float((apart >= constants.TWIN_FAR).argmax() - (apart >= near).argmax()) / math.log(
        constants.TWIN_FAR / near
    )
