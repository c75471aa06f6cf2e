"""Numbers as people write them: decimal commas, grouped digits, and words for a missing value."""

import math
import re
from collections.abc import Sequence

import numpy as np

from extremax.readers.refusal import Refusal

MISSING = frozenset(
    ["", "-", "--", "—", "–", "?", ".", "na", "n/a", "nan", "-nan", "null", "none", "missing"]
) | {"#n/a", "#num!", "#div/0!", "#value!", "#ref!", "#name?"}
MISSING |= {"---", "----", "n.a.", "n.d.", "nd", "<na>", "nat", "*", "**", "***", "****", "*****"}
# The codes of buoys, weather stations and river gauges. In a header they are names or units.
AGENCY_CODES = frozenset(["MM", "M", "Ice", "Eqp", "Ssn", "Dis", "Bkw", "Mnt", "Rat", "Fld", "Dry"])
# Also "12%" and "$5": they are meant as numbers, so they are refused and not passed over as text.
_NUMBER_LIKE = re.compile(r"[\W_]{0,3}(?:\d|inf(?:inity)?$)", re.IGNORECASE)
_PLAIN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": " ", "'": " "})
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[ {other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][-+]?\d+)?"
    )
    for mark, other in _OTHER_MARK.items()
}


def is_number_like(cell: str) -> bool:
    """Whether a cell is meant as a number or a date, well formed or not."""
    return bool(_NUMBER_LIKE.match(cell))


def is_absent(cell: str) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return cell.lower() in MISSING or cell in AGENCY_CODES


def is_worded(cell: str) -> bool:
    """Whether a cell has letters that no number has."""
    return (
        bool(re.search(r"[^\W\d_]|\d_\d", cell)) and _parse(cell, ".") is _parse(cell, ",") is None
    )


def decimal_mark(
    columns: Sequence[Sequence[str]], lines: Sequence[int], delimiter: str, remedy: str
) -> tuple[str, list[str]]:
    """Find the one decimal mark of a file, from the first cell that only one mark can explain."""
    doubtful = None
    for line, cells in zip(lines, zip(*columns, strict=True), strict=False):
        for cell in cells:
            if "." not in cell and "," not in cell:
                continue
            fits = [mark for mark in ".," if _NUMBER[mark].fullmatch(cell.translate(_PLAIN))]
            if marker := re.fullmatch(r"-999([.,])(?:000|999)", cell):
                fits = [marker[1]]
            if len(fits) == 1:
                return fits[0], ["Commas were read as decimal marks."] * (fits == [","])
            if fits and (doubtful is None or "," in cell):
                doubtful = (line, cell)
    # Files that group thousands with points come from spreadsheets that delimit with semicolons.
    if doubtful and ("," in doubtful[1] or delimiter == ";"):
        raise Refusal(
            f"{doubtful[1]!r} on line {doubtful[0]} may have a decimal mark or a thousands "
            f"separator. {remedy}"
        )
    return ".", []


def parse_numbers(cells: Sequence[str], lines: Sequence[int], mark: str, what: str) -> np.ndarray:
    """Convert a column, with NaN for its missing values."""
    joined = "\n".join(cells)
    if _OTHER_MARK[mark] not in joined and "_" not in joined:
        try:
            return np.array(joined.replace(mark, ".").split("\n"), dtype=np.float64)
        except ValueError:
            pass  # The slow way knows more spellings, and finds the line.
    values = [_parse(cell, mark) for cell in cells]
    if None in values:
        index = values.index(None)
        raise Refusal(
            f"line {lines[index]} has {cells[index][:40]!r} for {what}, which is not a number "
            f"with the decimal mark {mark!r}. Correct it, leave the column out with --variable, or "
            "if it stands for a missing value, name it with --missing."
        )
    return np.array(values)


def _parse(cell: str, mark: str) -> float | complex | None:
    if is_absent(cell) or set(cell) == {"*"}:
        return math.nan
    plain = cell.translate(_PLAIN).strip().lower()
    if _NUMBER[mark].fullmatch(plain):
        digits = plain.replace(" ", "").replace(_OTHER_MARK[mark], "")
        return float(digits.replace(mark, ".").replace("d", "e"))  # Fortran writes 1.0D-3.
    if re.fullmatch(r"[-+]?inf(inity)?", plain):
        return float(plain)
    if re.fullmatch(rf"\(?[-+\de{mark} ]+[ij]\)?", plain):
        try:
            return complex(plain.replace(" ", "").replace(mark, ".").replace("i", "j"))
        except ValueError:
            return None
    return None
