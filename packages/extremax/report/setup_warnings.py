"""Warnings on how a problem is posed: its regime, its entries, and the side of its events."""

from collections.abc import Sequence

import jax
import numpy as np

from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.scales import Entries
from extremax.pipeline.systems import Survey
from extremax.report.numbers import share, side
from extremax.report.page import CONTROL, FORECAST, TOPICS, doubt
from extremax.solvers import Layout

_LISTED = 3
_WITHOUT_EXTREMES = {
    "settles": (
        "The system settles.",
        "dies down, so its only extremes are those of the start. Check the parameters, and that "
        "nothing that drives it is missing.",
    ),
    "periodic": (
        "The motion is periodic, and has no extremes.",
        "repeats itself, so an event is only the top of a cycle like any other. Check the "
        "parameters.",
    ),
}


def _named(layout: Layout, entries: Sequence[int]) -> str:
    names = list(dict.fromkeys(entry(layout, index) for index in entries))
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)


def regime(problem: Problem, survey: Survey) -> list[str]:
    """What comes before all else: the runs have no extremes, or no steady statistics."""
    if survey.regime is None:
        return []
    if survey.regime != "drifts":
        reason, more = _WITHOUT_EXTREMES[survey.regime]
        return [doubt(f"{reason} In every run the {problem.name} {more}", reason, *TOPICS)]
    runs, cause = survey.first, "Its equations change with time"
    if survey.drifting and problem.layout is not None:
        cause = f"In every run, {_named(problem.layout, survey.drifting)} keeps moving one way"
    end = runs.time + 2 * runs.values.shape[1] * runs.dt
    reason = f"The system drifts, and was tested only up to time {end:,.6g}."
    text = (
        f"{reason} {cause}, so later the forecast may fail and a law may do harm. Analyze it with "
        "the drifting part held at each value that matters. If it is a drive that repeats, pass "
        "`period=`."
    )
    return [doubt(text, reason, FORECAST, CONTROL)]


def time(problem: Problem, counters: Sequence[int]) -> list[str]:
    """Of the entries of the flat state that only count, and of a drive that cannot be seen."""
    said = []
    if len(counters) and problem.layout is not None:
        said.append(
            f"This state variable looks like a clock: {_named(problem.layout, counters)}. If it is "
            "time or a drive's phase, take it out, and write `solvers.ODE(field, dt, period=T)` "
            "with `field(t, x, args)`, so that the forecast sees the phase. If it seeds noise, use "
            "`solvers.SDE` or `solvers.Map(step, dt, takes_key=True)`."
        )
    if problem.system.needs_time:
        said.append(
            "The system takes the time but has no period, so the modes, the forecast and the law "
            "do not see the time. If the drive repeats, pass `period=`; if the equations ignore "
            "t, pass `time_dependent=False`."
        )
    return said


def carried(layout: Layout, entries: Entries) -> list[str]:
    """A finding on the entries that are not physical."""
    others = entries.carried & ~entries.past & ~entries.unrelated
    kinds = {
        "copies of the past": entries.past,
        "without effect on the quantity": entries.unrelated & ~entries.past,
        "counting, drifting, or named by you": others,
    }
    said = [
        f"{_named(layout, np.flatnonzero(x).tolist())} ({k})" for k, x in kinds.items() if x.any()
    ]
    return [f"These entries are carried, and never forced or balanced: {'; '.join(said)}."] * bool(
        said
    )


def labels(layout: Layout) -> list[str]:
    """The leaves' names. A class that numbers its children has them called by its attributes."""
    if not any(name.isdigit() for name in layout.names):
        return list(layout.names)
    tree = layout.unflatten(np.zeros(layout.shape, np.float32))
    held = {id(leaf): name for name, leaf in getattr(tree, "__dict__", {}).items()}
    return [
        held.get(id(leaf), name)
        for name, leaf in zip(layout.names, jax.tree.leaves(tree), strict=True)
    ]


def entry(layout: Layout, index: int) -> str:
    """The name of an entry of the flat state."""
    for name, shape, parts in zip(labels(layout), layout.shapes, layout._part_counts, strict=True):
        size = int(np.prod(shape))
        if index < parts * size:
            place = [int(i) for i in np.unravel_index(index % size, shape)]
            return f"{name or 'state'}{place or ''}"
        index -= parts * size
    return "the phase"


def wrong_side(found: Mechanism) -> list[str]:
    """Events that are the rule are not extreme."""
    beyond = float(np.mean(np.concatenate(found.training.series) > found.threshold))
    if beyond <= 0.5:
        return []
    sign = found.plan.sign
    text = (
        f"The training data are {side(sign)} the threshold {share(beyond)} of the time, so an "
        "event is the usual state, and the scores mean little. If events are the values "
        f"{side(-sign)} it, {'pass' if sign > 0 else 'drop'} --below (`below=True`)."
    )
    return [
        doubt(text, "Events are the usual state, so the scores mean little.", FORECAST, CONTROL)
    ]
