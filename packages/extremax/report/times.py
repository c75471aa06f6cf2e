"""Times in a record's own units and dates."""

import numpy as np

_SECONDS = {"year": 365.25 * 86400, "month": 365.25 * 7200, "day": 86400.0, "hour": 3600.0}
_SECONDS |= {"minute": 60.0, "second": 1.0, "millisecond": 1e-3, "microsecond": 1e-6}
_SECONDS |= {"nanosecond": 1e-9, "week": 7 * 86400.0}
_WORKING = {"working day": 365.25 * 86400 / 261}  # Of the calendar, with the weekends between.
_SHORT = {"yr": "year", "d": "day", "h": "hour", "hr": "hour", "min": "minute", "s": "second"}
_SHORT |= {"sec": "second", "ms": "millisecond", "us": "microsecond", "ns": "nanosecond"}
_WHOLE = 2e-3  # The mean month of a record is not quite the calendar's.


def _seconds(unit: str) -> float | None:
    word = unit.lower().partition(" since ")[0].strip()
    return (_SECONDS | _WORKING).get(
        _SHORT.get(word) or _SHORT.get(word[:-1]) or word.removesuffix("s")
    )


def natural(time: float, unit: str) -> tuple[float, str]:
    """The unit in which to say a `time`: its length in `unit`s, and its name.

    That is the largest of which the time is a whole number, or at least two.
    """
    if (seconds := _seconds(unit)) is None or not 0 < time < np.inf:
        return 1.0, unit
    if seconds in _WORKING.values() and time * seconds < 0.99 * _SECONDS["year"]:
        return 1.0, unit
    for name, length in _SECONDS.items():
        count = time * seconds / length
        whole = round(count) > 0 and abs(count / round(count) - 1) < _WHOLE
        if whole or (count >= 2 and name != "month"):
            return length / seconds, f"{name}s"
    return 1.0, unit


def duration(time: float, unit: str) -> str:
    """Such as `3 hours`. With no unit, the bare number."""
    length, name = natural(time, unit)
    count = f"{float(f'{time / length:.3g}'):,.10g}" if name else f"{time:.4g}"
    return f"{count} {name.removesuffix('s') if count == '1' and _seconds(name) else name}".strip()


def along(what: str, time: float, unit: str) -> tuple[float, str]:
    """For an axis that reaches that `time`: what to divide by, and its label."""
    length, name = natural(time, unit)
    return length, f"{what}, in {name}" if name else what


def return_periods(record: float, unit: str) -> list[float] | None:
    """Round ones in a natural unit; from a record of a year or more, at least up to 100 years."""
    if (seconds := _seconds(unit)) is None:
        return None
    lengths = {name: length / seconds for name, length in _SECONDS.items() if name != "month"}
    name, length = next((x for x in lengths.items() if x[1] <= record), ("", 1.0))
    power = max(int(np.log10(record / length)), int(name == "year"))
    return [length * 10.0 ** (power + k) for k in (-1, 0, 1)]


def moments(times: np.ndarray) -> list[str]:
    """Dates as coarsely as they allow, or numbers."""
    if times.dtype.kind != "M":
        return [f"{time:.10g}" if times.dtype.kind in "fiu" else str(time) for time in times]
    exact = (unit for unit in ("D", "m", "s", "ms") if (times.astype(f"M8[{unit}]") == times).all())
    return [text.replace("T", " ") for text in times.astype(f"M8[{next(exact, 'ns')}]").astype(str)]
