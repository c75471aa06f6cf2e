"""Dates that are written as numbers: in several columns, or as YYYYMMDD."""

import dataclasses
import re

import numpy as np

from extremax.readers import names
from extremax.readers.catalog import Catalog, Variable, held, marked
from extremax.readers.dates import MONTHS
from extremax.store.files import listing

YEAR = re.compile(r"years?|yr|yy|yyyy|jahr|a[nñ]o|ann[ée]e|anno|jaar")
_PARTS = {
    "year": YEAR,
    "month": re.compile(r"months?|mon|mo|mm|mn?th|monat|mes|mois|seas(?:on)?"),
    "day": re.compile(r"days?|dy|dd|da|tag|d[ií]a|jour|dom"),
    "yearday": re.compile(r"doy|jday|yday|julian(?:_?day)?|day_?of_?year"),
    "hour": re.compile(r"hours?|hr|hh|h|stunde|hora|heure|hhmm(?:ss)?|hrmn|time"),
    "minute": re.compile(r"minutes?|min|mi|mn|mm"),
    "second": re.compile(r"seconds?|sec|ss"),
}
_RANGES = {"month": (1, 12), "day": (1, 31), "yearday": (1, 366), "hour": (0, 24)}
_RANGES |= {"minute": (0, 59), "second": (0, 60), "year": (0, 9999)}
_ABOVE = {"month": "year", "day": "month", "yearday": "year", "minute": "hour", "second": "minute"}
_OTHER_PARTS = re.compile(r"weeks?|weekday|dow|day_?of_?week|quarter|water_?year")
_DATE_NAME = re.compile(r".*(?:dat[eu]|yyyy|yymm|ymd|time).*|day|month")
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_WEEK = re.compile(r"(?:epi_?|iso_?)?(?:weeks?|wk)")
_PERIODS = (2, 4, 24, 26, 36, 52, 53, 73)
_YEAR = 365.2425 * 86400
_SUMMER = {f"{zone}DT": f"{zone}ST" for zone in ("E", "C", "M", "P", "A", "AK")}
_SUMMER |= {"BST": "GMT", "CEST": "CET", "MESZ": "MEZ"}
# Overlapping seasons stand for their middle month.
_SEASONS = tuple("djfmamjjasondj"[i : i + 3] for i in range(12))


def month_of(word: str) -> int | None:
    """The number of a month, or of a season such as DJF."""
    word = word.lower().rstrip(".")
    if word in _SEASONS:
        return _SEASONS.index(word) + 1
    is_name = re.fullmatch(r"...(?:t|y|e|ch|il|ust|r?uary|t?ember|ober)?", word)
    return MONTHS.index(word[:3]) + 1 if is_name and word[:3] in MONTHS else None


def is_part(name: str) -> bool:
    """Whether a column of whole numbers is a part of a date, by its name."""
    kinds = (_PARTS["year"], _PARTS["month"], _PARTS["day"], _PARTS["yearday"], _PARTS["hour"])
    is_short = names.stem(name).lower() in ("h", "mm", "dd", "da")  # Also rain, and directions.
    return not is_short and any(names.matches(kind, name) for kind in (*kinds, _OTHER_PARTS))


def whole_numbers(column: Variable) -> np.ndarray | None:
    """The values, if all are whole."""
    values = np.zeros(0) if column.holds_dates else column.sample().ravel()
    if len(values) < column.size or np.iscomplexobj(values) or not (abs(values) < 2**53).all():
        return None
    return values.astype(np.int64) if (values == values.round()).all() else None


def are_years(values: np.ndarray | None) -> bool:
    """Whether whole numbers run through years of the instrumental record."""
    return _are_within(values, 1600, 2300)


def _are_within(values: np.ndarray | None, low: int, high: int) -> bool:
    return values is not None and bool(len(values) and low <= values.min() <= values.max() <= high)


def months_from(year: np.ndarray | int, month: np.ndarray | int) -> np.ndarray:
    """The month with that number, which may count on into other years."""
    return np.asarray((year - 1970) * 12 + month - 1).astype("M8[M]")


def compose(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Dates from their parts. One that does not exist, such as 30 February, is NaT."""
    months = months_from(parts["year"], parts.get("month", 1))
    days = months + np.asarray(parts.get("day", parts.get("yearday", 1)) - 1).astype("m8[D]")
    exists = (days.astype("datetime64[M]") == months) | ("day" not in parts)
    for part in ("month", "hour", "minute", "second"):
        if part in parts:
            exists &= (parts[part] >= _RANGES[part][0]) & (parts[part] <= _RANGES[part][1])
    return np.where(exists, days + _time_of_day(parts), np.datetime64("NaT")).astype("M8[us]")


def compact_dates(column: Variable) -> np.ndarray | None:
    """Dates, if every value is one: YYYYMM, YYYYDDD, YYYYMMDD, and so on down to seconds."""
    values = whole_numbers(column)
    if values is None or not values.size or values.min() < 0:
        return None
    digits, is_named = len(str(values.max())), names.matches(_DATE_NAME, column.name)
    steps = np.diff(values)
    is_ordered = _one_way(steps) > 0.9
    forms = []
    if digits in (6, 8, 10, 12, 14) and (is_named or (is_ordered and steps.any())):
        order = ("month", "day", "hour", "minute", "second")[: digits // 2 - 2]
        forms.append([(part, 100) for part in order])
    if "dat" in column.name.lower() or "yy" in column.name.lower():
        forms += {7: [[("yearday", 1000)]], 6: [[("month", 100), ("day", 100)]]}.get(digits, [])
    for form in forms:
        rest, parts = values, {}
        for part, base in reversed(form):
            rest, parts[part] = np.divmod(rest, base)
        if are_years(year := _full_years(rest) if len(form) == 2 and digits == 6 else rest):
            dates = compose(parts | {"year": year})
            if not np.isnat(dates).any():
                return dates
    return _year_last(values) if is_named and digits in (7, 8) else None


def _one_way(steps: np.ndarray) -> float:
    """The share of steps that do not go against the others."""
    return float(max(np.mean(steps >= 0), np.mean(steps <= 0))) if len(steps) else 0.0


def _year_last(values: np.ndarray) -> np.ndarray | None:
    """DDMMYYYY or MMDDYYYY, if just one of them gives dates in order."""
    year, first, second = values % 10**4, values // 10**6, values // 10**4 % 100
    orders = ((first, second), (second, first)) if are_years(year) else ()
    readings = (compose({"year": year, "month": month, "day": day}) for month, day in orders)
    fitting = [dates for dates in readings if (dates[1:] >= dates[:-1]).all()]
    return fitting[0] if len(fitting) == 1 else None


def with_dates(table: Catalog) -> Catalog:
    """Make one column of dates from those that tell its parts, and set those aside."""
    numbers = {v.name: w for v in table.variables if (w := whole_numbers(v)) is not None}
    for name, words in table.labels.items():
        if month_of(words[0]) and all(months := [month_of(word) for word in words]):
            numbers[name] = np.array(months)
        elif all(re.fullmatch(r"[QqTt][1-4]", word) for word in words):
            numbers[name] = np.array([int(word[1]) for word in words])
    days = [v for v in table.variables if v.dtype.kind == "M"]
    clocks = [v for v in table.variables if v.dtype.kind == "m"]
    decoded = ((v.name, compact_dates(v)) for v in table.variables[:8])
    compact = (({"date": name}, dates) for name, dates in decoded if dates is not None)
    is_unread = bool(days) and not days[0].sample().size
    if days and not is_unread:
        used, dates = {"date": days[0].name}, days[0].sample()
    elif found := next(compact, None):
        used, dates = found
    elif not (used := _named_parts(numbers)) and (periods := _periods(numbers)):
        used, dates = periods
    else:
        used = used or _ordered_parts(numbers, [v.name for v in table.variables])
        if not used:
            return table
        parts = _values_of(used, numbers)
        dates = compose(parts | {"year": _full_years(parts["year"])})
    if (dates == dates.astype("datetime64[D]")).all():
        if clocks:
            # A clock is carried on past midnight, which the dates already are.
            used["clock"], time = clocks[0].name, clocks[0].read() % np.timedelta64(1, "D")
            is_later = np.diff(clocks[0].read()) > np.timedelta64(0)
            is_end = (time == np.timedelta64(0)) & np.append(
                False, is_later & (dates[1:] == dates[:-1])
            )
            is_end[0] = clocks[0].read()[0] == np.timedelta64(1, "D") and time.any()
            dates = dates + time + is_end.astype("m8[D]")
        elif "date" in used and (dates[1:] == dates[:-1]).any():
            of_day = _named_parts(numbers, tuple(_SECONDS))
            dates = dates + _time_of_day(_values_of(of_day, numbers))
            used |= of_day
    if is_unread and len(np.unique(dates)) < len(dates):  # Other columns cannot stand in for it.
        return table
    return _replaced(table, list(used.values()), _in_one_zone(table, dates))


def _periods(numbers: dict[str, np.ndarray]) -> tuple[dict[str, str], np.ndarray] | None:
    """A year, and a count of its halves, quarters, weeks or pentads."""
    name = next((name for name, values in numbers.items() if are_years(values)), None)
    if name is None or not (np.diff(years := numbers[name]) >= 0).all():
        return None
    turns = np.flatnonzero(np.diff(years))
    for other, counts in numbers.items():
        most, is_week = int(counts.max()), names.matches(_WEEK, other)
        is_whole = most in _PERIODS and turns.size > 0 and (counts[turns] >= most - 1).all()
        is_rising = (np.diff(years * 99 + counts) > 0).all()
        if not ((is_week or is_whole) and counts.min() >= 1 and is_rising):
            continue
        used = {"year": name, "period": other}
        if is_week or most in (52, 53):
            long_years = np.unique(years[counts == 53])
            weeks = 52 * (years - years[0]) + np.searchsorted(long_years, years) + counts - 1
            return used, compose({"year": years[:1]}) + (7 * weeks).astype("m8[D]")
        if most < 12:
            return used, compose({"year": years, "month": (counts - 1) * (12 // most) + 1})
        seconds = (years - 1970 + (counts - 0.5) / most) * _YEAR
        return used, seconds.round().astype("M8[s]").astype("M8[us]")
    return None


def _named_parts(
    numbers: dict[str, np.ndarray], wanted: tuple[str, ...] = tuple(_PARTS)
) -> dict[str, str]:
    """The column of each part. A finer part counts only below the coarser ones."""
    found: dict[str, str] = {}
    for part in wanted:
        has_day = bool({"day", "yearday"} & found.keys()) or "year" not in wanted
        if (part in _ABOVE and _ABOVE[part] not in found) or (part == "hour" and not has_day):
            continue
        if part == "yearday" and "day" in found:
            continue
        limits = (0, 240000) if part == "hour" else _RANGES[part]
        kinds = [part, "day"] if part == "yearday" and "month" not in found else [part]
        named = (n for n in numbers if any(names.matches(_PARTS[kind], n) for kind in kinds))
        fitting = (n for n in named if n not in found.values() and _are_within(numbers[n], *limits))
        if (name := next(fitting, None)) is None:
            continue
        # Rows that are told apart already have no finer part: `min` and `h` are measurements then.
        coarser = [numbers[other] for other in found.values()]
        is_spare = part in _SECONDS and coarser and np.diff(coarser).any(axis=0).all()
        if not (is_spare and len(np.unique(numbers[name])) > 3):
            found[part] = name
    if "yearday" in found:
        found.pop("month", None)
    return found if len(found) > ("year" in wanted) else {}


def _ordered_parts(numbers: dict[str, np.ndarray], order: list[str]) -> dict[str, str]:
    """Neighbouring columns that count like an odometer, whatever their names."""
    readings = [order]
    for i in (i for i, name in enumerate(order[:4]) if are_years(numbers.get(name))):
        for back in ((1, 2), (2, 1), (1,)):  # Day, month, year; month, day, year; month, year.
            if i >= len(back):
                readings.append([order[i], *(order[i - n] for n in back), *order[i + 1 :]])
    return max((_odometer(numbers, reading) for reading in readings), key=len)


def _odometer(numbers: dict[str, np.ndarray], order: list[str]) -> dict[str, str]:
    start = next((i for i, name in enumerate(order[:4]) if are_years(numbers.get(name))), None)
    if start is None:
        return {}
    for parts in (("month", "day", "hour", "minute", "second"), ("yearday", "hour", "minute")):
        found, key = {"year": order[start]}, numbers[order[start]]
        for part, name in zip(parts, order[start + 1 :], strict=False):
            if (values := numbers.get(name)) is None or not _are_within(values, *_RANGES[part]):
                break
            is_fixed = np.ptp(values) == 0 and (part != "day" or values[0] in (1, 15, 16))
            if np.diff(key).all() and not (is_fixed and len(found) > 1):
                break
            if _one_way(np.diff(finer := key * 400 + values)) < 0.98:
                break
            found[part], key = name, finer
        if len(found) > 1 and np.diff(key).any():
            return found
    return {}


def _full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits go on across a century, from a start between 1950 and 2049."""
    if years.max() > 99:
        return years
    return np.unwrap(years, period=100).astype(np.int64) + (2000 if years[0] < 50 else 1900)


def _values_of(columns: dict[str, str], numbers: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each part's numbers, with an hour that is written HHMM or HHMMSS taken apart."""
    parts = {part: numbers[name] for part, name in columns.items()}
    latest = parts["hour"].max() if "hour" in parts else 0
    if latest > 2400:
        parts["hour"], parts["second"] = np.divmod(parts["hour"], 100)
    if latest > 24:
        parts["hour"], parts["minute"] = np.divmod(parts["hour"], 100)
    return parts


def _time_of_day(parts: dict[str, np.ndarray]) -> np.ndarray:
    seconds = (parts.get(part, 0) * length for part, length in _SECONDS.items())
    return np.asarray(sum(seconds)).astype("timedelta64[s]")


def _parts_of(dates: np.ndarray) -> list[np.ndarray]:
    """The month, the day of the month and of the year, the hour and the minute."""
    pairs = (("M", "Y", 1), ("D", "M", 1), ("D", "Y", 1), ("h", "D", 0), ("m", "h", 0))
    return [
        (dates.astype(f"M8[{fine}]") - dates.astype(f"M8[{coarse}]")).astype(int) + first
        for fine, coarse, first in pairs
    ]


def _in_one_zone(table: Catalog, dates: np.ndarray) -> np.ndarray:
    """Take back the hour of summer time, where a column names each row's zone."""
    for words in table.labels.values():
        if words[0] in _SUMMER or words[0] in _SUMMER.values():
            is_summer = np.isin(words, list(_SUMMER))
            return dates if is_summer.all() else dates - is_summer.astype("m8[h]")
    return dates


def repeats(values: np.ndarray, dates: np.ndarray, name: str) -> bool:
    """Whether a series only tells the dates again: a part of them, or a count of time or rows."""
    if values.shape != dates.shape or len(values) < 8 or np.iscomplexobj(values):
        return False
    if np.ptp(values) and any(not np.ptp(values - part) for part in _parts_of(dates)):
        return True
    years = 1970 + dates.astype("M8[s]").astype(float) / _YEAR
    if (np.abs(values - years) < 1).all() or compact_dates(held(name, values)) is not None:
        return True
    elapsed = (dates - dates[0]) / np.timedelta64(1, "s")
    steps = (np.diff(values) * np.sign(elapsed[-1]))[np.diff(elapsed) != 0]
    if not steps.size:
        return False
    # A logger numbers its rows straight through an outage, and anew after a restart.
    is_counter = (steps != 1).sum() <= (len(steps) > 10)
    return bool(
        is_counter or ((steps > 0).all() and abs(np.corrcoef(values, elapsed)[0, 1]) > 0.99999)
    )


def _replaced(table: Catalog, used: list[str], dates: np.ndarray) -> Catalog:
    """Put the dates first, in place of their parts and of any column that repeats them."""
    others = [v for v in table.variables if v.name not in used]
    copies = [v.name for v in others if not v.holds_dates and repeats(v.sample(), dates, v.name)]
    notes = list(table.notes)
    if len(used) > 1:
        notes.append(f"The columns {listing(map(repr, used))} give the date.")
    if copies:
        notes.append(f"Left out as further times or counters: {listing(map(repr, copies))}.")
    parts = [v for v in table.variables if v.name in used and len(used) > 1]
    return dataclasses.replace(
        table,
        variables=[held("-".join(used), dates), *marked(others + parts, copies + used)],
        labels={name: words for name, words in table.labels.items() if name not in used},
        notes=notes,
    )
