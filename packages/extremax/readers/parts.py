"""Cut a file into its numbered groups, datasets or cells, and a long table into its stations."""

import collections
import dataclasses
import re

import numpy as np

from extremax.readers import names, selection, timing
from extremax.readers.catalog import Catalog, Variable
from extremax.readers.flags import Flags
from extremax.readers.numbering import NUMBER, natural, word_before


def parts_of(catalog: Catalog, flags: Flags, join: str | None) -> list[Catalog]:
    """The parts, each with what all share; or none, if the catalog is of one piece."""
    if catalog.lines is not None:
        return _rows_by_key(catalog, flags)
    if flags.variable and all(len(catalog.named(name)) == 1 for name in flags.variables):
        return []
    members = _numbered(catalog, flags, join) or _by_group(catalog, join)
    shared = _shared(catalog, members)
    return [
        dataclasses.replace(catalog, variables=[*members[label].values(), *shared], part=label)
        for label in sorted(members, key=natural)
    ]


_Members = dict[str, dict[Variable, Variable]]
"""For each part, its variables as the catalog has them and as the part does."""


def _shared(catalog: Catalog, members: _Members) -> list[Variable]:
    taken = {v.name for part in members.values() for v in part}
    return [v for v in catalog.variables if v.name not in taken]


def _splits(name: str) -> list[tuple[str, str, str]]:
    """Each way to cut a name into what precedes a number, the number and the rest."""
    return [(name[: m.start()], m[0], name[m.end() :]) for m in NUMBER.finditer(name)]


def _numbered(catalog: Catalog, flags: Flags, join: str | None) -> _Members:
    families: dict[tuple[str, str], dict[str, Variable]] = collections.defaultdict(dict)
    for variable in catalog.variables:
        if names.matches(names.MESH, variable.name):
            continue
        for before, number, after in _splits(variable.name):
            families[before, after][number] = variable
    families = {
        key: family for key, family in families.items() if _are_alike(list(family.values()))
    }
    bulky = {key: [v.size for v in family.values()] for key, family in families.items()}
    bulky = {key: sizes for key, sizes in bulky.items() if sizes[0] > 1}
    if not bulky:
        return {}
    # Of run0/step0/u, the outer number is taken first.
    before, after = min(bulky, key=lambda key: (-max(bulky[key]), len(key[0]), -sum(bulky[key])))
    family = families[before, after]
    members: _Members = {number: {} for number in family}
    for variable in catalog.variables:
        for head, number, tail in _splits(variable.name):
            is_sibling = 2 * len(families.get((head, tail), ())) > len(family)
            if number in members and (head == before or is_sibling):
                is_aside = variable.is_aside and ("}" not in tail or variable.size == 1)
                renamed = dataclasses.replace(variable, name=f"{head}*{tail}", is_aside=is_aside)
                members[number][variable] = renamed
                break
    shared = _shared(catalog, members)
    bulk = sum(v.size for part in members.values() for v in part)
    if not flags.variable and any(v.size > bulk and not selection.is_beside(v) for v in shared):
        return {}
    if not (join or _counts_steps_or_runs(family, before, after, shared)):
        return {}
    end = re.split(r"/", after)[0]
    return {f"{before}{number}{end}": part for number, part in members.items()}


def _are_alike(family: list[Variable]) -> bool:
    """Whether arrays have one shape, but for the length of one axis."""
    shapes = {v.extent for v in family}
    if len(family) < 2 or len({len(shape) for shape in shapes}) > 1:
        return False
    return sum(len(set(sizes)) > 1 for sizes in zip(*shapes, strict=True)) <= 1


def _counts_steps_or_runs(
    family: dict[str, Variable], before: str, after: str, shared: list[Variable]
) -> bool:
    """As opposed to components and sensors, such as x1, x2, x3."""
    first, word = next(iter(family.values())), word_before(before)
    if len(word) > 1 and (names.RUN_WORD.fullmatch(word) or names.STEP_WORD.fullmatch(word)):
        return True
    clocks = timing.find_clocks(Catalog(shared), None)
    is_timed = any(selection.matching_axes(first, clock) for clock in clocks)
    if any(clock.size == len(family) for clock in clocks) and not is_timed:
        return True
    if after.startswith("}") or not word:
        return True
    if len(first.extent) > 1:
        return "/" in after or not (
            is_timed or len(family) < 4 or any(map(names.is_time, first.axes))
        )
    is_padded = any(len(number) > 2 and number[0] == "0" for number in family)
    return is_padded and not is_timed


def _by_group(catalog: Catalog, join: str | None) -> _Members:
    """The sibling groups that hold the data, if they are named as runs or are to be joined."""
    bulk = max((v.size for v in catalog.variables), default=0)
    paths = [v.name.split("/") for v in catalog.variables if v.size > 1 and 100 * v.size >= bulk]
    depth = next((i for i, level in enumerate(zip(*paths, strict=False)) if len(set(level)) > 1), 0)
    groups = {"/".join(path[: depth + 1]) for path in paths if len(path) > depth + 1}
    if not (join or all(names.names_a_run(group) for group in groups)):
        return {}
    members: _Members = {group: {} for group in groups}
    for variable in catalog.variables:
        path = variable.name.split("/")
        if (group := "/".join(path[: depth + 1])) in members:
            name = "/".join([*path[:depth], "*", *path[depth + 1 :]])
            members[group][variable] = dataclasses.replace(variable, name=name)
    return members if len(members) > 1 else {}


def _rows_by_key(table: Catalog, flags: Flags) -> list[Catalog]:
    """The rows of each run or station, or of each instant if the rows are points in space."""
    if flags.time_variable == "none" or flags.time_axis is not None or len(table.lines or ()) < 4:
        return []
    clocks = [c for c in timing.find_clocks(table, flags.time_variable) if not c.is_aside]
    clocks = [c for c in clocks if flags.time_variable or not names.matches(names.POSITION, c.name)]
    keys = dict(table.labels)
    keys |= {v.name: v.sample() for v in table.variables if v.is_aside and v.dtype.kind in "iuf"}
    keys = {name: key for name, key in keys.items() if key.shape == (len(table.lines or ()),)}
    runs = [name for name in keys if names.matches(names.RUN_WORD, name)]
    timed = [clock for clock in clocks if clock.name not in runs]
    times = timed[0].sample() if timed else np.zeros(0)
    instants, when = np.unique(times, return_inverse=True)
    is_repeated = len(instants) < 0.75 * len(times)
    for name in runs + [name for name in keys if name not in runs] * is_repeated:
        values, which = np.unique(keys[name].astype(str), return_inverse=True)
        is_key = not is_repeated or len(np.unique(which * len(instants) + when)) == len(times)
        if is_key and 1 < len(values) <= len(which) // 2:
            word = "run" if name in runs else names.stem(name)
            labels = [f"{word} {str(value).removesuffix('.0')}" for value in values]
            return _cut(table, which, labels)
    has_points = any(names.matches(names.POSITION, v.name) for v in table.variables)
    if is_repeated and has_points and len(instants) > 1:
        return _cut(table, when, [f"step {i}" for i in range(len(instants))])
    return []


def _cut(table: Catalog, which: np.ndarray, labels: list[str]) -> list[Catalog]:
    """One table for each value of `which`, in the order of their first rows."""
    order = np.argsort(which, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(which[order])) + 1)
    columns, lines = [(v, v.read()) for v in table.variables], np.array(table.lines)

    def part(rows: np.ndarray, label: str) -> Catalog:
        variables = [v.holding(values[rows]) for v, values in columns]
        words = {name: column[rows] for name, column in table.labels.items()}
        return dataclasses.replace(
            table, variables=variables, lines=lines[rows].tolist(), labels=words, part=label
        )

    return [part(*pair) for pair in sorted(zip(groups, labels, strict=True), key=lambda p: p[0][0])]
