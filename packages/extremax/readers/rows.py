"""Where a table's header and data lie among its titles, units and footnotes."""

import bisect
import dataclasses
import itertools
import re
import statistics
from collections.abc import Sequence

from extremax.readers import calendars, dates, names
from extremax.readers.numerals import AGENCY_CODES, MISSING, is_absent, is_number_like, is_worded
from extremax.readers.refusal import Refusal
from extremax.readers.text import Row, Text
from extremax.store.files import listing

_MOST_FACTS = 8
_FORMAT = re.compile(r"\d*[sdn]|[aif]\d+(?:\.\d+)?|%[-\d.]*[sdfeg]", re.IGNORECASE)
_DATE_AND_TIME = re.compile(r"(?:dat[eu]|day|yy)\S* (?:time|hour|hh|zeit|uhrzeit|utc)", re.I)
_SUMMARY = re.compile(
    r"(?:totals?|sum|means?|average|avg|min\w*|max\w*|std\w*|median|count)\b", re.I
)
_DECLARED = re.compile(
    r"(?:missing|no[ _]?data|fill[ _]?value)\D{0,40}?"
    r"(?<![\w.])(-\d+(?:\.\d+)?|9[9.]*9(?:\.0+)?)(?![\w%-])"
    r"|(?<![\w.])(-9[\d.]*|99[9.]*0*)\W{1,4}"
    r"(?:(?:is|are|means|marks|denotes|indicates|for) )?(?:a )?(?:missing|no data)",
    re.IGNORECASE,
)


@dataclasses.dataclass(frozen=True)
class TableRows:
    """A rectangle of data, and the names of its columns if it has any."""

    header: list[str] | None
    units: list[str]
    body: list[Row]
    valued: list[int]
    """The columns that hold numbers or dates."""
    markers: tuple[float, ...]
    """What the text around the data declares to be missing."""
    notes: list[str]


def find_rows(text: Text, missing_words: frozenset[str]) -> TableRows:
    """Find the data. A line among them that does not fit is refused, never skipped."""
    rows = text.rows()
    if text.delimiter == " ":
        rows = _with_joined_header(list(map(_join_clock, rows)))
    if missing_words:
        rows = [Row(r.line, ["nan" if c in missing_words else c for c in r.cells]) for r in rows]
    candidates = [row for row in rows if any(map(_is_value, row.cells)) and not _is_formats(row)]
    if not candidates:
        raise Refusal("the file holds no rows of numbers.")
    width = statistics.mode(len(row.cells) for row in candidates[:: len(candidates) // 50 + 1])
    columns = zip(*(row.cells for row in candidates if len(row.cells) == width), strict=True)
    valued = [i for i, cells in enumerate(columns) if holds_values(cells)]
    fitting = [row.line for row in candidates[:1000] if _is_data(row, width, valued)]
    start = _below_a_late_header(rows, fitting, width) if fitting else candidates[0].line
    above = [row for row in rows if row.line < start]
    body = rows[len(above) :]
    if not any(_is_header(row, width) for row in above) and _numbers_its_columns(body):
        above.append(body.pop(0))
    body, below = _without_trailer(body, width, valued)
    header, units = _header(text, above, body[0].line, width)
    skipped = [row for row in above if row is not header]
    # Faulty first rows go back among the data, to be refused there with their line.
    top = header.line if header else 0
    broken = [r for r in skipped if r.line > top and r is not units and _is_broken_data(r, width)]
    body = _with_whole_years(broken + body, width)
    remarked = {r.line for r in body if text.delimiter == " " and _has_remark(r, width, valued)}
    body = [Row(r.line, r.cells[:width]) if r.line in remarked else r for r in body]
    _require_rectangle(body, width)
    unread = sorted({row.line for row in skipped + below} - {row.line for row in broken})
    notes = [f"Text that is not data was passed over on line {listing(unread)}."] * bool(unread)
    notes += [
        f"Words after the last column were passed over on line {listing(sorted(remarked), 5)}."
    ] * bool(remarked)
    prose = [*text.comments.values(), *(text.lines[line] for line in unread)]
    markers = [float(a or b.rstrip(".")) for line in prose for a, b in _DECLARED.findall(line)]
    markers += [float(row.cells[0]) for row in below if _is_marker(row)]
    bare_units = [cell.strip("([])-") for cell in _names(units, width) or []]
    notes += _interruptions(text, body, width)
    valued = [i for i in valued if any(row.cells[i] for row in body)]
    return TableRows(_names(header, width), bare_units, body, valued, tuple(markers), notes)


def _below_a_late_header(rows: list[Row], fitting: list[int], width: int) -> int:
    """The first line of data. A few facts above the names may look like data."""
    for row in itertools.takewhile(lambda row: row.line < fitting[-1], rows):
        before = bisect.bisect(fitting, row.line)
        if before > min(_MOST_FACTS, len(fitting) / 4):
            break
        is_named = any(names.is_time(cell) or calendars.is_part(cell) for cell in row.cells)
        if is_named and _is_header(row, width) and not any(map(_is_value, row.cells)):
            return fitting[before]
    return fitting[0]


def _is_value(cell: str) -> bool:
    return is_number_like(cell) or dates.is_date(cell)


def holds_values(cells: Sequence[str]) -> bool:
    """Whether a column is one of numbers or dates, and not of labels."""
    present = [cell for cell in cells[:: len(cells) // 50 + 1] if not is_absent(cell)]
    present = present if len(present) > 8 else [cell for cell in cells if not is_absent(cell)][:50]
    if not present:
        return any(cell and cell not in AGENCY_CODES for cell in cells)
    values = [cell for cell in present if _is_value(cell)]
    worded = [cell for cell in values if is_worded(cell) and not dates.is_date(cell)]
    worded = [cell for cell in worded if not dates.is_clock(cell)]
    # "12 m" and "15 m" are meant as numbers; "12 North Weir" and "4A" beside "4B" are labels.
    words = {re.sub(r"[-+\d.,]+", "", cell) for cell in worded}
    is_measure = len(words) == 1 and len(set(worded)) > max(len(worded) // 8, 1)
    return 2 * (len(values) - (0 if is_measure else len(worded))) >= len(present)


def _is_formats(row: Row) -> bool:
    """Whether a row gives each column's width and type, as `5s 15s 20d` does."""
    return all(map(_FORMAT.fullmatch, row.cells))


def _is_marker(row: Row) -> bool:
    return not any(row.cells[1:]) and bool(re.fullmatch(r"-?9+(?:\.9*0*)?", row.cells[0]))


def _with_whole_years(body: list[Row], width: int) -> list[Row]:
    """A table of a year a row may begin with its span, and stops short in the present year."""
    if not 13 <= width <= 20 or not all(re.fullmatch(r"[12]\d{3}", row.cells[0]) for row in body):
        return body
    years = [row.cells[0] for row in body]
    if [cell for cell in body[0].cells if cell] == [years[1 % len(years)], years[-1]]:
        body = body[1:]
    last = body[-1]
    return [*body[:-1], Row(last.line, last.cells + [""] * (width - len(last.cells)))]


def _join_clock(row: Row) -> Row:
    """Make one cell of a date and a time that white space has split."""
    first, *rest = row.cells or [""]
    if rest and dates.is_date(first) and dates.is_clock(rest[0]):
        return Row(row.line, [f"{first} {rest[0]}", *rest[1:]])
    return row


def _with_joined_header(rows: list[Row]) -> list[Row]:
    """Join the names of a date and a time as their cells were joined."""
    firsts = (row.cells[0] if row.cells else "" for row in rows)
    first = next((i for i, cell in enumerate(firsts) if dates.is_date(cell) and ":" in cell), 0)
    for i in range(first):
        cells = [cell for cell in rows[i].cells if cell != "|"]
        if len(cells) == len(rows[first].cells) + 1 and _DATE_AND_TIME.match(" ".join(cells)):
            rows[i] = Row(rows[i].line, [" ".join(cells[:2]), *cells[2:]])
    return rows


def _has_remark(row: Row, width: int, valued: list[int]) -> bool:
    """Whether a word such as "Provisional" follows a whole row."""
    extra = row.cells[width:]
    has_words = bool(extra) and all(cell.isalpha() and not is_absent(cell) for cell in extra)
    return has_words and _is_data(Row(row.line, row.cells[:width]), width, valued)


def _without_trailer(body: list[Row], width: int, valued: list[int]) -> tuple[list[Row], list[Row]]:
    """Below the last row of data, all that follows a footnote is one too."""
    end = len(body)
    for i in range(len(body) - 1, 0, -1):
        if _is_data(body[i], width, valued) or _has_remark(body[i], width, valued):
            break
        end = i if _is_footnote(body[i], width, valued) else end
    while end > 1 and _is_footnote(body[end - 1], width, valued):
        end -= 1
    return body[:end], body[end:]


def _is_data(row: Row, width: int, valued: list[int]) -> bool:
    if len(row.cells) < width or any(row.cells[width:]):
        return False
    cells = [row.cells[i] for i in valued]
    is_title = width > 1 and not any(row.cells[1:]) and re.search(r"[^\W\d]{3}", row.cells[0])
    return not is_title and all(_is_value(cell) or is_absent(cell) for cell in cells)


def _is_broken_data(row: Row, width: int) -> bool:
    filled = [cell for cell in row.cells if cell]
    if _is_formats(row):
        return False
    if width == 1 or all(cell.lower() in MISSING for cell in filled):
        # A row of dashes under a header gives units, of which there are none.
        return all(cell.lower() in MISSING for cell in filled) and set("".join(filled)) != {"-"}
    values = sum(map(_is_value, filled))
    is_full = len(filled) == width
    return 2 * values >= len(filled) and (is_full or _is_value(filled[0]))


def _is_footnote(row: Row, width: int, valued: list[int]) -> bool:
    words = [cell for cell in row.cells if not is_absent(cell)]
    if width == 1 or not words:
        return width > 1 and len(row.cells) == 1  # A rule under the table.
    if _is_marker(row) and width > 2:
        return True
    if _SUMMARY.match(words[0]) and (0 in valued or not _is_data(row, width, valued)):
        return True
    if _is_data(row, width, valued):
        return False
    if not _is_value(words[0]):
        if 0 in valued and re.search(r"[^\W\d]{3}(?:: *| +)\w", words[0]):
            return True
        return 2 * sum(map(_is_value, words)) < len(words) or len(words) < width / 2
    prose = " ".join(words).split()
    return len(row.cells) != width and 2 * sum(map(str.isalpha, prose)) > len(prose) > 2


def _is_header(row: Row, width: int) -> bool:
    cells = row.cells[:width]
    # R and pandas leave the column of row names without a name of its own.
    is_full = len(cells) >= max(width - 1, 1) and not any(row.cells[width:])
    # A year or a day, and then the numbers of its months, days or hours.
    is_wide = len(cells) > 12 and bool(re.fullmatch(r"(?i)years?|yr|yyyy|day", cells[0]))
    is_wide = is_wide or _lists_years(cells)
    named = sum(bool(cell) and not is_number_like(cell) for cell in cells)
    return (
        is_full
        and (2 * named > sum(map(bool, cells)) or names.is_time(cells[0]) or is_wide)
        and not (_is_formats(row) and any(map(is_number_like, cells)))
        and (2 * sum(map(bool, cells)) >= width)
        and not (dates.is_date(cells[-1]) and not names.is_time(cells[0]))
    )


def _lists_years(cells: list[str]) -> bool:
    last = [int(cell) for cell in cells[-5:] if re.fullmatch(r"(?:1[6-9]|20)\d\d", cell)]
    return len(last) == 5 and last == list(range(last[0], last[0] + 5))


def _numbers_its_columns(body: list[Row]) -> bool:
    """Whether the first row is the header 0, 1, 2 ... that pandas writes, or one of years."""
    first = body[0].cells
    if _lists_years(first) and len(body) > 1 and not _lists_years(body[1].cells):
        return True
    labels = first[1:] if first[0] == "" else first
    if len(body) < 3 or len(first) < 2 or not _counts(labels):
        return False
    if first[0] == "" or len(first) > 3:
        return True
    if all(cell.lstrip("-").isdigit() for row in body[1:20] for cell in row.cells):
        return False
    raise Refusal(
        f"line {body[0].line} holds {listing(first)}, which may be data or the numbers of the "
        "columns. Give the columns names in a first line."
    )


def _header(text: Text, above: list[Row], start: int, width: int) -> tuple[Row | None, Row | None]:
    """The row of names and the row of units."""
    last = above[-1].cells if above else [""]
    if last[-1] in (str(width - 1), str(width - 2)) and _counts([cell for cell in last if cell]):
        return above[-1], None
    rows = [row for row in above if _is_header(row, width)]
    # A small table of facts about the site may stand above the table of data.
    facts = max((row.line for row in above if _is_broken_data(row, width)), default=0)
    if any(row.line > facts and not names.are_units(row.cells) for row in rows):
        rows = [row for row in rows if row.line > facts]
    if not rows:
        rows = _commented(text, start - 1, width)
        if rows and names.are_units(rows[0].cells):
            rows = _commented(text, start - 2, width) + rows

    def merit(row: Row) -> tuple[bool, bool, int, int]:
        has_time = any(names.is_time(cell) and cell != "TS" for cell in row.cells)
        return has_time, not names.are_units(row.cells), len(set(row.cells) - {""}), row.line

    header = max(rows, key=merit, default=None)
    # Names that look like units too, as `YY MM DD hh mm`, still come before them.
    if header and names.are_units(header.cells) and not merit(header)[0]:
        header = next((row for row in rows if row.line == header.line - 1), header)
    later = [row for row in rows + above if header and row.line > header.line]
    units = (row for row in later if len(row.cells) == width and names.are_units(row.cells))
    return header, next(units, None)


def _commented(text: Text, line: int, width: int) -> list[Row]:
    """A header in a comment, as numpy.savetxt writes it."""
    comment = text.comments.get(line, "").replace('"', "")
    splits = (text.split(line, comment), Row(line, re.findall(r"[^\s,;]+", comment)))
    return [row for row in splits if len(row.cells) == width and _is_header(row, width)][:1]


def _counts(labels: list[str]) -> bool:
    return labels == [str(i) for i in range(len(labels))]


def _names(header: Row | None, width: int) -> list[str] | None:
    if header is None:
        return None
    cells = [""] * (width - len(header.cells)) + header.cells[:width]
    if cells[0].startswith("(") and ")" not in cells[0] and cells[-1].endswith(")"):
        cells = [cells[0][1:], *cells[1:-1], cells[-1][:-1]]  # Fluent brackets the whole row.
    return cells


def _require_rectangle(body: list[Row], width: int) -> None:
    for row in body:
        if len(row.cells) < width or any(row.cells[width:]):
            cut = row is body[-1] and len(row.cells) < width
            raise Refusal(
                f"line {row.line} has {len(row.cells)} cells where the others have {width}. "
                + ("The file seems truncated; remove that line." if cut else "Correct it.")
            )


def _interruptions(text: Text, body: list[Row], width: int) -> list[str]:
    """Notes on blank lines among the data, and on an end that may have been cut."""
    used = {row.line for row in body} | text.comments.keys()
    blank = [line for line in range(body[0].line, body[-1].line) if line not in used]
    if width == 1 and 0 < len(blank) < len(body) - 1:
        raise Refusal(
            f"line {blank[0]} is blank, which in a single column may be a missing value. Remove "
            "it, or split the file there."
        )
    notes = [f"Blank rows were passed over on line {listing(blank, 5)}."] * bool(blank)
    if not text.ends_with_newline and body[-1].line == max(text.lines):
        notes.append(
            f"Line {body[-1].line} has no line end. If the file was truncated, its last value "
            "may be incomplete."
        )
    return notes
