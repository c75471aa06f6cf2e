"""Numbers as a reader wants them."""

import math

from extremax.events import Estimate, Scores

MISSING = "undefined"
MEASURES = {
    "event_rate": "true event rate",
    "nominal_rate": "true nominal rate",
    "average_precision": "average precision",
    "onset_event_rate": "onset event rate",
    "onset_average_precision": "onset average precision",
}


def number(value: float | None, form: str = ".3g") -> str:
    """A figure, or a word if there is none."""
    return MISSING if value is None else format(value, form)


def interval(estimate: Estimate, form: str = ".2f") -> str:
    """Such as `0.94 (0.91–0.96)`."""
    value = number(estimate.value, form)
    if estimate.low is None or estimate.high is None or estimate.low == estimate.high:
        return value
    between = " to " if estimate.low < 0 else "–"  # A dash would read as a minus.
    return f"{value} ({estimate.low:{form}}{between}{estimate.high:{form}})"


def share(fraction: float) -> str:
    """A percentage, with the digits to tell it from 0 and from 100."""
    gap = min(fraction, 1 - fraction)
    digits = 0 if gap <= 0 else min(max(-math.floor(math.log10(gap)) - 1, 1), 4)
    return f"{fraction:.{digits}%}"


def counted(count: int, noun: str) -> str:
    """Such as `no event`, `1 event` and `1,200 events`."""
    return f"no {noun}" if count == 0 else f"{count:,} {noun}{'' if count == 1 else 's'}"


def rates(scores: Scores, form: str = ".2f") -> dict[str, str]:
    """The paper's two measures, by name."""
    return {MEASURES[m]: interval(getattr(scores, m), form) for m in ("event_rate", "nominal_rate")}


def side(sign: int) -> str:
    """Where events lie from the threshold, if that `sign` makes them high values."""
    return "above" if sign > 0 else "below"


def signed(estimate: Estimate | None, sign: int) -> Estimate | None:
    """Times `sign`, which is 1 or −1."""
    if estimate is None or sign > 0:
        return estimate
    return Estimate(*(x and -x for x in (estimate.value, estimate.high, estimate.low)))
