"""A table with a row for each scenario: what each of its columns stands for."""

from jaxinv.errors import did_you_mean
from jaxinv.spec.names import FactorNames, check_overlaps, loose
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.resolved import Spec, Sweep
from jaxinv.spec.schema import SweepSection
from jaxinv.spec.tables.decimal_mark import settle_decimal
from jaxinv.spec.tables.header import cell_name
from jaxinv.spec.tables.labels import is_output_name, kept_labels
from jaxinv.spec.tables.scan import scan_table
from jaxinv.spec.tables.sources import open_grid
from jaxinv.spec.tables.table_reader import TableReader, assign_columns


def read_scenario_table(source: object, section: SweepSection, base: Spec, place: Place) -> Sweep:
    """The sweep that a path or a DataFrame describes. `place` is that of `[sweep]`."""
    names = FactorNames(base.retailer_names)
    keep = kept_labels(section.keep, names, place.key("keep"))

    def name_of(header: str) -> str | None:
        factor = names.headed(header)
        return factor.column if factor else keep.get(loose(header))

    grid, table = open_grid(
        source, "the scenarios' DataFrame", section, lambda cell: bool(name_of(cell)), place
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
    return Sweep("table", factors, keep=tuple(labels), table=scan_table(reader, factors, table))


def _advice(header: str, names: FactorNames) -> str:
    if is_output_name(header):
        return " It is named like an output column: rename it, and list it in keep as a label."
    return (
        f'{names.advice(header)} To carry it over as a label, add keep = ["{header}"] to [sweep].'
    )
