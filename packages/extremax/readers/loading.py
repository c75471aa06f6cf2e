"""Load records, as runs with NaN wherever a value is missing."""

import bisect
import dataclasses
import itertools

import numpy as np

from extremax.readers import markers, repeats, timing
from extremax.readers.flags import Flags
from extremax.readers.gaps import Run
from extremax.readers.lazy_records import LazyRecord
from extremax.readers.numbering import natural
from extremax.readers.refusal import Refusal, naming, require_room
from extremax.store.files import listing

# Files that are shorter than this are of little use apart.
_SHORTEST_RUN = 100


def load_runs(records: list[LazyRecord], flags: Flags) -> tuple[list[Run], list[str]]:
    """The runs of all records, and notes on their markers and on how they follow each other."""
    source = records[0].catalog.source
    with naming(source):
        channels = [v for record in records for v in record.channels]
        widest = max(max(v.dtype.itemsize, 4) for v in channels)
        # The values as stored, as floating-point numbers, and with time first.
        require_room(listing(channels, 4), sum(v.size for v in channels), 3 * widest)
    blocks = [_block(record) for record in records]
    if len({np.iscomplexobj(block) for block in blocks}) > 1:
        raise ValueError(f"Some files have complex values, and others have not, as {source}.")
    inputs = [_inputs(record) for record in records]
    titles = [v.name for v in records[0].channels]
    with naming(source):
        state = [(name, [block[:, :, i] for block in blocks]) for i, name in enumerate(titles)]
        state += [(v.name, [own[i] for own in inputs]) for i, v in enumerate(records[0].inputs)]
        declared = list({value for record in records for value in record.catalog.markers})
        notes = markers.blank_markers(state, declared, flags)
    names = [v.name for v in records[0].inputs]
    runs = [
        _runs(record, block, dict(zip(names, own, strict=True)), flags)
        for record, block, own in zip(records, blocks, inputs, strict=True)
    ]
    return _continued(records, runs, flags, notes), notes


def _block(record: LazyRecord) -> np.ndarray:
    """The state as `(runs, time, channels, *space)`."""
    with naming(record.catalog.source):
        block = np.stack([channel.read() for channel in record.channels], axis=2)
        if record.marker:
            np.copyto(
                block, np.nan, where=(record.marker[0].read() == record.marker[1])[:, :, None]
            )
    return block


def _inputs(record: LazyRecord) -> list[np.ndarray]:
    with naming(record.catalog.source):
        return [v.read().copy() for v in record.inputs]


def _runs(
    record: LazyRecord, block: np.ndarray, inputs: dict[str, np.ndarray], flags: Flags
) -> list[Run]:
    catalog, titles = record.catalog, [v.name for v in record.channels]
    with naming(catalog.source):
        clock = record.clock and timing.clock_of(record.clock, record.clock.read())
    series = {}
    own = ",".join(str(value) for name, value in flags.markers() if not name)
    others = dataclasses.replace(
        flags, missing=flags.missing and own + ",none" * (not flags.guesses_markers)
    )
    for variable in record.series:
        if variable.name in titles and block.ndim == 3:
            values = block[:, :, titles.index(variable.name)]
        else:
            try:
                values = variable.read().copy()
                markers.blank_markers([(variable.name, [values])], catalog.markers, others)
            except Refusal:  # It is ruled out below, as if it had a gap.
                values = np.full(variable.shape, np.nan)
        if np.isrealobj(values):
            series[variable.name] = np.broadcast_to(values, block.shape[:2])
    series |= {name: np.broadcast_to(values, block.shape[:2]) for name, values in inputs.items()}
    part = f", {catalog.part}" * (catalog.part not in catalog.source and not catalog.steps)
    runs = [
        Run(
            values,
            titles,
            {name: rows[i] for name, rows in series.items()},
            clock,
            catalog.place,
            catalog.source + part + f", run {i}" * (len(block) > 1),
            catalog.lines is not None,
            tuple(inputs),
        )
        for i, values in enumerate(block)
    ]
    return [run.at(slice(None, None, -1)) for run in runs] if record.is_backwards else runs


def _continued(
    records: list[LazyRecord], runs: list[list[Run]], flags: Flags, notes: list[str]
) -> list[Run]:
    """Put files end to end if asked, or if they are short and their times follow on."""
    apart = [run for found in runs for run in found]
    is_asked = flags.joins[:1] == ["steps"] and not records[0].catalog.steps
    if (
        len(records) < 2
        or len({len(found) for found in runs}) > 1
        or (flags.joins and not is_asked)
    ):
        return apart
    clocks = [found[0].clock for found in runs if found[0].clock]
    order = sorted(range(len(records)), key=lambda i: natural(records[i].catalog.part))
    # A lone snapshot is no run, and runs that share snapshots are one.
    is_one = is_asked or any(record.catalog.is_one_snapshot for record in records)
    if len(clocks) == len(records):
        ticks = [clock.ticks_on(clocks[0]) for clock in clocks]
        order.sort(key=lambda i: ticks[i][0])
        step = float(np.median(np.diff(ticks[0]))) or np.nan
        steps = np.zeros(len(order) - 1)
        for seam, (a, b) in enumerate(itertools.pairwise(order)):
            shared = int((ticks[b] < ticks[a][-1] + step / 2).sum())
            is_restart = (
                0 < shared < len(ticks[a])
                and step > 0
                and all(
                    repeats.are_same(before, row - shared, after, row)
                    for before, after in zip(runs[a], runs[b], strict=True)
                    for row in range(shared)
                )
            )
            steps[seam] = 1 if is_restart else (ticks[b][0] - ticks[a][-1]) / step
            is_one = is_one or is_restart
        if not is_asked and not ((steps > 0.5).all() and np.median(steps) < 1.5):
            return apart
    elif not is_asked:
        return apart
    if not is_one and max(record.shape[1] for record in records) >= _SHORTEST_RUN:
        notes.append(
            "Each file's times follow on from another's; --join steps would make one run of them."
        )
        return apart
    notes.append(
        f"The {len(records):,} files follow each other in time, and were put end to end (--join "
        "runs keeps them apart)."
    )
    return [_end_to_end([runs[i][member] for i in order]) for member in range(len(runs[0]))]


def _end_to_end(pieces: list[Run]) -> Run:
    first = pieces[0]
    starts = [0, *itertools.accumulate(len(piece.values) for piece in pieces)]

    def place(index: int) -> str:
        which = bisect.bisect_right(starts, index) - 1
        return f"{pieces[which].place(index - starts[which])} of {pieces[which].source}"

    clock, clocks = None, [piece.clock for piece in pieces if piece.clock]
    if len(clocks) == len(pieces):
        ticks = np.concatenate([c.ticks_on(clocks[0]) for c in clocks])
        clock = dataclasses.replace(clocks[0], ticks=ticks)
    common = [name for name in first.series if all(name in piece.series for piece in pieces)]
    return dataclasses.replace(
        first,
        values=np.concatenate([piece.values for piece in pieces]),
        series={name: np.concatenate([piece.series[name] for piece in pieces]) for name in common},
        clock=clock,
        place=place,
    )
