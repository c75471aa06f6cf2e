"""A plant's inputs and parameters: what is asked of each, and which has a hold on the events."""

from collections.abc import Sequence

from extremax.pipeline.control.choice import remaining
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.parameters import Hold
from extremax.report.numbers import MISSING, share
from extremax.report.page import Table
from extremax.report.section import Section

_MOST_ROWS = 40
_UNITS = {"value": "1% of its value", "range": "1% of its range", "1": "0.01, since it is zero"}


def baseline(outcome: Control) -> str:
    """A sentence on the best constant input, if there is one and another law was chosen."""
    name = next(filter(outcome.experiment.plain, outcome.scores), None)
    if (
        name is None
        or name == outcome.name
        or (effects := outcome.scores[name].side_effects) is None
    ):
        return ""
    left = remaining(outcome.scores[name], outcome.scores[FREE])
    return (
        f"The best {name.replace(', ', ', a ')}, leaves {left:.1%} of the free time in events, "
        f"at an effort of {share(effects.effort)} and a shift of {effects.shift:.2g}."
    )


def section(outcome: Control) -> Section:
    """The effort of each input or actuator, under each law that was tested."""
    rows = [
        [
            name,
            x.name,
            f"{x.effort:.3g}",
            MISSING if x.share is None else share(x.share),
            share(x.at_bound),
        ]
        for name, score in outcome.scores.items()
        if name != FREE and score.side_effects
        for x in score.side_effects.inputs[:_MOST_ROWS]
    ]
    caption = (
        "The root mean square of each command's departure from rest, on the fresh runs. Its limit "
        "is the furthest that its bounds let it go from there."
    )
    header = ["controller", "input", "in its own units", "share of its limit", "time at a bound"]
    return Section(tables=[Table("Inputs", caption, header, rows)] * bool(rows))


def parameters(holds: Sequence[Hold], name: str) -> Section:
    """Which to turn."""
    if not holds:
        return Section()
    first = holds[0]
    finding = (
        f"Of the parameters, {first.name} has the most hold on an event that is forming. Raised by "
        f"{_UNITS[first.unit]}, it typically moves the peak of the {name} by {first.size:.2g}, and "
        f"makes {first.raises:.0%} of the events more extreme."
    )
    caption = (
        "The gradient of an event's peak by each entry of args, changed from a lead before it. "
        "This shows which to make an input. What a lasting change does to the rate of events is "
        "another matter, which only long runs show."
    )
    header = ["parameter", "raised by", "median change of the peak", "events made more extreme"]
    rows = [
        [x.name, _UNITS[x.unit], f"{x.size:.2g}", f"{x.raises:.0%}"] for x in holds[:_MOST_ROWS]
    ]
    return Section(
        [finding], (), {"parameters": holds}, [Table("Parameters", caption, header, rows)]
    )
