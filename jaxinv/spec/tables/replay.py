"""A checked scenario table's rows, read again for a run."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxinv.errors import InputError
from jaxinv.spec.problems import Place, checking
from jaxinv.spec.resolved import ScenarioTable, Spec, base_level
from jaxinv.spec.tables.digest import Digests
from jaxinv.spec.tables.table_reader import Batch

_CHANGED = "has changed since the spec was read. Load the spec again."


def scenario_batches(spec: Spec) -> Iterator[pa.RecordBatch]:
    """The scenarios' factors as stored, then their labels.

    After the last batch it raises if the table has changed, so use none of them before then.
    """
    table = spec.sweep.table
    if table is None or table.reader is None:
        raise InputError("A spec read back from results has no scenario table. Load the spec file.")
    levels = {factor.column: base_level(spec, factor) for factor in spec.sweep.factors}
    digests = Digests()
    with checking(warn=False) as root:
        place = root.file(table.name)
        for batch in table.reader.batches(place):
            digests.update(batch)
            numbers = {name: _filled(batch.numbers[name], base) for name, base in levels.items()}
            yield pa.record_batch(numbers | _labels(batch, table, place))
        if digests.result(table.whole_labels) != table.digests:
            place.problem(_CHANGED)


def _filled(values: NDArray[np.float64], base: float | None) -> NDArray[np.float64]:
    return values if base is None else np.where(np.isnan(values), base, values)


def _labels(batch: Batch, table: ScenarioTable, place: Place) -> dict[str, pa.Array]:
    try:
        return batch.labels | {
            label: batch.labels[label].cast(pa.int64()) for label in table.whole_labels
        }
    except pa.ArrowInvalid:
        place.abandon(_CHANGED)
