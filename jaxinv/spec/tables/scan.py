"""One pass over every cell of a scenario table before any work: problems, warnings and digests."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxinv.model.parameters import NON_NEGATIVE, PARAMETERS, Parameter
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.resolved import Factor, ScenarioTable
from jaxinv.spec.tables.digest import Digests
from jaxinv.spec.tables.header import cell_name
from jaxinv.spec.tables.labels import names_a_total
from jaxinv.spec.tables.table_reader import Batch, TableReader

# What an int64 would print as, so that 007 and +1 stay text.
_WHOLE_LABEL = "^(0|-?[1-9][0-9]{0,17})$"


@dataclass
class _Tally:
    """How many cells are of some kind, and the first of them."""

    count: int = 0
    row: int = 0
    column: str = ""
    value: float = 0.0

    def add(self, batch: Batch, column: str, is_counted: NDArray[np.bool_]) -> None:
        if not is_counted.any():
            return
        first = is_counted.argmax()
        if not self.count or batch.rows[first] < self.row:
            self.row, self.column = int(batch.rows[first]), column
            self.value = float(batch.figures[column][first])
        self.count += int(is_counted.sum())

    def cell(self, reader: TableReader) -> str:
        return cell_name(reader.grid, self.row, reader.figures[self.column])


def scan_table(reader: TableReader, factors: Sequence[Factor], place: Place) -> ScenarioTable:
    """The table as a spec holds it. Abandons one that has no rows."""
    parameters = {factor.column: _parameter(factor) for factor in factors}
    whole_labels = [] if reader.grid.is_typed else list(reader.labels)
    digests, empty, outside = Digests(), _Tally(), _Tally()
    rows, batch = 0, None
    for batch in reader.batches(place):
        rows += len(batch.rows)
        digests.update(batch)
        whole_labels = [label for label in whole_labels if _is_whole(batch.labels[label])]
        for column, values in batch.figures.items():
            is_empty = np.isnan(values)
            empty.add(batch, column, is_empty)
            outside.add(batch, column, ~(is_empty | parameters[column].domain.contains(values)))
    if batch is None:
        place.abandon(None if place.problems else "has no scenarios below its header.")
    if empty.count:
        cells = "1 empty cell takes" if empty.count == 1 else f"{empty.count:,} empty cells take"
        place.warn(f"{cells} the base value, starting at {empty.cell(reader)}.")
    if outside.count:
        place.part(outside.cell(reader)).warn(
            f"{parameters[outside.column].complaint(outside.value)} A scenario with such a cell "
            f"will be invalid; the table has {outside.count:,}."
        )
    _warn_of_last_row(reader, batch, rows, place)
    return ScenarioTable(
        rows, digests.result(whole_labels), place.name, tuple(whole_labels), reader
    )


def _parameter(factor: Factor) -> Parameter:
    parameter = PARAMETERS[factor.parameter]
    return replace(parameter, domain=NON_NEGATIVE) if factor.is_scale else parameter


def _is_whole(labels: pa.Array) -> bool:
    return pc.all(pc.match_substring_regex(labels, _WHOLE_LABEL), min_count=0).as_py()


def _warn_of_last_row(reader: TableReader, batch: Batch, rows: int, place: Place) -> None:
    last_row = int(batch.rows[-1])
    # People space out a sheet with empty rows, but join results to a DataFrame by position.
    if reader.grid.is_typed and last_row > rows:
        place.warn("wholly empty rows are skipped, so later scenarios are not numbered as rows.")
    for labels in batch.labels.values():
        if pa.types.is_string(labels.type) and names_a_total(label := labels[-1].as_py()):
            place.part(f"row {last_row}").warn(
                f"{shown(label)} is run as a scenario. If it adds up the others, remove its row."
            )
