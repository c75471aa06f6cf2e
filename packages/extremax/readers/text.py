"""Text files as people save them: encodings, comments, blank lines and delimiters."""

import codecs
import csv
import dataclasses
import re
import shlex
import unicodedata
from pathlib import Path
from typing import NamedTuple

from extremax.readers.refusal import MAX_TEXT_BYTES, Refusal, require_memory

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?|[,;\t])|%|//)[#%\s]*")
_QUOTED = re.compile(r'"[^"]*"')
# Split at commas, "1,5 2,5" would have the cell "5 2".
_SPACED_DECIMAL_COMMAS = re.compile(
    r"\s*(?:[^\s,]+ +)+[-+]?\d+,[\deE+-]+(?: +[-+\d][\d,eE+-]*)*\s*"
)
# Numbers that spaces part within a cell, other than a number's groups of three digits.
_SPACED_NUMBERS = re.compile(
    r"(?:^|\t) *[-+]?[\d.]+ +(?!\d{3}\b)[-+]?[\d.]+(?: +[-+]?[\d.]+)* *(?:\t|$)"
)
_UNKNOWN = (
    "the file's format is unknown: it is neither text nor NumPy, MATLAB, HDF5, NetCDF, Zarr, "
    "Parquet, EDF or a workbook. Convert it to one of these, or load it in Python and pass the "
    "array to extremax.read."
)
_BYTES_PER_CHARACTER = 20  # Of memory, once every cell is a Python string.


class Row(NamedTuple):
    """The cells of one line, which is counted from 1."""

    line: int
    cells: list[str]


@dataclasses.dataclass(frozen=True)
class Text:
    """A file's lines by their numbers, with the comments apart and the blank lines gone."""

    lines: dict[int, str]
    comments: dict[int, str]
    delimiter: str
    """A space stands for any run of white space."""
    ends_with_newline: bool
    notes: list[str]
    share: float = 1.0
    """How much of the file this is."""

    def split(self, line: int, text: str) -> Row:
        """Cut one line into trimmed cells."""
        try:
            if '"' not in text:
                cells = text.split(None if self.delimiter == " " else self.delimiter)
            elif self.delimiter == " ":
                cells = shlex.split(text)
            else:
                reader = csv.reader([text], delimiter=self.delimiter, skipinitialspace=True)
                cells = next(reader)
        except (csv.Error, ValueError) as error:
            raise Refusal(f"line {line} cannot be split into cells ({error}).") from error
        return Row(line, [cell.strip() for cell in cells])

    def with_lines(self, lines: dict[int, str]) -> "Text":
        """The same file with its lines rewritten, and the delimiter found anew."""
        return dataclasses.replace(self, lines=lines, delimiter=_delimiter(list(lines.values())))

    def rows(self) -> list[Row]:
        """Split every line, leaving out those that hold only delimiters."""
        rows = (self.split(line, text) for line, text in self.lines.items())
        return [row for row in rows if any(row.cells) or '"' in self.lines[row.line]]


def read_text(path: Path, most: int | None = None) -> Text:
    """Decode a file, or the whole lines among its first `most` bytes, and find its delimiter."""
    whole = path.stat().st_size
    size = min(whole, most or whole)
    advice = "Save it in a binary format, such as .npy."
    if size > MAX_TEXT_BYTES:
        raise Refusal(f"text files may have {MAX_TEXT_BYTES:,} bytes, not {size:,}. {advice}")
    require_memory("this text", size * _BYTES_PER_CHARACTER, advice)
    with path.open("rb") as file:
        content, notes = _decode(file.read(size), is_cut=size < whole)
    lines, comments, open_line = {}, {}, None
    pieces = re.split(r"\r*\n|\r", content)
    for number, line in enumerate(pieces, start=1):
        if open_line is not None:  # A quoted cell may hold line breaks.
            lines[open_line] += " " + line
            open_line = None if line.count('"') % 2 else open_line
        elif comment := _COMMENT.match(line):
            comments[number] = line[comment.end() :]
        elif line.strip():
            lines[number] = line
            if '"' in line and re.search(r'(?:^|[,;\t|]) *"', _QUOTED.sub("_", line)):
                open_line = number
    if open_line is not None:
        raise Refusal(f"line {open_line} opens a quotation that never closes.")
    first = next(iter(lines), 0)
    if hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines.get(first, "")):  # Excel's convention.
        del lines[first]
    if not lines:
        raise Refusal("the file holds only blank lines and comments.")
    delimiter = hint[1] if hint else _delimiter(list(lines.values()))
    return Text(lines, comments, delimiter, not pieces[-1].strip(), notes, size / whole)


def _decode(raw: bytes, is_cut: bool) -> tuple[str, list[str]]:
    encoding = next((name for marks, name in _MARKS.items() if raw.startswith(marks)), None)
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if encoding is None and abs(odd - even) > len(raw[:2000]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    notes = []
    if is_cut and encoding in (None, "utf-8"):
        raw = raw[: max(raw.rfind(b"\n"), raw.rfind(b"\r")) + 1]
    try:
        content = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding and not raw.startswith(tuple(mark for marks in _MARKS for mark in marks)):
            raise Refusal(_UNKNOWN) from error
        if encoding:
            raise Refusal(
                f"the file is truncated or damaged: byte {error.start:,} is not {encoding.upper()}."
            ) from error
        # Digits are the same in every code page. Going byte by byte keeps a name one name in a
        # file that has been edited in two encodings.
        content = raw.decode(errors="surrogateescape").translate(_STRAY_BYTES)
        notes.append(
            "The file is not UTF-8, so it was read as Windows-1252. That affects only names: if "
            "they look wrong, save it as UTF-8."
        )
    if control := re.search(r"[\x00-\x08]", content):
        before = content[: control.start()]
        # A logger that loses power leaves zeros after whole rows. Binary formats have text heads.
        if not re.search(r"\n(?:[-+\d].*\r?\n){3}.*$", before[-9999:]):
            raise Refusal(_UNKNOWN)
        line = before.count("\n") + 1
        raise Refusal(
            f"the file is damaged: line {line} holds bytes that are no text. Remove them."
        )
    if not content.isascii() or "\x1a" in content:
        content = unicodedata.normalize("NFC", content.translate(_INVISIBLE))
    return content[: content.rfind("\n") + 1 or None] if is_cut else content, notes


def _delimiter(lines: list[str]) -> str:
    """The delimiter that most lines have. A comma may be a decimal mark, so it comes last."""
    sample = [_QUOTED.sub("_", line[:2000]).strip() for line in lines[:: len(lines) // 200 + 1]]
    # Lines with no digit are titles, unless names are all that the file holds.
    headed = {line.count(",") for line in sample if re.fullmatch(r"\w+(?:,[^\W\d]\w*)+", line)}
    with_digits = [line for line in sample if re.search(r"\d", line)]
    sample = with_digits if 2 * len(with_digits) > len(sample) else sample
    for delimiter in ";|\t,":
        if 2 * sum(delimiter in line for line in sample) >= len(sample):
            if delimiter == "\t" and _has_spaces_too(lines[0], sample):
                return " "
            spaced = sum(bool(_SPACED_DECIMAL_COMMAS.fullmatch(_head(line))) for line in sample)
            is_named = sample[-1].count(",") in headed or re.search(r"\d [A-Za-z]+ \d", sample[-1])
            return (
                " " if delimiter == "," and 2 * spaced > len(sample) and not is_named else delimiter
            )
    return " "


def _has_spaces_too(first: str, sample: list[str]) -> bool:
    """Whether spaces part columns as tabs do, and no header counts them by the tabs alone."""
    last = sample[-1]
    if first.count("\t") == last.count("\t") and len(first.split()) != len(last.split()):
        return False
    return 2 * sum(bool(_SPACED_NUMBERS.search(line)) for line in sample) > len(sample)


def _head(line: str) -> str:
    """The line, with a leading decimal comma masked so that it reads as one word."""
    return re.sub(r"^([-+]?\d+),([\deE+-]+) ", r"\1.\2 ", line)
