"""The sections on forecasters that are compared over many leads, and the claims about them."""

from collections.abc import Mapping, Sequence

from extremax.events import Scores
from extremax.pipeline.forecast.leads import ACCURACY, Curve, LeadStudy, mean_gain, scores_of
from extremax.report import claims, findings, warnings
from extremax.report.figures import estimates
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.numbers import MEASURES, interval
from extremax.report.page import Picture, Table
from extremax.report.section import Section

SHORT_LEAD = 8.0
"""The paper compares its forecasters mostly up to this lead."""
TIE = 0.02
"""Forecasters whose scores differ by less than this are as good as each other."""
ONSET = "onset_average_precision"
_DRAWN = ("event_rate", "nominal_rate", "onset_event_rate", ONSET)


def short(leads: Sequence[float]) -> list[float]:
    """The leads over which forecasters are compared."""
    return [lead for lead in leads if lead <= SHORT_LEAD] or [min(leads)]


def over(leads: Sequence[float]) -> str:
    """Such as `over leads 0 to 8`."""
    if len(leads) == 1:
        return f"at lead {leads[0]:g}"
    return f"over leads {min(leads):g} to {max(leads):g}"


def gain(
    statement: str,
    pairs: Sequence[tuple[Curve, Curve]],
    low: float = 0,
    high: float | None = None,
    *,
    called: str = "The difference",
) -> claims.Claim:
    """That at the short leads, the first of each pair gains between `low` and `high`."""
    leads = short(list(pairs[0][0]))
    what = f"{called} in the mean of the event and nominal rates, {over(leads)},"
    return claims.within(statement, what, mean_gain(ACCURACY, pairs, leads), low, high)


def data(study: LeadStudy, gap: float, name: str) -> Section:
    """How much data lie behind the figures. Events lie more than `gap` time units apart."""
    amounts = {
        part: {"time": sum(runs.lengths) * runs.dt, "events": study.events_in(runs, gap)}
        for part, runs in {"training": study.training, "test": study.test}.items()
    }
    said = f"An event is {name} above {study.threshold:.4g}. {findings.merging(gap)} " + " ".join(
        f"The {part} runs hold {amount['events']:,} in {amount['time']:,.0f} time units."
        for part, amount in amounts.items()
    )
    steps = round(gap / study.training.dt)
    doubts = warnings.runs(study.training, study.test, study.threshold, steps)
    return Section([said], doubts, {"threshold": study.threshold, **amounts})


def forecasts(curves: Mapping[str, Curve], measures: Sequence[str] = (ONSET,)) -> Section:
    """The scores, with a table for each of the `measures`."""
    scores = scores_of(curves)
    tables = [table(scores, measure) for measure in measures]
    return Section((), classifier_warnings(curves), {"forecast": scores}, tables)


def classifier_warnings(curves: Mapping[str, Curve]) -> list[str]:
    """SVMs that hit their iteration cap."""
    return [
        f"The SVM on {name} at lead {lead:g} hit its iteration cap, so it is not the optimum."
        for name, curve in curves.items()
        for lead, skill in curve.items()
        if not skill.converged
    ]


def table(scores: Mapping[str, Mapping[str, Scores]], measure: str) -> Table:
    """One measure of every forecaster, at every lead at which it is defined."""
    cells = {n: {k: getattr(s, measure) for k, s in row.items()} for n, row in scores.items()}
    leads = [
        lead
        for lead in next(iter(cells.values()))
        if any(row[lead].value is not None for row in cells.values())
    ]
    rows = [[name, *(interval(row[lead]) for lead in leads)] for name, row in cells.items()]
    title = f"{MEASURES[measure].capitalize()} by lead"
    return Table(title, "On the test runs, with 95% intervals.", ["forecast from", *leads], rows)


def picture(groups: Mapping[str, Mapping[str, Curve]], what: str) -> Picture:
    """A row of measures against the lead for each group, with a caption that begins with `what`."""

    def panel(group: str, measure: str) -> Panel:
        marks = [
            estimates.curve([(k, getattr(s.scores, measure)) for k, s in curve.items()], name)
            for name, curve in groups[group].items()
        ]
        return Panel(marks, "lead", Scale(group, (0, 1.02)), MEASURES[measure])

    rows = [[panel(group, measure) for measure in _DRAWN] for group in groups]
    caption = (
        f"{what} Higher is better, and bands are 95% intervals, from the test runs. The "
        "two columns on the left use the paper's labels, which count events already under way. "
        "The two on the right leave those times out, and so have no value at lead 0."
    )
    return Picture("Forecasts by lead", caption, chart(*rows, height=2.4, share="xy"))
