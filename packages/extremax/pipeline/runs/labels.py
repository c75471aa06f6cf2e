"""What counts as an event, and which snapshots lead up to one."""

from dataclasses import dataclass

import numpy as np

from extremax import events
from extremax.events._excursions import starts_of
from extremax.pipeline.runs import constants
from extremax.pipeline.runs.source import Runs


@dataclass(frozen=True)
class Labelled:
    """For each run, arrays `(snapshots, *space, ...)` over the snapshots whose future is known.

    Runs that have `weights` are joined by the repeat that they came from. Only their first
    snapshots count in a score. Later, the rare states have left and no splitting refills them: most
    samples would hold too few events, and a few would hold one that outweighs all the rest.
    """

    features: list[np.ndarray]
    labels: list[np.ndarray]
    under_way: list[np.ndarray]
    weights: list[np.ndarray] | None = None

    def spaced(self, points: int) -> "Labelled":
        """Of a field, at every so many points along its first axis."""
        parts = self.features, self.labels, self.under_way
        return Labelled(*([run[:, ::points] for run in part] for part in parts))

    def pooled(self) -> tuple[np.ndarray, np.ndarray]:
        """The features `(points, r)` and the labels `(points,)` of all runs together."""
        features = [run.reshape(-1, run.shape[-1]) for run in self.features]
        return np.concatenate(features), np.concatenate([run.ravel() for run in self.labels])


def count_events(series: list[np.ndarray], threshold: float, gap: int) -> int:
    """Separate events in all runs; in a field, of its maximum."""
    peaks = (run.reshape(len(run), -1).max(axis=1) for run in series if len(run))
    runs, level = [run for run in peaks if not run.max() <= threshold], float(threshold)
    if not all(np.isfinite(run).all() for run in runs):
        raise ValueError("Events cannot be counted in a run with NaN or infinite values.")
    return sum(int(starts_of(run > level, gap).sum()) for run in runs)


def forecastable(training: Runs, test: Runs, threshold: float, lead: int) -> bool:
    """Whether both sets of runs hold events, and also times with none ahead."""
    for runs, fewest in ((training, constants.FEWEST_EVENTS), (test, 1)):
        series = [run for run in runs.series if len(run) > lead]
        windows = (np.lib.stride_tricks.sliding_window_view(run, lead + 1) for run in series)
        calm = any((window.max(axis=1) <= threshold).any() for window in windows)
        if not calm or count_events(series, threshold, lead) < fewest:
            return False
    return True


def label(runs: Runs, features: np.ndarray, threshold: float, lead: int) -> Labelled:
    """Pair `features`, `(runs, snapshots, *space[, r])`, with whether an event follows."""
    if features.ndim == runs.values.ndim:
        features = features[..., None]
    if runs.weights is not None:
        ahead = np.asarray(events.labels(np.nan_to_num(runs.values), threshold, lead))[
            :, :: runs.stride
        ]
        good, repeats = runs.usable(lead)[:, : ahead.shape[1]], len(runs.weights)
        weights = runs.weights.reshape(-1, 1) * (np.arange(good.shape[1]) == 0)
        arrays = features, ahead, runs.values[:, :: runs.stride] > threshold, weights
        parts = (
            zip(np.split(x[:, : ahead.shape[1]], repeats), np.split(good, repeats), strict=True)
            for x in arrays
        )
        return Labelled(*([x[kept] for x, kept in part] for part in parts))
    found = Labelled([], [], [])
    for values, run, good in zip(runs.values, features, runs.usable(lead).sum(axis=1), strict=True):
        if good:
            # Labels of one length compile once. Those that see the padding are dropped here.
            labels = events.labels(np.nan_to_num(values)[None], threshold, lead)
            found.features.append(run[:good])
            found.labels.append(np.asarray(labels)[0, :: runs.stride][:good])
            found.under_way.append(values[:: runs.stride][:good] > threshold)
    if not found.labels:
        raise ValueError(f"No run lasts the lead of {lead} steps.{runs.remedy}")
    return found
