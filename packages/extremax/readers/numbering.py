"""The numbers in the names of files and groups: their order, and the word before them."""

import dataclasses
import re
from itertools import chain

import numpy as np

from extremax.readers import calendars
from extremax.readers.catalog import Catalog, Variable, held
from extremax.readers.spacing import is_even

NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:[eE][-+]\d+)?)")


@dataclasses.dataclass(frozen=True)
class Numbering:
    """How names that differ only in their numbers count."""

    word: str
    """What stands before the first number that varies."""
    leading: list[str]
    """That number in each name."""
    values: np.ndarray | None
    """The count, time or date of each name, unless several numbers vary and are no date."""
    is_time: bool = False

    def clock(self) -> Variable | None:
        """The numbers as a variable. A mere count tells gaps, but no time step."""
        if self.values is None:
            return None
        clock = held("the number in the names", self.values)
        return dataclasses.replace(clock, is_time=True, unit="" if self.is_time else COUNT)


COUNT = "count"


def natural(name: str) -> list[str | int]:
    """A key that sorts u2 before u10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def in_order(parts: list[Catalog]) -> list[Catalog]:
    """Files or groups in the natural order of their names."""
    return sorted(parts, key=lambda part: natural(part.part))


def word_before(text: str) -> str:
    """The last word of the text that precedes a number, in the same part of a path."""
    match = re.search(r"([A-Z]?[a-z]+|[A-Z]+)[-_ .={]*$", text)
    return match[1].lower() if match else ""


def numbering(parts: list[Catalog]) -> Numbering | None:
    """Read the numbers in the names of files or groups, if nothing else tells the names apart."""
    pieces = [NUMBER.split(part.part) for part in parts]
    if any(other[::2] != pieces[0][::2] for other in pieces):
        return None
    tokens = list(zip(*(other[1::2] for other in pieces), strict=True))
    varying = [i for i, column in enumerate(tokens) if len(set(column)) > 1]
    if not varying:
        return None
    before, leading = pieces[0][2 * varying[0]], list(tokens[varying[0]])
    word = word_before(before) or word_before(before.rstrip("/"))
    for start in range(varying[0], -1, -1):
        columns = tokens[start : varying[-1] + 1]
        digits = ["".join(row) for row in zip(*columns, strict=True)]
        # Each part of a date has an even number of digits.
        are_parts = all(text.isdigit() and len(text) % 2 == 0 for text in chain(*columns))
        if are_parts and all(6 <= len(text) <= 14 for text in digits):
            dates = calendars.compact_dates(held("time", np.array(digits, float)))
            if dates is not None and (len(digits[0]) > 6 or start < varying[-1] or not word):
                return Numbering(word, leading, dates, True)
    if len({tokens[i] for i in varying}) > 1:
        return Numbering(word, leading, None)
    values = np.array(leading, float)
    dotted = [match for text in leading if (match := re.fullmatch(r"(\d+)\.(\d+)", text))]
    # ParaView writes the block, a point, and the step: 0.9 is followed by 0.10.
    if len(dotted) == len(leading) and len({match[1] for match in dotted}) == 1:
        steps = np.array([float(match[2]) for match in dotted])
        is_more_even = is_even(np.sort(steps), None) and not is_even(np.sort(values), None)
        if is_more_even or (np.diff(np.sort(steps)) == 1).all():
            return Numbering(word, leading, steps)
    return Numbering(word, leading, values, any("." in text for text in leading))
