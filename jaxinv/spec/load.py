"""From a spec file to a `Spec`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxinv.model.parameters import CHAIN_NAMES, RETAILER_NAMES
from jaxinv.spec.arguments import as_names, as_path
from jaxinv.spec.base_case import (
    RetailerValues,
    read_chain,
    read_model,
    read_retailers,
    retailers_from_table,
)
from jaxinv.spec.lineage import SpecFile, read_lineage
from jaxinv.spec.problems import Place, attempt, checking
from jaxinv.spec.resolved import Output, Spec
from jaxinv.spec.schema import OutputSection, ShipmentGrid, TableOptions
from jaxinv.spec.sweep_section import read_sweep
from jaxinv.spec.validation import validated


def load_spec(
    path: str | os.PathLike[str],
    *,
    model: str | None = None,
    retailers: Any = None,
    table: Any = None,
    keep: Sequence[str] | None = None,
) -> Spec:
    """Read and check a spec file, with the specs and tables that it refers to.

    Each keyword stands in for a part of the file, which may then leave that part out.

    Args:
        path: The TOML file.
        model: "paper_tables", "paper_equations" or "balanced".
        retailers: A DataFrame (pandas, Polars or Arrow) or a table's path, a row per retailer.
        table: Likewise, a row per scenario. It makes the design `table`.
        keep: The columns of the scenario table to carry into the results as labels.

    Raises:
        InputError: Listing every problem, each with its place.
    """
    path = as_path(path, "the path of a spec, a TOML file")
    with checking() as place:
        lineage = read_lineage(path, place)
        own = lineage[0]
        spec = _base_case(lineage, model, retailers)
        sweep = dict(own.content.sweep)
        if table is not None:
            sweep.setdefault("design", "table")
        if keep is not None:
            sweep["keep"] = as_names(keep, "keep")
        with attempt():
            spec = replace(spec, output=_output(own.content.output, own.place.key("output")))
        place = own.place.key("sweep")
        return replace(spec, sweep=read_sweep(sweep, spec, own.path.parent, table, place))


def as_spec(source: Spec | str | os.PathLike[str]) -> Spec:
    """The spec that `source` is or names."""
    if isinstance(source, Spec):
        return source
    return load_spec(as_path(source, "what jaxinv.load_spec returned, or the spec's path"))


def _base_case(lineage: Sequence[SpecFile], model: str | None, table: object) -> Spec:
    """The spec without its sweep. Until no problem is on record, NaN stands for a wrong value."""
    model = read_model(lineage, model)
    chain = read_chain(lineage)
    retailers: RetailerValues = {}
    with attempt():
        if table is None:
            retailers = read_retailers(lineage)
        else:
            retailers = retailers_from_table(table, TableOptions(), lineage[0].place)
    missing = float("nan")
    return Spec(
        model=model,
        retailer_names=tuple(retailers),
        chain_values={name: chain.get(name, missing) for name in CHAIN_NAMES},
        retailer_values={
            name: tuple(values.get(name, missing) for values in retailers.values())
            for name in RETAILER_NAMES
        },
        path=lineage[0].path,
    )


def _output(data: Mapping[str, Any], place: Place) -> Output:
    section = validated(OutputSection, data, place)
    output = Output(section.gradients, section.regret, section.costs)
    if section.shipment_grid is None:
        return output
    place = place.key("shipment_grid")
    grid = validated(ShipmentGrid, section.shipment_grid, place)
    if grid.first > grid.last:
        place.problem(f"the range from {grid.first} to {grid.last} is empty. Swap its ends.")
    return replace(output, shipment_grid=(grid.first, grid.last))
