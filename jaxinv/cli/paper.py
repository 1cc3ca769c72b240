"""`jaxinv paper`: the paper's tables, recomputed beside the printed numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxinv.cli.terminal import say, show_table
from jaxinv.errors import JaxinvError

if TYPE_CHECKING:
    from jaxinv.analysis.paper.recompute import Cell, Table

_INTRODUCTION = """\
Printed numbers: Chi-Jie Lu, Ming Gu, Tian-Shyug Lee and Chih-Te Yang (2021),
doi:10.21203/rs.3.rs-201807/v1, CC BY 4.0. Under each is jaxinv's, with the model paper_tables.

For each retailer: n shipments of q units, Q = nq ordered, qm of material, and a profit of TPB.
TPV is the manufacturer's profit, and JTP the joint total. * marks an erratum in the paper.
Where a printed n is not the best, the rest of its row is recomputed for the printed n."""


def paper() -> None:
    """Recompute Tables 3, 5 and 6 of the paper, beside the printed numbers."""
    from jaxinv.analysis.paper.recompute import recompute_tables

    tables = recompute_tables()
    say(_INTRODUCTION)
    for table in tables:
        _show(table)
    cells = [each for table in tables for row in table.rows for each in row.cells.values()]
    agreeing = sum(each.agrees for each in cells)
    errata = sum(each.is_erratum and not each.agrees for each in cells)
    say(
        f"\n{agreeing} of {len(cells)} numbers agree to the last printed digit, "
        f"and {errata} are errata."
    )
    if unexplained := len(cells) - agreeing - errata:
        raise JaxinvError(f"{unexplained} numbers, marked !, differ. This is a bug in jaxinv.")


def _show(table: Table) -> None:
    lines = []
    for row in table.rows:
        lines.append([row.label, "printed", *map(_marked, row.cells.values())])
        lines.append(["", "jaxinv", *(f"{each.rounded} " for each in row.cells.values())])
    say(f"\n{table.title}")
    show_table([table.label, "", *(f"{name} " for name in table.rows[0].cells)], lines, labels=2)
    errata = [f"* {row.label}: {erratum}." for row in table.rows for erratum in row.errata]
    if errata:
        say("\n".join(["\nErrata", *errata]))


def _marked(cell: Cell) -> str:
    return cell.printed + (" " if cell.agrees else "*" if cell.is_erratum else "!")
