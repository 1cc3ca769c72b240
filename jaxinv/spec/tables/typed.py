"""Tables whose columns declare their types: DataFrames, and Parquet files or folders of them."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxinv.spec.files import reading
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.tables.cells import (
    Block,
    Cells,
    Grid,
    HeldGrid,
    Remark,
    block_rows,
    cell_text,
    mixed_cells,
)
from jaxinv.spec.tables.header import Header, Wanted, clean_header, side_header, transposed_grid

PARQUET = b"PAR1\x15"

# How pandas stores an index that has no name.
_STORED_INDEX = re.compile(r"__index_level_[0-9]+__")
# Without a buffer pyarrow reads a column's whole row group, which may be the whole file.
_BUFFER_BYTES = 2**16
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_TABLE_SUFFIXES = (".csv", ".tsv", ".gz", ".xlsx", ".xls", ".ods")


class _Unstored(NamedTuple):
    """The columns that a table has beside those in its file.

    pandas keeps an evenly spaced index only as a range in the metadata, and a part's value in a
    column by which the table was partitioned is in its folder's name: `setup_cost=400`.
    """

    ranges: dict[str, range]
    partitions: dict[str, str | None]

    def added_to(self, table: pa.Table, start: int) -> pa.Table:
        """`table`, which begins `start` rows into its file, with these columns."""
        for name, whole in self.ranges.items():
            span = whole[start : start + len(table)]
            table = table.add_column(0, name, [np.arange(span.start, span.stop, span.step)])
        for name, value in self.partitions.items():
            table = table.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(table)))
        return table


@dataclass(frozen=True, kw_only=True)
class ParquetGrid(Grid):
    """Parquet files that share a `schema`, of which the columns at `positions` count."""

    parts: Sequence[tuple[Path, _Unstored]]
    schema: pa.Schema
    positions: tuple[int, ...]

    def blocks(self, place: Place) -> Iterator[Block]:
        row = 1
        for path, unstored in self.parts:
            start = row
            with _parquet(path, len(self.parts) > 1, place) as file:
                for batch in file.iter_batches(block_rows(len(self.headers)), use_threads=False):
                    batch.validate(full=True)  # Parquet does not vouch that its text is UTF-8
                    table = unstored.added_to(pa.table(batch), row - start)
                    if len(self.parts) > 1:
                        table = table.select(self.schema.names).cast(self.schema)
                    yield Block(row, [_cells(table.column(at)) for at in self.positions])
                    row += len(batch)


def open_parquet(path: Path, wanted: Wanted, place: Place) -> Grid:
    """A Parquet file, or a folder of parts, to be streamed."""
    path = path.absolute()
    with reading(place):
        files = _part_files(path, place) if path.is_dir() else [path]
    parts, schemas = [], []
    for part in files:
        with _parquet(part, len(files) > 1, place) as file:
            stored = file.schema_arrow
            index = _range_index(stored, file.metadata.num_rows, wanted, place)
            folders = (name.partition("=") for name in part.relative_to(path).parts[:-1])
            partitions = {
                unquote(name): None if value == _NULL_PARTITION else unquote(value)
                for name, equals, value in folders
                if equals and unquote(name) not in stored.names
            }
            parts.append((part, _Unstored(index, partitions)))
            schemas.append(parts[-1][1].added_to(stored.empty_table(), 0).schema)
    schema = _shared_schema(files, schemas, place)
    headers = _headers(schema, wanted)
    grid = ParquetGrid(
        headers=tuple(headers.values()),
        is_typed=True,
        usual_decimal="." if any(unstored.partitions for _, unstored in parts) else None,
        parts=parts,
        schema=schema,
        positions=tuple(headers),
    )
    return _upright(grid, wanted, place)


def open_frame(frame: Any, wanted: Wanted, place: Place) -> Grid:
    """A pandas DataFrame, or anything that Arrow takes for a table, such as a Polars DataFrame."""
    pandas = sys.modules.get("pandas")
    try:
        if pandas is not None and isinstance(frame, pandas.DataFrame):
            grid = _pandas_grid(frame, wanted)
        else:
            table = frame if isinstance(frame, pa.Table) else pa.table(frame)
            index = _range_index(table.schema, len(table), wanted, place)
            table = _Unstored(index, {}).added_to(table, 0)
            headers = _headers(table.schema, wanted)
            columns = [_cells(table.column(position)) for position in headers]
            grid = HeldGrid(headers=tuple(headers.values()), is_typed=True, columns=columns)
    except (pa.ArrowException, TypeError, ValueError) as error:
        place.abandon(f"must be a DataFrame or a path; this {type(frame).__name__} gave: {error}")
    return _upright(grid, wanted, place)


def _upright(grid: Grid, wanted: Wanted, place: Place) -> Grid:
    """The grid, turned if its rows are the parameters."""
    known = tuple(at for at, header in enumerate(grid.headers) if wanted.knows(header))
    texts = ([*map(cell_text, row)] for row in _rows(grid, place))
    side = side_header(texts, Header(cells=grid.headers, known=known), wanted)
    if side is None:
        return grid
    return transposed_grid([grid.headers, *_rows(grid, place)], side, wanted, place)


def _rows(grid: Grid, place: Place) -> Iterator[list[object]]:
    for block in grid.blocks(place):
        for at in range(len(block.columns[0].values) if block.columns else 0):
            yield [
                numbers[at].as_py() if numbers and numbers[at].is_valid else _text(values[at])
                for values, numbers in block.columns
            ]


def _text(cell: pa.Scalar) -> str:
    return str(cell) if cell.is_valid else ""


@contextmanager
def _parquet(path: Path, is_part: bool, place: Place) -> Iterator[pq.ParquetFile]:
    try:
        # As bytes, since pyarrow takes a path for a URI, and fails on one that is not UTF-8.
        with (
            pa.OSFile(os.fsencode(path)) as stream,
            pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file,
        ):
            yield file
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        (place.part(f"part {shown(path.name)}") if is_part else place).abandon(
            f"cannot be read as Parquet: {str(error).strip()} Save it again."
        )


def _part_files(folder: Path, place: Place) -> list[Path]:
    """In the order of their names, with part 2 before part 10."""
    if any((folder / log).is_dir() for log in ("_delta_log", ".hoodie")) or any(
        folder.glob("metadata/*.metadata.json")
    ):
        place.abandon("keeps old versions of its rows among its parts. Export it as plain Parquet.")
    files = []
    for path in folder.rglob("*"):
        names = path.relative_to(folder).parts
        if not path.is_file() or any(name.startswith((".", "_")) for name in names):
            continue
        with path.open("rb") as file:
            if path.suffix == ".parquet" or file.read(len(PARQUET)) == PARQUET:
                files.append(path)
            elif path.suffix.lower() in _TABLE_SUFFIXES:
                place.warn(f"{shown(path.name)} is passed over: only a folder's Parquet is read.")
    if not files:
        place.abandon("is a folder with no Parquet files. Name one file, or a folder of parts.")
    return sorted(files, key=lambda path: re.sub("[0-9]+", _padded, path.as_posix()))


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(20)


def _shared_schema(files: Sequence[Path], schemas: Sequence[pa.Schema], place: Place) -> pa.Schema:
    if len(schemas) == 1:
        return schemas[0]
    for path, schema in zip(files, schemas, strict=True):
        if odd := set(schema.names) ^ set(schemas[0].names):
            place.abandon(
                f"its parts {shown(files[0].name)} and {shown(path.name)} differ in the columns "
                f"{shown(sorted(odd))}. Keep only one table's parts in the folder."
            )
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        place.abandon(f"its parts differ in their types: {error}. Save them alike.")


def _range_index(schema: pa.Schema, rows: int, wanted: Wanted, place: Place) -> dict[str, range]:
    """The named index that pandas has described in the metadata, in place of storing it."""
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if not isinstance(index, dict) or index["name"] is None or index["name"] in schema.names:
            continue
        name, values = str(index["name"]), range(index["start"], index["stop"], index["step"])
        if not wanted.knows(name):
            place.warn(f"its index {shown(name)} is no known column, and is passed over.")
        elif len(values) == rows:
            return {name: values}
        else:
            place.abandon(f"has lost its index {shown(name)}. Call reset_index() before saving it.")
    return {}


def _headers(schema: pa.Schema, wanted: Wanted) -> dict[int, str]:
    """By position. An unnamed index counts only where it may hold a transposed table's header."""
    indexes = {at: "" for at, name in enumerate(schema.names) if _STORED_INDEX.fullmatch(name)}
    named = {at: clean_header(name) for at, name in enumerate(schema.names) if at not in indexes}
    texts = {at: "" for at in indexes if schema.types[at] in (pa.string(), pa.large_string())}
    return named if all(map(wanted.knows, named.values())) else texts | named


def _pandas_grid(frame: Any, wanted: Wanted) -> Grid:
    """Column by column, since Arrow refuses a repeated header or a column of mixed types."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    indexes = [
        ("" if level.name is None else level.name, level.to_series())
        for level in levels
        if (level.name is not None and level.name not in frame)
        or (level.name is None and len(level) and _is_known_text(level[-1], wanted))
    ]
    headers, above, columns = [], [], []
    for position, (name, series) in enumerate(chain(indexes, frame.items())):
        names = (clean_header(str(text)) for text in (name if isinstance(name, tuple) else [name]))
        *upper, header = [*filter(None, names)] or [""]
        headers.append(header)
        above += [Remark(None, position, text) for text in upper]
        if series.dtype == object:  # where Arrow would take True among numbers for 1
            columns.append(mixed_cells(series.where(series.notna(), None).tolist()))
        else:
            columns.append(_cells(pa.array(series.copy(), from_pandas=True)))
    return HeldGrid(headers=tuple(headers), above=tuple(above), is_typed=True, columns=columns)


def _is_known_text(value: object, wanted: Wanted) -> bool:
    return isinstance(value, str) and wanted.knows(value)


def _cells(values: pa.Array | pa.ChunkedArray) -> Cells:
    if isinstance(values, pa.ChunkedArray):
        values = values.chunk(0) if values.num_chunks == 1 else values.combine_chunks()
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
