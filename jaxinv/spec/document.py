"""A spec as JSON data: everything that determines the results, and nothing else."""

from collections.abc import Mapping
from typing import Any

from jaxinv.errors import InputError
from jaxinv.model.catalog import built_in
from jaxinv.model.declaration import Declaration
from jaxinv.spec.load import Stated, output_keys
from jaxinv.spec.resolved import (
    Distribution,
    Factor,
    Levels,
    Output,
    Range,
    ScenarioTable,
    Spec,
    Sweep,
)


def to_document(spec: Spec) -> dict[str, Any]:
    """Plain data with long names, equal for any two specs that give the same results."""
    sweep, declaration = spec.sweep, spec.declaration
    return {
        "model": declaration.name,
        **({} if declaration.is_built_in else {"declaration": declaration.to_document()}),
        "chain": dict(spec.chain_values),
        "retailers": [
            {"name": name} | {key: values[position] for key, values in spec.retailer_values.items()}
            for position, name in enumerate(spec.retailer_names)
        ],
        "sweep": {
            "design": sweep.design,
            "factors": [_factor_document(factor) for factor in sweep.factors],
            "samples": sweep.samples,
            "seed": sweep.seed,
            "second_order": sweep.second_order,
            "correlation": [list(pair) for pair in sweep.correlation],
            "keep": list(sweep.keep),
            "table": sweep.table and {"rows": sweep.table.rows, "digests": {**sweep.table.digests}},
        },
        "output": output_keys(spec.output),
    }


def from_document(document: Mapping[str, Any]) -> Spec:
    """The spec that `to_document` described. It needs none of the original files."""
    try:
        retailers, output = document["retailers"], document["output"]
        grid = output["shipment_grid"]
        name, declared = document["model"], document.get("declaration")
        own = None if declared is None else Declaration.from_document(name, declared)
        declaration = own or built_in(name)
        return Spec(
            model=name,
            own_declaration=own,
            origin=Stated(),
            retailer_names=tuple(retailer["name"] for retailer in retailers),
            chain_values={key: float(document["chain"][key]) for key in declaration.chain_names},
            retailer_values={
                key: tuple(float(retailer[key]) for retailer in retailers)
                for key in declaration.per_retailer_names
            },
            sweep=_sweep(document["sweep"]),
            output=Output(**output | {"shipment_grid": grid and (grid["from"], grid["to"])}),
        )
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The stored spec is damaged: {error!r}.") from error


def _factor_document(factor: Factor) -> dict[str, Any]:
    document = {
        "column": factor.column,
        "parameter": factor.parameter,
        "retailer": factor.retailer,
        "relative": factor.relative,
    }
    match factor.values:
        case Levels(values):
            return document | {"values": list(values)}
        case Range(start, stop, steps, log):
            return document | {"from": start, "to": stop, "steps": steps, "log": log}
        case Distribution(kind, arguments):
            return document | {"dist": kind, "arguments": dict(arguments)}
    return document


def _sweep(document: Mapping[str, Any]) -> Sweep:
    table = document["table"]
    return Sweep(
        design=document["design"],
        factors=tuple(_factor(factor) for factor in document["factors"]),
        samples=document["samples"],
        seed=document["seed"],
        second_order=document["second_order"],
        correlation=tuple(tuple(pair) for pair in document["correlation"]),
        keep=tuple(document["keep"]),
        table=table and ScenarioTable(table["rows"], table["digests"]),
    )


def _factor(document: Mapping[str, Any]) -> Factor:
    values: Levels | Range | Distribution | None = None
    if "values" in document:
        values = Levels(tuple(document["values"]))
    elif "steps" in document:
        values = Range(document["from"], document["to"], document["steps"], document["log"])
    elif "dist" in document:
        values = Distribution(document["dist"], document["arguments"])
    return Factor(
        document["column"],
        document["parameter"],
        document["retailer"],
        document["relative"],
        values,
    )
