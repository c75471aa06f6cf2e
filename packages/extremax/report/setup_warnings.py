"""Warnings on how a problem is posed: a clock in the state, or events on the wrong side."""

from collections.abc import Sequence

import numpy as np

from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Problem
from extremax.report.numbers import share, side
from extremax.solvers import Layout

_LISTED = 3


def time(problem: Problem, counters: Sequence[int]) -> list[str]:
    """Of the entries of the flat state that only count, and of a drive that cannot be seen."""
    said = []
    if len(counters) and problem.layout is not None:
        names = ", ".join(entry(problem.layout, index) for index in counters[:_LISTED])
        more = f" and {len(counters) - _LISTED} more" if len(counters) > _LISTED else ""
        said.append(
            f"An entry of the state only counts, at a fixed rate: {names}{more}. The controller "
            "would force it like any other. If it is time or a drive's phase, take it out, and "
            "write `solvers.ODE(field, dt, period=T)` with `field(t, x, args)`. If it seeds "
            "noise, use `solvers.SDE` or `solvers.Map(step, dt, takes_key=True)`."
        )
    if problem.system.needs_time:
        said.append(
            "The system takes the time but has no period, so the modes, the forecast and the law "
            "do not see the time. If the drive repeats, pass `period=`; if the equations ignore "
            "t, pass `time_dependent=False`."
        )
    return said


def entry(layout: Layout, index: int) -> str:
    """The name of an entry of the flat state."""
    for name, shape, parts in zip(layout.names, layout.shapes, layout._part_counts, strict=True):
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
    return [
        f"The training data are {side(sign)} the threshold {share(beyond)} of the time, so an "
        "event is the usual state, and the scores mean little. If events are the values "
        f"{side(-sign)} it, {'pass' if sign > 0 else 'drop'} --below (`below=True`)."
    ]
