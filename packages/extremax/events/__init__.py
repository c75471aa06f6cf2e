"""Extreme events: thresholds, labels, scores, probabilities, return levels and likely paths."""

from extremax.events._calibration import Calibration, calibrate
from extremax.events._excursions import count, warning_times
from extremax.events._intervals import Estimate, mean_interval
from extremax.events._labels import labels, threshold
from extremax.events._likely import LikelyPath, likely_path
from extremax.events._reliability import Reliability, reliability
from extremax.events._scores import Scores, score
from extremax.events._season import Season, find_season
from extremax.events._tails import Tail, fit_tail

__all__ = [
    "Calibration",
    "Estimate",
    "LikelyPath",
    "Reliability",
    "Scores",
    "Season",
    "Tail",
    "calibrate",
    "count",
    "find_season",
    "fit_tail",
    "labels",
    "likely_path",
    "mean_interval",
    "reliability",
    "score",
    "threshold",
    "warning_times",
]
