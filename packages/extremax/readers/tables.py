"""Tables, from text or from memory: one variable a column."""

import collections
import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from extremax.readers import calendars, dates, labels, names, numerals, stamps, wide
from extremax.readers.catalog import Catalog, Variable, held, refusing
from extremax.readers.flags import Flags
from extremax.readers.refusal import Refusal
from extremax.readers.rows import find_rows, holds_values
from extremax.readers.text import Text

Column = np.ndarray | Sequence[str]

# How OpenFOAM writes a vector or a tensor.
_VECTOR = re.compile(r"\(\s*[-+.\d][-+.\deE]*(?:\s+[-+.\d][-+.\deE]*){2,8}\s*\)")
_TOUCHING = re.compile(r"(\.\d+|^ *\d{4})(?=-\d+\.\d)", re.MULTILINE)
_YEAR_LAST = re.compile(r"([0-3]?\d)(0[1-9]|[12]\d|3[01])((?:19|20)\d\d)")
_STARRED = re.compile(r"(?<=\d)[*#]{1,2}(?=[\s,;]|$)")


def from_text(text: Text, flags: Flags) -> Catalog:
    """List the columns of numbers and dates. Those with no name are `column1`, `column2` ..."""
    text = _settle_lone_commas(_without_marks(_without_brackets(text)), flags.decimal)
    rows = find_rows(text, flags.missing_words)
    cells: list[Column] = list(zip(*(row.cells for row in rows.body), strict=False))
    header = rows.header or [""] * len(cells)
    lines = [row.line for row in rows.body]
    catalog = _catalog(header, cells, rows.valued, lines, text.delimiter, flags)
    units = dict(zip(unique(header), rows.units, strict=False))
    variables = [
        dataclasses.replace(v, unit=units.get(v.name) or v.unit) for v in catalog.variables
    ]
    notes = text.notes + rows.notes + catalog.notes
    return dataclasses.replace(
        catalog, variables=variables, notes=notes, markers=rows.markers, share=text.share
    )


def from_columns(header: list[str], columns: list[Column], flags: Flags) -> Catalog:
    """The same for columns that are in memory. Their rows count from 0."""
    columns = [
        c if isinstance(c, np.ndarray) else ["" if x in flags.missing_words else x for x in c]
        for c in columns
    ]
    valued = [i for i, c in enumerate(columns) if isinstance(c, np.ndarray) or holds_values(c)]
    catalog = _catalog(header, columns, valued, range(len(columns[0])), ",", flags)
    return dataclasses.replace(catalog, row_word="row")


def _catalog(
    header: list[str],
    cells: list[Column],
    valued: list[int],
    lines: Sequence[int],
    delimiter: str,
    flags: Flags,
) -> Catalog:
    titles, notes = unique(header), []
    columns = {titles[i]: cells[i] for i in valued}
    words = {
        name: np.array(column, object)
        for name, title, column in zip(titles, header, cells, strict=True)
        if name not in columns and (title or any(column))
    }
    mark, remarks = flags.decimal, []
    if mark is None:
        written = [c for c in columns.values() if not isinstance(c, np.ndarray)]
        numbers = [column for column in written if not dates.are_times(column)]
        remedy = "Pass --decimal . or --decimal , to name the decimal mark."
        mark, remarks = numerals.decimal_mark(numbers, lines, delimiter, remedy)
    variables = [
        _parsed(name, column, lines, mark, flags, notes) for name, column in columns.items()
    ]
    variables = [dataclasses.replace(v, unit=names.unit_in(v.name)) for v in variables]
    variables.sort(key=lambda v: not v.holds_dates)
    catalog = Catalog(variables, notes + remarks, lines, words)
    catalog = wide.unrolled(catalog, flags) or calendars.with_dates(catalog)
    return labels.set_aside(catalog)


def _parsed(
    name: str, cells: Column, lines: Sequence[int], mark: str, flags: Flags, notes: list[str]
) -> Variable:
    if isinstance(cells, np.ndarray):
        return held(name, cells)
    # Seven digits alone may be a year and its day.
    if names.is_time(name) and all(map(_YEAR_LAST.fullmatch, cells)) and 8 in map(len, cells):
        cells = [_YEAR_LAST.sub(r"\1/\2/\3", cell) for cell in cells]
    if dates.are_times(cells):
        return stamps.parsed(name, cells, lines, flags, notes)
    try:
        return held(name, numerals.parse_numbers(cells, lines, mark, repr(name)))
    except Refusal as refusal:
        return Variable(name, (len(lines),), np.dtype(float), refusing(str(refusal)), chunks=(1,))


def _without_brackets(text: Text) -> Text:
    if not _VECTOR.search(text.lines[max(text.lines)]) or text.delimiter not in " \t":
        return text
    blanks = str.maketrans("()\t", "   ")
    lines = {number: line.translate(blanks) for number, line in text.lines.items()}
    notes = [*text.notes, "Each component of a vector in brackets is a column."]
    return dataclasses.replace(text, lines=lines, delimiter=" ", notes=notes)


def _without_marks(text: Text) -> Text:
    """Part numbers that fixed columns have run together, and take footnote marks off others."""
    whole, lines, notes = "\n".join(text.lines.values()), text.lines, text.notes
    if text.delimiter == " " and _TOUCHING.search(whole):
        lines = {number: _TOUCHING.sub(r"\1 ", line) for number, line in lines.items()}
    if ("*" in whole or "#" in whole) and (count := len(_STARRED.findall(whole))):
        lines = {number: _STARRED.sub("", line) for number, line in lines.items()}
        notes = [*notes, f"{count:,} numbers are marked with * or #, and were read as they are."]
    return dataclasses.replace(text, lines=lines, notes=notes)


def _settle_lone_commas(text: Text, decimal: str | None) -> Text:
    """Lines such as 1,5 are one number or two, unless a header of two names tells."""
    if text.delimiter != "," or decimal == ".":
        return text
    pattern = re.compile(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*")
    first = next((n for n, line in text.lines.items() if pattern.fullmatch(line)), None)
    if first is None or not all(pattern.fullmatch(s) for n, s in text.lines.items() if n > first):
        return text
    if decimal == ",":
        return dataclasses.replace(text, delimiter=";")
    if any("," in line for n, line in (text.lines | text.comments).items() if n < first):
        return text
    raise Refusal(
        f"{text.lines[first].strip()!r} on line {first} may be two columns, or one number with a "
        "decimal comma. Pass --decimal . for two columns, or --decimal , for one."
    )


def unique(header: list[str]) -> list[str]:
    """The names, with its column's number on each that is blank or repeated."""
    counts = collections.Counter(header)
    return [
        name if name and counts[name] == 1 else f"{name} column{i}".strip()
        for i, name in enumerate(header, start=1)
    ]
