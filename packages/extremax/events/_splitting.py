"""Splitting as stratified resampling of a weighted ensemble.

The runs are ordered by a score, and their total weight is cut into strata whose sizes fall by a
constant factor towards the top. Each stratum then takes one of its runs, by weight. So every decade
of probability gets as many runs, the weight is conserved, and any mean is unbiased whatever the
score. This is the weighted ensemble of Huber and Kim (1996), with no bins to choose.
"""

import numpy as np
from jaxtyping import Float, Int

_Weights = Float[np.ndarray, "repeats runs"]


def strata(runs: int, depth: float, even: float) -> Float[np.ndarray, " runs"]:
    """Their weights, from the least, which is about exp(−depth). A share is spread `even`ly."""
    logs = np.linspace(-depth, 0, 4096)
    places = (1 - even) * (1 + logs / depth) + even * np.exp(logs)
    edges = np.exp(np.interp(np.linspace(places[0], 1, runs), places, logs))
    return np.diff(edges, prepend=0)


def rarity(scores: Float[np.ndarray, "repeats runs kinds"], weights: _Weights) -> _Weights:
    """The least, over the kinds of score, of the weight at or above each run.

    With k kinds, no run then weighs over k times what the best alone would give it.
    """
    order = np.argsort(-np.moveaxis(scores, 2, 0), axis=2)
    above = np.empty(order.shape)
    np.put_along_axis(above, order, np.take_along_axis(weights[None], order, 2).cumsum(2), 2)
    return above.min(axis=0)


def parents(
    rarities: _Weights,
    weights: _Weights,
    wanted: Float[np.ndarray, " strata"],
    offsets: Float[np.ndarray, " repeats"],
) -> Int[np.ndarray, "repeats strata"]:
    """The run that each stratum takes. One uniform offset for all keeps the most runs alive."""
    order = np.argsort(rarities, axis=1)
    totals = np.take_along_axis(weights, order, 1).cumsum(axis=1)
    points = (wanted.cumsum() - offsets[:, None] * wanted) * totals[:, -1:] * (1 - 1e-12)
    found = [np.searchsorted(total, at) for total, at in zip(totals, points, strict=True)]
    return np.take_along_axis(order, np.array(found), 1)
