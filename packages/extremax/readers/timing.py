"""Which variable is time, and what its values mean.

xarray decodes neither a model's calendar nor an origin before 1582 without cftime, and refuses
units such as `hr` and `months`.
"""

import dataclasses
import re

import numpy as np

from extremax.readers import calendars, dates, names, views
from extremax.readers.catalog import Catalog, Variable
from extremax.readers.refusal import Refusal

_SECONDS_IN = {
    **dict.fromkeys(("day", "days", "d"), 86400.0),
    **dict.fromkeys(("hour", "hours", "hr", "hrs", "h"), 3600.0),
    **dict.fromkeys(("minute", "minutes", "min", "mins"), 60.0),
    **dict.fromkeys(("second", "seconds", "sec", "secs", "s"), 1.0),
    **dict.fromkeys(("millisecond", "milliseconds", "ms"), 1e-3),
    **dict.fromkeys(("microsecond", "microseconds", "us"), 1e-6),
    **dict.fromkeys(("nanosecond", "nanoseconds", "ns"), 1e-9),
}
_SINCE = re.compile(r" since (\d+)-(\d+)(?:-(\d+))?(?:[ T]+(\d+)(?::(\d+))?(?::([\d.]+))?)?")
_ZONE = re.compile(r" *(?:UTC|GMT)? *([-+])(\d\d??):?(\d\d)? *$")
_DAYS_A_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_SHORTEST_TREND = 8


@dataclasses.dataclass(frozen=True)
class Clock:
    """The times of a record: `ticks` of `unit`, after `origin` seconds from 1970 if known."""

    name: str
    ticks: np.ndarray
    unit: str = ""
    origin: float | None = None
    is_dated: bool = False
    """Whether the calendar is the real one."""
    stamps: np.ndarray | None = None
    """The dates, if the ticks count days of the calendar and not the time that has passed."""

    @property
    def seconds(self) -> float | None:
        """The length of the unit."""
        return _SECONDS_IN.get(self.unit.lower())

    def ticks_on(self, other: "Clock") -> np.ndarray:
        """These times in the unit and from the origin of `other`."""
        is_same = (self.unit, self.origin) == (other.unit, other.origin)
        if is_same or not self.seconds or not other.seconds:
            return self.ticks
        shift = (self.origin or 0.0) - (other.origin or 0.0)
        return (self.ticks.astype(float) * self.seconds + shift) / other.seconds

    def times(self) -> np.ndarray:
        """Dates if they are known, and else the ticks."""
        if self.stamps is not None:
            return self.stamps
        if not self.is_dated or self.origin is None or self.seconds is None:
            return self.ticks
        since = dates.durations(self.ticks.astype(float) * self.seconds)
        return np.datetime64(round(self.origin * 1e6), "us") + since


def clock_of(variable: Variable, values: np.ndarray) -> Clock:
    """Interpret `values`, which were read from `variable`."""
    if values.dtype.kind in "Mm":
        return _from_dates(variable.name, values)
    values = np.real(values)
    unit = variable.unit.split(" since ")[0].strip()
    if match := _SINCE.search(variable.unit):
        calendar = variable.attributes.get("calendar", "standard").lower()
        is_real = calendar in ("standard", "gregorian", "proleptic_gregorian")
        return Clock(variable.name, values, unit, _origin(match, calendar), is_real)
    return Clock(variable.name, values, unit)


def _from_dates(name: str, stamps: np.ndarray) -> Clock:
    """As days since the first, or as seconds if they lie closer than that."""
    is_dated = stamps.dtype.kind == "M"
    coarse = stamps.astype("datetime64[us]") if is_dated else stamps
    first = coarse[np.isnat(stamps).argmin()]
    # Nanoseconds are kept apart, since they cannot span three centuries.
    rest = (stamps - coarse) / np.timedelta64(1, "s")
    seconds = (coarse - first) / np.timedelta64(1, "s") + rest
    steps = np.abs(np.diff(seconds[np.isfinite(seconds)]))
    origin = float((first - np.zeros((), coarse.dtype)) / np.timedelta64(1, "s"))
    if len(steps) and np.median(steps) >= 86400:
        return Clock(name, seconds / 86400, "days", origin, is_dated)
    return Clock(name, seconds, "seconds", origin, is_dated)


def _origin(match: re.Match[str], calendar: str) -> float:
    year, month, day = (int(part or 1) for part in match.groups()[:3])
    hour, minute, second = (float(part or 0) for part in match.groups()[3:])
    if length := _DAYS_A_YEAR.get(calendar):
        months = [31, length - 337, 31, 30, 31, 30, 31, 31, 30, 31, 30]
        before = 30 * (month - 1) if length == 360 else sum(months[: month - 1])
        days = (year - 1970) * length + before + day - 1
    else:
        start = calendars.months_from(year, month).astype("datetime64[D]")
        days = int(start.astype(int)) + day - 1
        if calendar != "proleptic_gregorian" and (year, month, day) < (1582, 10, 15):  # Julian.
            century = (year - (month < 3)) // 100
            days += century - century // 4 - 2
    if zone := _ZONE.match(match.string, match.end()):
        hour, minute = hour - int(zone[1] + zone[2]), minute - int(zone[1] + (zone[3] or "0"))
    return days * 86400.0 + hour * 3600 + minute * 60 + second


def tells_time(variable: Variable) -> bool:
    """Whether a variable's type, attributes or name say that it holds times."""
    return variable.is_time or variable.holds_dates or names.is_time(variable.name)


def find_clocks(catalog: Catalog, wanted: str | None) -> list[Variable]:
    """The vectors that tell time or count snapshots, the most certain first.

    Unless `wanted` is a name or "none", a table's first column counts if it only ever rises.
    """
    real = [v for v in catalog.variables if v.size > 1 and v.dtype.kind != "c"]
    vectors = [v for v in real if len(v.extent) == 1]
    clocks = [v for v in vectors if v.is_time or (v.holds_dates and not v.is_aside)]
    named = [v for v in vectors if names.is_time(v.name) and not _is_duration(v)]
    clocks += sorted(named, key=lambda v: names.matches(names.OTHER_TIME, v.name))
    clocks = clocks or [v for v in vectors if v.holds_dates]
    clocks += [v for v in vectors if v.is_coordinate and names.matches(names.LEAD, v.name)]
    measured = [v for v in vectors if not v.is_aside] if wanted is None else []
    if measured[2:] and measured[1].name == "column2" and _are_steps_and_times(*measured[:2]):
        clocks.insert(0, measured[1])
    leading = measured[0] if catalog.lines is not None and measured[1:] else None
    for vector in vectors:
        counts = names.stem(vector.name) == "T" or names.matches(names.COUNTER, vector.name)
        # A cell's contents have no names.
        if (counts or vector is leading or "}" in vector.name) and _is_trend(vector):
            clocks.append(vector)
    clocks += filter(None, (_shared_row(v) for v in real if len(v.extent) == 2 and tells_time(v)))
    if wanted not in (None, "none"):
        clocks.insert(0, catalog.find(wanted, "--time-variable"))
        if len(clocks[0].extent) != 1:
            raise Refusal(f"--time-variable {clocks[0]} is not a vector.")
    return [_dated(clock) for clock in {clock.name: clock for clock in clocks}.values()]


def _are_steps_and_times(first: Variable, second: Variable) -> bool:
    """Whether two columns are a solver's count of its steps, and then its time."""
    counts = calendars.whole_numbers(first)
    is_count = counts is not None and bool((np.diff(counts) > 0).all())
    return is_count and is_regular(second.increments())


def _is_duration(vector: Variable) -> bool:
    if vector.holds_dates or not names.may_be_duration(vector.name):
        return False
    steps = vector.increments()
    return bool(min((steps > 0).sum(), (steps < 0).sum()) > len(steps) / 4)


def _shared_row(times: Variable) -> Variable | None:
    """The vector that a matrix of times repeats, for each run or each point."""
    values = times.sample()
    for axis, n in enumerate(times.shape):
        if n > 1 and values.ndim == len(times.shape) and values.shape[axis] > 1:
            rows = np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])
            if (rows == rows[0]).all() and rows[0, 0] != rows[0, 1]:
                return views.arranged(times, [axis])
    return None


def _dated(clock: Variable) -> Variable:
    """Decode a vector of numbers such as 20240301."""
    is_plain = not clock.holds_dates and " since " not in clock.unit
    found = calendars.compact_dates(clock) if is_plain and clock.size < 2**20 else None
    return clock if found is None else clock.holding(found.reshape(clock.shape))


def is_regular(steps: np.ndarray) -> bool:
    """Whether most steps are the same."""
    typical = np.sort(steps)[len(steps) // 2]
    return bool(np.mean(np.abs(steps - typical) < 0.01 * abs(typical)) >= 0.75)


def _is_trend(vector: Variable) -> bool:
    if vector.holds_dates or len(steps := vector.increments()) < _SHORTEST_TREND // 2:
        return False
    return bool(is_regular(steps) or (len(steps) >= _SHORTEST_TREND and (steps > 0).all()))


def stated_step(catalog: Catalog) -> tuple[float | None, str]:
    """The time step that a single number such as `dt` gives, and a note."""
    scalars = [v for v in catalog.variables if v.size == 1 and v.dtype.kind in "iuf"]
    kinds = (names.DT, names.RATE) if catalog.steps else (names.DT, names.INTERVAL, names.RATE)
    found = [(v, kind) for kind in kinds for v in scalars if names.matches(kind, v.name)]
    saved = [pair for pair in found if re.search("save|out|snap", names.stem(pair[0].name))]
    strides = [v for v in scalars if names.matches(names.STRIDE, v.name) and v.read().item() != 1]
    if found and strides and not saved:
        return None, (
            f"{found[0][0].name!r} may be the solver's step, since there is also "
            f"{strides[0].name!r}, so it was not used. Pass --dt with the time between snapshots."
        )
    for variable, kind in saved or found:
        if 0 < (value := float(variable.read().item())) < np.inf:
            step = 1 / value if kind is names.RATE else value
            return step, f"{variable.name!r} gives the time step, {step:.6g} (--dt overrides this)."
    return None, ""
