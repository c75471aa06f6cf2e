"""The sentences that every report shares."""

import numpy as np

from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import harm
from extremax.report.choices import THRESHOLD_RULES
from extremax.report.numbers import counted, interval, number, share, side
from extremax.report.times import duration

OWN_LAW = (
    "The controller is your own law. A run folder holds no code, so to get it back, build it "
    "from the saved projection and classifier at that gain."
)


def event(found: Mechanism, name: str) -> str:
    """What an event is, and how common."""
    if found.training.rare is not None:
        return (
            f"An event is {name} {side(found.plan.sign)} {found.plan.sign * found.threshold:.4g}. "
            "That is too rare to wait for, so the modes, the forecasters and the laws are fitted "
            "on short runs from the states that splitting found. The scores weigh those runs by "
            "their probability."
        )
    above = np.concatenate([(run > found.threshold).ravel() for run in found.training.series])
    where = " at any one point" if found.training.values.ndim > 2 else ""
    sign, rule = found.plan.sign, found.threshold_rule
    why = "" if rule in ("given", "deviations") else f" On the threshold: {THRESHOLD_RULES[rule]}"
    return (
        f"An event is {name} {side(sign)} {sign * found.threshold:.4g}. The training runs hold "
        f"{counted(found.events_in(found.training), 'event')} in "
        f"{sum(found.training.lengths) * found.dt:,.0f} time units, and are {side(sign)} the "
        f"threshold {share(float(above.mean()))} of the time{where}. "
        f"{merging(found.plan.lead * found.dt)}{why}"
    )


def merging(gap: float) -> str:
    """How events are counted."""
    return f"Excursions less than {gap:g} time units apart count as one event."


def title(name: str) -> str:
    """Of the report on a user's system, whose quantity may have no name."""
    return "Extreme events" if name == "quantity" else f"Extreme events of {name}"


def modes(found: Mechanism) -> str:
    """How firmly the data fix the modes."""
    m = found.modes
    return (
        f"The effective size of the {m.samples:,} gradient samples is "
        f"{m.effective_samples:,.0f}, and the modes of the two halves agree to a cosine of "
        f"{m.split_cosine:.3f}."
    )


def lead(found: Mechanism) -> str:
    """In the record's unit, if it has one."""
    return duration(found.plan.lead * found.dt, found.training.unit)


def scored_on(found: Mechanism) -> str:
    """What the table of forecasts rests on."""
    return (
        f"The forecasts are scored at a lead time of {lead(found)}, on test runs with "
        f"{counted(found.events_in(found.test), 'event')}."
    )


def forecast(found: Mechanism) -> str:
    """The scores, with the onset score that does not flatter."""
    ours = found.forecasts[COBRAS].scores
    onset = "; ".join(
        f"{name} {number(result.scores.onset_average_precision.value, '.2f')}"
        for name, result in found.forecasts.items()
    )
    return (
        f"At a lead time of {lead(found)} on test runs with "
        f"{counted(found.events_in(found.test), 'event')}, the true event rate is "
        f"{interval(ours.event_rate)} and the true nominal rate {interval(ours.nominal_rate)}. "
        f"Before an event begins, the average precision is: {onset}."
    )


def control(outcome: Control, name: str, called: str | None = None) -> str:
    """What one law did, against the free system from the same starts."""
    score, free = outcome.scores[name], outcome.scores[FREE]
    where = f", in {score.runs_with_events} of the runs" if score.events else ""
    effects = f" {harm.finding(score.side_effects)}" if score.side_effects else ""
    return (
        f"Under the {called or name}, {harm.time_above(outcome, name)}, with the control on "
        f"{share(score.duty.value or 0.0)} of the time. The {harm.span(outcome, name)} had "
        f"{counted(score.events, 'event')} after time {_settling_time(outcome):g}{where}, against "
        f"{free.events:,} with no control.{_incidents(outcome, name)}{effects}"
    )


def chosen_law(outcome: Control) -> str:
    """What the verdict and the table leave out."""
    return (
        f"The best law is the {outcome.name} at gain {outcome.search.gain:.3g}"
        f"{'' if outcome.helps else ', which is not recommended'}. Events are counted after time "
        f"{_settling_time(outcome):g}.{_incidents(outcome, outcome.name)}"
    )


def _settling_time(outcome: Control) -> float:
    return outcome.experiment.loop.settle * outcome.trials[FREE].dt


def _incidents(outcome: Control, name: str) -> str:
    score, free, text = outcome.scores[name], outcome.scores[FREE], ""
    if score.events:
        ours, theirs = (each.longest_event * outcome.trials[FREE].dt for each in (score, free))
        text += f" The longest lasted {ours:.4g} time units, against {theirs:.4g}."
    if score.blow_ups:
        text += f" {counted(len(score.blow_ups), 'run')} blew up."
    if score.repeated:
        text += (
            f" In {counted(score.repeated, 'run')} the solver's step was unstable, and that "
            "stretch was repeated with shorter ones."
        )
    return text
