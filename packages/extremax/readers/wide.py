"""Tables in which one series runs along the rows: a year, a month or a day in each."""

import dataclasses
import re

import numpy as np

from extremax.readers import calendars, names
from extremax.readers.catalog import Catalog, Variable, are_unnamed, held
from extremax.readers.flags import Flags
from extremax.readers.refusal import Refusal
from extremax.store.files import listing


def unrolled(table: Catalog, flags: Flags) -> Catalog | None:
    """The table as one dated series named `values`, if it is laid out so."""
    columns = table.variables
    if flags.time_axis is not None or flags.variable not in (None, "values") or len(columns) < 5:
        return None
    found = _year_a_row(columns) or _month_a_row(columns) or _day_a_row(columns)
    if found is None:
        return _year_a_column(table)
    span, keys, used, dates = found
    values = np.stack([column.read() for column in used], axis=1)
    exists = ~np.isnat(dates)
    lines = np.broadcast_to(np.array(table.lines)[:, None], dates.shape)[exists].tolist()
    notes = [
        f"Each row holds a {span}, so the {len(used)} columns from {used[0].name!r} on were read "
        "as one series (--time-axis 0 takes each row as a snapshot)."
    ]
    if rest := [repr(v.name) for v in columns if v not in used and v not in keys]:
        notes.append(f"Left out beside it: {listing(rest)}.")
    variables = _series(dates[exists], values[exists])
    labels = {name: np.repeat(words, exists.sum(axis=1)) for name, words in table.labels.items()}
    return dataclasses.replace(
        table, variables=variables, notes=table.notes + notes, lines=lines, labels=labels
    )


def _series(dates: np.ndarray, values: np.ndarray) -> list[Variable]:
    return [held("date", dates.astype("M8[us]")), held("values", values)]


def _year_a_column(table: Catalog) -> Catalog | None:
    """Twelve months down and the years across. With other rows, time may run either way."""
    years = [v for v in table.variables if re.fullmatch(r"(?:1[6-9]|20)\d\d", v.name)]
    numbers = np.array([int(v.name) for v in years])
    months = [v for v in table.variables if calendars.month_of(v.name)]
    are_years = len(years) >= 5 and (np.diff(numbers) == 1).all()
    if are_years and years[0].size == 12 and _are_months(table):
        dates = calendars.months_from(int(numbers[0]), 1 + np.arange(12 * len(years)))
        values = np.concatenate([v.read() for v in years])
        note = "Each column holds a year, so they were read as one series (see --time-axis)."
        lines = list(table.lines or ()) * len(years)
        return Catalog(_series(dates, values), [*table.notes, note], lines)
    if (are_years and not any(v.holds_dates for v in table.variables)) or len(months) > 6:
        raise Refusal(
            f"the columns are named as {'years' if are_years else 'months'}, so time may run "
            "along the rows. Pass --time-axis 1 if each column is a snapshot, or --time-axis 0 if "
            "each row is. If all are one series, give each row one year, with its number first."
        )
    return None


def _are_months(table: Catalog) -> bool:
    named = ([calendars.month_of(word) for word in words] for words in table.labels.values())
    return list(range(1, 13)) in [*named, table.variables[0].sample().tolist()]


_Found = tuple[str, list[Variable], list[Variable], np.ndarray]


def _year_a_row(columns: list[Variable]) -> _Found | None:
    for start, year in enumerate(columns, start=1):
        if start > 3 and not names.matches(calendars.YEAR, year.name):
            continue
        years = calendars.whole_numbers(year)
        is_year = calendars.are_years(years) or names.matches(calendars.YEAR, year.name)
        if years is None or not is_year or not np.diff(years).all():
            continue
        rest = columns[start:]
        named = [(v, m) for v in columns if (m := calendars.month_of(names.stem(v.name)))][:12]
        is_quarterly = len({m % 3 for _, m in named}) == 1 and len(named) == 4
        if (len(named) == 12 or is_quarterly) and len({m for _, m in named}) == len(named):
            used, months = [v for v, _ in named], np.array([m for _, m in named])
            if np.count_nonzero(np.diff(months) < 0) == 1 and months[0] > months[-1]:
                months[: int(months.argmin())] -= 12  # A water year begins in the October before.
            used, months = [used[i] for i in np.argsort(months)], np.sort(months)
        elif (
            used := _counted(rest, 1, 12, "m|mo|mon|month")
            or _by_initials(rest)
            or _twelve_unnamed(rest)
        ):
            months = np.arange(1, 13)
        elif used := _counted(rest, 1, 4, "q"):
            months = np.arange(1, 13, 3)
        else:
            continue
        return "year", [year], used, calendars.months_from(years[:, None], months)
    return None


def _by_initials(rest: list[Variable]) -> list[Variable]:
    """Months begin with much the same letters in most languages of Europe."""
    match = re.search("[jeg]fmam[jgi][jli]asond", "".join(v.name[:1].lower()[:1] for v in rest))
    return rest[match.start() : match.end()] if match else []


def _twelve_unnamed(rest: list[Variable]) -> list[Variable]:
    if len(rest) not in (12, 13) or not are_unnamed(rest):
        return []
    if len(rest) == 13:
        *months, last = (v.read() for v in rest)
        mean, near = np.mean(months, axis=0), 0.1 * np.nanmedian(np.std(months, axis=0))
        if not any(np.mean(abs(last / n - mean) <= near) > 0.5 for n in (1, 12)):
            raise Refusal(
                "each row holds a year and 13 values, and the last is not the mean or the sum of "
                "the others. If twelve are months, name them Jan to Dec in a header. If each row "
                "is one snapshot, pass --time-axis 0."
            )
    return rest[:12]


def _month_a_row(columns: list[Variable]) -> _Found | None:
    for start in range(3):
        year, month, *rest = columns[start:]
        years, months = calendars.whole_numbers(year), calendars.whole_numbers(month)
        if years is None or months is None or not calendars.are_years(years):
            continue
        is_bare = len(rest) == 31 and are_unnamed(rest)
        used = rest if is_bare else _counted(rest, 1, 31, "d|day|value")
        if used and months.min() >= 1 and months.max() <= 12 and np.diff(years * 12 + months).all():
            parts = {"year": years[:, None], "month": months[:, None], "day": np.arange(1, 32)}
            return "month", [year, month], used, calendars.compose(parts)
    return None


def _day_a_row(columns: list[Variable]) -> _Found | None:
    for first in (0, 1):
        used = _counted(columns, first, 24, "h|hr|hour|he")
        if not used:
            continue
        keys = columns[: columns.index(used[0])]
        day = calendars.with_dates(Catalog(keys)).variables[:1]
        if not day or day[0].dtype.kind != "M":
            continue
        days = day[0].read()
        if (days[1:] != days[:-1]).all() and (days == days.astype("M8[D]")).all():
            return "day", keys, used, days[:, None] + np.arange(first, first + 24).astype("m8[h]")
    return None


def _counted(columns: list[Variable], first: int, count: int, words: str) -> list[Variable]:
    """The columns whose names are just the numbers from `first`, perhaps after one of `words`."""
    pattern = re.compile(rf"(?:{words}{'|' * (words != 'q')})[ _]?(\d+)(?::00)?", re.IGNORECASE)
    found = {v: int(match[1]) for v in columns if (match := pattern.fullmatch(v.name))}
    return list(found) if list(found.values()) == list(range(first, first + count)) else []
