"""Text whose head has a grammar of its own, rewritten as a plain table: LabVIEW's and Tecplot's."""

import dataclasses
import itertools
import re

from extremax.readers import names
from extremax.readers.refusal import Refusal
from extremax.readers.text import Text

_NUMBERS = re.compile(r"\s*[-+]?\.?\d")
_VARIABLES = re.compile(r"\bVARIABLES\s*=(.*?)(?:\bZONE\b|\w*AUXDATA\b|$)", re.IGNORECASE)


def as_plain_table(text: Text) -> Text:
    """The same lines under one row of names. Other text stays as it is."""
    if next(iter(text.lines.values()), "").startswith("LabVIEW Measurement"):
        return _labview(text)
    return _tecplot(text)


def _labview(text: Text) -> Text:
    """Each segment has a head of settings, and then rows whose times may be left to `Delta_X`."""
    delimiter = "," if re.match(r"[^\t]*,", next(iter(text.lines.values()))) else "\t"
    settings: dict[str, list[str]] = {}
    lines, titles, count = {}, [], 0
    for number, line in text.lines.items():
        key, *cells = row = [cell.strip().replace(",", ".") for cell in line.split(delimiter)]
        if key == "X_Value":
            titles, count = row, 0
        elif key[:1].isalpha() or key.startswith("***") or not titles:
            settings[key] = [cell for cell in cells if cell]
            continue
        elif not any(row):
            continue
        kept = [i for i, title in enumerate(titles) if title not in ("X_Value", "Comment", "")]
        if len(set(settings.get("Delta_X", ()))) > 1:
            raise Refusal("the channels differ in Delta_X. Save those of one rate in a file.")
        if key == "X_Value":
            is_time = settings.get("X_Dimension", ["Time"])[:1] == ["Time"]
            if lines:
                continue
            key = "time (s)" if is_time else key
        elif not key:
            try:
                start = float((settings.get("X0") or ["0"])[0])
                key = f"{start + count * float(settings['Delta_X'][0]):.15g}"
            except (LookupError, ValueError) as error:
                raise Refusal(f"line {number} has no time, and no Delta_X gives one.") from error
        count += row is not titles
        lines[number] = "\t".join([key, *(row[i] for i in kept if i < len(row))])
    if not lines:
        raise Refusal("this LabVIEW file has no row of names that begins with X_Value.")
    return dataclasses.replace(text, lines=lines, delimiter="\t")


def _tecplot(text: Text) -> Text:
    """VARIABLES names the columns, as in the vector files of particle image velocimetry."""
    head = dict(itertools.takewhile(lambda item: not _NUMBERS.match(item[1]), text.lines.items()))
    prose = " ".join(head.values())
    if len(head) == len(text.lines) or not (listed := _VARIABLES.search(prose)):
        return text
    if re.search(r"(?:\bF|DATAPACKING)\s*=\s*(?:FE)?BLOCK", prose, re.IGNORECASE):
        raise Refusal("this Tecplot file is in blocks. Save it with DATAPACKING=POINT.")
    body = text.with_lines({n: line for n, line in text.lines.items() if n not in head})
    titles = re.findall(r'"([^"]*)"', listed[1]) or re.findall(r"[^\s,]+", listed[1])
    if len(titles) != len(body.split(*next(iter(body.lines.items()))).cells):
        return text
    header = body.delimiter.join(f'"{_with_unit_in_brackets(title)}"' for title in titles)
    return dataclasses.replace(body, lines={max(head): header, **body.lines})


def _with_unit_in_brackets(title: str) -> str:
    name, _, unit = title.strip().rpartition(" ")
    is_unit = name and unit[0].isalpha() and (names.are_units([unit]) or unit.startswith("pixel"))
    return f"{name} ({unit})" if is_unit else title
