"""The section on the probability of an event, and on a season that could pass for skill."""

import math

from extremax.events import Estimate
from extremax.pipeline.forecast.baselines import Calendar
from extremax.pipeline.forecast.past import LOGISTIC, TREES
from extremax.pipeline.forecast.probability import INFORMED, OURS, Probabilities
from extremax.report.numbers import interval, number
from extremax.report.page import FORECAST, Picture, Table, doubt
from extremax.report.section import Section
from extremax.report.times import duration

_LEAST_GAIN = 0.01
_PLAIN = "The logistic model and the trees are scikit-learn's, on the last four snapshots. "


def section(found: Probabilities | None, unit: str = "") -> Section:
    """The Brier scores beside the baselines', the reliability, and the skill against the lead."""
    if found is None:
        return Section(figures={"probability": None})
    ours, best = found.scores[OURS], found.best_baseline
    # To tie with another model that was fitted to the past is no reason for doubt.
    rivals = (
        n for n in found.gains if n not in (LOGISTIC, TREES) or (found.gains[n].high or 0) < 0
    )
    simple = min(rivals, key=lambda name: found.scores[name].brier.value or 0.0)
    others = ", ".join(
        f"{number(score.brier.value)} for {name}"
        for name, score in found.scores.items()
        if name in found.gains
    )
    finding = (
        f"The probability of an event comes from {found.name}, which did best in cross-validation "
        f"on the training data. On test data its Brier score is {interval(ours.brier, '.3g')}, "
        f"against {others}; lower is better. Its skill over the best of those is "
        f"{interval(found.gain)}, where 0 is none and 1 is perfect."
    )
    if told := found.scores.get(INFORMED):
        finding += f" With the inputs known over the lead, it is {interval(told.brier, '.3g')}."
    warnings = []
    if (found.gains[simple].low or 0.0) < _LEAST_GAIN:
        text = (
            f"The probability forecast is not clearly better than {simple}: its skill over that is "
            f"{interval(found.gains[simple])}. So high scores below need not show a precursor."
        )
        warnings.append(
            doubt(text, f"The probability is not clearly better than {simple}.", FORECAST)
        )
    bins = list(zip(ours.forecast, ours.observed, strict=True))
    if (missed := sum(_disagree(*each) for each in bins)) > 1:
        text = (
            f"In {missed} of {len(bins)} bins the forecast probability is further from the "
            "observed rate than chance explains. The test data may differ from the training "
            "data, or these hold too few events to calibrate on."
        )
        warnings.append(doubt(text, "The probability is not calibrated.", FORECAST))
    scores = Table(
        "Probability scores",
        "On test data, with 95% intervals. Climatology is the rate of events in training. Other "
        "simple baselines are calibrated as the forecast is; persistence sees only the present "
        f"value. {_PLAIN * (TREES in found.scores)}All but climatology give 1 during an event.",
        ["probability from", "Brier score", "skill over climatology", "onset average precision"],
        [
            [
                found.name if name == OURS else name,
                interval(s.brier, ".3g"),
                interval(s.skill),
                interval(found.onsets[name]) if name in found.onsets else "",
            ]
            for name, s in found.scores.items()
        ],
    )

    def draw() -> list[Picture]:
        from extremax.report.figures.probabilities import reliability_and_skill

        caption = (
            "Left: how often an event followed each forecast on test data; reliable forecasts have "
            "95% intervals that meet the diagonal. Right: the same forecasters, calibrated anew "
            "for other leads. The forecast is worth having where it beats all the others."
        )
        png = reliability_and_skill(ours, found.skill, found.forecaster.dt, unit)
        return [Picture("Probabilities", caption, png)]

    figures = {
        "source": found.name,
        "validation_brier": found.validation,
        "scores": found.scores,
        "onset_average_precision": found.onsets,
        "best_baseline": best,
        "skill_over_best_baseline": found.gain,
        "skill_by_lead": found.skill,
    }
    return Section([finding], warnings, {"probability": figures}, [scores], draw)


def _disagree(forecast: float, rate: Estimate) -> bool:
    """The forecast is itself a rate in about as many events, so the interval is widened by √2."""
    if not rate.value or rate.low is None or rate.high is None:
        return False
    return not rate.low <= rate.value + (forecast - rate.value) / math.sqrt(2) <= rate.high


def season(
    calendar: Calendar | None, name: str, sign: int = 1, dt: float = 1.0, unit: str = ""
) -> Section:
    """What the calendar alone says."""
    if calendar is None:
        return Section(figures={"season": None})
    found, parts = calendar.season, []
    if found.period:
        period = duration(found.period * dt, unit) if unit else f"{found.period:.5g} snapshots"
        parts.append(f"a cycle of {period}, with {found.cycle_share:.0%} of its variance")
    if found.slope:
        slope = sign * found.slope
        parts.append(
            f"a trend of {slope:.3g} a snapshot, with {found.trend_share:.0%} of its variance"
        )
    finding = (
        f"The {name} has {', and '.join(parts)}. The calendar alone forecasts that much, so judge "
        "the forecast by its skill over the best baseline."
    )
    figures = {"period": found.period, "slope": sign * found.slope}
    figures |= {"cycle_share": found.cycle_share, "trend_share": found.trend_share}
    return Section([finding], figures={"season": figures})
