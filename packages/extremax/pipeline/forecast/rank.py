"""Choosing how many coordinates to keep, within the training runs."""

from collections.abc import Callable

import jax
import numpy as np
from scipy.spatial import KDTree

from extremax.pipeline.forecast import constants
from extremax.pipeline.forecast.fitting import fit_forecaster
from extremax.pipeline.runs.labels import Labelled

_BEFORE_EVENTS, _QUIET = 2000, 8000

Judge = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From known features and their labels to the risk at other features."""


def _part(data: Labelled, late: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, labels and weights of some times outside events, late in each run or early."""
    features, labels = [], []
    for z, ahead, under_way in zip(data.features, data.labels, data.under_way, strict=True):
        times = slice(2 * len(z) // 3, None) if late else slice(2 * len(z) // 3)
        features.append(z[times][~under_way[times]])
        labels.append(ahead[times][~under_way[times]])
    z, ahead, generator = np.concatenate(features), np.concatenate(labels), np.random.default_rng(0)
    classes = [np.flatnonzero(ahead), np.flatnonzero(~ahead)]
    kept = [
        generator.permutation(c)[:n] for c, n in zip(classes, (_BEFORE_EVENTS, _QUIET), strict=True)
    ]
    weights = [np.full(len(k), len(c) / max(len(k), 1)) for c, k in zip(classes, kept, strict=True)]
    return z[np.concatenate(kept)], ahead[np.concatenate(kept)], np.concatenate(weights)


def by_neighbours(known: np.ndarray, outcomes: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """They compile nothing, but resolve thinner shapes than the SVM that will forecast."""
    return outcomes[KDTree(known).query(asked, constants.NEIGHBOURS)[1]].sum(axis=1)


def by_svm(known: np.ndarray, outcomes: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """For delay coordinates, which fold an attractor into thin sheets."""
    svm = fit_forecaster(known, outcomes, len(known), jax.random.key(0))
    return np.asarray(svm.decision(asked))


def choose_rank(data: Labelled, judge: Judge) -> int:
    """The fewest coordinates from which the judge forecasts onsets nearly as well as from any
    number. It is scored on the last third of each run."""
    (known, outcomes, _), (asked, truth, weights) = _part(data, late=False), _part(data, late=True)
    most = known.shape[1]
    ranks = sorted({min(rank, most) for rank in constants.RANKS})
    if not (outcomes.any() and truth.any()) or outcomes.all() or len(known) < constants.NEIGHBOURS:
        return min(3, most)
    scale, precisions = np.maximum(known.std(axis=0), np.finfo(np.float32).tiny), []
    for rank in ranks:
        risk = judge((known / scale)[:, :rank], outcomes, (asked / scale)[:, :rank])
        place = np.unique(-risk, return_inverse=True)[1]
        hits, alarms = (np.bincount(place, w) for w in (weights * truth, weights))
        precisions.append(hits @ (np.cumsum(hits) / np.cumsum(alarms)))
    return ranks[int(np.argmax(np.array(precisions) >= constants.NEARLY_BEST * max(precisions)))]
