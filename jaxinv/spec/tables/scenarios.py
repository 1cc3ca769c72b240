"""A table with a row for each scenario: checked whole before any work, then streamed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxinv.errors import InputError, did_you_mean
from jaxinv.model.parameters import NON_NEGATIVE, PARAMETERS
from jaxinv.spec.names import FactorNames, check_overlaps, loose
from jaxinv.spec.problems import Place, checking, shown
from jaxinv.spec.resolved import Factor, ScenarioTable, Spec, Sweep, base_level
from jaxinv.spec.schema import SweepSection
from jaxinv.spec.tables.decimal_mark import settle_decimal
from jaxinv.spec.tables.digest import Digests
from jaxinv.spec.tables.header import cell_name
from jaxinv.spec.tables.labels import is_output_name, kept_labels
from jaxinv.spec.tables.reader import Batch, TableReader, assign_columns
from jaxinv.spec.tables.sources import open_grid

# What an int64 would print as, so that 007 and +1 stay text.
_WHOLE_LABEL = "^(0|-?[1-9][0-9]{0,17})$"
_CHANGED = "has changed since the spec was read. Load the spec again."


@dataclass
class _Tally:
    """How many cells are of some kind, and the first of them: its row, factor and value."""

    count: int = 0
    first: tuple[int, str, float] | None = None

    def add(self, batch: Batch, column: str, is_counted: NDArray[np.bool_]) -> None:
        if is_counted.any():
            self.count += int(is_counted.sum())
            at = is_counted.argmax()
            if self.first is None or batch.rows[at] < self.first[0]:
                self.first = int(batch.rows[at]), column, float(batch.figures[column][at])


def read_scenario_table(source: object, section: SweepSection, base: Spec, place: Place) -> Sweep:
    """The sweep that a path or a DataFrame describes. `place` is that of `[sweep]`."""
    names = FactorNames(base.retailer_names)
    keep = kept_labels(section.keep, names, place.key("keep"))

    def name_of(header: str) -> str | None:
        factor = names.headed(header)
        return factor.column if factor else keep.get(loose(header))

    grid, table = open_grid(
        source, "the scenarios' DataFrame", section.sheet, lambda cell: bool(name_of(cell)), place
    )
    positions = assign_columns(grid, name_of, lambda header: _advice(header, names), table)
    labels = {label: positions.pop(label) for label in keep.values() if label in positions}
    for label in (label for label in keep.values() if label not in labels):
        nearest = did_you_mean(label, grid.headers)
        place.key("keep").problem(f"{table.name} has no column {shown(label)}.{nearest}")
    headed = [
        (grid.headers[at], factor, table.part(cell_name(grid, grid.header_row, at)))
        for at in positions.values()
        if (factor := names.headed(grid.headers[at]))
    ]
    check_overlaps(headed)
    if not headed:
        table.abandon("has no column that names a factor, such as setup_cost or demand.")
    decimal = settle_decimal(grid, list(positions.values()), section.decimal, table)
    reader = TableReader(grid, positions, labels, decimal, allows_empty_cells=True)
    factors = tuple(factor for _, factor, _ in headed)
    return Sweep("table", factors, keep=tuple(labels), table=_checked(reader, factors, table))


def scenario_batches(spec: Spec) -> Iterator[pa.RecordBatch]:
    """The scenarios' factors as stored, then their labels. Raises if the table has changed."""
    table = spec.sweep.table
    if table is None or table.reader is None:
        raise InputError("A spec read back from results has no scenario table. Load the spec file.")
    digests = Digests()
    with checking(warn=False) as root:
        place = root.file(table.name)
        for batch in table.reader.batches(place):
            digests.update(_columns(batch))
            yield _columns(_as_stored(batch, spec, table, place))
        if digests.result() != table.digests:
            place.problem(_CHANGED)


def _as_stored(batch: Batch, spec: Spec, table: ScenarioTable, place: Place) -> Batch:
    figures, labels = dict(batch.figures), dict(batch.labels)
    for factor in spec.sweep.factors:
        if (level := base_level(spec, factor)) is not None:
            values = figures[factor.column]
            figures[factor.column] = np.where(np.isnan(values), level, values)
    try:
        labels |= {label: labels[label].cast(pa.int64()) for label in table.whole_labels}
    except pa.ArrowInvalid:
        place.abandon(_CHANGED)
    return Batch(batch.rows, figures, labels)


def _columns(batch: Batch) -> pa.RecordBatch:
    return pa.record_batch(batch.figures | batch.labels)


def _checked(reader: TableReader, factors: tuple[Factor, ...], place: Place) -> ScenarioTable:
    """Read every cell once, for its problems, the warnings and the table's digests."""
    digests, empty, outside = Digests(), _Tally(), _Tally()
    whole_labels = [] if reader.grid.is_typed else list(reader.labels)
    parameters = {factor.column: PARAMETERS[factor.parameter] for factor in factors}
    for scale in (factor.column for factor in factors if factor.is_scale):
        parameters[scale] = replace(parameters[scale], domain=NON_NEGATIVE)
    rows = last_row = 0
    for batch in reader.batches(place):
        rows, last_row = rows + len(batch.rows), int(batch.rows[-1])
        digests.update(_columns(batch))
        whole_labels = [label for label in whole_labels if _is_whole(batch.labels[label])]
        for column, values in batch.figures.items():
            is_empty = np.isnan(values)
            empty.add(batch, column, is_empty)
            outside.add(batch, column, ~(is_empty | parameters[column].domain.contains(values)))
    if not rows and not place.problems:
        place.problem("has no scenarios. Give each a row below the header.")
    if empty.first:
        cell = cell_name(reader.grid, empty.first[0], reader.figures[empty.first[1]])
        cells = "1 empty cell takes" if empty.count == 1 else f"{empty.count:,} empty cells take"
        place.warn(f"{cells} the base value, starting at {cell}.")
    if outside.first:
        row, column, value = outside.first
        place.part(cell_name(reader.grid, row, reader.figures[column])).warn(
            f"{parameters[column].complaint(value)} Scenarios with such a value will be invalid "
            f"({outside.count:,} in all)."
        )
    if reader.grid.is_typed and last_row > rows:
        place.warn(
            "wholly empty rows are skipped, so later scenarios' numbers are not their rows'."
        )
    return ScenarioTable(rows, digests.result(), place.name, tuple(whole_labels), reader)


def _is_whole(labels: pa.Array) -> bool:
    return pc.all(pc.match_substring_regex(labels, _WHOLE_LABEL), min_count=0).as_py()


def _advice(header: str, names: FactorNames) -> str:
    if is_output_name(header):
        return " It is named like an output column: rename it, and list it in keep as a label."
    return (
        f'{names.advice(header)} To carry it over as a label, add keep = ["{header}"] to [sweep].'
    )
