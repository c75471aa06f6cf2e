"""Extreme events: thresholds, labels, and the scores of a forecast with their intervals."""

from extremax.events._excursions import count, warning_times
from extremax.events._intervals import Estimate, mean_interval
from extremax.events._labels import labels, threshold
from extremax.events._scores import Scores, score

__all__ = [
    "Estimate",
    "Scores",
    "count",
    "labels",
    "mean_interval",
    "score",
    "threshold",
    "warning_times",
]
