"""A graph from an edge list, as people save one."""

import collections
import dataclasses
import os
import re
import statistics

import numpy as np
from jaxtyping import Float, Int

from extremax.readers import names as known
from extremax.readers import numerals
from extremax.readers.refusal import Refusal, reading
from extremax.readers.text import Row, Text, read_text
from extremax.store.files import listing

_END = r"(?:node|vertex|neuron|id)?[ _]?"
_SOURCE = re.compile(rf"{_END}(?:source|src|from|pre|start|origin|tail){_END}(?:id)?")
_TARGET = re.compile(rf"{_END}(?:target|dst|to|post|end|dest|destination|head){_END}(?:id)?")
_NODE = re.compile(r"(?:node|vertex|neuron|id)[ _]?[12ab]?|[ijuv]")
_WEIGHT = re.compile(r"w|weights?|strength|value|coupling")
_WHOLE = re.compile(r"[-+]?\d{1,18}(?:\.0*)?|\d(?:\.\d+)?[eE]\+\d\d")
# What networkx.write_edgelist puts after the two nodes.
_ATTRIBUTES = re.compile(r"[\s,;]\{(?:.*'weight': (?:np\.\w+\()?([^,})]+))?.*\}\s*$")


@dataclasses.dataclass(frozen=True, eq=False)
class EdgeList:
    """An undirected graph, with each edge once and no loops.

    Attributes:
        names: The nodes: in numerical order if all are whole numbers, else as they first appear.
        edges: Pairs of indices into `names`.
        weights: One for each edge, if the file has them.
        notes: Sentences on how the file was read.
    """

    names: tuple[str, ...]
    edges: Int[np.ndarray, "edges 2"]
    weights: Float[np.ndarray, " edges"] | None
    notes: tuple[str, ...]


def read_edges(path: str | os.PathLike[str]) -> EdgeList:
    """Read lines of two nodes and perhaps a weight, with or without a header.

    Raises:
        ValueError: A line is malformed. The message gives its number.
    """
    with reading(path) as file:
        text = read_text(file)
        notes = list(text.notes)
        header, rows = _split_header(_rows(text), notes)
        source, target, weight = _columns(header, rows, notes)
        lines = [row.line for row in rows]
        ends = _node_names([(row.cells[source], row.cells[target]) for row in rows], lines)
        weights = None
        if weight is not None:
            weights = _weights([row.cells[weight] for row in rows], lines, text.delimiter)
        return _graph(ends, weights, lines, notes)


def _rows(text: Text) -> list[Row]:
    lines = {}
    for number, line in text.lines.items():
        if match := _ATTRIBUTES.search(line):
            line = line[: match.start()] + (line[match.start()] + match[1] if match[1] else "")
        lines[number] = re.sub(r"\s+#\s.*", "", line)
    rows = text.with_lines(lines).rows()
    for row in rows:
        while len(row.cells) > 2 and not row.cells[-1]:
            row.cells.pop()
    # The first line of a Matrix Market file is its size.
    return rows[1:] if text.comments.get(1, "").startswith("MatrixMarket") else rows


def _split_header(rows: list[Row], notes: list[str]) -> tuple[list[str], list[Row]]:
    if not rows:
        raise Refusal("the file lists no edges.")
    uses = collections.Counter(cell for row in rows for cell in row.cells[:2])
    numbered = 2 * sum(n for name, n in uses.items() if _WHOLE.fullmatch(name)) > uses.total()
    found = [i for i, row in enumerate(rows[:5]) if _is_header(row.cells, uses, numbered)]
    start = found[-1] + 1 if found else 0
    # A title may stand above a header, but an edge may not.
    if any(uses[cell] > 1 for row in rows[: max(start - 1, 0)] for cell in row.cells[:2] if cell):
        start = 1 if found[0] == 0 else 0
    if start == len(rows):
        raise Refusal("the file lists no edges.")
    if start:
        notes.append(f"The edges start on line {rows[start].line}, below a header.")
    elif all(uses[cell] == 1 for cell in rows[0].cells[:2]) and not numbered:
        notes.append(
            f"Line {rows[0].line} was read as an edge, though its nodes are in no other. If it is "
            "a header, write it as source,target."
        )
    header = [cell.lower() for cell in rows[start - 1].cells] if start else []
    names_columns = len(header) == len(rows[start].cells) or any(map(_SOURCE.fullmatch, header))
    if start and start + 1 < len(rows) and _gives_units(rows[start].cells, uses):
        notes[-1] = f"The edges start on line {rows[start + 1].line}, below a header and units."
        start += 1
    return header if names_columns else [], rows[start:]


def _gives_units(cells: list[str], uses: collections.Counter) -> bool:
    """Whether a row has a unit for its weight, and nothing that could be a node."""
    has_node = any(uses[cell] > 1 and cell.strip("-[]()") for cell in cells[:2])
    if has_node or any(map(numerals.is_number_like, cells)):
        return False
    return not any(cells[:2]) or (len(cells) > 2 and known.are_units(cells))


def _is_header(cells: list[str], uses: collections.Counter, numbered: bool) -> bool:
    names = [cell.lower() for cell in cells]
    if any(map(_SOURCE.fullmatch, names)) and any(map(_TARGET.fullmatch, names)):
        return any(uses[cell] <= 1 for cell in cells[:2])
    if any(uses[cell] > 1 or not re.search(r"[^\W\d]", cell) for cell in cells[:2] if cell):
        return False
    is_named = len(names) > 1 and all(map(_NODE.fullmatch, names[:2]))
    has_number = any(map(_WHOLE.fullmatch, cells[:2]))
    has_weight = "weight" in names or any(map(_WEIGHT.fullmatch, names[2:]))
    return (numbered and not has_number) or is_named or has_weight


def _columns(header: list[str], rows: list[Row], notes: list[str]) -> tuple[int, int, int | None]:
    """Which cells of a row are the two nodes and the weight."""
    width = statistics.mode(max(len(row.cells), 2) for row in rows)

    def column(pattern: re.Pattern[str]) -> int | None:
        return next((i for i, name in enumerate(header) if pattern.fullmatch(name)), None)

    source, target, weight = column(_SOURCE), column(_TARGET), column(_WEIGHT)
    if source is None or target is None:
        if weight in (0, 1):
            raise Refusal(f"the header {listing(header)} should name a source and a target.")
        source, target, width = 0, 1, min(width, 3) if weight is None else width
    if weight is None and width == 3 and {source, target} == {0, 1}:
        is_label = header and not any(numerals.is_number_like(row.cells[-1]) for row in rows)
        weight = None if is_label else 2
    needed = max(source, target, weight or 0) + 1
    for row in rows:
        if not needed <= len(row.cells) <= max(len(header), width):
            expected = "two nodes" + (" and a weight" if weight is not None else "")
            raise Refusal(
                f"line {row.line} should hold {expected}, but holds "
                f"{listing(map(repr, row.cells), 5)}."
            )
    others = [repr(n) for i, n in enumerate(header) if i not in (source, target, weight) and n]
    notes += [f"Columns that were not used: {listing(others)}."] * bool(others)
    return source, target, weight


def _node_names(ends: list[tuple[str, str]], lines: list[int]) -> list[tuple[str, str]]:
    """Check the names, and spell whole numbers one way: 7, 07 and 7.0 are one node."""
    odd = [i for i, pair in enumerate(ends) if not all(map(_WHOLE.fullmatch, pair))]
    for i in odd:
        if "" in ends[i]:
            raise Refusal(f"line {lines[i]} lacks one of its two nodes.")
    if len(odd) == 1 and len(ends) > 2:
        raise Refusal(
            f"line {lines[odd[0]]} has the nodes {listing(map(repr, ends[odd[0]]))}, but every "
            "other line has whole numbers. Correct it."
        )
    return ends if odd else [(_whole(a), _whole(b)) for a, b in ends]


def _whole(name: str) -> str:
    return str(int(name)) if name.lstrip("+-").isdigit() else f"{float(name):.15g}"


def _weights(cells: list[str], lines: list[int], delimiter: str) -> np.ndarray:
    remedy = "Write one weight with more or fewer decimals."
    mark, _ = numerals.decimal_mark([cells], lines, delimiter, remedy)
    weights = numerals.parse_numbers(cells, lines, mark, "the weight")
    bad = ~np.isfinite(weights) | (np.imag(weights) != 0)
    if bad.any():
        index = int(bad.argmax())
        raise Refusal(f"line {lines[index]} has the weight {cells[index]!r}; it must be a number.")
    return np.real(weights)


def _graph(
    ends: list[tuple[str, str]], weights: np.ndarray | None, lines: list[int], notes: list[str]
) -> EdgeList:
    names = list(dict.fromkeys(name for pair in ends for name in pair))
    if all(re.fullmatch(r"-?\d+", name) for name in names):
        names.sort(key=int)
        if unlisted := max(int(names[-1]) - int(names[0]) + 1 - len(names), 0):
            notes.append(f"{unlisted:,} numbers in the range have no edge, and so are not nodes.")
    spellings = collections.Counter(name.casefold() for name in names)
    if alike := [repr(name) for name in names if spellings[name.casefold()] > 1]:
        notes.append(f"These look alike, but were read as different nodes: {listing(alike)}.")
    index = {name: i for i, name in enumerate(names)}
    edges = np.array([(index[a], index[b]) for a, b in ends])
    undirected = np.sort(edges) @ [len(names), 1]
    _, first, same = np.unique(undirected, return_index=True, return_inverse=True)
    if weights is not None and (differs := weights != weights[first[same]]).any():
        again = int(differs.argmax())
        raise Refusal(
            f"line {lines[again]} repeats the edge of line {lines[first[same[again]]]} with "
            "another weight. Edges have no direction, so give each one weight."
        )
    keep = np.sort(first[edges[first, 0] != edges[first, 1]])
    if not len(keep):
        raise Refusal("the file lists no edge between two different nodes.")
    if repeats := len(edges) - len(first):
        notes.append(f"{repeats:,} lines repeat an edge, in either direction; each counts once.")
    if loops := len(first) - len(keep):
        notes.append(f"{loops:,} edges from a node to itself were left out.")
    notes.insert(0, f"Read {len(keep):,} undirected edges between {len(names):,} nodes.")
    return EdgeList(
        tuple(names), edges[keep], None if weights is None else weights[keep], tuple(notes)
    )
