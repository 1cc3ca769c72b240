"""What a result folder held when it was opened, read in scenario order and bounded memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from jaxinv.errors import InputError
from jaxinv.spec.resolved import Spec
from jaxinv.store.arrays import number_column
from jaxinv.store.contents import rows_per_scenario, table_columns
from jaxinv.store.layout import Span, part_path
from jaxinv.store.manifest import Manifest, stored_spec
from jaxinv.store.parts import BrokenPartError, PartFile, open_part, survey_parts

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from pyarrow.compute import Expression


class Snapshot:
    """A run's manifest and whole parts. `Results` adds the ways in which users load and see it.

    Users reach its attributes through `Results`, so those for this package alone are private.
    """

    def __init__(self, path: Path, manifest: Manifest) -> None:
        self._path = path
        self._folder = path.absolute()  # a notebook may change its directory before it reads
        self._manifest = manifest
        self._spec = stored_spec(path, manifest)
        self._survey = survey_parts(
            path, rows_per_scenario(self._spec), manifest.progress.scenarios, manifest.fingerprint
        )

    @property
    def path(self) -> Path:
        """The result folder."""
        return self._path

    @property
    def spec(self) -> Spec:
        """The spec that was run."""
        return self._spec

    @property
    def manifest(self) -> Manifest:
        """The content of `manifest.json`: versions, device, progress and timing."""
        return self._manifest

    @property
    def complete(self) -> bool:
        """Whether every scenario is stored, exactly once."""
        return self._survey.is_complete(self._manifest.progress.scenarios)

    @property
    def status_counts(self) -> dict[str, int]:
        """How many stored scenarios have each status that occurs, from best to worst."""
        return self._survey.status_counts

    def __len__(self) -> int:
        return self._survey.stored


def column_names(results: Snapshot, table: str) -> list[str]:
    """The columns of one of the result's tables, in order."""
    if table not in rows_per_scenario(results.spec):
        raise InputError(
            f"{results.path} has no {table} table. For the profit at every shipment count, run "
            "a spec with shipment_grid = { from = 1, to = 30 } under [output]."
        )
    return table_columns(results.spec, table)


def read_batches(
    results: Snapshot, table: str, columns: Sequence[str], filter: Expression | None = None
) -> Iterator[pa.RecordBatch]:
    """Some columns of a table, a row group at a time. No batch is empty.

    A batch may end inside a scenario. `filter` may use any column of the table, and row groups
    whose statistics rule it out are not read.
    """
    for part in results._survey.parts:
        yield from read_part(results, table, part.span, columns, filter)


def read_part(
    results: Snapshot,
    table: str,
    span: Span,
    columns: Sequence[str],
    filter: Expression | None = None,
) -> Iterator[pa.RecordBatch]:
    """What `read_batches` gives for one part."""
    with opened(results, table, span) as file:
        for group in _row_groups(file, list(columns), filter):
            if group.num_rows:
                yield from group.combine_chunks().to_batches()


def take_rows(
    results: Snapshot, table: str, columns: Sequence[str], rows: NDArray[np.int64]
) -> pa.Table:
    """Some stored rows by their numbers, which ascend. Only their row groups are read.

    Rows are numbered as in a complete run: scenario by scenario, from 0.
    """
    each = rows_per_scenario(results.spec)[table]
    taken = []
    for part in results._survey.parts:
        start = part.span.start * each
        if not _among(rows, start, part.span.size * each).size:
            continue
        with opened(results, table, part.span) as file:
            # Most rows are dropped, so their statuses are not worth spelling out.
            parquet = pq.ParquetFile(file.stream, read_dictionary=["status"])
            for index in range(parquet.num_row_groups):
                size = parquet.metadata.row_group(index).num_rows
                if (wanted := _among(rows, start, size)).size:
                    group = parquet.read_row_group(index, list(columns))
                    taken.append(group.take(number_column(wanted)))
                start += size
    return pa.concat_tables(taken)


def _among(rows: NDArray[np.int64], start: int, size: int) -> NDArray[np.int64]:
    """Those of the rows that lie in a stretch, counted from its start."""
    low, high = rows.searchsorted([start, start + size])
    return rows[low:high] - start


@contextmanager
def opened(results: Snapshot, table: str, span: Span) -> Iterator[PartFile]:
    """A part's file, if it is still the one that was there when the results were opened."""
    path = part_path(results._folder, table, span)
    try:
        with open_part(path, results.manifest.fingerprint) as file:
            yield file
    except BrokenPartError as error:
        raise InputError(
            f"{path} cannot be read: {error}. The folder has changed since it was opened, so "
            "open it again."
        ) from error
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error}. If it is damaged, delete it and repeat the run, "
            "which solves only that part."
        ) from error


def _row_groups(
    file: PartFile, columns: list[str], filter: Expression | None
) -> Iterator[pa.Table]:
    if filter is None:
        for index in range(file.parquet.num_row_groups):
            yield file.parquet.read_row_group(index, columns)
    else:
        from pyarrow.dataset import ParquetFileFormat  # here, since it imports pandas

        for group in ParquetFileFormat().make_fragment(file.stream).split_by_row_group(filter):
            yield group.to_table(columns=columns, filter=filter)
