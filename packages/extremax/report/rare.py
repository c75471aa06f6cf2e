"""Events too rare to wait for, in words and pictures."""

import math

import numpy as np

from extremax.events import Estimate, LikelyPath
from extremax.pipeline.rare.extremes import WorstCase
from extremax.pipeline.rare.rates import Rate
from extremax.pipeline.rare.stage import Sampled
from extremax.report.numbers import interval, side, signed
from extremax.report.page import Line, Picture, Table, doubt
from extremax.report.section import Section

RATE = "Rate"
_MORE = "Raise `budget`."
DOUBTS = {
    "not reached": (
        "Most repeats did not reach the threshold.",
        f"The system may never get there. {_MORE} Or see how far it got, in the return levels.",
    ),
    "few ancestors": (
        "The events descend from a few runs.",
        f"The score may miss how they form, and the rate is then too low. {_MORE}",
    ),
    "wide": ("The interval spans more than a factor of ten.", _MORE),
    "scores": (
        "Repeats with different scores disagree.",
        f"One of them misses a route, and so may the other. {_MORE}",
    ),
    "trend": (
        "The rate changes with time.",
        "Either the system is not steady, and `within` suits it better, or the starts are far "
        "from its usual states.",
    ),
    "direct": (
        "Splitting disagrees with plain runs.",
        f"Nudging its clones alters this system, so only the plain runs are used. {_MORE}",
    ),
    "blow-ups": (
        "Runs blew up before they came to an event.",
        "Take smaller steps: raise `substeps`.",
    ),
    "unsettled": (
        "The pilot was too short for the system to forget its starts.",
        f"{_MORE} Or raise `dt`.",
    ),
    "settles": ("The system settles.", "Its only extremes are those of the start."),
    "periodic": ("The motion is periodic, and has no extremes.", "Check the parameters."),
}
_DRAWN = 64


def gain(sampled: Sampled, within: int | None) -> float | None:
    """The steps that plain runs would take to the same error, over those that were taken."""
    variance, value = sampled.best.rates.variance(sampled.rules.threshold), sampled.estimate.value
    if not (value and variance):
        return None
    each = (
        (1 - value) * within / value
        if within
        else 1 / (value * sampled.rules.process.problem.system.dt)
    )
    return each / (variance * sampled.steps)


def _inverse(rate: Estimate) -> Estimate:
    return Estimate(*(1 / x if x else None for x in (rate.value, rate.high, rate.low)))


def period(rate: Rate) -> str:
    """Such as `5.2e+05 (4.1e+05–6.6e+05)`, or a bound."""
    if rate.estimate.value:
        return interval(_inverse(rate.estimate), ".2g")
    return f"over {1 / rate.bound:.2g}" if math.isfinite(rate.bound) else "unknown"


def _line(sampled: Sampled, within: int | None) -> Line:
    problem, estimate = sampled.rules.process.problem, sampled.estimate
    event = (
        f"The {problem.name} goes {side(problem.sign)} {problem.sign * sampled.rules.threshold:.4g}"
    )
    if estimate.value is None:
        known = np.flatnonzero(sampled.best.rates.curve[0] > 0)
        level = sampled.best.rates.levels[known[-1]] if len(known) else None
        got = "" if level is None else f" Sampling reached {problem.sign * level:.4g}."
        return Line(RATE, f"There is no estimate.{got}")
    if within:
        return Line(
            RATE,
            f"{event} within {within:,} steps with a probability of {interval(estimate, '.2g')}.",
        )
    return Line(
        RATE,
        f"{event} once in {interval(_inverse(estimate), '.2g')} time units, a rate of "
        f"{interval(estimate, '.2g')}.",
    )


def _method(sampled: Sampled, within: int | None) -> list[str]:
    rules, rates = sampled.rules, sampled.best.rates
    how = "splitting" if rates is sampled.split else "plain runs"
    said = [
        f"The estimate comes from {how}, in {rates.flux.shape[1]} independent repeats. In all, it "
        f"took {sampled.steps:,} steps."
        + f" The events have about {rates.ancestors:,.0f} separate ancestors."
        * bool(rates.ancestors)
    ]
    if (times := gain(sampled, within)) is not None:
        said.append(
            f"Direct simulation would take {float(f'{times:.2g}'):,.10g} times as many steps to "
            "the same error."
            if times > 1.5
            else "Nothing was gained over direct simulation."
        )
    if not within:
        quiet = rules.process.problem.sign * rules.quiet
        said.append(
            f"A new event counts once the {rules.process.problem.name} has been back to its "
            f"median, {quiet:.4g}."
        )
    if sampled.direct and sampled.split:
        both = [x.at(rules.threshold) for x in (sampled.direct, sampled.split)]
        plain, split = (interval(x, ".2g") if x.value else "none" for x in both)
        verb = (
            "disagree, so the nudges alter the system"
            if sampled.altered
            else "agree at the highest level that every plain repeat reached"
        )
        said.append(
            "The system is deterministic, so runs were nudged by 5% of its deviations. At the "
            f"threshold, the rate from plain runs is {plain}, and from splitting {split}. "
            f"They {verb}."
        )
    return said


def section(
    sampled: Sampled, within: int | None, values: np.ndarray, extreme: LikelyPath | WorstCase | None
) -> Section:
    """`values` are the quantity along the sampled paths."""
    problem, rates = sampled.rules.process.problem, sampled.best.rates
    said, sign, known = _method(sampled, within), problem.sign, rates.curve[0][rates.curve[0] > 0]
    if isinstance(extreme, LikelyPath):
        said.append(
            f"The most likely path over {len(extreme.values)} steps has an action of "
            f"{extreme.action:.4g}."
        )
    elif extreme is not None:
        peaks = (sign * x.max() for x in (extreme.values, extreme.free_values))
        said.append(
            f"Within {len(extreme.values)} steps, a change of 5% of the deviations takes an "
            f"ordinary state to {next(peaks):.4g}, where it would have come to {next(peaks):.4g}."
        )
    decades = (
        range(math.ceil(-math.log10(known.max())), math.floor(-math.log10(known.min())) + 1)
        if len(known)
        else ()
    )
    levels = {10.0**k: signed(rates.level(10.0**-k), sign) for k in decades}
    once = "with a chance of one in" if within else "once in so many time units"
    rows = [
        [f"{k:g}", interval(level, ".4g")]
        for k, level in levels.items()
        if level and level.value is not None
    ]
    figures = {
        "probability" if within else "rate": sampled.estimate,
        "threshold": sign * sampled.rules.threshold,
        "steps": sampled.steps,
        "gain": gain(sampled, within),
        "ancestors": rates.ancestors,
        "levels": {f"{k:g}": level for k, level in levels.items()},
        "action": extreme.action if isinstance(extreme, LikelyPath) else None,
    }
    return Section(
        said,
        [doubt(" ".join(DOUBTS[name]), DOUBTS[name][0], RATE) for name in sampled.doubts],
        figures,
        [Table("Return levels", "With 95% intervals.", [once, problem.name], rows)] * bool(rows),
        lambda: [
            _levels(sampled, within),
            *([_paths(sampled, values, extreme)] if len(values) else []),
        ],
        [_line(sampled, within)],
    )


def _levels(sampled: Sampled, within: int | None) -> Picture:
    from extremax.report.figures.charts import Panel, Scale, chart
    from extremax.report.figures.marks import Level, Trace

    problem, marks = sampled.rules.process.problem, []
    for label, rates in {"splitting": sampled.split, "plain runs": sampled.direct}.items():
        if rates is not None:
            value, low, high = 1 / np.where(rates.curve > 0, rates.curve, np.nan)
            marks.append(
                Trace(problem.sign * rates.levels, value, label, band=np.array([high, low]))
            )
    up = Scale(
        "one over the probability" if within else "return period, in time units",
        log=any(np.isfinite(m.y).any() for m in marks),
    )
    limit = Level(problem.sign * sampled.rules.threshold, vertical=True)
    caption = "How rarely each level is passed, with 95% intervals. No tail is fitted."
    return Picture("Return periods", caption, chart([Panel([*marks, limit], problem.name, up)]))


def _paths(sampled: Sampled, values: np.ndarray, extreme: LikelyPath | WorstCase | None) -> Picture:
    from extremax.report.figures.canvas import BLUE, GREY, VERMILION
    from extremax.report.figures.charts import Panel, chart
    from extremax.report.figures.marks import Level, Trace

    problem = sampled.rules.process.problem
    times, sign = problem.system.dt * np.arange(1 - values.shape[1], 1), problem.sign
    drawn = np.searchsorted(np.cumsum(sampled.best.weights), (np.arange(_DRAWN) + 0.5) / _DRAWN)
    marks = [Trace(times, sign * values[np.unique(drawn)].T, "", "thin", GREY)]
    marks.append(
        Trace(
            times, sign * sampled.best.weights @ values, "mean of the sampled paths", "line", BLUE
        )
    )
    limit, caption = (
        Level(sign * sampled.rules.threshold),
        "The way to an event. Grey paths are drawn by their weight.",
    )
    if isinstance(extreme, LikelyPath):
        marks.append(Trace(times[1:], sign * extreme.values, "most likely path", "wide", VERMILION))
    panels = [Panel([*marks, limit], "time before the event", problem.name)]
    if isinstance(extreme, WorstCase):
        later = problem.system.dt * np.arange(1, len(extreme.values) + 1)
        free = Trace(later, sign * extreme.free_values, "an ordinary state", "dotted", GREY)
        worst = Trace(
            later, sign * extreme.values, "after the worst small change", "line", VERMILION
        )
        panels.append(Panel([free, worst, limit], "time", problem.name))
    return Picture("Paths", caption, chart(panels, share="y"))
