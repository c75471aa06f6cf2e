"""Forecasts along new data, by their times, and in the kind of object that they came in."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import jax
import numpy as np

from extremax.readers.data import Data
from extremax.readers.snapshots import read
from extremax.readers.sources import PandasObject, XarrayObject
from extremax.store.files import listing
from extremax.surrogates import Forecaster
from extremax.surrogates._decisions import SVMDecision

Labelled = PandasObject | XarrayObject
if TYPE_CHECKING:
    from pandas import DataFrame as Table

    Numbers = jax.Array
else:
    # Most callers get these, and a checker should not make them handle the labelled kinds too.
    Table, Numbers = Labelled, jax.Array | Labelled

_SAME_STEP = 0.15  # Months differ by a tenth.


@dataclasses.dataclass(frozen=True)
class Names:
    """What new data must hold: the `channels` of the state, if they have names, and the `inputs`.

    `labelled` says that a pandas or xarray object is read by its labels, and not as an array.
    """

    quantity: str = ""
    channels: Sequence[str] = ()
    inputs: Sequence[str] = ()
    labelled: bool = False

    def read(self, given: Data | Labelled) -> Data:
        """As the analysis read its own."""
        if isinstance(given, Data):
            return given
        return read(given, variable=self.channels or None, inputs=self.inputs or None)


@dataclasses.dataclass(frozen=True)
class Stretch:
    """The forecasts along one unbroken trajectory.

    `unseen` marks those beyond the training data, and `informed` those that knew the coming inputs.
    """

    source: str
    times: np.ndarray
    probabilities: np.ndarray
    unseen: np.ndarray | bool = False
    informed: np.ndarray | bool = False


def _ordered(wanted: Sequence[str], held: Sequence[str]) -> list[int]:
    if lacking := [name for name in wanted if name not in held]:
        raise ValueError(
            f"The run forecasts from {listing(wanted, 12)}, but the files lack "
            f"{listing(lacking, 12)}. They hold {listing(held, 12) or 'no such series'}."
        )
    return [held.index(name) for name in wanted]


def inputs_of(data: Data, names: Sequence[str]) -> list[np.ndarray]:
    """Those series of each trajectory, `(time, inputs)`."""
    if not names:
        return data.inputs or []
    if data.inputs is not None and set(names) <= set(data.input_names):
        return [run[:, _ordered(names, data.input_names)] for run in data.inputs]
    _ordered(names, list(data.series))
    return [np.column_stack(run) for run in zip(*map(data.series.__getitem__, names), strict=True)]


def like_the_run(data: Data, forecaster: Forecaster, names: Names) -> Data:
    """The data with their series in the run's order. Other states or time steps are refused."""
    if names.channels and data.channel_names and list(data.channel_names) != list(names.channels):
        order = _ordered(names.channels, data.channel_names)
        data = dataclasses.replace(data, trajectories=[run[:, order] for run in data.trajectories])
    if (shape := data.trajectories[0].shape[1:]) != forecaster.snapshot_shape:
        raise ValueError(
            f"The run forecasts from snapshots of shape {forecaster.snapshot_shape}, but those of "
            f"the files have shape {shape}. `extremax inspect` shows what is read, and its flags."
        )
    if data.dt and not math.isclose(data.dt, forecaster.dt, rel_tol=0.01):
        raise ValueError(
            f"The run's snapshots were {forecaster.dt:g} apart, but these are {data.dt:g}. Sample "
            f"them alike; if only the unit differs, pass --dt {forecaster.dt:g}."
        )
    if data.mask is not None and data.mask.shape == shape and not forecaster.inputs:
        decision = forecaster.decision
        modes = np.abs(decision.projection.psi).sum(0) if isinstance(decision, SVMDecision) else 1.0
        if np.any(~data.mask & (modes > 1e-4 * np.max(modes))):
            raise ValueError("The files lack cells that the run forecasts from. Fill those first.")
    return dataclasses.replace(
        data, inputs=inputs_of(data, names.inputs) if forecaster.inputs else None
    )


def _coming(
    times: np.ndarray | None, length: int, future: Data, names: Names, lead: int
) -> np.ndarray:
    """At each snapshot, the next inputs, or NaN. With no times, they follow the last one."""
    runs = inputs_of(future, names.inputs) or future.trajectories
    found = np.full((length, lead, runs[0].shape[1]), np.nan)
    for index, run in enumerate(runs):
        rows = np.where(np.arange(length) == length - 1, 0, len(run))
        if times is not None and future.times is not None and length > 1:
            own, step = future.times[index], (times[-1] - times[0]) / (length - 1)
            rows = np.searchsorted(own, times + step / 2)
            ends = own[np.minimum(rows + lead, len(own)) - 1]
            rows = np.where(np.abs((ends - times) / step - lead) < _SAME_STEP, rows, len(run))
        known = rows + lead <= len(run)
        found[known] = run[rows[known, None] + np.arange(lead)]
    return found


def forecast(
    data: Data, forecaster: Forecaster, names: Names, future: Data | None = None
) -> list[Stretch]:
    """A trajectory that is too short for the delays gets none."""
    data = like_the_run(data, forecaster, names)
    if future is not None and forecaster.informed is None:
        raise ValueError("This run has no forecaster that takes future inputs. Name its --inputs.")
    span, found = forecaster.delays.span if forecaster.delays else 0, []
    for index, snapshots in enumerate(data.trajectories):
        if len(snapshots) <= span:
            continue
        source = data.sources[index] if data.sources else f"trajectory {index + 1}"
        own, inputs = data.times[index] if data.times else None, data.inputs and data.inputs[index]
        # Of localized events, the point that is most at risk.
        each = (
            np.asarray(forecaster.along(snapshots, inputs))
            .reshape(len(snapshots) - span, -1)
            .max(1)
        )
        known = np.zeros(len(each), bool)
        if future is not None and (own is not None or index == len(data.trajectories) - 1):
            coming = _coming(own, len(snapshots), future, names, forecaster.lead)
            known = np.asarray(np.isfinite(coming[span:]).all(axis=(1, 2)))
            informed = forecaster.along(snapshots, inputs, future_inputs=np.nan_to_num(coming))
            each = np.where(known, informed, each)
        if not np.isfinite(each).all():
            raise ValueError(f"{source} holds values too large to forecast from. Check its units.")
        if names.quantity in data.series:
            over = data.series[names.quantity][index][span:] - forecaster.threshold
            each = np.where(over < 0 if forecaster.below else over > 0, 1, each)
        times = np.arange(len(snapshots)) * forecaster.dt if own is None else own
        unseen = np.asarray(forecaster.unseen(snapshots, inputs))
        found.append(Stretch(source, times[span:], each, unseen, known))
    if not found:
        raise ValueError(f"A forecast needs {span + 1} snapshots in a row. Give a longer history.")
    if future is not None and not any(np.any(each.informed) for each in found):
        raise ValueError(
            f"The future inputs do not cover the {forecaster.lead} steps after any snapshot. Check "
            "their times."
        )
    return found


def as_table(stretches: Sequence[Stretch], like: object) -> Table:
    """By time. A pandas index with a time zone gets its own labels back."""
    import pandas

    columns = {
        "probability": "probabilities",
        "unseen": "unseen",
        "informed": "informed",
        "time": "times",
    }
    table = pandas.DataFrame(
        {
            name: np.concatenate([getattr(s, part) for s in stretches])
            for name, part in columns.items()
        }
    ).set_index("time")
    if isinstance(index := getattr(like, "index", None), pandas.DatetimeIndex):
        for naive in (index.tz_convert(None), index.tz_localize(None)) if index.tz else (index,):
            if naive.is_unique and (rows := naive.get_indexer(table.index)).min() >= 0:
                return table.set_axis(index[rows])
    return table


def following(history: Data | None, future: Data, names: Names, steps: int) -> np.ndarray:
    """The inputs after the history's last snapshot, for as many of the steps as are known."""
    times = history.times[-1][-2:] if history and history.times else None
    for known in range(steps, 0, -1):
        if np.isfinite(found := _coming(times, 2, future, names, known)[-1]).all():
            return found
    raise ValueError("The future inputs must begin one step after the history ends.")


def futures_table(futures: np.ndarray, history: Data, given: object) -> Labelled:
    """An ensemble `(members, steps)`, with the times that follow the history."""
    import pandas

    steps, times = np.arange(1, futures.shape[1] + 1), history.times[-1] if history.times else ()
    if len(times) > 1:
        steps = times[-1] + steps * ((times[-1] - times[0]) / (len(times) - 1))
    table = pandas.DataFrame(futures, columns=steps).rename_axis(index="member", columns="time")
    return like(table.stack(), given) if isinstance(given, XarrayObject) else table


def like(table: PandasObject, given: object) -> Labelled:
    """An xarray object for one, and else a pandas object."""
    return cast(
        Labelled, cast(Table, table).to_xarray() if isinstance(given, XarrayObject) else table
    )
