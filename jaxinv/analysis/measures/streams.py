"""A run's tables as streams of NumPy arrays."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxinv.spec.resolved import Floats
from jaxinv.store.contents import rows_per_scenario
from jaxinv.store.reading.results import Results
from jaxinv.store.reading.snapshot import read_batches


class Block(NamedTuple):
    """Consecutive scenarios from `first`. Each column is (scenarios, rows a scenario), null NaN."""

    first: int
    columns: list[Floats]


class Reader:
    """Feeds several measures at once. Closing it stops them all, so that Ctrl-C need not wait."""

    def __init__(self, results: Results) -> None:
        self.spec = results.spec
        self.scenarios = len(results)
        self.status_counts = results.status_counts
        self._results = results
        self._closed = threading.Event()

    def close(self) -> None:
        """Make every stream raise at its next batch."""
        self._closed.set()

    def values(self, column: str) -> Iterator[Floats]:
        """The values that are not null in a column of `scenarios`. No array is empty."""
        for batch in self.batches("scenarios", [column]):
            if len(values := batch[column].drop_null()):
                yield values.to_numpy()

    def blocks(self, table: str, columns: Sequence[str], *, group: int = 1) -> Iterator[Block]:
        """A table in blocks that hold whole groups of `group` scenarios.

        Batches may end anywhere. A group that an unfinished run has only part of is skipped.
        """
        width = rows_per_scenario(self.spec)[table]
        group_rows, has_gaps = group * width, not self._results.complete
        held: list[pa.RecordBatch] = []
        start = end = 0  # the table's row numbers, from the first held to after the last read
        for batch in self.batches(table, ["scenario", *columns]):
            scenarios = batch["scenario"].to_numpy()
            if has_gaps and scenarios[0] > end // width:
                held, end = [], int(scenarios[0]) * width
                start = -(-end // group_rows) * group_rows
            held.append(batch.slice(max(start - end, 0)))
            end += len(batch)
            whole = (end - start) // group_rows * group_rows
            if whole > 0:
                rows = pa.Table.from_batches(held)
                arrays = [np.asarray(rows[name][:whole], np.float64) for name in columns]
                yield Block(start // width, [array.reshape(-1, width) for array in arrays])
                held, start = rows.slice(whole).to_batches(), start + whole

    def batches(self, table: str, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Some columns of a table, as they are stored."""
        for batch in read_batches(self._results, table, columns):
            if self._closed.is_set():
                raise CancelledError
            yield batch
