"""Whether a law is recommended, and what it does beside removing events."""

from extremax.pipeline.control.choice import makes_larger_events, remaining
from extremax.pipeline.control.side_effects import SideEffects
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE
from extremax.report.numbers import number, share, side
from extremax.solvers import Map, System

TWENTYFOLD = 0.05
_FROZEN = 0.1


def _unit(effects: SideEffects) -> str:
    return "the input's range" if effects.own_input else "the free rate of change"


def costs(effects: SideEffects) -> str:
    """The effort, the spread and the shift in a sentence."""
    return (
        f"Its effort is {share(effects.effort)} of {_unit(effects)}; it keeps "
        f"{effects.spread_kept:.0%} of the state's spread, and shifts its mean by up to "
        f"{effects.shift:.2g} deviations."
    )


def finding(effects: SideEffects) -> str:
    """All the side effects."""
    return (
        f"{costs(effects)} The most extreme value is {number(effects.peak)}, "
        f"against {number(effects.free_peak)} free."
    )


def _harms(effects: SideEffects) -> list[str]:
    found, limits = [], effects.limits
    if effects.spread_kept <= limits.spread_kept:
        gone = ", so the chaos is gone, unless the bursts made nearly all of that spread"
        gone *= effects.spread_kept < _FROZEN
        found.append(f"keeps only {effects.spread_kept:.0%} of the state's spread{gone}")
    if effects.shift >= limits.shift:
        found.append(f"shifts the mean of an entry by {effects.shift:.2g} of its deviations")
    if effects.effort >= limits.effort:
        found.append(f"takes an effort of {effects.effort:.1%} of {_unit(effects)}")
    return found


def warnings(outcome: Control) -> list[str]:
    """No law helps, or the best one harms, or fresh runs do not bear it out."""
    if not outcome.helps:
        return [no_law(outcome)]
    if not outcome.scores:
        return []
    name, score, free = outcome.name, outcome.scores[outcome.name], outcome.scores[FREE]
    found = []
    if score.peak is not None and makes_larger_events(score, free):
        found.append(
            f"Do not use the {name}: on the fresh runs it made a larger event than any without "
            "control, which the validation runs had not shown. Raise their number or length."
        )
    if outcome.searches and outcome.search.best.recovers is False:
        found.append(
            f"Switch the {name} on only in a quiet time. Started during an event, it made that "
            "larger or kept it going."
        )
    if score.side_effects is not None and (harms := _harms(score.side_effects)):
        found.append(f"The {name} changes the system beyond its events: it {'; it '.join(harms)}.")
    if free.events and remaining(score, free) > TWENTYFOLD:
        found.append(
            f"The {name} leaves {remaining(score, free):.0%} of the time {side(outcome.sign)} the "
            "threshold. Try a longer lead, or more or stronger actuators."
        )
    return found


def no_law(outcome: Control) -> str:
    """Why the controller is zero."""
    search = outcome.search
    why = "none clearly cut the events on the validation runs without making larger ones"
    if not search.free.events:
        why = "the validation runs hold no event even without control"
    elif makes_larger_events(search.best, search.free):
        why = "every law and gain made larger events on the validation runs, or blew them up"
    return f"No control is recommended, and the controller is zero: {why}."


def application(system: System) -> list[str]:
    """A stepper knows no forcing, so its user must add that as it was added here."""
    if not isinstance(system, Map):
        return []
    if system.takes_forcing:
        return ["Apply the controller as it was tested: u = controller(x), then x = step(x, u)."]
    half = f"{system.dt / 2:g}·u"
    return [
        f"Apply the controller as it was tested: u = controller(x), then x = step(x + {half}) + "
        f"{half}. Added only after the step it is another law, which may do harm; for that form, "
        "analyze `Map(lambda x, u: step(x) + u, dt, takes_forcing=True)`."
    ]
