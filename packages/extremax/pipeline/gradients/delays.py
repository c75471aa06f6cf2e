"""Whether a user's few series need their own past to make a state."""

import math
from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import surrogates
from extremax.pipeline.gradients import constants
from extremax.pipeline.gradients.fields import Field, between, fit_field
from extremax.pipeline.gradients.surrogate import Learned
from extremax.pipeline.runs.record import rows_with_future
from extremax.pipeline.runs.recorded import Recorded
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages

_HISTORY, _FORECASTS, _MEMBERS = 12, 256, 32


def with_delays(work: Workspace, source: Learned, copies: int | None, key: PRNGKeyArray) -> Learned:
    """The source on delay coordinates, if its data need them or the user asks for so many."""
    data = source.data
    if copies == 1 or not (copies or data.few_series):
        return source
    reach = max(data.plan.lead, data.plan.horizon)
    delays = work.fitted(
        stages.DELAYS, lambda: surrogates.choose_delays(_runs(data), reach, copies=copies)
    )
    if delays.copies == 1:
        return source
    delayed = data.delayed(delays)
    if copies or data.record.valid.size == 1:
        return replace(source, data=delayed)

    # The past also helps neighbours to see through noise, though the state may be whole. A filter
    # does that without delays, so the two fields' own forecasts decide.
    plain = fit_field(work, stages.PLAIN_FIELD, _runs(data), data.dt, key)
    if plain.exact:
        return replace(source, field=plain)
    rich = fit_field(work, stages.FIELD, _runs(delayed), data.dt, key)

    def compare() -> Computed:
        return {"errors": _errors(delayed, plain, rich, reach, key)}

    without, with_them = work.stage(stages.DELAY_ERRORS, compare)["errors"]
    if with_them < constants.WORTHWHILE_DELAYS * without:
        return replace(source, data=delayed, field=rich)
    return replace(source, field=plain)


def _runs(data: Recorded) -> list[np.ndarray]:
    return data.training_part.stretches(data.record.snapshots)


def _errors(
    delayed: Recorded, plain: Field, rich: Field, steps: int, key: PRNGKeyArray
) -> np.ndarray:
    """The mean squared error of both fields' forecasts of the series, at the same times."""
    total = sum(delayed.training_part.lengths)
    runs = between(_runs(delayed), round((1 - constants.FIELD_VALIDATION_SHARE) * total), total)
    rows = rows_with_future([len(run) for run in runs], _HISTORY + steps - 1)
    if not len(rows):
        return np.full(2, math.nan)
    rows, states = rows[:: math.ceil(len(rows) / _FORECASTS)], np.concatenate(runs)
    past, future = np.split(states[rows[:, None] + np.arange(_HISTORY + steps)], [_HISTORY], axis=1)
    forecasts = (
        np.asarray(_means(plain.filter, past[:, :, -1], steps, key)),
        np.asarray(_means(rich.filter, past, steps, key))[:, :, -1],
    )
    scale = np.asarray(plain.surrogate.scale)
    return np.array([np.mean(((f - future[:, :, -1]) / scale) ** 2) for f in forecasts])


@eqx.filter_jit
def _means(
    found: surrogates.EnsembleFilter,
    histories: jax.Array | np.ndarray,
    steps: int,
    key: PRNGKeyArray,
) -> jax.Array:
    def mean(history: jax.Array) -> jax.Array:
        return found.forecast(history, steps, key=key, members=_MEMBERS).mean(axis=0)

    return jax.lax.map(mean, histories)
