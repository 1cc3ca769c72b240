"""A table with a row for each retailer."""

import math
from collections.abc import Sequence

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
from jaxinv.spec.tables.header import Wanted, cell_name, row_name
from jaxinv.spec.tables.sources import open_grid
from jaxinv.spec.tables.summaries import SummaryFinder
from jaxinv.spec.tables.table_reader import TableReader, assign_columns

_NAME = "name"
# `retailer` is what the results call the column.
_NAME_HEADERS = ("name", "retailer", "retailername")


def read_retailer_table(
    source: object, options: TableOptions, place: Place
) -> dict[str, dict[str, float]]:
    """Each retailer's parameters by its name, from a path or a DataFrame."""
    grid, place = open_grid(source, "the retailers' DataFrame", options, _WANTED, place)
    numbers = assign_columns(grid, _WANTED, _advice, place)
    if missing := [name for name in (_NAME, *RETAILER_NAMES) if name not in numbers]:
        place.problem(f"has no column for {', '.join(missing)}.")
    if _NAME not in numbers:
        place.abandon()
    labels = {_NAME: numbers.pop(_NAME)}
    decimal = settle_decimal(grid, list(numbers.values()), options.decimal, place)
    return _retailers(TableReader(grid, numbers, labels, decimal, allows_empty_cells=False), place)


def _could_be_retailers(headers: Sequence[str]) -> bool:
    """Whether a sheet with these headers has at least half of the retailers' columns."""
    return 2 * len(_columns_among(headers)) >= 1 + len(RETAILER_NAMES)


def has_all_retailer_columns(headers: Sequence[str]) -> bool:
    """Whether a sheet with these headers has the retailers' names and all their parameters."""
    return len(_columns_among(headers)) == 1 + len(RETAILER_NAMES)


def _columns_among(headers: Sequence[str]) -> set[str | None]:
    return {_WANTED.split(header)[0] for header in headers} - {None}


def _retailers(reader: TableReader, place: Place) -> dict[str, dict[str, float]]:
    retailers, names, count = {}, [], 0
    summaries = SummaryFinder(may_be_designed=False)
    for batch in reader.batches(place):
        summaries.add(batch)
        count += len(batch.rows)
        if count > MAX_RETAILERS:
            place.abandon(f"has more rows than the limit of {MAX_RETAILERS:,} retailers.")
        for offset, label in enumerate(batch.labels[_NAME].to_pylist()):
            row, name = int(batch.rows[offset]), retailer_name(cell_text(label))
            values = {key: float(column[offset]) for key, column in batch.numbers.items()}
            for key, value in values.items():
                if not math.isnan(value) and (complaint := PARAMETERS[key].complaint(value)):
                    place.part(cell_name(reader.grid, row, reader.numbers[key])).problem(complaint)
            if name:
                names.append((name, place.part(cell_name(reader.grid, row, reader.labels[_NAME]))))
                retailers[name] = dict.fromkeys(RETAILER_NAMES, math.nan) | values
    if not names:
        place.abandon(
            None if place.problems else "has no retailers. Give each a row below the header."
        )
    check_retailer_names(names)
    for row, label, kind, is_certain in summaries.find(reader.grid.hidden_rows):
        here, subject = place.part(row_name(reader.grid, row)), shown(label) if label else "it"
        if is_certain:
            here.problem(
                f"{subject} {kind} the other rows, or some of them, and is no retailer. Remove it."
            )
        else:
            here.warn(f"{subject} is solved as a retailer. If it {kind} others, remove it.")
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


_WANTED = Wanted(_column, _could_be_retailers, _NAME)
