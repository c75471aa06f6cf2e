"""A user's trajectories, checked and split into training and test data."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np

from extremax._types import ArrayInput
from extremax.pipeline.runs import constants
from extremax.pipeline.runs.source import Runs


@dataclass(frozen=True)
class Record:
    """Trajectories end to end, real and finite. Masked cells are zero; `weights` are areas.

    `clock` is when each snapshot was taken, counted in snapshots, if the trajectories share a time.
    `times` are the user's own, and `unit` is that of the time step. `inputs` drive the system.
    """

    snapshots: np.ndarray
    lengths: list[int]
    valid: np.ndarray
    is_complex: bool
    weights: np.ndarray | None = None
    clock: np.ndarray | None = None
    times: np.ndarray | None = None
    unit: str = ""
    inputs: np.ndarray | None = None


@dataclass(frozen=True)
class Part:
    """Consecutive stretches of a record, from snapshot `first` on."""

    first: int
    lengths: list[int]

    def of(self, array: np.ndarray) -> np.ndarray:
        """This part of an array that has one entry for each snapshot of the record."""
        return array[self.first : self.first + sum(self.lengths)]

    @property
    def firsts(self) -> np.ndarray:
        """Where each stretch begins in the record."""
        return self.first + np.cumsum([0, *self.lengths[:-1]], dtype=int)

    def stretches(self, array: np.ndarray) -> list[np.ndarray]:
        """The same, stretch by stretch."""
        return np.split(self.of(array), np.cumsum(self.lengths)[:-1])

    def runs(
        self, values: np.ndarray, features: Mapping[str, np.ndarray], dt: float, unit: str = ""
    ) -> Runs:
        """As the pipeline wants them, with `features` in place of the states."""

        def padded(array: np.ndarray) -> np.ndarray:
            result = np.zeros((len(self.lengths), max(self.lengths), *array.shape[1:]), array.dtype)
            for row, stretch in zip(result, self.stretches(array), strict=True):
                row[: len(stretch)] = stretch
            return result

        records = {name: padded(array) for name, array in features.items()}
        return Runs(padded(values), records, 1, self.lengths, np.zeros(0), dt, unit=unit)


def rows_with_future(lengths: Sequence[int], steps: int) -> np.ndarray:
    """Of trajectories end to end, the snapshots that `steps` more of their own follow."""
    ends = np.cumsum(lengths)
    return np.concatenate([np.arange(e - n, e - steps) for e, n in zip(ends, lengths, strict=True)])


def as_states(name: str, given: ArrayInput, is_complex: bool) -> np.ndarray:
    """States along the first axis, in JAX's precision. Complex ones become two channels."""
    array: np.ndarray = np.ma.asarray(given)
    if array.dtype.kind not in "biufc" or not array.ndim or not array.size:
        raise TypeError(
            f"{name} must be an array of numbers with time along its first axis, but holds "
            f"{array.dtype} in shape {array.shape}. Read a file with `extremax analyze FILE`."
        )
    dtype = jax.dtypes.canonicalize_dtype(np.result_type(np.real(array).dtype, np.float32))
    parts = [np.real(array), np.imag(array)] if is_complex else [array]
    with np.errstate(over="ignore"):
        states = [np.ma.filled(part.astype(dtype), np.nan) for part in parts]
    states = np.stack(states, axis=1) if is_complex else states[0]
    return states[:, None] if states.ndim == 1 else states


def first_repeat(arrays: Sequence[np.ndarray] | np.ndarray) -> tuple[int, int] | None:
    """The indices of the first two arrays that are equal."""
    seen: dict[bytes, int] = {}
    for index, array in enumerate(arrays):
        digest = hashlib.sha256(np.ascontiguousarray(array + 0).data).digest()
        if seen.setdefault(digest, index) != index:
            return seen[digest], index
    return None


def as_record(trajectories: ArrayInput, mask: ArrayInput | None = None) -> Record:
    """From one array `(time, *state shape)`, or a list of them."""
    arrays = list(trajectories) if isinstance(trajectories, list | tuple) else [trajectories]
    is_complex = any(np.iscomplexobj(np.asanyarray(array)) for array in arrays)
    runs = [as_states("A trajectory", array, is_complex) for array in arrays]
    if len(shapes := {run.shape[1:] for run in runs}) != 1:
        raise ValueError(
            "There must be at least one trajectory, and the states of all must have one shape, "
            f"but they have {sorted(shapes)}. Time must be the first axis."
        )
    snapshots, shape = np.concatenate(runs), runs[0].shape[1:]
    mask = np.asarray(True if mask is None else mask, bool)
    try:
        valid = np.broadcast_to(mask, shape)
    except ValueError:
        raise ValueError(f"mask must fit a state of shape {shape}: {mask.shape}.") from None
    if not valid.any():
        raise ValueError("mask must be true where a cell is valid, but is true nowhere.")
    snapshots[:, ~valid] = 0
    if not (finite := np.isfinite(snapshots)).all():
        time, *cell = map(int, np.unravel_index(finite.argmin(), finite.shape))
        raise ValueError(
            f"The snapshots hold {(~finite).sum():,} values that are NaN, masked or too large for "
            f"{snapshots.dtype}, the first in snapshot {time} at {tuple(cell)}. Leave such cells "
            "out with `mask`, or split the trajectory at the gap."
        )
    # Short or constant stretches between gaps can be equal by chance.
    long = [
        i
        for i, run in enumerate(runs)
        if len(run) >= constants.TELLING_LENGTH and (run[1:] != run[:-1]).any()
    ]
    if pair := first_repeat([runs[i] for i in long]):
        raise ValueError(
            f"Trajectories {long[pair[0]]} and {long[pair[1]]}, counted from 0, are equal, so test "
            "data could repeat training data. Leave one out."
        )
    return Record(snapshots, [len(run) for run in runs], valid, is_complex)


def with_inputs(record: Record, inputs: ArrayInput) -> Record:
    """`inputs` are one array `(time, inputs)`, or one for each trajectory."""
    several = isinstance(inputs, list | tuple) and len(inputs) == len(record.lengths)
    runs = [
        as_states("inputs", run, False) for run in (cast(list, inputs) if several else [inputs])
    ]
    if [run.shape for run in runs] != [(n, runs[0].shape[-1]) for n in record.lengths]:
        raise ValueError(
            "inputs must hold an array (time, inputs) for each trajectory, of lengths "
            f"{record.lengths[:8]}, but have shapes {[run.shape for run in runs[:8]]}."
        )
    joined = np.concatenate(runs).astype(record.snapshots.dtype)
    if not np.isfinite(joined).all():
        raise ValueError("inputs hold NaN or infinite values. Split the trajectory at the gap.")
    return replace(record, inputs=joined)


def split(lengths: Sequence[int]) -> tuple[Part, Part]:
    """Test on the last quarter: on whole trajectories if some make up about that much."""
    ends = np.cumsum(lengths)
    wanted = int((1 - constants.TEST_SHARE) * ends[-1])
    if wanted < 2:
        raise ValueError(f"There are only {ends[-1]} snapshots. Time must be the first axis.")
    nearest = int(ends[np.abs(ends - wanted).argmin()])
    at = nearest if abs(nearest - wanted) <= 0.1 * ends[-1] else wanted
    edges = np.union1d([0, at], ends)
    return Part(0, np.diff(edges[edges <= at]).tolist()), Part(
        at, np.diff(edges[edges >= at]).tolist()
    )


def in_pieces(test: Part, lead: int) -> Part:
    """Cut long stretches, since the intervals of scores come from the scatter between them."""
    length = max(sum(test.lengths) // constants.TEST_PIECES, constants.LEADS_A_PIECE * (lead + 1))
    cuts = (np.linspace(0, n, max(n // length, 1) + 1).astype(int) for n in test.lengths)
    return Part(test.first, [int(n) for edges in cuts for n in np.diff(edges)])


def memory(series: Sequence[np.ndarray]) -> int:
    """The lag at which the autocorrelation of the runs first falls under 1/e, within bounds."""
    mean = np.concatenate(series).mean(dtype=float)
    runs = [run - mean for run in series]
    variance = np.mean(np.concatenate(runs) ** 2)
    longest = max(min(constants.LONGEST_DEFAULT_HORIZON, max(map(len, runs)) // 10), 1)
    for lag in range(1, longest):
        if np.concatenate([run[lag:] * run[:-lag] for run in runs]).mean() <= variance / np.e:
            return lag
    return longest
