"""The section on return periods and levels."""

from collections.abc import Mapping, Sequence

import numpy as np

from extremax.events import Estimate
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.forecast.returns import Returns, find_returns, round_periods
from extremax.report import times
from extremax.report.numbers import MISSING, interval, signed
from extremax.report.page import Picture, Table
from extremax.report.section import Section


def section(
    series: Mapping[str, Sequence[np.ndarray]],
    threshold: float,
    gap: int,
    dt: float,
    name: str,
    sign: int = 1,
    unit: str = "",
) -> Section:
    """For each set of runs by its label, such as the free and then the controlled ones.

    Excursions with fewer than `gap` steps between them are one event. Events are high in these
    values and the threshold, and `sign` turns both into the user's.
    """
    found = {label: find_returns(runs, threshold, gap, dt) for label, runs in series.items()}
    found = {label: each for label, each in found.items() if each.duration}
    if not found:
        return Section()
    longest = max(each.duration for each in found.values())
    periods = times.return_periods(longest, unit) or round_periods(longest)

    def named(period: float) -> str:
        return times.duration(period, unit) if unit else f"{period:g}"

    levels = {
        label: [signed(each.level(period), sign) for period in periods]
        for label, each in found.items()
    }
    figures = {
        label: {"duration": each.duration, "events": each.events, "period": each.period}
        | {"levels": {f"{p:g}": signed(each.level(p), sign) for p in round_periods(longest)}}
        | {"named_levels": dict(zip(map(named, periods), levels[label], strict=True))}
        for label, each in found.items()
    }
    table = Table(
        "Return periods",
        "The mean time between events, and the levels that are passed once in each period, with "
        "95% intervals. Both take events to come at random, at a steady rate. The levels come from "
        "a generalized Pareto fit to the peaks of separate events, and the last lies beyond the "
        "record. One is undefined where the peaks are too few.",
        [
            "runs",
            "time",
            "events",
            "return period",
            *(f"level once in {named(p)}" for p in periods),
        ],
        [
            [label, named(each.duration) if unit else f"{each.duration:,.6g}"]
            + [f"{each.events:,}", _period(each, unit)]
            + [MISSING if level is None else interval(level, ".4g") for level in levels[label]]
            for label, each in found.items()
        ],
    )

    def draw() -> list[Picture]:
        from extremax.report.figures.probabilities import return_levels

        tails = {label: each.tail for label, each in found.items() if each.tail}
        if not tails:
            return []
        caption = (
            "How far a peak goes once in each period. Dots are the recorded peaks, and bands are "
            "95% intervals. Trust a curve beyond its last dot only if it follows the dots before."
        )
        free = next(iter(found)) if len(found) > 1 else None
        png = return_levels(tails, periods[-1], threshold, name, sign, unit, free)
        return [Picture("Return levels", caption, png)]

    said = "; ".join(f"{label}, {_period(each, unit)}" for label, each in found.items())
    finding = f"The return period of an event{'' if unit else ', in time units,'} is: {said}."
    if unit and (known := [(p, x) for p, x in zip(periods, *levels.values(), strict=True) if x]):
        listed = (f"{interval(x, '.4g')} once in {named(p)}" for p, x in known[-2:])
        finding += f" The {name} passes {', and '.join(listed)}."
    return Section([finding], (), {"returns": figures}, [table], draw)


def of_control(outcome: Control, threshold: float) -> Section:
    """The test runs after their settling time: free, and under the chosen law."""
    loop, labels = outcome.experiment.loop, (FREE, outcome.name)[: 1 + outcome.helps]
    trials = {label: outcome.trials[label] for label in labels if label in outcome.trials}
    series = {label: list(trial.values[:, loop.settle :]) for label, trial in trials.items()}
    problem = loop.problem
    return section(
        series, threshold, loop.gap, float(problem.system.dt), problem.name, problem.sign
    )


def _period(found: Returns, unit: str) -> str:
    period = found.period
    length, name = times.natural((period.value if found.events else period.low) or 0.0, unit)
    ends = [float(f"{(end or 0) / length:.3g}") for end in (period.value, period.low, period.high)]
    text = interval(Estimate(*ends), ".10g") if found.events else f"over {ends[1]:.10g}"
    return f"{text} {name}".strip()
