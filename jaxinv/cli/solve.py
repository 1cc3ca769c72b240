"""`jaxinv solve`: the base case's best policy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxinv.cli.options import MODEL_CHOICES, AsJson, Assignments, SpecFile, base_case
from jaxinv.cli.terminal import MOST_SIDE_BY_SIDE, note, say, show_json, show_table
from jaxinv.model.catalog import PLANNING_MODEL
from jaxinv.model.naming import at_retailer

if TYPE_CHECKING:
    from jaxinv.model.declaration import Declaration


def solve(
    spec_file: SpecFile,
    model: Annotated[
        str | None,
        typer.Option(metavar="M", help=f"In place of the spec's: {MODEL_CHOICES}, or all."),
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Find the base case's best policy."""
    compare = model == "all"
    spec = base_case(spec_file, PLANNING_MODEL if compare else model, assignments)

    from jaxinv.analysis.solution import best_policy, compare_models

    records = compare_models(spec) if compare else [best_policy(spec)]
    if as_json:
        show_json({"models": records} if compare else records[0])
    elif compare:
        _show_comparison(records, spec.declaration)
    else:
        _show_policy(records[0])
    for record in records:
        if record["status"] != "optimal":
            meaning = spec.declaration.meaning_of(record["status"])
            note(f"Warning: {record['model']} gives {record['status']}: {meaning}.")


def _show_policy(record: dict[str, Any]) -> None:
    rows = [(name, value) for name, value in record.items() if name not in ("model", "retailers")]
    show_table(["model", record["model"]], rows)
    if not (retailers := record.get("retailers")):
        return
    say()
    headers = ["retailer", *list(retailers[0])[1:]]
    table = [headers, *(list(retailer.values()) for retailer in retailers)]
    if len(retailers) <= MOST_SIDE_BY_SIDE:
        table = [list(column) for column in zip(*table, strict=True)]
    show_table(table[0], table[1:])


def _show_comparison(records: list[dict[str, Any]], declaration: Declaration) -> None:
    names = ("status", "joint_profit", "balanced_joint_profit", *declaration.totals)
    rows = [[name, *(record[name] for record in records)] for name in names]
    for retailers in zip(*(record["retailers"] for record in records), strict=True):
        rows += [
            [at_retailer(name, retailers[0]["name"]), *(retailer[name] for retailer in retailers)]
            for name in declaration.key_columns
        ]
    show_table(["model", *(record["model"] for record in records)], rows)
    say("\nbalanced_joint_profit is what each policy earns under the model whose books balance.")
