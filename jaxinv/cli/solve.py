"""`jaxinv solve`: the base case's best policy."""

from typing import Annotated, Any

import typer

from jaxinv.cli.options import AsJson, Assignments, SpecFile, base_case
from jaxinv.cli.terminal import MOST_SIDE_BY_SIDE, note, say, show_json, show_table
from jaxinv.model.catalog import MODELS, PLANNING_MODEL
from jaxinv.model.columns import SCENARIO_FIGURES
from jaxinv.model.status import STATUS_MEANINGS


def solve(
    spec_file: SpecFile,
    model: Annotated[
        str | None,
        typer.Option(metavar="M", help=f"In place of the spec's: {', '.join(MODELS)}, or all."),
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Find the base case's best policy."""
    compare = model == "all"
    spec = base_case(spec_file, PLANNING_MODEL if compare else model, assignments)

    from jaxinv.analysis.base_case import best_policy, compare_models

    records = compare_models(spec) if compare else [best_policy(spec, spec.model)]
    if as_json:
        show_json({"models": records} if compare else records[0])
    elif compare:
        _show_comparison(records)
    else:
        _show_policy(records[0])
    for record in records:
        if record["status"] != "optimal":
            status = record["status"]
            note(f"Warning: {record['model']} gives {status}: {STATUS_MEANINGS[status]}.")


def _show_policy(record: dict[str, Any]) -> None:
    rows = [(name, record[name]) for name in ("status", *SCENARIO_FIGURES)]
    show_table(["model", record["model"]], rows)
    say()
    retailers = record["retailers"]
    headers = ["retailer", *list(retailers[0])[1:]]
    table = [headers, *(list(retailer.values()) for retailer in retailers)]
    if len(retailers) <= MOST_SIDE_BY_SIDE:
        table = [list(column) for column in zip(*table, strict=True)]
    show_table(table[0], table[1:])


def _show_comparison(records: list[dict[str, Any]]) -> None:
    names = ("status", "joint_profit", "balanced_joint_profit", "line_utilization")
    rows = [[name, *(record[name] for record in records)] for name in names]
    for retailers in zip(*(record["retailers"] for record in records), strict=True):
        rows += [
            [f"{name}_at_{retailers[0]['name']}", *(retailer[name] for retailer in retailers)]
            for name in ("shipments", "cycle_time", "shipment_quantity")
        ]
    show_table(["model", *(record["model"] for record in records)], rows)
    say("\nbalanced_joint_profit is what each policy earns under the model whose books balance.")
