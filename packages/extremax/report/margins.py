"""How wrong the model may be."""

from extremax.pipeline.control.constants import TWENTYFOLD
from extremax.pipeline.control.margin import DELAY, ModelError, Robustness
from extremax.report.numbers import MISSING, counted, interval, share
from extremax.report.page import Picture, Table
from extremax.report.section import Section

_WRONG = {
    "uncertainty": "the uncertain parameters",
    "args": "each parameter in args",
    "constants": "each constant of the equations",
    "increments": "each entry's change over a step",
}
_THIN = 0.01


def _size(trial: ModelError) -> str:
    if trial.kind == DELAY:
        return counted(int(trial.size), "step")
    return f"±{100 * trial.size:.3g}%" if trial.kind in _WRONG else f"{100 * trial.size:+.3g}%"


def _beyond(found: Robustness, kind: str) -> str:
    """A clause on the least that it does not bear."""
    failed = [trial for trial in found if trial.kind == kind and not trial.holds]
    if (first := min(failed, key=lambda x: (not x.events, abs(x.size)), default=None)) is None:
        return ", the most that was tried"
    if first.left is None:
        return f" (at {_size(first)} the free events are too few to tell)"
    if first.left > 1:
        return f" (at {_size(first)}, it is {first.left:,.1f} times as bad as no control)"
    return f" (at {_size(first)}, {first.left:.0%} of the free time in events is left)"


def sentence(found: Robustness) -> str:
    """Both margins."""
    what = _WRONG.get(found.kind, f"the {found.kind}")
    error = f"holds with {what} off by up to {100 * found.error:.3g}%"
    error = error if found.error else f"is not shown with any error in {what}"
    delay = f"holds with a further delay of {counted(found.delay, 'step')}"
    delay = delay if found.delay else "is not shown with any further delay"
    return (
        f"A twentyfold fall {error}{_beyond(found, found.kind)}. It {delay}{_beyond(found, DELAY)}."
    )


def section(found: Robustness | None) -> Section:
    """The events left against the size of each error."""
    if found is None:
        return Section(figures={"robustness": None})
    what = _WRONG.get(found.kind, f"the {found.kind}")
    rows = [
        [
            "a further delay" if trial.kind == DELAY else what,
            _size(trial),
            f"{trial.free_events:,} to {trial.events:,}",
            *(interval(x, ".2%") for x in (trial.free_time_above, trial.time_above)),
            MISSING
            if trial.left is None
            else share(trial.left)
            if trial.left < 1
            else f"{trial.left:.0%}",
        ]
        for trial in found
    ]
    drawn = " Each run draws its own errors, uniformly up to that size." * (found.kind in _WRONG)
    caption = (
        f"From the test starts, beside free runs of the same wrong models.{drawn} Runs that leave "
        "over half are given up early, and larger errors are then not tried."
    )
    header = ["error in", "size", "events", "free time in events", "controlled", "share left"]
    thin = any(
        t.kind != DELAY and abs(t.size) <= _THIN and (t.left or 0) > TWENTYFOLD for t in found
    )
    warning = (
        f"The controller needs an exact model. {sentence(found)} State what is uncertain in a "
        "`solvers.Plant`, or allow more effort with `harmless`."
    )
    return Section(
        warnings=[warning] * thin,
        figures={"robustness": found},
        tables=[Table("Wrong models", caption, header, rows)],
        draw=lambda: [_picture(found, what)],
    )


def _picture(found: Robustness, what: str) -> Picture:
    from extremax.report.figures.charts import Panel, Scale, chart
    from extremax.report.figures.marks import Level, Trace

    panels, errors = [], Scale(f"error in {what}, %", log=found.kind in _WRONG)
    top = 100 * max([2 * TWENTYFOLD, *(trial.left or 0.0 for trial in found)])
    up = Scale("time in events, % of free", (-0.03 * top, 1.05 * top))
    for kind, unit, scale in ((found.kind, 100, errors), (DELAY, 1, "further delay, in steps")):
        shown = (t for t in found if t.kind == kind and (t.left is not None or not t.events))
        trials = sorted(shown, key=lambda t: t.size)
        sizes = [unit * trial.size for trial in trials]
        left = [100 * (trial.left or 0.0) for trial in trials]
        marks = [
            Trace(sizes, left, "controlled", "joined"),
            Level(100 * TWENTYFOLD, "a twentyfold fall"),
        ]
        panels.append(Panel(marks, scale, up))
    caption = "What the controller leaves when the model is wrong. Under the line, it still works."
    return Picture("Margins", caption, chart(panels, height=2.6, share="y"))
