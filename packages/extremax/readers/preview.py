"""What a reading would give, in bounded time and memory, however large the files are."""

import contextlib
import dataclasses
from collections.abc import Sequence

from extremax.readers.assembly import assemble, once_each
from extremax.readers.data import Data
from extremax.readers.flags import Flags
from extremax.readers.formats import Opening
from extremax.readers.lazy_records import LazyRecord
from extremax.readers.refusal import MAX_TEXT_BYTES, MAX_VALUES, PREVIEW_VALUES
from extremax.readers.snapshots import lazy_records
from extremax.readers.sources import Source, open_sources
from extremax.store import memory

_LONGEST = 2**20


@dataclasses.dataclass(frozen=True)
class Preview:
    """The size of a record, and its values or a sample of them.

    Attributes:
        data: All the data, or else their first snapshots and cells, if even those can be had.
        is_whole: Whether `data` is all. If not, the counts take no account of gaps.
        is_estimate: Whether the counts are scaled up from the first rows or files.
        runs: The number of runs, each of which gaps may split.
        snapshots: That of the snapshots in all.
        shape: The shape of a state.
        notes: As in `Data`, and what was not looked at.
    """

    data: Data | None
    is_whole: bool
    is_estimate: bool
    runs: int
    snapshots: int
    shape: tuple[int, ...]
    notes: tuple[str, ...]


def preview(sources: Sequence[Source], flags: Flags) -> Preview:
    """Read small data whole, and of large data the headers and one corner."""
    with contextlib.ExitStack() as files:
        catalogs, count = open_sources(sources, Opening(files, flags, preview=True))
        records = lazy_records(catalogs, flags)
        rows, opened = min(catalog.share for catalog in catalogs), len(catalogs) / count
        size = sum(v.size for record in records for v in record.channels)
        if size <= PREVIEW_VALUES and rows == opened == 1:
            data = assemble(records, flags)
            snapshots = sum(map(len, data.trajectories))
            shape = data.trajectories[0].shape[1:]
            return Preview(data, True, False, len(set(data.sources)), snapshots, shape, data.notes)
        data, notes = _sample(records[0], flags)
    first, runs = records[0], sum(record.shape[0] for record in records)
    snapshots = sum(record.shape[0] * record.shape[1] for record in records) / opened
    space = first.shape[2:]
    if first.catalog.state and rows < 1:
        space = (round(space[0] / rows),)
    else:
        snapshots /= rows
    channels = len(data.channel_names or ()) if data else len(first.channels)
    is_complex = data.is_complex if data else first.channels[0].dtype.kind == "c"
    shape = (2,) * is_complex + (channels,) * (channels > 1 or not space) + space
    if opened < 1:
        notes.append(f"Only the first {len(catalogs):,} of {count:,} files were opened.")
        runs = runs if first.catalog.steps else round(runs / opened)
    if rows < 1:
        notes.append(
            f"Only the first {rows:.2%} of the rows were read. Text may have {MAX_TEXT_BYTES:,} "
            "bytes in all."
        )
    size = round(size / rows / opened)
    needed = 3 * size * max(first.channels[0].dtype.itemsize, 4)
    if size > MAX_VALUES or needed > memory.total():
        notes.append(
            f"This is too large to analyze here: its {size:,} values need {needed / 1e9:.0f} GB of "
            f"memory, of {memory.total() / 1e9:.0f}. Save a shorter or coarser record."
        )
    return Preview(data, False, min(rows, opened) < 1, runs, round(snapshots), shape, tuple(notes))


def _sample(record: LazyRecord, flags: Flags) -> tuple[Data | None, list[str]]:
    """The first snapshots of the first runs. A fault in so few values may not be one of all."""
    notes = once_each([("", [*record.notes, *record.catalog.notes])])
    corners = [
        v.corner(PREVIEW_VALUES // len(record.channels), first=(0, 1)) for v in record.channels
    ]
    if not all(corners):
        return None, [*notes, "No value was looked at, since the format cannot be read in part."]
    stops = [min(part.stop for part in parts) for parts in zip(*filter(None, corners), strict=True)]
    stops[:2] = min(stops[0], 4), min(stops[1], _LONGEST)
    corner = tuple(slice(0, n) for n in stops)
    cells = (
        "" if tuple(stops[2:]) == record.shape[2:] else f", in a corner of {tuple(stops[2:])} cells"
    )
    scope = f"Values and times were checked in the first {stops[1]:,} snapshots only{cells}."
    try:
        data = assemble([record.cropped(corner)], flags)
    except ValueError as fault:
        return None, [*notes, f"{scope} There, {fault}"]
    return data, [*data.notes, f"{scope} Later gaps and markers are found when all is read."]
