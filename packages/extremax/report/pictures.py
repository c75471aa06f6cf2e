"""The pictures that every report shares, with their captions."""

from collections.abc import Mapping, Sequence

import numpy as np

from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE, PORTRAIT, TrialScores
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.checks import SurrogateChecks
from extremax.report.figures import attractors, runs, scores, surrogates
from extremax.report.figures import modes as mode_figures
from extremax.report.figures.canvas import Values
from extremax.report.page import Picture

_MOST_MODES = 6


def series(found: Mechanism, name: str) -> Picture:
    """The training run with the highest peak."""
    run, sign = max(found.training.series, key=np.max), found.plan.sign
    peaks = run.reshape(len(run), -1).max(axis=1)
    png = runs.time_series(peaks, found.dt, found.threshold, name, sign)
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
    *,
    titles: Mapping[str, Sequence[str]] | None = None,
    axis_names: Sequence[str] = ("index 0", "index 1"),
    extent: Sequence[float] | None = None,
    entry_names: Sequence[str] | None = None,
) -> Picture:
    """The options are those of `figures.modes.mode_grid`."""
    pod = "POD shows only where the state varies most. " if POD in families else ""
    caption = (
        "Ψ shows where the future of the quantity is most sensitive to the state, and Φ the "
        f"patterns through which the control acts. {pod}"
        f"Each mode has its own scale, and its sign is a convention. {note}"
    )
    png = mode_figures.mode_grid(
        families, titles=titles, axis_names=axis_names, extent=extent, entry_names=entry_names
    )
    return Picture("Modes", caption.strip(), png)


def energy(found: Mechanism) -> Picture:
    """Both spectra."""
    curves = {COBRAS: found.modes.cobras.remaining_energy, POD: found.modes.pod.remaining_energy}
    return mode_figures.energy_picture(
        curves, "The faster a curve falls, the fewer coordinates that method needs."
    )


def coordinates(found: Mechanism, radii: Mapping[str, float] | None = None) -> Picture:
    """The test snapshots in both sets of coordinates."""
    test = found.forecasts[COBRAS].test()
    clouds = {name: found.forecasts[name].test().pooled()[0] for name in (COBRAS, POD)}
    under_way = np.concatenate([run.ravel() for run in test.under_way])
    caption = (
        "Snapshots of the test runs in the leading coordinates. The better the yellow points, "
        "which come before an event, keep apart from the blue ones, the better the forecast."
    )
    png = mode_figures.coordinates(clouds, test.pooled()[1], under_way, radii=radii)
    return Picture("Coordinates", caption, png)


def forecasts(found: Mechanism) -> Picture:
    """Every forecaster's scores."""
    caption = (
        "The same kind of SVM on each set of features, scored on test runs; further right is "
        "better, and bars are 95% intervals. The onset scores leave out times when an event is "
        "already under way, which are easy to call."
    )
    png = scores.score_chart({name: f.scores for name, f in found.forecasts.items()})
    return Picture("Forecasts", caption, png)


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
    return Picture("The attractor", caption, attractors.portraits(points, extreme, names))


def laws(searches: Mapping[str, GainSearch], chosen: str, sign: int = 1) -> Picture:
    """The trade of effort against events, for every law."""

    def point(score: TrialScores) -> tuple[float, float] | None:
        return score.side_effects and (score.side_effects.effort, score.time_above.value or 0.0)

    curves = {name: list(filter(None, map(point, s.scores))) for name, s in searches.items()}
    caption = (
        "Each point is one law at one gain on the validation runs; lower and further left is "
        "better. The circle marks the best, which also weighs the other side effects."
    )
    best, free = searches[chosen].best, searches[chosen].free.time_above.value or 0.0
    return Picture("Choosing the law", caption, runs.trade_offs(curves, free, point(best), sign))


def gains(search: GainSearch, sign: int = 1) -> Picture:
    """The trade of effort against events."""
    efforts = [v.mean_squared_effort.value or 0.0 for v in search.scores]
    shares = [v.time_above.value or 0.0 for v in search.scores]
    free = search.free.time_above.value or 0.0
    caption = (
        "Each point is one gain on the validation runs; lower and further left is better. Gains "
        "were tried in rising order, until one left no event or none was left to try."
    )
    png = runs.trade_off(search.gains, efforts, shares, free, search.gain, sign)
    return Picture("Choosing the gain", caption, png)


def surrogate(checks: SurrogateChecks) -> Picture:
    """Learning curves and forecast errors."""
    trainings = dict(
        zip(("training in use", "other training"), checks.trained.trainings, strict=False)
    )
    curves = {n: (t.checked_at, t.errors) for n, t in trainings.items()}
    forecasts = {"surrogate": checks.errors.surrogate, "persistence": checks.errors.persistence}
    caption = (
        "Left: the error on the last tenth of the training data, which only chooses the best "
        "weights; a curve still falling at its end calls for more updates. Right: free"
        if trainings
        else "Free"
    ) + " forecasts on test data. A useful surrogate lies well below both baselines."
    still = checks.trained.trainings[0].persistence if trainings else 0.0
    png = surrogates.skill(curves, still, forecasts, checks.errors.mean)
    return Picture("How far to trust the surrogate", caption, png)
