"""The level of an event, when the user gives none.

Every rule here is one of quantiles. A mean plus some deviations would rise with each larger event
that more data bring, and leave fewer of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from extremax import events
from extremax.pipeline.runs import constants
from extremax.pipeline.runs.constants import ENOUGH_EVENTS
from extremax.pipeline.runs.labels import count_events
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store import stages

ThresholdRule = Literal["given", "deviations", "bursts", "tail", "lowered"]
_RULES: tuple[ThresholdRule, ...] = ("given", "deviations", "bursts", "tail", "lowered")

_POINTS = 64


@dataclass(frozen=True)
class Threshold:
    """A level, and the rule that gave it."""

    level: float
    rule: ThresholdRule


def swings(series: list[np.ndarray]) -> list[np.ndarray]:
    """The stretches from each upward crossing of the median to the next."""
    middle, found = np.median(np.concatenate(series)), []
    for run in series:
        rises = np.flatnonzero((run[:-1] <= middle) & (run[1:] > middle)) + 1
        found += np.split(run, rises)[1:]
    return found


def pointwise(series: list[np.ndarray]) -> list[np.ndarray]:
    """Scalar series as they are; of fields, the series at some of their points."""
    fields = (run.reshape(len(run), -1) for run in series)
    return [line for run in fields for line in run.T[:: -(-run.shape[1] // _POINTS)]]


def _returning(lines: list[np.ndarray]) -> list[np.ndarray]:
    """Of an ensemble, without any last excursion that goes on for several swings and never ends.

    A run that settles high, as a flow does that turns laminar, would fill the tail with one value.
    """
    middle, lengths = np.median(np.concatenate(lines)), [len(swing) for swing in swings(lines)]
    if len(lines) < constants.SMALLEST_ENSEMBLE or not lengths:
        return lines
    longest = constants.LASTING_SWINGS * np.median(lengths)
    ends = [int(np.flatnonzero(np.append(True, line <= middle))[-1]) for line in lines]
    return [x[:end] if len(x) - end > longest else x for x, end in zip(lines, ends, strict=True)]


def _above_ordinary_swings(heights: np.ndarray) -> float | None:
    """A height just above where those of the swings, from the lowest up, suddenly thin out."""
    heights = np.sort(heights[heights > 0])[::-1].astype(float)
    bursts, logs = np.arange(constants.FEWEST_BURSTS, len(heights) // 3), np.log(heights)
    if not len(bursts) or logs[0] == logs[-1]:
        return None
    last = np.minimum(bursts + np.maximum(bursts, constants.ORDINARY_SWINGS), len(logs) // 3 * 2)
    above = logs[bursts // 2] - logs[bursts]
    below = (logs[bursts] - logs[last]) / np.log2(last / bursts)
    # Rounded readings tie, and so do the peaks of a cycle. Neither says anything of a gap.
    resolution = np.diff(np.unique(heights)).min() / heights[bursts]
    ratio = np.where(above > constants.LEAST_GAP, above, 0) / np.maximum(below, resolution)
    least = ratio * np.exp(-constants.BURST_ERRORS * np.sqrt(2 / bursts))
    if least.max() <= constants.BURSTS_APART:
        return None
    # From the top down, so that the highest ordinary swings cannot pass for the median burst.
    edge = heights[bursts[least.argmax()]]
    level = edge + constants.CLEARANCE * (heights[constants.FEWEST_BURSTS - 1] - edge)
    for _ in range(8):
        level = edge + constants.CLEARANCE * (np.median(heights[heights > level]) - edge)
    return float(level)


def natural_threshold(series: list[np.ndarray]) -> Threshold:
    """Above the ordinary swings, if bursts stand apart from them; otherwise far out in the tail."""
    lines = _returning(pointwise(series))
    middle, upper, *bounds = np.quantile(
        np.concatenate(lines), [0.5, 0.841, constants.COMMONEST, constants.RAREST]
    )
    height = _above_ordinary_swings(np.array([swing.max() for swing in swings(lines)]) - middle)
    if height is not None:
        return Threshold(float(middle + height), "bursts")
    return Threshold(float(np.clip(middle + 3 * (upper - middle), *bounds)), "tail")


def default_threshold(series: list[np.ndarray], gap: int) -> Threshold:
    """The natural one. In a smooth tail with few events, a lower one that leaves enough."""
    found = natural_threshold(series)
    if found.rule == "bursts" or count_events(series, found.level, gap) >= ENOUGH_EVENTS:
        return found
    lowest = float(np.quantile(np.concatenate(_returning(pointwise(series))), constants.LOWEST))
    levels = np.linspace(found.level, lowest, 17)[1:].tolist()
    enough = (level for level in levels if count_events(series, level, gap) >= ENOUGH_EVENTS)
    return Threshold(next(enough, lowest), "lowered")


def _in_deviations(series: list[np.ndarray], sigmas: Sequence[float], gap: int) -> float:
    """The first of those levels above the mean that leaves enough events, or else the last."""
    *levels, last = (events.threshold(series, each) for each in sigmas)
    return next((x for x in levels if count_events(series, x, gap) >= ENOUGH_EVENTS), last)


def choose_threshold(work: Workspace, training: Runs, plan: Plan) -> Threshold:
    """The plan's, or else the default."""
    if plan.threshold is not None:
        return Threshold(float(plan.threshold), "given")
    if plan.sigmas is not None:
        sigmas = np.ravel(plan.sigmas).tolist()
        return Threshold(_in_deviations(training.series, sigmas, plan.lead), "deviations")

    def choose() -> dict[str, float]:
        found = default_threshold(training.series, plan.lead)
        return {"level": found.level, "rule": _RULES.index(found.rule)}

    kept = work.stage(stages.THRESHOLD, choose)
    return Threshold(float(kept["level"]), _RULES[int(kept["rule"])])
