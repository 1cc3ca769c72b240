"""Results as a pandas DataFrame, and as an xarray Dataset."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from jaxinv.errors import import_extra
from jaxinv.spec.arguments import as_names
from jaxinv.spec.resolved import Spec, level_count, level_values
from jaxinv.store.contents import WideNames, rows_per_scenario, shipment_counts, table_columns
from jaxinv.store.phrases import unknown
from jaxinv.store.reading.filters import Filter, Selection, require_memory, select
from jaxinv.store.reading.snapshot import Snapshot

if TYPE_CHECKING:
    import xarray as xr


# Each table's dimensions beyond the scenario's, and the columns that say where a row lies on them.
_INNER_DIMENSIONS = {"scenarios": (), "retailers": ("retailer",), "shipments": ("retailer", "n")}
_KEY_COLUMNS = ("scenario", "retailer", "shipments")


def to_frame(
    results: Snapshot, columns: Sequence[str] | None, filter: Filter | None
) -> pd.DataFrame:
    """See `Results.to_pandas`."""
    names = WideNames(results.spec)
    wanted = names.every() if columns is None else names.expand(as_names(columns, "columns"))
    places = {name: names.split(name) for name in wanted}
    own = [name for name, (_, retailer) in places.items() if retailer is None]
    at_retailers = {name: (c, retailer) for name, (c, retailer) in places.items() if retailer}
    selection = select(results, filter, len(wanted))

    arrays = _retailer_arrays(selection, at_retailers) if at_retailers else {}
    if own:
        arrays |= zip(own, selection.load("scenarios", own).columns, strict=True)
    numbers = selection.scenarios()
    is_whole = numbers.size == results.manifest.progress.scenarios
    index = pd.RangeIndex(numbers.size) if is_whole else pd.Index(numbers)
    if not wanted:
        return pd.DataFrame(index=index)
    rows = pa.table({name: arrays.pop(name) for name in wanted})
    frame = rows.to_pandas()
    for label in set(results.spec.sweep.keep).intersection(wanted):
        if pa.types.is_integer(rows[label].type) and rows[label].null_count:  # floats lose digits
            nullable = str(rows[label].type).replace("u", "U").replace("i", "I")
            frame[label] = pd.array(rows[label].to_pylist(), dtype=nullable)
    frame.index = index
    return frame


def _retailer_arrays(
    selection: Selection, places: Mapping[str, tuple[str, str]]
) -> dict[str, pa.ChunkedArray]:
    """Each name's column at its retailer. Every scenario has its retailers in the spec's order."""
    everyone = selection.results.spec.retailer_names
    named = {retailer for _, retailer in places.values()}
    retailers = [retailer for retailer in everyone if retailer in named]
    position = {retailer: index for index, retailer in enumerate(retailers)}
    columns = list(dict.fromkeys(column for column, _ in places.values()))
    subset = retailers if len(retailers) < len(everyone) else None
    rows = selection.load("retailers", columns, subset).combine_chunks()
    first_rows = np.arange(0, rows.num_rows, len(retailers))
    return {
        name: rows[column].take(first_rows + position[retailer])
        for name, (column, retailer) in places.items()
    }


class _Source(NamedTuple):
    table: str
    column: str


def to_dataset(
    results: Snapshot, columns: Sequence[str] | None, filter: Filter | None
) -> xr.Dataset:
    """See `Results.to_xarray`."""
    xarray = import_extra("xarray", extra="xarray", feature="to_xarray")
    spec = results.spec
    factors = [factor.column for factor in spec.sweep.factors]
    is_grid = spec.sweep.design == "grid"
    sources = _variables(spec, columns)
    if is_grid:  # the factors are the dimensions, and need not be read
        sources = {name: source for name, source in sources.items() if name not in factors}
    rows = rows_per_scenario(spec)
    values_each = sum(rows[source.table] for source in sources.values())

    selection = select(results, filter, values_each)
    numbers = selection.scenarios()
    outer, cells = _grid_axes(spec, numbers) if is_grid else ({"scenario": numbers}, None)
    size = math.prod(map(len, outer.values()))
    require_memory(size, values_each)
    axes = outer | {"retailer": np.array(spec.retailer_names, dtype=object)}
    if spec.output.shipment_grid:  # an own model may have a factor of that name
        axes["n"] = np.array(shipment_counts(spec))

    variables = {}
    for name, (table, column) in sources.items():
        values = _to_numpy(selection.load(table, [column])[column]).reshape(-1, rows[table])
        if cells is not None and numbers.size < size:
            values = _with_holes(values, cells, size)
        dimensions = (*outer, *_INNER_DIMENSIONS[table])
        variables[name] = (dimensions, values.reshape([len(axes[d]) for d in dimensions]))
    used = {*outer, *(d for dimensions, _ in variables.values() for d in dimensions)}
    dataset = xarray.Dataset(
        variables,
        coords={name: axis for name, axis in axes.items() if name in used},
        attrs={"model": spec.declaration.name, "design": spec.sweep.design},
    )
    return dataset.set_coords([name for name in factors if name in variables])


def _variables(spec: Spec, columns: Sequence[str] | None) -> dict[str, _Source]:
    """The variables that are asked for, under names that are unique across the tables."""
    sources: dict[str, _Source] = {}
    for table in rows_per_scenario(spec):
        inner = _INNER_DIMENSIONS[table]
        for column in table_columns(spec, table):
            if column not in _KEY_COLUMNS[: len(inner) + 1]:
                is_taken = column in sources or (column == "n" and spec.output.shipment_grid)
                name = f"{column}_at_{('scenario', *inner)[-1]}" if is_taken else column
                sources[name] = _Source(table, column)
    if columns is None:
        return sources
    if spec.sweep.design == "grid":
        sources["scenario"] = _Source("scenarios", "scenario")
    names = as_names(columns, "columns")
    for name in names:
        if name not in sources and name != "scenario":
            raise unknown("variable", name, list(sources))
    return {name: sources[name] for name in names if name in sources}


def _grid_axes(
    spec: Spec, numbers: NDArray[np.int64]
) -> tuple[dict[str, NDArray[Any]], NDArray[np.int64]]:
    """The levels at which some of the scenarios lie, and each one's cell in that smaller grid."""
    axes = {}
    cells, rest, stride = np.zeros_like(numbers), numbers, 1
    for factor in reversed(spec.sweep.factors):  # the last factor changes fastest
        rest, level = np.divmod(rest, level_count(factor))
        is_used = np.bincount(level, minlength=level_count(factor)) > 0
        axes[factor.column] = level_values(spec, factor, np.flatnonzero(is_used))
        cells += (np.cumsum(is_used) - 1)[level] * stride
        stride *= len(axes[factor.column])
    return dict(reversed(axes.items())), cells


def _to_numpy(column: pa.ChunkedArray) -> NDArray[Any]:
    if pa.types.is_string(column.type):
        # Through categories, so that equal texts are one Python object, not millions.
        return np.asarray(column.dictionary_encode().to_pandas(), dtype=object)
    return np.require(column.to_numpy(), requirements="W")


def _with_holes(values: NDArray[Any], cells: NDArray[np.int64], size: int) -> NDArray[Any]:
    kind = object if values.dtype == object else np.float64
    filled = np.full((size, values.shape[1]), np.nan, dtype=kind)
    filled[cells] = values
    return filled
