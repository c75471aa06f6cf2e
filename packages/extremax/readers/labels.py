"""Columns that say where a row comes from or how good it is, and so are not state."""

import dataclasses
import re

import numpy as np

from extremax.readers import calendars, markers, names
from extremax.readers.catalog import Catalog, Variable, marked
from extremax.store.files import listing

_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_FLAGS = {"flag", "flags", "flg", "qc", "qa", "qf", "quality", "qualifier", "status", "cd", "code"}
_FLAGS |= {"label", "class", "category", "provisional", "definitive", "qn", "valid"}
_FLAGS |= {"grade", "approval", "qual", "validity", "regime", "cluster", "chc"}
_IDENTIFIERS = {"id", "no", "nr", "station", "stations", "site", "stn", "staid", "gauge", "gage"}
_IDENTIFIERS |= {"buoy", "sensor", "wmo", "wban", "usaf", "serial", "device", "node", "souid"}
_FEWEST_ROWS = 10
_LEFT_OUT = "Not measurements, and so not state:"
_PLACES = {"lat", "latitude", "lon", "long", "longitude", "elevation", "elev", "altitude", "alt"}


def set_aside(table: Catalog) -> Catalog:
    """Mark a table's flags, station numbers and fixed positions, and say what was left out."""
    is_dated = any(v.holds_dates for v in table.variables) or _begins_with_years(table)
    numbers = [v for v in table.variables if not (v.holds_dates or v.is_aside)]
    titles = {names.stem(v.name).lower() for v in numbers}
    aside = {v.name for v in numbers if _is_label(v, is_dated, titles)}
    notes = list(table.notes)
    if table.labels:
        notes.append(f"Columns with no numbers were left out: {listing(map(repr, table.labels))}.")
    if not aside or len(aside) == len(numbers):
        return dataclasses.replace(table, notes=notes)
    left_out = listing(repr(v.name) for v in numbers if v.name in aside)
    notes.append(f"{_LEFT_OUT} {left_out} (--variable chooses the columns).")
    return dataclasses.replace(table, variables=marked(table.variables, aside), notes=notes)


def reconciled(tables: list[Catalog]) -> list[Catalog]:
    """A column that is a measurement in one table is so in all, though it be constant in some."""
    measured = {v.name for table in tables for v in table.variables if not v.is_aside}

    def restored(table: Catalog) -> Catalog:
        if not any(v.is_aside and v.name in measured for v in table.variables):
            return table
        variables = marked(table.variables, measured, is_aside=False)
        notes = [note for note in table.notes if not note.startswith(_LEFT_OUT)]
        return dataclasses.replace(table, variables=variables, notes=notes)

    return list(map(restored, tables))


def _begins_with_years(table: Catalog) -> bool:
    values = np.real(table.variables[0].sample()) if table.variables else np.zeros(0)
    steps = np.diff(values)
    return (
        len(steps) > 1
        and calendars.are_years(values)
        and bool((steps > 0).all() and steps.max() < 50)
    )


def _qualifies(name: str, titles: set[str]) -> bool:
    """Whether a column is named after another, as Q_TX and TXF are after TX."""
    name = names.stem(name).lower()
    bare = (re.sub(pattern, "", name) for pattern in (r"^(?:qc?|f|i)[-_ ]?", r"[-_ ]?(?:qc?|f|n)$"))
    return any(other != name and len(other) > 1 and other in titles for other in bare)


def _is_label(column: Variable, is_dated: bool, titles: set[str]) -> bool:
    words = {word.lower() for word in _WORDS.findall(re.sub(r"[(\[].*", "", column.name))}
    values = column.sample()
    values = values[np.isfinite(values)]
    if not values.size or np.iscomplexobj(values):
        return bool(words & _FLAGS) and not values.size
    is_whole, is_constant = bool((values == values.round()).all()), bool(np.ptp(values) == 0)
    if is_constant and words & (_PLACES | _IDENTIFIERS):
        return True
    is_number = is_whole and abs(values[0]) >= 100 and words == {"column"}
    if is_constant and (is_number or (is_dated and len(values) >= _FEWEST_ROWS)):
        return not markers.is_customary(float(values[0]))  # A sensor that gave nothing.
    if not is_whole:
        return False
    if is_dated and calendars.is_part(column.name):
        return True
    if is_dated and len(values) >= _FEWEST_ROWS and np.isin(values, (0, 1)).all():
        return True
    if words & {"iter", "iters", "iteration", "iterations"}:
        return not (np.diff(values) > 0).all()  # One that counts the rows is a clock.
    if _qualifies(column.name, titles) and len(np.unique(values)) <= min(len(values) // 4, 10):
        return True
    if words & _FLAGS:
        return len(np.unique(values)) <= 32 or words <= _FLAGS or bool(words & {"label", "flag"})
    if names.matches(calendars.YEAR, column.name) and calendars.are_years(values):
        return bool((np.diff(values) == 0).any())  # Rows within a year have no known dates.
    is_run = names.matches(names.RUN_WORD, column.name) and len(names.stem(column.name)) > 1
    # `site_3` and `NO` may well be measurements, and those change from row to row.
    is_steady = np.count_nonzero(np.diff(values)) <= len(values) // 50 and values.any()
    is_named = words <= _IDENTIFIERS and words != {"no"} and not re.search(r"\d", column.name)
    is_key = is_named and (len(np.unique(values)) <= len(values) // 8 or "id" in words)
    return bool(words) and bool(is_run or is_key or (words & _IDENTIFIERS and is_steady))
