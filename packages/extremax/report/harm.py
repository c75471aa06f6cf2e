"""Whether a law is recommended, and what it does beside removing events."""

from extremax.pipeline.control.choice import holds_events, is_dangerous, remaining
from extremax.pipeline.control.constants import ENOUGH_TO_JUDGE, TWENTYFOLD
from extremax.pipeline.control.side_effects import InputEffort, SideEffects
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE, TrialScores
from extremax.report import rare
from extremax.report.numbers import counted, number, share, side
from extremax.report.page import CONTROL, doubt
from extremax.solvers import Map, Plant, System

_FROZEN, _LISTED = 0.1, 3


def _unit(effects: SideEffects) -> str:
    return "the input's range" if effects.own_input else "the free rate of change"


def _in_own_units(used: InputEffort) -> str:
    text = f"{used.name} moves by {used.effort:.3g} rms"
    if used.share is None:
        return text
    text += f", or {share(used.share)} of its limit"
    return f"{text}, and is at a bound {share(used.at_bound)} of the time"


def costs(effects: SideEffects) -> str:
    """The effort, the spread and the shift in a sentence."""
    each = [
        _in_own_units(used) for used in sorted(effects.inputs, key=lambda x: -(x.share or x.effort))
    ]
    each = f" ({'; '.join(each[:_LISTED] + ['…'] * (len(each) > _LISTED))})" if each else ""
    return (
        f"Its effort is {share(effects.effort)} of {_unit(effects)}{each}; it keeps "
        f"{effects.spread_kept:.0%} of the state's normal spread, and shifts its mean by up to "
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
        gone = ", so the chaos is gone" * (effects.spread_kept < _FROZEN)
        found.append(f"keeps only {effects.spread_kept:.0%} of the state's normal spread{gone}")
    if effects.shift >= limits.shift:
        found.append(f"shifts the mean of an entry by {effects.shift:.2g} of its deviations")
    if effects.effort > effects.most_effort:
        found.append(f"takes an effort of {effects.effort:.1%} of {_unit(effects)}")
    return found


def time_above(outcome: Control, name: str) -> str:
    """A clause on how that changes; or the return period, if splitting found both."""
    before, after = (outcome.scores[label].rate for label in (FREE, name))
    if before and after:
        verb = "rises" if after.bound < before.bound else "falls"
        periods = f"from {rare.period(before)} to {rare.period(after)}"
        return f"the return period {verb} {periods} time units"
    free, ours = (outcome.scores[label].time_above.value or 0.0 for label in (FREE, name))
    verb = "falls" if ours < free else "rises" if ours > free else "goes"
    return f"the time {side(outcome.sign)} the threshold {verb} from {share(free)} to {share(ours)}"


def span(outcome: Control, name: str) -> str:
    """How much was tested."""
    score = outcome.scores[name]
    length = float(f"{score.steps * outcome.trials[name].dt:.4g}")
    return f"{counted(score.runs, 'fresh run')} of {length:,.10g} time units"


def warnings(outcome: Control) -> list[str]:
    """No law helps, or the best one harms, or fresh runs do not bear it out."""
    if not outcome.helps:
        return [doubt(no_law(outcome), "", CONTROL)]
    if not outcome.scores:
        return []
    name, score, free = outcome.name, outcome.scores[outcome.name], outcome.scores[FREE]
    found: dict[str, str] = {}
    if is_dangerous(score, free):
        found["Do not use it."] = (
            f"Do not use the {name}: on the fresh runs it {_danger(score, free)}."
        )
    if outcome.searches and outcome.search.best.recovers is False:
        found["Started during an event, it can make that larger."] = (
            f"Switch the {name} on only in a quiet time. Started during an event, it made that "
            "larger."
        )
    if score.side_effects is not None and (harms := _harms(score.side_effects)):
        found["Control also alters the normal dynamics."] = (
            f"The {name} also alters the normal dynamics: it {'; it '.join(harms)}."
        )
    if (free.events or free.rate) and remaining(score, free) > TWENTYFOLD:
        found["The events fall less than twentyfold."] = (
            f"Under the {name}, {time_above(outcome, name)}, which is less than twentyfold. Try a "
            "longer lead, or more or stronger actuators."
        )
    rates = [free.rate, score.rate] if free.rate and score.rate else []
    for doubted in (x for rate in rates for x in rate.doubts):
        found[rare.DOUBTS[doubted][0]] = (
            f"Splitting may have missed a route to the events. {rare.DOUBTS[doubted][0]} Check "
            "with `extremax.sample_events`, at a larger budget."
        )
    if free.events < ENOUGH_TO_JUDGE and not rates:
        found["Too few events test it."] = (
            f"Without control the fresh runs hold {counted(free.events, 'event')}, which is too "
            "few to judge a controller by. Raise their number or length."
        )
    return [doubt(text, reason, CONTROL) for reason, text in found.items()]


def _danger(score: TrialScores, free: TrialScores) -> str:
    if holds_events(score, free):
        return "held the system in an event"
    return "blew up" if score.blow_ups else "made a larger event than any without control"


def no_law(outcome: Control) -> str:
    """Why the controller is zero."""
    search, name = outcome.search, outcome.name
    why = "no law clearly cut the events on the validation runs"
    if outcome.objection == "few events":
        fewest = min(search.free.events, outcome.scores[FREE].events)
        why = f"free runs with {counted(fewest, 'event')} are too few to judge a law by"
    elif is_dangerous(search.best, search.free):
        why = f"even the best law {_danger(search.best, search.free)} on the validation runs"
    elif outcome.objection == "worse":
        why = f"on fresh runs under the {name}, {time_above(outcome, name)}"
    elif outcome.objection != "no help":
        why = f"on fresh runs the {name} {_danger(outcome.scores[name], outcome.scores[FREE])}"
    return f"No control is recommended, and the controller is zero: {why}."


def application(system: System) -> list[str]:
    """A stepper knows no forcing, so its user must add that as it was added here."""
    if system.input_shape is not None:
        return [
            "Call `memory = controller.start(state)` once, and `memory, command = "
            "controller.step(memory, state, t)` at every step. The command keeps its bounds and "
            "its rate; a simulation of your own must add the delay and the lag."
        ] * isinstance(system, Plant)
    if not isinstance(system := system.system if isinstance(system, Plant) else system, Map):
        return []
    if system.takes_forcing:
        return ["Apply the controller as it was tested: u = controller(x), then x = step(x, u)."]
    half = f"{system.dt / 2:g}·u"
    return [
        f"Apply the controller as it was tested: u = controller(x), then x = step(x + {half}) + "
        f"{half}. Added only after the step it is another law, which may do harm; for that form, "
        "analyze `Map(lambda x, u: step(x) + u, dt, takes_forcing=True)`."
    ]
