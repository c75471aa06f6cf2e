"""How several files or groups fit together: as steps, as runs or as channels."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from extremax.readers import axes, labels, names, selection, smoothness, steps, timing
from extremax.readers.catalog import Catalog, Variable
from extremax.readers.flags import Flags
from extremax.readers.numbering import in_order, numbering
from extremax.readers.parts import parts_of
from extremax.readers.refusal import Refusal, naming
from extremax.store.files import listing

_Channels = list[Catalog]
"""The catalogs that hold the channels of the same snapshots: most often one."""

_LONG_RECORD = 200
_COMPARED = 8


def join_sources(sources: list[Catalog], flags: Flags) -> list[_Channels]:
    """Reduce files and their groups to records, each of which has an axis of time."""
    joins: list[str | None] = [*flags.joins, None, None]
    if len(sources) == 1:
        return _unfold(sources[0], flags, joins)
    unfolded = [_unfold(source, flags, joins[1:]) for source in labels.reconciled(sources)]
    records = [record for found in unfolded for record in found]
    if any(len(record) > 1 for record in records):
        return records
    with naming(f"{sources[0].source} and {len(sources) - 1:,} more"):
        return _join([record[0] for record in records], flags, joins[0], "file")


def _unfold(catalog: Catalog, flags: Flags, joins: list[str | None]) -> list[_Channels]:
    with naming(catalog.source):
        parts = parts_of(catalog, flags, joins[0])
        if not parts:
            return [[catalog]]
        inner = [record for part in parts for record in _unfold(part, flags, [*joins[1:], None])]
        if all(len(record) == 1 for record in inner):
            inner = _join([record[0] for record in inner], flags, joins[0], "part")
    if len(inner) == 1 and len(inner[0]) == 1:
        return [[dataclasses.replace(inner[0][0], part=catalog.part)]]
    return inner


def _join(parts: list[Catalog], flags: Flags, given: str | None, noun: str) -> list[_Channels]:
    if given != "runs" and len(groups := _by_variables(parts, flags, given, noun)) > 1:
        return _side_by_side(groups, flags, None if given == "channels" else given, noun)
    counting = numbering(parts)
    is_run_first = counting and counting.values is None and names.RUN_WORD.fullmatch(counting.word)
    if given in (None, "steps") and counting and is_run_first:
        runs: dict[str, list[Catalog]] = {}
        for number, part in zip(counting.leading, parts, strict=True):
            runs.setdefault(number, []).append(part)
        if len(runs) < len(parts) and all(len(run) > 1 for run in runs.values()):
            return [record for run in runs.values() for record in _join(run, flags, given, noun)]
    if given is None:
        join, reason = _decide(parts, flags, noun)
    else:  # Steps that have an axis of time are put end to end once they are loaded.
        join, reason = "runs" if given == "steps" and _has_time_axis(parts, flags) else given, ""
    if join == "steps":
        whole = steps.stack(parts, flags.time_variable)
        why = f"{reason} (--join runs overrides this)" if reason else "as asked"
        return [[_noted(whole, f"{_each(whole.steps or (), noun)}, is one snapshot, {why}.")]]
    note = f"{_each([p.part for p in parts], noun)}, is a run, {reason} (--join overrides this)."
    return [[_noted(part, note) if reason else part] for part in parts]


def _each(paths: Sequence[str], noun: str) -> str:
    return f"Each of the {len(paths):,} {noun}s, {Path(paths[0]).name} to {Path(paths[-1]).name}"


def _noted(catalog: Catalog, note: str) -> Catalog:
    return dataclasses.replace(catalog, notes=[note, *catalog.notes])


def _contents(part: Catalog, flags: Flags) -> frozenset[str]:
    """The names of what a part measures, without those that say nothing."""
    if flags.variable:
        return frozenset(name for name in flags.variables + flags.input_names if part.named(name))
    data = selection.candidates(part, timing.find_clocks(part, flags.time_variable))
    data = [v for v in data if len(v.extent) > 1] or data
    stems = {names.stem(v.name).lower() for v in data}
    stems = {s for s in stems if not names.ANONYMOUS.fullmatch(names.without_numbers(s))}
    return frozenset(stems if part.lines else map(names.without_numbers, stems))


def _by_variables(
    parts: list[Catalog], flags: Flags, given: str | None, noun: str
) -> list[list[Catalog]]:
    """Group parts by what they measure, if no two groups measure the same thing."""
    groups: dict[frozenset[str], list[Catalog]] = {}
    for part in parts:
        groups.setdefault(_contents(part, flags), []).append(part)
    apart = all(groups) and sum(map(len, groups)) == len(frozenset().union(*groups))
    if len(groups) > 1 and apart:
        are_fields = all(names.FIELD.fullmatch(name) for key in groups for name in key)
        is_labelled = all(part.lines or any(v.axes for v in part.variables) for part in parts)
        if given or flags.variable or flags.inputs or are_fields or is_labelled:
            return list(groups.values())
        if not all(_words(part.part) & {"run"} for part in parts):
            raise _question(parts, noun, "channels")
    # Bare arrays are told apart by the names of their files: u_001.npy, v_001.npy.
    by_name: dict[str, list[Catalog]] = {}
    for part in parts:
        stem = names.without_numbers(Path(part.part).stem)
        by_name.setdefault(stem, []).append(part)
    if given == "channels":
        return list(by_name.values()) if len(by_name) > 1 else [[part] for part in parts]
    if len(by_name) > 1 and not any(groups) and all(names.matches(names.FIELD, s) for s in by_name):
        if given is None and len(by_name) == len(parts):
            raise _question(parts, noun, "channels")
        return list(by_name.values())
    return [parts]


def _side_by_side(
    groups: list[list[Catalog]], flags: Flags, given: str | None, noun: str
) -> list[_Channels]:
    joined = [_join(group, flags, given, noun) if group[1:] else [group] for group in groups]
    if len({len(records) for records in joined}) > 1:
        counts = listing(
            f"{len(r):,} like {g[0].part}" for r, g in zip(joined, groups, strict=True)
        )
        raise Refusal(f"the {noun}s hold different variables, but not of the same runs: {counts}.")
    return [[c for record in records for c in record] for records in zip(*joined, strict=True)]


def _words(label: str) -> set[str]:
    """The kinds of word in the last part of a name."""
    words = [w.lower() for w in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", Path(label).stem) if len(w) > 1]
    kinds = {"run": names.RUN_WORD, "step": names.STEP_WORD}
    return {kind for kind, pattern in kinds.items() if any(map(pattern.fullmatch, words))}


def _main_variable(part: Catalog, flags: Flags) -> tuple[Variable | None, list[Variable]]:
    wanted = flags.time_variable if part.named(flags.time_variable or "") else None
    clocks = timing.find_clocks(part, wanted)
    data = [v for name in flags.variables for v in part.named(name)]
    data = data or selection.candidates(part, clocks)
    data.sort(key=lambda v: (-v.size, names.matches(names.POSITION, v.name)))
    return next(iter(data), None), clocks


def _share_a_mesh(parts: list[Catalog], flags: Flags) -> bool:
    if not all(part.lines for part in parts[:2]):
        return False
    if steps.instant(parts[0], None) is None and any(map(timing.tells_time, parts[0].variables)):
        return False
    fixed = steps.fixed_columns(parts[0], parts[1])
    is_measured = len(fixed) < len(parts[0].variables) and flags.time_variable not in fixed
    # With no names, a mesh shows in columns that go back and forth, as no time does.
    steps_along = [parts[0].named(name)[0].increments() for name in fixed]
    is_grid = 1 < len(fixed) <= 4 and not any((along > 0).all() for along in steps_along)
    is_grid = is_grid and parts[0].variables[0].name == fixed[0]
    return is_measured and (is_grid or any(names.matches(names.POSITION, n) for n in fixed))


def _has_time_axis(parts: list[Catalog], flags: Flags) -> bool:
    """Whether the first part says that it holds many snapshots."""
    first = parts[0]
    variable, clocks = _main_variable(first, flags)
    if first.steps or flags.time_axis is not None:
        return True
    is_instant = first.lines and steps.instant(first, None)
    if variable is None or is_instant or _share_a_mesh(parts, flags):
        return False
    are_steps = "step" in _words(first.part)
    if first.lines and (are_steps or (flags.joins[:1] == ["steps"] and _are_profiles(parts))):
        clocks = list(filter(timing.tells_time, clocks))  # A rising first column may be a position.
    if steps.is_bare_matrix(first):  # And it may be the edge of a field.
        clocks = [c for c in clocks if c.holds_dates or timing.is_regular(c.increments())]
    if any(c.size == len(parts) and c in parts[1].variables for c in clocks):
        return "run" in _words(first.part)
    is_named = any(map(names.is_time, variable.long_names.values()))
    return is_named or any(axes.clock_axes(variable, clock) for clock in clocks)


def _decide(parts: list[Catalog], flags: Flags, noun: str) -> tuple[str, str]:
    """Steps or runs, and the reason unless it goes without saying."""
    first, counting = parts[0], numbering(parts)
    word = counting.word if counting else ""
    kinds = _words(first.part) if counting or names.names_a_run(first.part) else set()
    if counting and re.search(rf"(?:{names.RUN_WORD.pattern})[-_]?\d+\D+\d", Path(first.part).stem):
        kinds -= {"run"}  # That word has a number of its own, as in case3_0001.
    if names.RUN_WORD.fullmatch(word) or names.STEP_WORD.fullmatch(word):
        kinds = {"run" if names.RUN_WORD.fullmatch(word) else "step"}
    variable, clocks = _main_variable(first, flags)
    if _has_time_axis(parts, flags):
        # A first column that rises may be the position along a profile.
        is_told = flags.time_variable or any(map(timing.tells_time, clocks))
        is_guess = first.lines and flags.time_axis is None and not is_told
        if is_guess and variable and counting and kinds != {"run"} and _are_profiles(parts):
            raise _question(parts, noun, "steps")
        if noun == "file":
            return "runs", ""
        if kinds == {"run"} or first.steps or (counting and not word) or "}" in first.part:
            return "runs", "since each has an axis of time"
        raise _question(parts, noun, "channels")
    if _share_a_mesh(parts, flags):
        if kinds != {"run"} or steps.lists_a_grid(first):
            return "steps", "because they list the same points"
        if len(steps.fixed_columns(first, parts[1])) > 1:
            raise _question(parts, noun, "steps")
    instants = steps.read_instants(parts[:_COMPARED], flags.time_variable)
    if instants and (
        kinds != {"run"} or timing.is_regular(np.diff(np.sort(instants.read().astype(float))))
    ):
        return "steps", "because each has one time"
    if kinds == {"run"}:
        # Programs number their snapshots as sim_001, too.
        if variable and counting and _by_values(parts, variable, flags, noun)[0] == "steps":
            raise _question(parts, noun, "steps")
        return "runs", "" if noun == "file" else "because of their names"
    if shared := [c for c in clocks if c.size == len(parts) and c in parts[1].variables]:
        return "steps", f"because {shared[0].name!r} has a time for each"
    if kinds == {"step"} or (variable and axes.is_one_snapshot(variable)):
        return "steps", "because of their names" if kinds else "because all their axes are space"
    if variable is None or not counting:
        return "runs", ""
    if steps.is_bare_matrix(first):
        parts = [steps.as_matrix(part) for part in parts]
        variable = parts[0].variables[0]
    join, reason = _by_values(parts, variable, flags, noun)
    if not join:
        raise _question(parts, noun, "steps")
    return join, reason


def _are_profiles(parts: list[Catalog]) -> bool:
    """Whether tables share their first column, and their last changes gradually between them."""
    ordered = in_order(parts)[:_COMPARED]
    columns = [part.variables[-1].sample() for part in ordered]
    is_shared = parts[0].variables[0].name in steps.fixed_columns(parts[0], parts[1])
    is_alike = len({column.shape for column in columns}) == 1 and columns[0].size > 0
    return is_shared and is_alike and smoothness.likeness(columns)[1]


def _by_values(
    parts: list[Catalog], variable: Variable, flags: Flags, noun: str
) -> tuple[str, str]:
    """Numbered arrays with no times: snapshots resemble their neighbours, and runs do not."""
    ordered = in_order(parts)
    counting = numbering(ordered)
    if counting and counting.values is not None:
        ordered = [ordered[i] for i in np.argsort(counting.values)]
    ordered = ordered[:_COMPARED]
    arrays = [_main_variable(part, flags)[0] for part in ordered]
    if any(v is None or v.extent != variable.extent for v in arrays):
        return "runs", "since their lengths differ"
    samples = [v.sample().squeeze() for v in arrays if v]
    try:
        axis = axes.pick_time_axis(parts[0], variable, [], None)[0]
        length, width = variable.shape[axis], variable.size // variable.shape[axis]
    except Refusal:
        length = width = 0
    if length and len(parts) == 2:
        return "runs", ""
    if not samples[0].size or len({sample.shape for sample in samples}) > 1:
        return "", ""
    is_alike, is_ordered = smoothness.likeness(samples)
    is_record = length >= _LONG_RECORD or 1 < width <= 4 or (length > 0 and bool(parts[0].lines))
    if is_ordered and not (is_record and width > 1):
        return "steps", "because each resembles the next more than the next but one"
    if length >= _LONG_RECORD and len(variable.extent) > 2 and not is_ordered:
        return "runs", "since they are long"
    is_ring = width == 1 and all(smoothness.wraps_round(sample, 0) for sample in samples)
    may_be_runs = noun == "file" or width > 1 or "}" in parts[0].part
    if is_record and may_be_runs and not (is_alike or is_ring):
        return "runs", "since they are long and unlike each other"
    return "", ""


def _question(parts: list[Catalog], noun: str, other: str) -> Refusal:
    readings = {
        "steps": f"--join steps reads them as {len(parts):,} snapshots of one run",
        "channels": "--join channels reads them as the channels of one run",
    }
    return Refusal(
        f"nothing tells how the {noun}s {listing((Path(p.part).name for p in parts), 3)} fit "
        f"together. {readings[other]}, and --join runs as {len(parts):,} runs of one system."
    )
