"""Choosing a gain: the smallest of a few that removes the events on validation runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from extremax.analysis.trials import Verdict

_RUNGS = tuple(0.5 * 4.0**power for power in range(-4, 4))


@dataclass(frozen=True)
class Ladder:
    """The gains that were tried, in rising order, what each achieved, and the free runs' record."""

    gains: list[float]
    verdicts: list[Verdict]
    free: Verdict

    @property
    def gain(self) -> float:
        """The first with the least time above the threshold, which is none if any managed that."""
        above = [verdict.time_above.value or 0.0 for verdict in self.verdicts]
        return self.gains[int(np.argmin(above))]

    @property
    def warnings(self) -> list[str]:
        """Why the choice may be poor."""
        if not self.free.events:
            return [
                "The validation runs hold no event even without control, so they cannot choose a "
                "gain. Raise the number or length of the runs."
            ]
        if all(verdict.events for verdict in self.verdicts):
            return [
                "No gain removed every event from the validation runs; the one that left the "
                "least time above the threshold is used. Try another lead, or raise the rank."
            ]
        return []

    def summary(self) -> dict[str, Any]:
        """The figures for `results.json`."""
        return {
            "gain": self.gain,
            "gains": self.gains,
            "verdicts": self.verdicts,
            "free": self.free,
        }


def default_gains(states: np.ndarray, lead_time: float) -> list[float]:
    """Gains around the one that would carry a state across its usual range within the lead."""
    spread = float(np.sqrt(np.sum(np.var(states, axis=0, dtype=float))))
    return [float(f"{rung * spread / lead_time:.3g}") for rung in _RUNGS]


def climb(gains: Sequence[float], judge: Callable[[float | None], Verdict]) -> Ladder:
    """Try the gains in rising order until one leaves no event. `judge(None)` runs freely."""
    ladder = Ladder([], [], judge(None))
    for gain in sorted(gains):
        ladder.gains.append(gain)
        ladder.verdicts.append(judge(gain))
        if not ladder.verdicts[-1].events:
            break
    return ladder
