"""The `table` design: a scenario for each row of the user's table.

A text file cannot be read from the middle, so a large table is parsed once into a Parquet file in
the run's scratch folder, from which any worker reads any rows.
"""

import hashlib
import json
import uuid
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxinv.spec.document import to_document
from jaxinv.spec.resolved import Spec, scenario_count
from jaxinv.spec.tables.replay import scenario_batches
from jaxinv.store.integrity import open_file
from jaxinv.sweep.designs.rows import Rows

# Up to half a megabyte of numbers is quicker to send to each worker than to stage.
_MOST_CELLS_HELD = 2**16


class TableDesign:
    """The rows of a scenario table. Without a `workdir`, they are all held in memory."""

    def __init__(self, spec: Spec, workdir: Path | None = None) -> None:
        self.size = scenario_count(spec)
        self._factors = [factor.column for factor in spec.sweep.factors]
        self._labels = spec.sweep.keep
        self._table: pa.Table | _StagedTable
        if workdir is None or self.size * len(self._factors) <= _MOST_CELLS_HELD:
            self._table = pa.Table.from_batches(list(scenario_batches(spec)))
        else:
            self._table = _StagedTable(_stage(spec, workdir))

    def rows(self, start: int, stop: int) -> Rows:
        """Scenarios `start` to `stop - 1`."""
        table = self._table.slice(start, stop - start)
        return Rows(
            factors={name: table[name].to_numpy() for name in self._factors},
            labels={name: table[name].combine_chunks() for name in self._labels},
        )


class _StagedTable:
    """A Parquet file that is read a few row groups at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with open_file(path) as stream:
            self._metadata = pq.read_metadata(stream)
        groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
        self._starts = np.cumsum([0, *(group.num_rows for group in groups)])[:-1]

    def slice(self, offset: int, length: int) -> pa.Table:
        first, last = np.searchsorted(self._starts, [offset, offset + length - 1], side="right") - 1
        groups = range(first, max(first, last) + 1)
        # Opened for each call, since an open file can be neither pickled nor shared by threads.
        with open_file(self._path) as stream:
            file = pq.ParquetFile(stream, metadata=self._metadata, pre_buffer=False)
            table = file.read_row_groups(groups, use_threads=False)
        return table.slice(offset - self._starts[first], length)


def _stage(spec: Spec, workdir: Path) -> Path:
    """The staged file, which another shard or an interrupted run may have written already.

    Its name ends in a digest of its bytes, so one that a power cut has spoilt is not used again.
    """
    stem = f"table-{hashlib.sha256(json.dumps(to_document(spec)).encode()).hexdigest()[:16]}"
    workdir = workdir.absolute()
    if staged := next(filter(_is_whole, workdir.glob(f"{stem}-*.parquet")), None):
        return staged
    workdir.mkdir(parents=True, exist_ok=True)
    partial = workdir / f"{stem}.{uuid.uuid4().hex}.partial"
    try:
        _write(spec, partial)
        path = workdir / f"{stem}-{_digest(partial)}.parquet"
        if not _is_whole(path):  # Windows cannot replace a file that another shard is reading
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return path


def _is_whole(path: Path) -> bool:
    return path.is_file() and path.stem.endswith(_digest(path))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _write(spec: Spec, path: Path) -> None:
    batches = scenario_batches(spec)
    first = next(batches)
    with (
        open_file(path, "wb") as sink,
        pq.ParquetWriter(
            sink, first.schema, compression="none", use_dictionary=False, write_statistics=False
        ) as writer,
    ):
        writer.write_batch(first)
        for batch in batches:
            writer.write_batch(batch)
