"""The tables that every report shares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from extremax.events import Estimate, Scores
from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.side_effects import SideEffects
from extremax.pipeline.control.trials import FREE, TrialScores
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import rare
from extremax.report.numbers import MEASURES, MISSING, interval, number, side
from extremax.report.page import Table

_SIDE_EFFECTS = (
    " The last three count each entry of the state in its free deviations: the forcing over the "
    "free rate of change; a run's deviation in time over the free one; the largest shift of a mean."
)


def scores(title: str, caption: str, found: Mapping[str, Scores]) -> Table:
    """Every measure of each named forecaster."""
    rows = [[name, *(interval(getattr(s, m)) for m in MEASURES)] for name, s in found.items()]
    return Table(title, caption, ["forecast from", *MEASURES.values()], rows)


def forecasts(found: Mechanism) -> Table:
    """Every forecaster's scores."""
    caption = (
        "On test runs, with 95% intervals from the runs' scatter. The event rate is the share "
        "of times with an event within the lead that got a warning; the nominal rate, of the other "
        "times that got none. Onset scores leave out times when an event is already under way."
    )
    return scores("Forecast scores", caption, {n: f.scores for n, f in found.forecasts.items()})


def control(
    scores: Mapping[str, TrialScores],
    title: str = "Control",
    sign: int = 1,
    note: str = "",
    more: Mapping[str, Sequence[str]] | None = None,
) -> Table:
    """One row for each controller. `more` holds further columns, and `note` opens the caption."""
    peak, beyond = "peak" if sign > 0 else "lowest", f"time {side(sign)} threshold"
    header = ["events", "runs with events", peak, beyond, "mean |u|²", "time on"]
    if any(v.rate for v in scores.values()):
        more = {
            **(more or {}),
            "return period, by splitting": [
                rare.period(v.rate) if v.rate else "" for v in scores.values()
            ],
        }
    header += more or ()
    measured = any(v.side_effects for v in scores.values())
    header += ["effort", "spread kept", "shift"] * measured
    rows = [
        [
            name,
            f"{v.events:,}",
            f"{v.runs_with_events} of {v.runs}",
            "blew up" if v.peak is None else number(sign * v.peak),
            interval(v.time_above, ".2%"),
            interval(v.mean_squared_effort, ".3g"),
            interval(v.duty, ".1%"),
            *(column[row] for column in (more or {}).values()),
            *(_side_effects(v.side_effects) if measured else []),
        ]
        for row, (name, v) in enumerate(scores.items())
    ]
    caption = f"{note} ".lstrip() + (
        f"Events, extremes and time {side(sign)} the threshold are counted after the settling "
        "time; effort, over whole runs. Intervals are 95%, from the scatter between runs."
    )
    return Table(title, caption + _SIDE_EFFECTS * measured, ["controller", *header], rows)


def _side_effects(found: SideEffects | None) -> list[str]:
    if found is None:
        return [MISSING] * 3
    effort = interval(Estimate(found.effort, *(found.effort_interval or (None, None))), ".2%")
    return [effort, f"{found.spread_kept:.2f}", f"{found.shift:.2f}"]


def candidates(searches: Mapping[str, GainSearch], sign: int) -> Table:
    """Each law at its best gain, on the validation runs."""
    free = next(iter(searches.values())).free
    rows = {
        f"{name} at gain {s.gain:.3g}" + " (given up)" * (s.best.steps < free.steps): s.best
        for name, s in searches.items()
    }
    table = control({FREE: free} | rows, "Laws on the validation runs", sign)
    caption = (
        "Each law at the best of its gains. The choice is the gentlest that removes the events. "
        "Runs are given up early once they cannot be the best."
    )
    return replace(table, caption=caption)


def gains(
    search: GainSearch,
    caption: str = "",
    title: str = "Gains on the validation runs",
    sign: int = 1,
) -> Table:
    """One row for each gain that was tried."""
    rows = {f"gain {g:.3g}": score for g, score in zip(search.gains, search.scores, strict=True)}
    table = control({FREE: search.free} | rows, title, sign)
    return replace(table, caption=caption or table.caption)


def settings(values: Mapping[str, object], caption: str) -> Table:
    """What was run."""

    def text(value: object) -> str:
        if isinstance(value, tuple | list):
            return " ".join(map(text, value))
        return "not set" if value is None else str(value)

    rows = [[name, text(value)] for name, value in values.items()]
    return Table("Settings", caption, ["setting", "value"], rows)
