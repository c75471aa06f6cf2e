"""Parquet files, and pandas' objects."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas

from extremax.readers import names, tables
from extremax.readers.catalog import Catalog
from extremax.readers.flags import Flags
from extremax.readers.refusal import PREVIEW_VALUES, Refusal, needing, require_room


def open_parquet(path: Path, flags: Flags, *, preview: bool) -> Catalog:
    """List the columns of a Parquet file, with the index that pandas saved in it."""
    with needing("parquet", "Parquet"):
        import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False) as file:
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        if preview and rows > (most := PREVIEW_VALUES // (8 * max(columns, 8))):
            table = next(file.iter_batches(most))
        else:
            require_room("the table", rows * columns, 24)
            table = file.read()
    catalog = from_pandas(table.to_pandas(), flags)
    return dataclasses.replace(catalog, share=len(table) / rows)


def from_pandas(frame: object, flags: Flags) -> Catalog:
    """List the columns of a DataFrame or a Series. An index that says something comes first."""
    if isinstance(frame, pandas.Series):
        frame = frame.to_frame("values" if frame.name is None else frame.name)
    if not isinstance(frame, pandas.DataFrame):
        raise TypeError(f"A {type(frame).__name__} cannot be read. Pass a pandas DataFrame.")
    if frame.empty:
        raise Refusal("the table is empty.")
    header = ["/".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    columns: list[tables.Column] = [_values(frame.iloc[:, i]) for i in range(len(header))]
    index = frame.index
    # Row numbers, perhaps of rows that were filtered or sorted, yield to a column of times.
    is_numbering = index.names == [None] and index.dtype.kind in "iu"
    is_dated = any(isinstance(c, np.ndarray) and c.dtype.kind in "Mm" for c in columns)
    has_times = is_dated or any(map(names.is_time, header))
    if not (is_numbering and (has_times or isinstance(index, pandas.RangeIndex))):
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        header = [str(level.name or "index") for level in levels] + header
        columns = [*(_values(level.to_series()) for level in levels), *columns]
    return tables.from_columns(header, columns, flags)


def _values(column: pandas.Series) -> np.ndarray | list[str]:
    """Numbers and dates as an array, and all else as the cells of a text file."""
    if isinstance(column.dtype, pandas.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pandas.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufcMm":
        return column.to_numpy()
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    if isinstance(column.iloc[0], np.ndarray | list):
        return np.stack(column.tolist())
    absent = column.isna().tolist()
    return ["" if no else str(cell).strip() for cell, no in zip(column, absent, strict=True)]
