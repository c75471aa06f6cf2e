"""What competes to give the probabilities. A record offers more, and may have a season."""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import cobras, events
from extremax.cobras._svd import RankError
from extremax.pipeline.forecast.baselines import Calendar
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.past import History
from extremax.pipeline.forecast.probability import (
    INFORMED,
    PAST,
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
from extremax.pipeline.runs.constants import MOST_SERIES
from extremax.pipeline.runs.quantities import fit_readout, storable
from extremax.pipeline.runs.record import Part
from extremax.pipeline.runs.recorded import Recorded
from extremax.pipeline.runs.source import STATE
from extremax.runtime.workspace import Workspace
from extremax.surrogates._decisions import ForecastPeak

WHOLE_STATE, SURROGATE = "the whole state", "the surrogate"


def find_calendar(data: Recorded) -> Calendar | None:
    """The season or trend of the quantity in the training data."""
    parts, clock = (data.training_part, data.test_part), data.clock
    season = events.find_season(parts[0].of(data.quantity.values), parts[0].of(clock))
    return season and Calendar(season, *(clock[part.firsts] for part in parts))


@dataclasses.dataclass(frozen=True)
class Calibration:
    """With `data`, their past competes with the modes; so may a small state and its field."""

    key: PRNGKeyArray
    data: Recorded | None = None
    calendar: Calendar | None = None

    def fit(self, work: Workspace, found: Mechanism) -> Probabilities | None:
        """`None` if the events are too few."""
        if not found.forecasts:
            return None
        data, key, candidates = self.data, self.key, on_modes(work, found, self.key)
        if data is None:
            return _of_simulation(work, found, candidates, key)
        history, inputs = History(data, found), data.given.record.inputs
        if suits_a_field(data.grid):
            candidates |= _whole_state(work, data, found, key)
        if found.surrogate and found.surrogate.trained.halves:
            candidates[SURROGATE] = _peak(data, found.surrogate.trained)
        if found.plan.lead:
            candidates[PAST] = history.predictor(work, key)
        if found.plan.lead and inputs is not None:
            candidates[INFORMED] = history.predictor(work, key, informed=True)
        more = data.stored_quantity, self.calendar, functools.partial(history.plain_models, work)
        if (fitted := fit_probabilities(work, found, candidates, key, *more)) is None:
            return None
        forecaster = dataclasses.replace(
            fitted.forecaster,
            delays=data.delays,
            seen=_extent(data.given.training_part.of(data.rows)),
            driven_shape=None if inputs is None else data.given.record.valid.shape,
        )
        return dataclasses.replace(fitted, forecaster=forecaster)


def _of_simulation(
    work: Workspace, found: Mechanism, candidates: dict[str, Predictor], key: PRNGKeyArray
) -> Probabilities | None:
    runs, quantity = found.training, None
    if STATE in runs.records and runs.final[0].size <= MOST_SERIES:
        good = runs.usable()
        values = found.plan.sign * runs.values[:, :: runs.stride][good]
        quantity = storable(None, runs.states[good], values)
    return fit_probabilities(work, found, candidates, key, quantity)


def _extent(rows: np.ndarray) -> jax.Array | None:
    """Of many entries, some would always lie beyond theirs."""
    small = rows.shape[1] <= MOST_SERIES
    return jax.device_put(np.stack([rows.min(0), rows.max(0)])) if small else None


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
        return part.firsts[moments.run] + moments.snapshot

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
