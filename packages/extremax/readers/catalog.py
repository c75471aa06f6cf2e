"""What a file holds, as its headers tell it. Every format is reduced to this."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Container, Mapping, Sequence

import numpy as np

from extremax.readers.refusal import Refusal, parsing, require_room
from extremax.store.files import listing

Index = tuple[slice, ...]

_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_SMALL = 2**22
_LONGEST_PAGE = 2**14


@dataclasses.dataclass(frozen=True, eq=False)
class Variable:
    """One array of numbers or dates, not yet loaded."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[Index], np.ndarray]
    """Takes a slice for each axis."""
    axes: tuple[str, ...] = ()
    """The names of the axes, in formats that have them."""
    unit: str = ""
    is_time: bool = False
    """Whether the file itself declares this to be time."""
    is_coordinate: bool = False
    is_aside: bool = False
    """Whether this is state only when asked for, as flags and station numbers are."""
    chunks: tuple[int, ...] | None = None
    """The smallest block that can be loaded; by default the whole."""
    attributes: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def extent(self) -> tuple[int, ...]:
        """The shape without axes of length one, which MATLAB adds to every vector."""
        return tuple(n for n in self.shape if n != 1)

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, n in enumerate(self.shape) if n > 1]

    @property
    def long_names(self) -> dict[int, str]:
        """The names of the axes that are longer than one, in formats that have them."""
        return {axis: name for axis, name in enumerate(self.axes) if self.shape[axis] > 1}

    @property
    def holds_dates(self) -> bool:
        return self.dtype.kind in "Mm"

    @property
    def holds_text(self) -> bool:
        """Only until `stamps.decoded` has made dates of it, or dropped it."""
        return self.dtype.kind in "SUOT"

    def __str__(self) -> str:
        return f"{self.name!r} {self.shape}"

    def read(self, index: Index | None = None) -> np.ndarray:
        """Load the values as dates, or as native floating-point numbers with NaN where missing."""
        index = index or tuple(slice(0, n) for n in self.shape)
        shape = sliced(self.shape, index)
        if math.prod(shape) > _SMALL:
            require_room(str(self), math.prod(shape), 3 * max(self.dtype.itemsize, 4))
        with parsing():
            array = np.asarray(self.load(index)).reshape(shape)
        return array if self.holds_dates else array.astype(_floating(array.dtype), copy=False)

    def corner(self, most: int, first: Sequence[int] = ()) -> Index | None:
        """A box at the origin whose blocks hold at most `most` values, if there is one.

        The axes `first` are shortened before the others, down to a few entries.
        """
        chunks = [
            max(min(c, n), 1) for c, n in zip(self.chunks or self.shape, self.shape, strict=True)
        ]
        counts = [-(-n // chunk) for n, chunk in zip(self.shape, chunks, strict=True)]
        while math.prod(counts) * math.prod(chunks) > most:
            lengths = {a: n * chunks[a] for a, n in enumerate(counts) if n > 1}
            if not lengths:
                return None
            early = (a for a in first if lengths.get(a, 0) > 8)
            axis = next(early, max(lengths, key=lengths.__getitem__))
            counts[axis] = -(-counts[axis] // 2)
        sizes = zip(counts, chunks, self.shape, strict=True)
        return tuple(slice(0, min(count * chunk, n)) for count, chunk, n in sizes)

    def sample(self) -> np.ndarray:
        """The values, or a corner of very many; none if that is slow or fails."""
        index = self.corner(_SMALL)
        try:
            return np.zeros(0) if index is None else self.read(index)
        except Refusal:
            return np.zeros(0)  # If the variable is needed, reading it again says what is wrong.

    def increments(self) -> np.ndarray:
        """The steps between the values of a vector's sample."""
        return np.diff(np.real(self.sample()).ravel())

    def holding(self, values: np.ndarray) -> "Variable":
        """The same variable with other values, which are in memory."""
        shape, load = values.shape, values.__getitem__
        return dataclasses.replace(
            self, shape=shape, dtype=values.dtype, load=load, chunks=paged(shape)
        )


@dataclasses.dataclass(frozen=True)
class Catalog:
    """The variables of one file, or of one part of it."""

    variables: list[Variable]
    notes: list[str] = dataclasses.field(default_factory=list)
    lines: Sequence[int] | None = None
    """For a table, the line of the file that holds each row."""
    labels: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """A table's columns of text."""
    row_word: str = "line"
    markers: tuple[float, ...] = ()
    """The values that a table's head or foot declares to be missing."""
    source: str = ""
    """The file, for messages."""
    part: str = ""
    """What tells this from its siblings: the path of its file or group."""
    steps: Sequence[str] | None = None
    """If snapshots were stacked along axis 0, where each came from."""
    state: tuple[str, ...] = ()
    """The columns, if the snapshots were tables."""
    share: float = 1.0
    """How much of the data this lists: less than all, for a preview of much."""
    is_one_snapshot: bool = False
    """Whether the axis of time only repeats one snapshot, so as to be like that of other files."""

    def find(self, name: str, flag: str) -> Variable:
        """Look up a name that the user gave with `flag`."""
        found = self.named(name)
        if len(found) != 1:
            fault = f"{flag} {name!r} names {'several arrays' if found else 'no array'} of numbers."
            choices = f"Choose from {listing(found or self.variables)}."
            raise Refusal(" ".join([fault, choices, *self.notes]))
        return found[0]

    def named(self, name: str) -> list[Variable]:
        """The variables that a name fits. A group's path and a step's number may be left off."""
        wanted = name.strip().lstrip("/")
        exact = [v for v in self.variables if v.name == wanted]
        bare = (
            (v, v.name.replace("{*}", "").removesuffix("*").rstrip("_")) for v in self.variables
        )
        return exact or [v for v, text in bare if f"/{text}".endswith(f"/{wanted}")]

    def place(self, index: int) -> str:
        """Where the snapshot `index` is, in the terms that the user sees in the file."""
        if self.steps:
            return self.steps[index]
        return f"{self.row_word} {self.lines[index]}" if self.lines else f"snapshot {index}"


def marked(
    variables: list[Variable], chosen: Container[str], *, is_aside: bool = True
) -> list[Variable]:
    """Set aside the variables of these names, or take them back."""
    return [dataclasses.replace(v, is_aside=is_aside) if v.name in chosen else v for v in variables]


def are_unnamed(columns: list[Variable]) -> bool:
    """Whether a table's columns had no names."""
    return all(re.fullmatch(r"column\d+", v.name) for v in columns)


def sliced(shape: tuple[int, ...], index: Index) -> tuple[int, ...]:
    """The shape of a part of an array."""
    return tuple(len(range(n)[part]) for n, part in zip(shape, index, strict=True))


def held(name: str, values: np.ndarray) -> Variable:
    """An array that is in memory, or mapped to it."""
    # Touching one value of a mapped file loads the pages around it.
    page = (max(_LONGEST_PAGE * values.itemsize // max(abs(s), 1), 1) for s in values.strides)
    return Variable(name, values.shape, values.dtype, lambda i: values[i], chunks=tuple(page))


def refusing(reason: str) -> Callable[[Index], np.ndarray]:
    """The `load` of a faulty variable, which is refused only if it is needed."""

    def load(_: Index) -> np.ndarray:
        raise Refusal(reason)

    return load


def paged(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The blocks in which a row-major array comes from the disk."""
    return tuple(
        max(_LONGEST_PAGE // max(math.prod(shape[a + 1 :]), 1), 1) for a in range(len(shape))
    )


def variables_of(array: Variable) -> list[Variable]:
    """The numbers or text in a stored array: itself, each field of its records, or nothing."""
    fields = array.dtype.names
    if fields is None:
        return [array] if array.holds_text or array.dtype.kind in "biufcMm" else []
    if tuple(field.lower() for field in fields) in _COMPLEX_PARTS:
        dtype = np.result_type(array.dtype[0], np.complex64)
        return [dataclasses.replace(array, dtype=dtype, load=lambda i: _complex(array.load(i)))]

    @functools.lru_cache(maxsize=1)
    def records(bounds: tuple[tuple[int, int], ...]) -> np.ndarray:
        index = tuple(slice(*pair) for pair in bounds)
        require_room(str(array), math.prod(sliced(array.shape, index)), 3 * array.dtype.itemsize)
        return np.asarray(array.load(index))

    def field(name: str) -> Variable:
        dtype, rank = array.dtype[name], len(array.shape)

        def load(index: Index) -> np.ndarray:
            bounds = tuple((part.start, part.stop) for part in index[:rank])
            return records(bounds)[name][(..., *index[rank:])]

        chunks = array.chunks and array.chunks + dtype.shape
        shape = array.shape + dtype.shape
        return Variable(f"{array.name}/{name}", shape, dtype.base, load, chunks=chunks)

    return [v for name in fields for v in variables_of(field(name))]


def _complex(records: np.ndarray) -> np.ndarray:
    real, imaginary = list(records.dtype.names or ())
    values = records[real].astype(np.result_type(records.dtype[0], np.complex64))
    values.imag = records[imaginary]
    return values


def _floating(dtype: np.dtype) -> type:
    if dtype.kind == "c":
        return np.complex64 if dtype.itemsize <= 8 else np.complex128
    return np.float32 if np.can_cast(dtype, np.float32) else np.float64
