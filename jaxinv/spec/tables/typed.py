"""Tables whose columns declare their types: Parquet files and DataFrames."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from jaxinv.spec.problems import Place
from jaxinv.spec.tables.cells import Block, Cells, Grid, HeldGrid, block_rows, mixed_cells
from jaxinv.spec.tables.header import clean_header

# How pandas stores an index that has no name.
_STORED_INDEX = re.compile(r"__index_level_[0-9]+__")
# Without a buffer pyarrow reads a column's whole row group, which may be the whole file.
_BUFFER_BYTES = 2**16


@dataclass(frozen=True, kw_only=True)
class ParquetGrid(Grid):
    """A Parquet file, of which the columns at `positions` count."""

    path: Path
    positions: tuple[int, ...]

    def blocks(self, place: Place) -> Iterator[Block]:
        row = 1
        with _parquet(self.path, place) as file:
            for batch in file.iter_batches(block_rows(len(self.headers)), use_threads=False):
                batch.validate(full=True)  # Parquet does not vouch that its text is UTF-8
                yield Block(row, [_cells(batch.column(position)) for position in self.positions])
                row += len(batch)


def open_parquet(path: Path, place: Place) -> Grid:
    """A Parquet file, to be streamed."""
    with _parquet(path, place) as file:
        headers = _headers(file.schema_arrow)
    return ParquetGrid(
        headers=tuple(headers.values()),
        is_typed=True,
        path=path.absolute(),
        positions=tuple(headers),
    )


def open_frame(frame: Any, place: Place) -> Grid:
    """A pandas DataFrame, or anything that Arrow takes for a table, such as a Polars DataFrame."""
    pandas = sys.modules.get("pandas")
    try:
        if pandas is not None and isinstance(frame, pandas.DataFrame):
            headers, columns = _pandas_columns(frame)
        else:
            table = pa.table(frame)
            named = _headers(table.schema)
            headers = list(named.values())
            columns = [_cells(table.column(position)) for position in named]
    except (pa.ArrowException, TypeError, ValueError) as error:
        place.abandon(f"must be a DataFrame or a path; this {type(frame).__name__} gave: {error}")
    return HeldGrid(headers=tuple(headers), is_typed=True, columns=columns)


@contextmanager
def _parquet(path: Path, place: Place) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
            yield file
    except (pa.ArrowException, OSError, ValueError) as error:
        place.abandon(f"cannot be read as Parquet: {str(error).strip()} Save it again.")


def _headers(schema: pa.Schema) -> dict[int, str]:
    named = enumerate(schema.names)
    return {at: clean_header(name) for at, name in named if not _STORED_INDEX.fullmatch(name)}


def _pandas_columns(frame: Any) -> tuple[list[str], list[Cells]]:
    """Column by column, since Arrow refuses a repeated header or a column of mixed types."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    indexes = [level for level in levels if level.name is not None and level.name not in frame]
    named = [(level.name, level.to_series()) for level in indexes] + list(frame.items())
    columns = []
    for _, series in named:
        if series.dtype == object:  # where Arrow would take True among numbers for 1
            columns.append(mixed_cells(series.where(series.notna(), None).tolist()))
        else:
            columns.append(_cells(pa.array(series.copy(), from_pandas=True)))
    return [clean_header(str(name)) for name, _ in named], columns


def _cells(values: pa.Array | pa.ChunkedArray) -> Cells:
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    kind = values.type
    if pa.types.is_dictionary(kind):
        return _cells(_cells(values.dictionary).values.take(values.indices))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return Cells(values, values.cast(pa.float64(), safe=False))
    if pa.types.is_decimal(kind):  # Arrow's direct cast is not correctly rounded
        return Cells(values, values.cast(pa.string()).cast(pa.float64()))
    if kind in (pa.large_string(), pa.string_view(), pa.null()):
        return Cells(values.cast(pa.string()))
    return Cells(values)
