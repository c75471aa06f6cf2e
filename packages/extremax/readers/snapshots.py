"""`extremax.read`: trajectories from users' files and objects."""

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence

import numpy as np

from extremax.readers import remainders, time_copies, vectors, views
from extremax.readers.assembly import assemble
from extremax.readers.catalog import Catalog
from extremax.readers.data import Data
from extremax.readers.flags import Flags, as_text
from extremax.readers.formats import Opening
from extremax.readers.joining import join_sources
from extremax.readers.lazy_records import LazyRecord, lazy_record, like
from extremax.readers.sources import Source, open_sources

_Number = float | int | np.number


def read(
    paths: Source | Iterable[Source],
    *,
    variable: str | Sequence[str] | None = None,
    inputs: str | Sequence[str] | None = None,
    time_axis: int | np.integer | None = None,
    run_axis: int | np.integer | str | None = None,
    time_variable: str | None = None,
    join: str | None = None,
    missing: _Number | str | Sequence[_Number | str] | None = None,
    mask: str | None = None,
    weights: str | None = None,
    decimal: str | None = None,
    day_first: bool = False,
    month_first: bool = False,
    sheet: str | None = None,
    dt: _Number | None = None,
    skip: int | np.integer = 0,
) -> Data:
    """Read snapshots from files, or from xarray, pandas and NumPy objects.

    Each keyword is a flag of `extremax inspect` and `extremax analyze`, and is needed only where
    the data leave the matter open. Every guess is in the result's `notes`. Nothing is
    interpolated: a gap ends one trajectory and begins the next.

    Args:
        paths: A file, a folder, a pattern such as `"u_*.nc"` or an object, or several. A file's
            format is told from its content.
        variable: The array or column to read, or several to join as channels.
        inputs: The series that drive the system, such as the rain on a river. They are left out
            of the state, and a gap in one is a gap of the record.
        time_axis: The axis of time, counted from 0 in the shape that the file's owner sees.
        run_axis: The axis that holds separate runs, by number or by name, or "none".
        time_variable: The vector of times, or "none" to take the snapshots as evenly spaced.
        join: Whether several files, or the groups of one, are "steps", "runs" or "channels".
        missing: The numbers or words that mark missing values, each perhaps as "NAME=VALUE" for
            one variable. With "none", no value is guessed to be a marker.
        mask: "NAME=VALUE" leaves out the cells where that variable has that value, and "gaps"
            those that are missing in any snapshot.
        weights: The variable that holds the cells' areas, or "none".
        decimal: A table's decimal mark, "." or ",".
        day_first: Whether dates such as 01/02/2024 have the day first.
        month_first: Whether they have the month first.
        sheet: The sheet of a workbook.
        dt: The time between snapshots, in place of what the files say.
        skip: How many snapshots to leave out at the start of each run, such as a transient.

    Raises:
        ValueError: The data are damaged, too large or uneven in time, or they can be read in two
            ways. The message then gives the flag for each.

    Example:
        >>> import numpy as np, pandas, extremax
        >>> hours = pandas.date_range("2024-03-01", periods=6, freq="h")
        >>> data = extremax.read(pandas.Series([1.2, 1.4, np.nan, 1.1, 0.9, 1.3], hours))
        >>> [len(run) for run in data.trajectories], data.dt, data.time_unit
        ([2, 3], 3600.0, 'seconds')
    """
    flags = Flags(
        variable=as_text(variable),
        inputs=as_text(inputs),
        time_axis=None if time_axis is None else int(time_axis),
        run_axis=as_text(run_axis),
        time_variable=time_variable,
        join=join,
        missing=as_text(missing),
        mask=mask,
        weights=weights,
        decimal=decimal,
        day_first=bool(day_first),
        month_first=bool(month_first),
        sheet=sheet,
        dt=None if dt is None else float(dt),
        skip=int(skip),
    )
    sources = (
        [paths] if isinstance(paths, Source) or not isinstance(paths, Iterable) else list(paths)
    )
    if odd := [type(source).__name__ for source in sources if not isinstance(source, Source)]:
        raise TypeError(
            f"paths must be paths, or objects of xarray, pandas or NumPy, but holds a {odd[0]}."
        )
    return read_sources(sources, flags)


def read_sources(sources: Sequence[Source], flags: Flags) -> Data:
    """`read`, once its arguments are checked."""
    with contextlib.ExitStack() as files:
        catalogs, _ = open_sources(sources, Opening(files, flags, preview=False))
        return assemble(lazy_records(catalogs, flags), flags)


def lazy_records(catalogs: list[Catalog], flags: Flags) -> list[LazyRecord]:
    """The records of some sources, which must be of one system."""
    catalogs = [vectors.as_table(catalog, flags) for catalog in catalogs]
    if flags.variable is None:
        catalogs = list(map(time_copies.set_aside, catalogs))
    catalogs = remainders.like_their_siblings(catalogs)
    first, *others = (lazy_record(joined, flags) for joined in join_sources(catalogs, flags))
    others = [like(record, first) for record in others]
    for other in others:
        ours, theirs = ((len(record.channels), *record.shape[2:]) for record in (first, other))
        titles = [[v.name for v in record.channels] for record in (first, other)]
        driving = [[v.name for v in record.inputs] for record in (first, other)]
        if len(driving[0]) != len(driving[1]):
            fault = f"the inputs {driving[1]}, but {first.catalog.part} has {driving[0]}"
        elif _state(ours) != _state(theirs):
            fault = f"states of shape {_state(theirs)}, but {first.catalog.part} has {_state(ours)}"
        elif ours == theirs and ours[0] > 1 and titles[0] != titles[1]:
            fault = f"the channels {titles[1]}, but {first.catalog.part} has {titles[0]}"
        else:
            continue
        raise ValueError(
            f"{other.catalog.part} has {fault}. The files must be trajectories of one system; "
            "--variable and --time-axis say what to read."
        )
    return [first, *(_recut(record, first) for record in others)]


def _state(shape: tuple[int, ...]) -> tuple[int, ...]:
    return shape[1:] if shape[0] == 1 and len(shape) > 1 else shape


def _recut(record: LazyRecord, model: LazyRecord) -> LazyRecord:
    """The columns of one file may be the matrix of another."""
    if len(record.channels) == len(model.channels):
        return record
    rest = range(3, len(record.shape))
    if len(record.channels) == 1:
        channels = [
            views.arranged(record.channels[0], [0, 1, *rest], {2: i})
            for i in range(record.shape[2])
        ]
    else:
        whole = views.stacked(record.channels)
        channels = [views.arranged(whole, [1, 2, 0, *range(3, len(whole.shape))])]
    return dataclasses.replace(record, channels=channels)
