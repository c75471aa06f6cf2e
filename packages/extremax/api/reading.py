"""What `extremax.read` returned, in the terms of the pipeline."""

import dataclasses
import hashlib
from typing import cast

import numpy as np

from extremax._types import ArrayInput
from extremax.pipeline.records import RecordedProblem
from extremax.pipeline.runs.quantities import BUILT_IN
from extremax.pipeline.runs.record import Record, as_record, with_inputs
from extremax.readers.data import Data
from extremax.readers.snapshots import read
from extremax.readers.sources import PandasObject, XarrayObject
from extremax.store.files import listing

# Shorter stretches of a record with gaps may be equal by chance.
_SHORTEST_REPEAT = 10


def record_of(data: Data, mask: ArrayInput | None = None) -> Record:
    """The trajectories end to end. `mask` leaves out more cells."""
    _require_distinct(data)
    record = as_record(data.trajectories, mask)
    valid = record.valid if data.mask is None else record.valid & data.mask
    record = record if data.inputs is None else with_inputs(record, data.inputs)
    record = dataclasses.replace(
        record, valid=valid, is_complex=data.is_complex, weights=data.weights
    )
    times = data.times and np.concatenate(data.times)
    return dataclasses.replace(record, clock=_clock(data), times=times, unit=data.time_unit)


def _clock(data: Data) -> np.ndarray | None:
    """A season keeps its phase across gaps."""
    if data.times is None or len(longest := max(data.times, key=len)) < 2:
        return None
    elapsed, steps = longest[-1] - longest[0], len(longest) - 1
    starts = [round(float((times[0] - data.times[0][0]) / elapsed) * steps) for times in data.times]
    return np.concatenate([s + np.arange(len(t)) for s, t in zip(starts, data.times, strict=True)])


def _require_distinct(data: Data) -> None:
    seen: dict[bytes, int] = {}
    for index, run in enumerate(data.trajectories):
        first = seen.setdefault(hashlib.sha256(np.ascontiguousarray(run).data).digest(), index)
        if first != index and len(run) >= _SHORTEST_REPEAT and np.ptp(run, axis=0).any():
            names = data.sources or [f"Trajectory {i}" for i in range(index + 1)]
            raise ValueError(
                f"{names[index]} repeats {names[first]}, so the test data would not be held out."
            )


def quantity_of(data: Data, quantity: object) -> tuple[object, str | None]:
    """A name of a series becomes its values and that name. All else stays as it is."""
    if not isinstance(quantity, str) or quantity.replace("_", "-") in BUILT_IN:
        return quantity, None
    # As with --variable, a group's path may be left off.
    fitting = [name for name in data.series if name.endswith(f"/{quantity}")]
    fitting = [quantity] if quantity in data.series else fitting
    if len(fitting) != 1:
        raise ValueError(
            f"The quantity must be {', '.join(BUILT_IN)}, a function (--quantity FILE.py:FUNCTION) "
            f"or a series in every file, but the record has no complete series {quantity!r}. Its "
            f"series: {listing(map(repr, data.series), 20) or 'none'}. If that one has gaps, make "
            "it part of the state with --variable."
        )
    if {quantity, fitting[0]} & set(data.input_names):
        raise ValueError(f"{quantity!r} is the quantity, so it cannot be an input too.")
    return data.series[fitting[0]], quantity


def with_notes(request: RecordedProblem, data: Data) -> RecordedProblem:
    """Put first what was read, and name the entries of the state."""
    names = data.channel_names
    is_named = names and len(names) == request.data.record.valid.size
    notes, inputs = (*data.notes, *request.notes), data.input_names or request.input_names
    return dataclasses.replace(
        request, notes=notes, entry_names=names if is_named else None, input_names=inputs
    )


def by_labels(given: object, quantity: object, inputs: object) -> Data | None:
    """A pandas or xarray object is read if its series are named. Otherwise it is a plain array."""
    names = isinstance(inputs, str) or (
        isinstance(inputs, list | tuple) and any(isinstance(x, str) for x in inputs)
    )
    if isinstance(given, Data):
        if names:
            raise ValueError(
                "Name the inputs of these data as they are read: `read(..., inputs=)`."
            )
        return given
    is_named = names or (isinstance(quantity, str) and quantity.replace("_", "-") not in BUILT_IN)
    if is_named and isinstance(given, PandasObject | XarrayObject):
        return read(given, inputs=cast(str, inputs) if names else None)
    if names:
        raise ValueError("An array has no named series. Give `inputs` as an array (time, inputs).")
    return None
