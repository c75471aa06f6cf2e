"""Values that stand for "missing" without being declared, and how they differ from real extremes.

A value is suspect only if archives use it so. It is taken as a marker if the other values make a
measurement incredible, kept if they make one ordinary, and asked about in between.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from extremax.readers.flags import Flags
from extremax.readers.refusal import Refusal
from extremax.store.files import listing

_CUSTOMARY = re.compile(
    r"-?(?:99+(?:\.9+)?|9\.99+|999\.25|9998|6999|([78])\1\1+(?:\.\1+)?"
    r"|3276[78]|65535|214748364[78])"
)
# Series of readings use these too. In a simulated field they are as often a boundary value.
_SMALL = (-1.0, -9.0, -9.9)
_HUGE = re.compile(
    r"-?(?:\d(?:\.\d\d?)?|9\.9+|9\.96921|3\.40282|1\.79769|1\.70141)e\+(?:0[89]|[1-9]\d+)"
)
_MOST_SORTED = 2**21
_MOST_COLUMNS = 16
_DATA, _DOUBT, _MARKER = range(3)


def blank_markers(
    channels: Sequence[tuple[str, list[np.ndarray]]], declared: Sequence[float], flags: Flags
) -> list[str]:
    """Put NaN, in place, for markers. Each channel is a name and arrays `(runs, time, *space)`."""
    found: dict[float, list[str]] = {}

    def blank(name: str, arrays: list[np.ndarray], value: float) -> None:
        hits = [_equal(array, value) for array in arrays]
        for array, hit in zip(arrays, hits, strict=True):
            array[hit] = np.nan
        if count := sum(int(hit.sum()) for hit in hits):
            found.setdefault(value, []).append(f"{count:,} in {name}")

    real = [(name, arrays) for name, arrays in channels if not np.iscomplexobj(arrays[0])]
    given = flags.markers() + [("", value) for value in declared if flags.guesses_markers]
    for owner, value in given:
        if owner and not any(f"/{name}".endswith(f"/{owner}") for name, _ in channels):
            raise Refusal(
                f"--missing names {owner!r}, which is not among {listing(n for n, _ in channels)}."
            )
        for name, arrays in real:
            if not owner or f"/{name}".endswith(f"/{owner}"):
                blank(repr(name), arrays, value)
    notes = [
        f"{value:g} marks missing data, as stated: {listing(where)}."
        for value, where in found.items()
    ]
    found.clear()
    doubts = []
    for name, arrays in _with_columns(real) if flags.guesses_markers else ():
        for verdict, evidence in _suspects(arrays):
            if verdict == _MARKER:
                blank(name, arrays, evidence.value)
            elif verdict == _DOUBT:
                doubts.append((name, arrays, evidence.value, evidence))
    for name, arrays, value, evidence in doubts:
        if value in found and evidence.reach >= 1:  # It is a marker in another column.
            blank(name, arrays, value)
        elif not any(_equal(array, value).any() for array in arrays):
            continue
        elif flags.missing is None:
            raise Refusal(
                f"{name} {evidence}. That may mark missing data, or be a real extreme. Pass "
                f"--missing={value:g} to make it a gap, or --missing none to keep it."
            )
        else:
            notes.append(f"{name} {evidence}. It was kept, since --missing does not list it.")
    return notes + [
        f"The value {value:g} was taken to mark missing data: {listing(where)} (--missing none "
        "keeps it)."
        for value, where in found.items()
    ]


class _Evidence(NamedTuple):
    value: float
    times: int
    low: float
    high: float

    @property
    def reach(self) -> float:
        """How far outside the other values this lies, in units of their range."""
        gap = max(self.value - self.high, self.low - self.value)
        return gap / ((self.high - self.low) or abs(self.high) or 1.0)

    def __str__(self) -> str:
        often = "once" if self.times == 1 else f"{self.times:,} times"
        return f"is {self.value:g} {often}, and otherwise from {self.low:.6g} to {self.high:.6g}"


def _with_columns(
    channels: Sequence[tuple[str, list[np.ndarray]]],
) -> list[tuple[str, list[np.ndarray]]]:
    """Each channel whole, and then each column of a narrow matrix, whose scales may differ."""
    units = [(repr(name), arrays) for name, arrays in channels]
    for name, arrays in channels:
        if arrays[0].ndim == 3 and arrays[0].shape[2] <= _MOST_COLUMNS:
            columns = range(arrays[0].shape[2])
            units += [(f"column {i} of {name!r}", [a[:, :, i] for a in arrays]) for i in columns]
    return units


def _equal(array: np.ndarray, value: float) -> np.ndarray:
    """A marker may have passed through single precision."""
    with np.errstate(over="ignore"):
        hit = (array == value) | (array == np.float32(value))
        return hit | (np.abs(array / value - 1) < 1e-5) if abs(value) >= 1e15 else hit


def is_customary(value: float) -> bool:
    """Whether archives use a value as a marker."""
    return _customary(value, False) is not None


def _customary(value: float, is_series: bool) -> float | None:
    """The marker that `value` is, if it is one."""
    if not math.isfinite(value):
        return None
    if _HUGE.fullmatch(short := f"{value:.6g}") and abs(value) >= 1e15:
        return float(short) if math.isfinite(float(short)) else value
    for text in (f"{value:.10g}", f"{value:.7g}"):
        is_exact = value in (float(text), float(np.float32(text))) if abs(value) < 1e38 else False
        is_known = _CUSTOMARY.fullmatch(text) or text in ("-999000000", "-1e+10")
        if is_exact and (is_known or (is_series and value in _SMALL)):
            return float(text)
    return None


def _suspects(arrays: list[np.ndarray]) -> list[tuple[int, _Evidence]]:
    """Judge the customary values at both ends of the range, and those that heap up inside it."""
    is_series = arrays[0].ndim == 2
    ends = _ends(arrays, -np.inf, np.inf)
    outer: list[tuple[float, float]] = []
    while ends and (
        odd := [(e, m) for e in set(ends) if (m := _customary(e, is_series)) is not None]
    ):
        outer += odd
        is_odd = [end in dict(odd) for end in ends]
        bounds = [
            np.nextafter(arrays[0].dtype.type(e), arrays[0].dtype.type(way)) if drop else e
            for e, way, drop in zip(ends, (np.inf, -np.inf), is_odd, strict=True)
        ]
        ends = _ends(arrays, float(bounds[0]), float(bounds[1]))
    if not ends:  # A sensor that gave nothing, unless this is a signal of -1 and some other level.
        verdict = _MARKER if all(marker not in _SMALL for _, marker in outer) else _DATA
        return [(verdict, _Evidence(marker, 0, 0.0, 0.0)) for _, marker in outer]
    (low, high), verdicts = ends, []
    for stored, marker in reversed(outer):
        evidence = _Evidence(marker, sum(int((a == stored).sum()) for a in arrays), low, high)
        verdicts.append((_judge(evidence, arrays), evidence))
        if verdicts[-1][0] == _DATA:
            low, high = min(low, stored), max(high, stored)
    if not is_series or sum(array.size for array in arrays) > _MOST_SORTED:
        return verdicts
    finite = np.concatenate([array[np.isfinite(array)] for array in arrays])
    values, counts = np.unique(finite, return_counts=True)
    settled = {evidence.value for verdict, evidence in verdicts if verdict != _DATA}
    others = (*_heaps(values, counts, low, high), *_strays(values, counts, low, high))
    return verdicts + [(_DOUBT, other) for other in others if other.value not in settled]


def _ends(arrays: list[np.ndarray], low: float, high: float) -> list[float]:
    """The least and the greatest finite value between two bounds, if there is any."""
    least, most = np.inf, -np.inf
    for array in arrays:
        inside = np.isfinite(array) if low == -np.inf else (array >= low) & (array <= high)
        least = min(least, float(array.min(where=inside, initial=np.inf)))
        most = max(most, float(array.max(where=inside, initial=-np.inf)))
    return [least, most] if least <= most else []


def _judge(evidence: _Evidence, arrays: list[np.ndarray]) -> int:
    value, times, low, high = evidence
    reach, digits = evidence.reach, len(re.sub(r"\D", "", f"{value:.10g}"))
    if abs(value) >= 1e15:
        return _MARKER if reach > 4 else _DATA
    if value in _SMALL:
        if low < 0 or low == high or times < 2:
            return _DOUBT if value != -1 and reach >= 1 and times > 1 and low < high else _DATA
        if value != -1:
            return _MARKER
        is_counted = all((a == a.round())[np.isfinite(a)].all() for a in arrays)
        return _DATA if is_counted and high < 50 else _DOUBT
    if value < 0 <= low and (value <= -99 or times > 1) and high > low:  # The only negative value.
        return _MARKER
    if 0 < value < low:  # Under the others, as 99 among pressures, it is more easily real.
        return _DATA if reach < 1 else _MARKER if times > 2 and reach >= 5 else _DOUBT
    if times == 1:
        is_incredible = reach >= (5 if value < 0 and digits > 2 else 20) and (
            value < 0 or digits > 3
        )
        return _MARKER if is_incredible else _DOUBT if reach >= 1 else _DATA
    if low < high and reach >= (5 if times == 2 else 1.5 if digits == 2 else 1):
        return _MARKER
    if low == high and digits > 2 and value < 0:
        return _MARKER
    return _DOUBT if reach >= 0.15 else _DATA


def _strays(values: np.ndarray, counts: np.ndarray, low: float, high: float) -> Iterator[_Evidence]:
    """A round number that recurs far from all others, as -500 or as 0 among pressures does."""
    inside = (values >= low) & (values <= high)
    values, counts = values[inside], counts[inside]
    for value, times, others in ((low, counts[0], values[1:]), (high, counts[-1], values[:-1])):
        is_round = value == float(f"{value:.2g}") and (abs(value) >= 50 or value == 0)
        if is_round and len(others) > 10 and 1 < times < counts.sum() / 4:
            evidence = _Evidence(value, int(times), float(others[0]), float(others[-1]))
            if evidence.reach >= 5:
                yield evidence


def _heaps(values: np.ndarray, counts: np.ndarray, low: float, high: float) -> Iterator[_Evidence]:
    """Customary values that are far more frequent than their neighbours, as 999 in a large flow."""
    for i in np.flatnonzero((counts >= 5) & ((values <= -99) | (values > 99.9))):
        marker = _customary(float(values[i]), False)
        around = np.delete(counts[max(i - 10, 0) : i + 11], min(i, 10))
        if marker is not None and len(around) >= 10 and counts[i] >= 4 * around.max():
            yield _Evidence(marker, int(counts[i]), low, high)
