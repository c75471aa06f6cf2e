"""What competes to give the probabilities. A record offers more, and may have a season."""

import dataclasses

import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import cobras, events
from extremax.cobras._svd import RankError
from extremax.pipeline.forecast.baselines import Calendar
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.probability import (
    Decision,
    Predictor,
    Probabilities,
    fit_probabilities,
    on_modes,
    svm_predictor,
)
from extremax.pipeline.forecast.times import ForecastTimes
from extremax.pipeline.gradients.fields import suits_a_field
from extremax.pipeline.gradients.training import Surrogates
from extremax.pipeline.runs.quantities import fit_readout
from extremax.pipeline.runs.record import Part
from extremax.pipeline.runs.recorded import Recorded
from extremax.runtime.workspace import Workspace
from extremax.surrogates._forecaster import ForecastPeak

WHOLE_STATE, SURROGATE = "the whole state", "the surrogate"


def find_calendar(data: Recorded) -> Calendar | None:
    """The season or trend of the quantity in the training data."""
    parts, clock = (data.training_part, data.test_part), data.clock
    season = events.find_season(parts[0].of(data.quantity.values), parts[0].of(clock))
    return season and Calendar(season, *(clock[_firsts(part)] for part in parts))


@dataclasses.dataclass(frozen=True)
class Calibration:
    """With the `data` of a small state, the whole of it and its field compete with the modes."""

    key: PRNGKeyArray
    data: Recorded | None = None
    calendar: Calendar | None = None

    def fit(self, work: Workspace, found: Mechanism) -> Probabilities | None:
        """`None` if the events are too few."""
        if not found.forecasts:
            return None
        data, candidates = self.data, on_modes(work, found, self.key)
        if data and suits_a_field(data.grid):
            candidates |= _whole_state(work, data, found, self.key)
        if data and found.surrogate and found.surrogate.trained.halves:
            candidates[SURROGATE] = _peak(data, found.surrogate.trained)
        return fit_probabilities(work, found, candidates, self.key, self.calendar)


def _firsts(part: Part) -> np.ndarray:
    """Where each stretch begins in the record."""
    return part.first + np.cumsum([0, *part.lengths[:-1]], dtype=int)


def _whole_state(
    work: Workspace, data: Recorded, found: Mechanism, key: PRNGKeyArray
) -> dict[str, Predictor]:
    states = data.snapshots(found.training)
    variance = states.var(axis=0, dtype=float)
    if (rank := int(np.count_nonzero(variance))) <= found.plan.rank:
        return {}
    try:
        whole = cobras.pod(states, rank, weights=1 / np.where(variance > 0, variance, 1))
    except RankError:
        return {}
    z, values = {WHOLE_STATE: np.asarray(whole.encode(data.record.snapshots))}, data.quantity.values
    training, test = (
        part.runs(values, z, data.dt).records[WHOLE_STATE]
        for part in (data.training_part, data.test_part)
    )
    return {WHOLE_STATE: svm_predictor(work, found, WHOLE_STATE, whole, (training, test), key)}


def _peak(data: Recorded, trained: Surrogates) -> Predictor:
    """Each half of the training data is forecast by the field that was fitted to the other."""
    part, snapshots = data.training_part, data.record.snapshots
    quantity = fit_readout(part.of(snapshots), part.of(data.quantity.values))[0]

    def rows(part: Part, moments: ForecastTimes) -> np.ndarray:
        return _firsts(part)[moments.run] + moments.snapshot

    def validate(moments: ForecastTimes) -> np.ndarray:
        at = rows(part, moments)
        first, second = (
            ForecastPeak(half, quantity, data.plan.lead)(snapshots[at]) for half in trained.halves
        )
        return np.where(at < sum(part.lengths) // 2, second, first)

    def finish(_: ForecastTimes, test: ForecastTimes) -> tuple[Decision, np.ndarray]:
        peak = ForecastPeak(trained.surrogate, quantity, data.plan.lead)
        return peak, np.asarray(peak(snapshots[rows(data.test_part, test)]))

    return Predictor(validate, finish)
