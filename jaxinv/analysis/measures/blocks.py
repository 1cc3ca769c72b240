"""A result table as a stream of NumPy arrays, each a stretch of whole, consecutive scenarios."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxinv.errors import InputError
from jaxinv.store.reading import read_batches
from jaxinv.store.results import Results
from jaxinv.store.tables import rows_per_scenario


class Block(NamedTuple):
    """Consecutive scenarios from `first`. Each column is (scenarios, rows a scenario), null NaN."""

    first: int
    columns: list[NDArray[np.float64]]


def read_blocks(
    results: Results, table: str, columns: Sequence[str], *, group: int = 1
) -> Iterator[Block]:
    """Read `scenarios` or `retailers` in blocks that hold whole groups of `group` scenarios.

    Parts and batches may end anywhere. A group that an unfinished run has only part of is skipped.
    """
    width = rows_per_scenario(results.spec)[table]
    group_rows, has_gaps = group * width, not results.complete
    held: list[pa.RecordBatch] = []
    start = end = 0  # the whole table's row numbers, from the first held to after the last read
    for batch in read_batches(results, table, ["scenario", *columns]):
        scenarios = batch["scenario"].to_numpy()
        if has_gaps and scenarios[0] > end // width:
            held, end = [], int(scenarios[0]) * width
            start = -(-end // group_rows) * group_rows
        if not np.array_equal(scenarios, np.arange(end, end + len(batch)) // width):
            raise InputError(
                f"The rows of {results.path / table} are out of order after scenario "
                f"{end // width:,}, so its files have been changed. Run the sweep again with "
                "--overwrite."
            )
        held.append(batch.slice(max(start - end, 0)))
        end += len(batch)
        whole = (end - start) // group_rows * group_rows
        if whole > 0:
            rows = pa.Table.from_batches(held)
            arrays = (rows[name].slice(0, whole).to_numpy() for name in columns)
            yield Block(
                start // width, [np.asarray(each, np.float64).reshape(-1, width) for each in arrays]
            )
            held, start = rows.slice(whole).to_batches(), start + whole
