"""A table with a row for each retailer."""

import math

from jaxinv.model.catalog import MAX_RETAILERS
from jaxinv.model.parameters import CHAIN_NAMES, PARAMETERS, RETAILER_NAMES
from jaxinv.spec.names import (
    check_retailer_names,
    loose,
    nearest_parameter,
    parameter_headed,
    retailer_name,
)
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.schema import TableOptions
from jaxinv.spec.tables.cells import cell_text
from jaxinv.spec.tables.decimal_mark import settle_decimal
from jaxinv.spec.tables.header import cell_name
from jaxinv.spec.tables.labels import names_a_total
from jaxinv.spec.tables.sources import open_grid
from jaxinv.spec.tables.table_reader import TableReader, assign_columns

_NAME = "name"
# `retailer` is what the results call the column.
_NAME_HEADERS = ("name", "retailer", "retailername")
# A total may be shown, and so saved, with fewer digits than the figures that it adds up.
_TOTAL_ROUNDING = 0.01


def read_retailer_table(
    source: object, options: TableOptions, place: Place
) -> dict[str, dict[str, float]]:
    """Each retailer's parameters by its name, from a path or a DataFrame."""
    grid, place = open_grid(
        source, "the retailers' DataFrame", options, lambda cell: bool(_column(cell)), place
    )
    figures = assign_columns(grid, _column, _advice, place)
    if missing := [name for name in (_NAME, *RETAILER_NAMES) if name not in figures]:
        place.problem(f"has no column for {', '.join(missing)}.")
    if _NAME not in figures:
        place.abandon()
    labels = {_NAME: figures.pop(_NAME)}
    decimal = settle_decimal(grid, list(figures.values()), options.decimal, place)
    return _retailers(TableReader(grid, figures, labels, decimal, allows_empty_cells=False), place)


def _retailers(reader: TableReader, place: Place) -> dict[str, dict[str, float]]:
    retailers, names, count = {}, [], 0
    for batch in reader.batches(place):
        count += len(batch.rows)
        if count > MAX_RETAILERS:
            place.abandon(f"has more rows than the limit of {MAX_RETAILERS:,} retailers.")
        for offset, label in enumerate(batch.labels[_NAME].to_pylist()):
            row, name = int(batch.rows[offset]), retailer_name(cell_text(label))
            values = {key: float(column[offset]) for key, column in batch.figures.items()}
            for key, value in values.items():
                if not math.isnan(value) and (complaint := PARAMETERS[key].complaint(value)):
                    place.part(cell_name(reader.grid, row, reader.figures[key])).problem(complaint)
            if name:
                names.append((name, place.part(cell_name(reader.grid, row, reader.labels[_NAME]))))
                retailers[name] = dict.fromkeys(RETAILER_NAMES, math.nan) | values
    if not names:
        place.abandon("has no retailers. Give each a row below the header.")
    check_retailer_names(names)
    last, cell = names[-1]
    others = sum(values["demand"] for name, values in retailers.items() if name != last)
    is_sum = math.isclose(retailers[last]["demand"], others, rel_tol=_TOTAL_ROUNDING)
    if is_sum and names_a_total(last):
        cell.problem(f"{shown(last)} adds up the other rows, and is no retailer. Remove its row.")
    return retailers


def _column(header: str) -> str | None:
    if loose(header) in _NAME_HEADERS:
        return _NAME
    parameter = parameter_headed(header)
    return parameter if parameter in RETAILER_NAMES else None


def _advice(header: str) -> str:
    if (parameter := parameter_headed(header)) in CHAIN_NAMES:
        return f" {parameter} is the same for all retailers, so it belongs in [chain]."
    return (
        f"{nearest_parameter(header, (_NAME, *RETAILER_NAMES))} A table of retailers holds only "
        "their names and parameters; `keep` carries other columns of a table of scenarios."
    )
