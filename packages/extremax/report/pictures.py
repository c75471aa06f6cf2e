"""The pictures that every report shares, with their captions."""

from collections.abc import Mapping, Sequence

import numpy as np

from extremax.pipeline.control.choice import GainSearch, remaining
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE, PORTRAIT, TrialScores
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.checks import SurrogateChecks
from extremax.pipeline.runs.labels import Labelled
from extremax.report.figures import estimates, runs
from extremax.report.figures.canvas import BLACK, GREY, Values
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.coordinates import by_future, clouds
from extremax.report.figures.marks import Level, Trace
from extremax.report.figures.modes import Space, mode_grid
from extremax.report.numbers import MEASURES, side
from extremax.report.page import Picture

_MOST_MODES, _LEAST_EFFORT = 6, 1e-4


def series(found: Mechanism, name: str) -> Picture:
    """The training run with the highest peak."""
    shown, sign = found.training.eventful.series, found.plan.sign
    run = max(shown, key=lambda x: x.max() - (x[0].max() if found.training.rare else 0))
    line = runs.history(run.reshape(len(run), -1).max(axis=1), found.dt, sign)
    png = chart([Panel([line, Level(sign * found.threshold)], "time", name)], height=2.2)
    extreme, of_space = ("highest peak", "maximum") if sign > 0 else ("lowest dip", "minimum")
    caption = f"The training run with the {extreme}. Whatever passes the dashed line is an event."
    if run.ndim > 1:
        caption += f" The curve is the {of_space} over space."
    return Picture("Events", caption, png)


def mode_families(found: Mechanism) -> dict[str, np.ndarray]:
    """The leading POD, Φ and Ψ modes."""
    m = found.modes
    families = {"POD": m.pod.phi, "Φ": m.cobras.phi, "Ψ": m.cobras.psi}
    return {name: np.asarray(family)[:_MOST_MODES] for name, family in families.items()}


def modes(
    families: Mapping[str, Values],
    note: str = "",
    space: Space | None = None,
    titles: Mapping[str, Sequence[str]] | None = None,
) -> Picture:
    """The options are those of `mode_grid`."""
    pod = "POD shows only where the state varies most. " if POD in families else ""
    caption = (
        "Ψ shows where the future of the quantity is most sensitive to the state, and Φ the "
        f"patterns through which the control acts. {pod}"
        f"Each mode has its own scale, and its sign is a convention. {note}"
    )
    return Picture("Modes", caption.strip(), mode_grid(families, space, titles))


def spectra(curves: Mapping[str, Values], across: str, up: str, *marks: Level) -> bytes:
    """Shares that fall by decades, at 1, 2, …"""
    lines = [
        Trace(np.arange(1, len(y) + 1), np.where(y > 0, y.clip(1e-14), np.nan), name, "joined")
        for name, y in curves.items()
    ]
    return chart([Panel([*lines, *marks], across, Scale(up, log=True))])


def remaining_energy(curves: Mapping[str, Values], note: str = "") -> Picture:
    """For each named set of modes, the share of Σ² that the first 1, 2, … leave out."""
    caption = (
        "The share of the squared singular values that the leading modes leave out. The faster a "
        f"curve falls, the fewer coordinates are needed. {note}"
    )
    png = spectra(curves, "modes kept", "share of energy left out", Level(0.01, "1%", "dotted"))
    return Picture("Remaining energy", caption.strip(), png)


def energy(found: Mechanism) -> Picture:
    """Both spectra."""
    m = found.modes
    return remaining_energy({COBRAS: m.cobras.remaining_energy, POD: m.pod.remaining_energy})


def coordinates(found: Mechanism, radii: Mapping[str, float] | None = None) -> Picture:
    """The test snapshots in both sets of coordinates."""
    return separation({name: found.forecasts[name].test() for name in (COBRAS, POD)}, radii=radii)


def separation(
    tests: Mapping[str, Labelled], note: str = "", radii: Mapping[str, float] | None = None
) -> Picture:
    """The same snapshots in each set of coordinates, coloured by what happens next."""
    test = next(iter(tests.values()))
    kinds = by_future(test.pooled()[1], np.concatenate([run.ravel() for run in test.under_way]))
    caption = (
        "Snapshots of the test runs in the leading coordinates. The better the yellow points, "
        "which come before an event, keep apart from the blue ones, the better the forecast."
    )
    png = clouds({name: each.pooled()[0] for name, each in tests.items()}, kinds, radii)
    return Picture("Coordinates", f"{caption} {note}".strip(), png)


def forecasts(found: Mechanism) -> Picture:
    """Every forecaster's scores."""
    caption = (
        "The same kind of SVM on each set of features, scored on test runs; further right is "
        "better, and bars are 95% intervals. The onset scores leave out times when an event is "
        "already under way, which are easy to call."
    )
    columns = {
        title.replace("onset ", "onset\n"): {
            name: getattr(each.scores, measure) for name, each in found.forecasts.items()
        }
        for measure, title in MEASURES.items()
    }
    return Picture("Forecasts", caption, estimates.rows(columns))


def control(
    outcome: Control, threshold: float, name: str, laws: Sequence[str] = ()
) -> list[Picture]:
    """The runs, then their distributions and effort: free, and under all the laws or some."""
    trials = {label: outcome.trials[label] for label in (FREE, *(laws or outcome.laws))}
    settle = outcome.experiment.loop.settle
    dt = next(iter(trials.values())).dt
    values = {label: trial.values for label, trial in trials.items()}
    settled = {label: series[:, settle:] for label, series in values.items()}
    efforts = {label: trial.effort for label, trial in trials.items() if label != FREE}
    shown, total = len(runs.worst_runs(list(values.values()))), len(next(iter(values.values())))
    choice = f": of {total}, the {shown} whose runs go furthest" if shown < total else ""
    safe = "under" if outcome.sign > 0 else "over"
    return [
        Picture(
            "With and without control",
            f"The same fresh starts in each panel{choice}. A controller succeeds if, after the "
            f"first {settle * dt:g} time units, its runs stay {safe} the dashed line.",
            runs.ensembles(values, dt, threshold, name, outcome.sign),
        ),
        Picture(
            "Distributions and effort",
            f"Left: the distribution after the first {settle * dt:g} time units; good control "
            "removes the tail beyond the threshold. Right: the size of the forcing that it takes.",
            runs.distribution_and_effort(settled, efforts, dt, threshold, name, outcome.sign),
        ),
    ]


def attractor(outcome: Control, threshold: float, name: str, laws: Sequence[str] = ()) -> Picture:
    """The test runs in the leading coordinates: free, and under the best law or some."""
    points, extreme, settle, names = {}, {}, outcome.experiment.loop.settle, ("z₁", "z₂")
    for label in (FREE, *(laws or [outcome.name])):
        trial = outcome.trials[label]
        values, z = trial.values[:, settle:], trial.records[PORTRAIT][:, settle:]
        if z.shape[-1] == 1:
            z, names = np.concatenate([z, outcome.sign * values[..., None]], axis=-1), ("z₁", name)
        points[label], extreme[label] = z.reshape(-1, 2), values.ravel() > threshold
    caption = (
        "The fresh runs in the leading coordinates. Red points are in an event. A harmless law "
        "takes those away, and its blue cloud still covers most of the grey one, which is free."
    )
    return Picture("The attractor", caption, runs.portraits(points, extreme, names))


def laws(searches: Mapping[str, GainSearch], chosen: str, sign: int = 1) -> Picture:
    """The trade of effort against events, for every law."""
    plain = searches[chosen].free

    def amount(score: TrialScores) -> float:
        return remaining(score, plain) if plain.rate else score.time_above.value or 0.0

    def points(scores: Sequence[TrialScores]) -> tuple[np.ndarray, np.ndarray]:
        pairs = [(s.side_effects.effort, amount(s)) for s in scores if s.side_effects]
        effort, time = 100 * np.reshape(pairs, (-1, 2)).T
        return np.maximum(effort, _LEAST_EFFORT), time

    curves = [Trace(*points(search.scores), name, "joined") for name, search in searches.items()]
    best = Trace(*points([searches[chosen].best]), "", "rings", BLACK)
    free = 100 * amount(plain)
    across = Scale("effort, %", log=any(len(curve.x) for curve in curves))
    label = "rate of events, % of free" if plain.rate else f"time {side(sign)} the threshold, %"
    up = Scale(label, (-0.08 * (free or 100), 1.6 * (free or 100)))
    caption = (
        "Each point is one law at one gain on the validation runs; lower and further left is "
        "better. The circle marks the best, which also weighs the other side effects."
    )
    png = chart([Panel([Level(free, FREE, "line", GREY), *curves, best], across, up)])
    return Picture("Choosing the law", caption, png)


def surrogate(checks: SurrogateChecks) -> Picture:
    """Learning curves, if it was trained by updates, and forecast errors."""
    errors, trainings = checks.errors, checks.trained.trainings
    steps = np.arange(1, len(errors.surrogate) + 1)
    up = Scale("error, in standard deviations", log=True)
    marks = [
        Trace(steps, errors.surrogate, "surrogate", "joined"),
        Trace(steps, errors.persistence, "persistence", "joined", GREY),
        Level(errors.mean, "the mean", "dotted"),
    ]
    panels = [Panel(marks, "snapshots ahead", up)]
    if trainings:
        named = zip(("training in use", "other training"), trainings, strict=False)
        curves = [Trace(each.checked_at, each.errors, name) for name, each in named]
        still = Level(trainings[0].persistence, "persistence", "line", GREY)
        panels.insert(0, Panel([*curves, still], "updates", up))
    caption = (
        "Left: the error on the last tenth of the training data, which only chooses the best "
        "weights; a curve still falling at its end calls for more updates. Right: free"
        if trainings
        else "Free"
    ) + " forecasts on test data. A useful surrogate lies well below both baselines."
    return Picture("How far to trust the surrogate", caption, chart(panels))
