"""Dates and clock times in a table's cells.

pandas' parser reads 13/03/70 as 2070 and Mar-05 as the year 1, and refuses 24:00. Before version 3
it has no dates earlier than 1677.
"""

import contextlib
import datetime
import re
from collections.abc import Callable, Sequence

import numpy as np

from extremax.readers.refusal import Refusal
from extremax.readers.spacing import is_even

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DAY = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}(?![\d,])(?<!\.\d{3})|\d{4}[-/]\d{1,2}$"
    r"|\d\d?[-/]\d{4}$|\d{8}(?=[T:]\d\d|[ _]\d\d?:)|\d{4}[- ]?Q[1-4]$|\d{4}[- ]?M[01]?\d$"
    rf"|\d{{4}}[-/. ]{_MONTH_NAME}(?:[-/. ]\d{{1,2}}(?![\d:]))?(?=$|[T ]\d+:)"
    rf"|\d\d?{_MONTH_NAME}\d{{4}}"
    rf"|(?:\d{{1,2}}[-. ]+)?{_MONTH_NAME}[-, ]+(?:\d{{1,2}}[, ]+)?\d{{2,4}}",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? *([ap]m)? *(?:z|utc|gmt)? *(?:([-+]\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_BASIC_CLOCK = re.compile(r"(\d\d)(\d\d)?(\d\d)?Z?")
_PARTED_CLOCK = re.compile(r"(\d\d?)(?:[-_h:](\d\d?))?(?:[-_m:](\d\d?))?[hmsZ]?")
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\n)*+")
_ONE_ORDER = re.compile(rf"^\d{{4}}|^\d+[-/]\d{{4}}$|{_MONTH_NAME}", re.IGNORECASE)
_ORDERS = {"dmy": "day first", "mdy": "month first"}


def is_date(cell: str) -> bool:
    """Whether a cell begins with a calendar date."""
    return bool(_DAY.match(_WEEKDAY.sub("", cell)))


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day or a duration, such as 13:05:00."""
    return bool(_CLOCK.fullmatch(cell))


def are_times(cells: Sequence[str]) -> bool:
    """Whether a column begins with dates or with clock times."""
    return _mostly(is_date, cells[:5]) or _mostly(is_clock, cells[:5])


def _mostly(is_kind: Callable[[str], bool], cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_kind, cells)) > len(cells)


def parse_times(
    cells: Sequence[str], lines: Sequence[int], order: str | None, notes: list[str]
) -> np.ndarray:
    """Convert dates, or else clock times to durations that carry on past midnight."""
    if _mostly(is_date, cells[:5]):
        return _parse_dates(cells, lines, order, notes)
    seconds = np.unwrap(_convert(cells, lines, _seconds), period=86400)
    return durations(seconds)


def durations(seconds: np.ndarray) -> np.ndarray:
    """In microseconds, which span any history, unless those would make the steps uneven."""
    steps = 1e6 * np.abs(np.diff(seconds))
    is_fine = ((steps < 1e3) & (np.abs(steps - steps.round()) > 5e-4)).sum() > len(steps) / 2
    return np.round(seconds * (1e9 if is_fine else 1e6)).astype("m8[ns]" if is_fine else "m8[us]")


def _parse_dates(
    cells: Sequence[str], lines: Sequence[int], given: str | None, notes: list[str]
) -> np.ndarray:
    """Of the orders that explain every cell, take the given one, or that with even steps."""
    if _WEEKDAY.match(cells[0]):
        cells = [_WEEKDAY.sub("", cell) for cell in cells]
    if _ISO.fullmatch("\n".join(cells) + "\n"):
        with contextlib.suppress(ValueError):  # The slow way finds the line.
            return np.array(cells, "datetime64[us]")
    if _ONE_ORDER.search(cells[0]):
        return _dates(cells, lines, "ymd")
    readings, refusals = {}, []
    for order in _ORDERS:
        try:
            readings[order] = _dates(cells, lines, order)
        except Refusal as refusal:
            refusals.append(refusal)
    if not readings:
        raise max(refusals, key=lambda refusal: int(str(refusal).split()[1]))
    if given and given in readings:
        readings = {given: readings[given]}
    elapsed = {o: (np.unique(d) - d.min()) / np.timedelta64(1, "s") for o, d in readings.items()}
    # A year of months, read the other way, is twelve days and a long gap.
    even = [order for order, times in elapsed.items() if is_even(times, 1.0)] or list(readings)
    if len(even) > 1 and not np.array_equal(*elapsed.values()):
        odd = int(np.argmax(readings["dmy"] != readings["mdy"]))
        raise Refusal(
            f"dates such as {cells[odd]!r} on line {lines[odd]} may have the day or the month "
            "first. Pass --day-first or --month-first."
        )
    notes.append(f"Dates were read {_ORDERS[even[0]]}.")
    return readings[even[0]]


def _dates(cells: Sequence[str], lines: Sequence[int], order: str) -> np.ndarray:
    days, seconds = zip(
        *_convert(cells, lines, lambda cell: _day_and_time(cell, order)), strict=True
    )
    return np.array(days, "M8[D]") + durations(np.array(seconds, float))


def _convert(cells: Sequence[str], lines: Sequence[int], parse: Callable[[str], object]) -> list:
    values = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            values.append(parse(cell))
        except (ValueError, OverflowError) as error:
            raise Refusal(
                f"line {line} has {cell[:40]!r} where a date or time belongs. Correct or remove it."
            ) from error
    return values


def _day_and_time(cell: str, order: str) -> tuple[datetime.date, float]:
    match = _DAY.match(cell)
    if match is None:
        raise ValueError(cell)
    numbers = [int(digits) for digits in re.findall(r"\d+", match[0])]
    if name := re.search(_MONTH_NAME, match[0], re.IGNORECASE):
        month = MONTHS.index(name[0][:3].lower()) + 1
        numbers = numbers[::-1] if re.match(r"\d{4}", cell) else numbers
        parts = {"y": numbers[-1], "m": month, "d": numbers[0] if numbers[1:] else 1}
    elif match[0].isdigit():
        parts = {"y": numbers[0] // 10000, "m": numbers[0] // 100 % 100, "d": numbers[0] % 100}
    elif len(numbers) == 2 and numbers[1] > 999:
        parts = {"y": numbers[1], "m": numbers[0], "d": 1}
    elif "q" in match[0].lower():
        parts = {"y": numbers[0], "m": 3 * numbers[1] - 2, "d": 1}
    else:
        parts = dict(zip(order, [*numbers, 1], strict=False))
    if parts["y"] < 100 and not re.match(r"\d{4}", cell):  # The pivot that POSIX uses.
        parts["y"] += 2000 if parts["y"] < 69 else 1900
    clock = cell[match.end() :].lstrip("T ,_:-/")
    if basic := _BASIC_CLOCK.fullmatch(clock) or _PARTED_CLOCK.fullmatch(clock):
        clock = ":".join(part.zfill(2) for part in basic.groups("00"))
    return datetime.date(parts["y"], parts["m"], parts["d"]), _seconds(clock) if clock else 0.0


def _seconds(cell: str) -> float:
    match = _CLOCK.fullmatch(cell)
    if match is None:
        raise ValueError(cell)
    first, second, third, fraction, half, zone_hours, zone_minutes = match.groups()
    # Spreadsheets show 00:01.5 for minutes and seconds.
    hours, minutes, seconds = (0, first, second) if fraction and not third else match.groups(0)[:3]
    hours = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    total = 3600 * hours + 60 * int(minutes) + float(f"{seconds}.{(fraction or '.')[1:]}")
    if zone_hours:
        total -= 3600 * int(zone_hours) + 60 * int(zone_hours[0] + (zone_minutes or "0"))
    return total
