"""`jaxinv paper`: the paper's tables, recomputed beside the printed numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxinv.cli.options import AsJson
from jaxinv.cli.terminal import say, say_wrapped, show_json, show_table
from jaxinv.errors import JaxinvError

if TYPE_CHECKING:
    from jaxinv.analysis.paper.recompute import Cell, Table

_SOURCE = (
    "Chi-Jie Lu, Ming Gu, Tian-Shyug Lee and Chih-Te Yang (2021), "
    "doi:10.21203/rs.3.rs-201807/v1, CC BY 4.0"
)
_INTRODUCTION = (
    f"Printed numbers: {_SOURCE}. Under each is jaxinv's, with the model paper_tables.\n\n"
    "For each retailer: n shipments of q units, Q = nq ordered, qm of material, and a profit of "
    "TPB. TPV is the manufacturer's profit, and JTP the joint total. * marks an erratum in the "
    "paper. Where a printed n is not the best, the rest of its row is recomputed for the printed n."
)


def paper(as_json: AsJson = False) -> None:
    """Recompute Tables 3, 5 and 6 of the paper, beside the printed numbers."""
    from jaxinv.analysis.paper.recompute import recompute_tables

    tables = recompute_tables()
    cells = [each for table in tables for row in table.rows for each in row.cells.values()]
    agreeing = sum(each.agrees for each in cells)
    errata = sum(each.is_erratum and not each.agrees for each in cells)
    if as_json:
        counts = {"numbers": len(cells), "agreeing": agreeing, "errata": errata}
        show_json({"source": _SOURCE, **counts, "tables": list(map(_document, tables))})
    else:
        say_wrapped(_INTRODUCTION)
        for table in tables:
            _show(table)
        say_wrapped(
            f"\n{agreeing} of {len(cells)} numbers agree to the last printed digit, "
            f"and {errata} are errata."
        )
    if unexplained := len(cells) - agreeing - errata:
        raise JaxinvError(f"{unexplained} numbers, marked !, differ. This is a bug in jaxinv.")


def _document(table: Table) -> dict[str, Any]:
    rows = [
        {
            "label": row.label,
            "cells": {
                name: cell._asdict() | {"agrees": cell.agrees} for name, cell in row.cells.items()
            },
            "errata": row.errata,
        }
        for row in table.rows
    ]
    return {"title": table.title, "label": table.label, "rows": rows}


def _show(table: Table) -> None:
    lines = []
    for row in table.rows:
        lines.append([row.label, "printed", *map(_marked, row.cells.values())])
        lines.append(["", "jaxinv", *(f"{each.rounded} " for each in row.cells.values())])
    say(f"\n{table.title}")
    show_table([table.label, "", *(f"{name} " for name in table.rows[0].cells)], lines, labels=2)
    errata = [f"* {row.label}: {erratum}." for row in table.rows for erratum in row.errata]
    if errata:
        say_wrapped("\n".join(["\nErrata", *errata]))


def _marked(cell: Cell) -> str:
    return cell.printed + (" " if cell.agrees else "*" if cell.is_erratum else "!")
