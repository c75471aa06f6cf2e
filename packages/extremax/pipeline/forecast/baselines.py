"""What can be forecast with no model: from the present value, and from the calendar."""

from dataclasses import dataclass

import numpy as np

from extremax import events
from extremax.pipeline.forecast.times import ForecastTimes, Series

PERSISTENCE = "persistence"
_LOOKS_AHEAD = 32


@dataclass(frozen=True)
class Calendar:
    """A season or a trend, in snapshots, and when each training run and each test run began."""

    season: events.Season
    training: np.ndarray
    test: np.ndarray

    @property
    def name(self) -> str:
        """What it holds."""
        kinds = {"season": self.season.period, "trend": self.season.slope}
        return " and ".join(kind for kind, present in kinds.items() if present)


def baselines(
    training: ForecastTimes, test: ForecastTimes, lead: int, calendar: Calendar | None
) -> dict[str, tuple[Series, Series]]:
    """Each baseline's decisions at the training moments and at the test moments.

    With a calendar, persistence is also that of the anomaly, which fades as it did in training.
    """
    present = [m.runs.values[m.run, m.step] for m in (training, test)]
    found = {PERSISTENCE: present}
    if calendar is not None:
        season = calendar.season
        times = [
            calendar.training[training.run] + training.step,
            calendar.test[test.run] + test.step,
        ]
        anomalies = [now - season(at) for now, at in zip(present, times, strict=True)]
        ahead = np.unique(np.linspace(0, lead, _LOOKS_AHEAD).round().astype(int))
        fading = np.array([_regression(training, season, times[0], anomalies[0], k) for k in ahead])
        means = [np.stack([season(at + k) for k in ahead], axis=1) for at in times]
        found[calendar.name] = [mean.max(axis=1) for mean in means]
        found[f"{calendar.name} with {PERSISTENCE}"] = [
            (mean + anomaly[:, None] * fading).max(axis=1)
            for mean, anomaly in zip(means, anomalies, strict=True)
        ]
    return {name: (training.split(a), test.split(b)) for name, (a, b) in found.items()}


def _regression(
    moments: ForecastTimes,
    season: events.Season,
    times: np.ndarray,
    anomaly: np.ndarray,
    lag: int | np.integer,
) -> float:
    """Of the anomaly `lag` steps later on the present one."""
    at = moments.step + lag < np.array(moments.runs.lengths)[moments.run]
    later = moments.runs.values[moments.run[at], moments.step[at] + lag] - season(times[at] + lag)
    return float(later @ anomaly[at] / (anomaly[at] @ anomaly[at] or 1))
