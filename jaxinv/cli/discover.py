"""`jaxinv discover`: where among the factors a run fails, or meets any other condition."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxinv
from jaxinv.cli.options import AsJson
from jaxinv.cli.terminal import note, say, say_rows_left_out, say_wrapped, show_json, show_table
from jaxinv.store.phrases import percent

if TYPE_CHECKING:
    import pandas as pd

    from jaxinv.analysis.discovery.discover import Discovery

_DRIVERS_SHOWN = 12
# The boxes shown beside the best: the densest that covers each of these shares.
_COVERAGES_SHOWN = (1, 0.95, 0.9, 0.75, 0.5, 0.25)
_LIMIT_WIDTH, _LIMIT_LINES = 44, 30


def discover(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    where: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CONDITION",
            help='Such as "regret > 500". If repeated, all must hold. Default: not optimal.',
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it, as a .png, .svg or .pdf.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find where a run fails, or meets any other condition, as limits on a few factors."""
    from jaxinv.analysis.display import public_fields

    if plot is not None:
        from jaxinv.report.saving import figure_format, save_figure

        figure_format(plot, "plot")
    found = jaxinv.discover(folder, where)
    if as_json:
        show_json(public_fields(found))
    else:
        _show(found)
    if plot is not None:
        save_figure(lambda ax: jaxinv.plot_discovery(found, ax=ax), plot, "plot")
        note(f"Wrote {plot}")


def _show(found: Discovery) -> None:
    say_wrapped(found.sentence)
    if len(found.box):
        say("\nWider and narrower limits. Coverage is the share of the chosen scenarios within")
        say("them, and density the share of those within that are chosen. * is the best.")
        show_table(["", "limits", "coverage", "density", "scenarios"], _trade_off(found), labels=2)
    if found.drivers["first_order"].notna().any():
        say("\nHow much each factor alone explains of which scenarios are chosen")
        drivers = found.drivers.head(_DRIVERS_SHOWN).itertuples(index=False)
        show_table(["factor", "share"], [(name, f"{share:.1%}") for name, share in drivers])
        say_rows_left_out(len(found.drivers), _DRIVERS_SHOWN)
    if found.notes:
        say("\nNotes")
    for text in found.notes:
        say_wrapped(f"- {text}")


def _trade_off(found: Discovery) -> list[list[object]]:
    """A line for each limit of a few boxes."""
    boxes = found.trajectory
    best = boxes.index[(boxes["coverage"] == found.coverage) & (boxes["density"] == found.density)][
        0
    ]
    densest = [boxes["density"][boxes["coverage"] >= share].idxmax() for share in _COVERAGES_SHOWN]
    shown = list(dict.fromkeys([best, *densest]))[: max(_LIMIT_LINES // len(found.box), 1)]
    rows: list[list[object]] = []
    for position in sorted(shown):
        box = boxes.loc[position]
        first, *rest = _limits(box, found) or ["none"]
        shares = [percent(box[share], 0) for share in ("coverage", "density")]
        rows.append(["*" * int(position == best), first, *shares, int(box["scenarios"])])
        rows += [["", f"  {limit}", "", "", ""] for limit in rest]
    return rows


def _limits(box: pd.Series, found: Discovery) -> Iterator[str]:
    from jaxinv.analysis.display import plain_number
    from jaxinv.report.labels import shortened

    whole_run = found.trajectory.iloc[0]
    for name in found.box["factor"]:
        ends = [f"{name}_low", f"{name}_high"]
        low, high = map(plain_number, box[ends])
        match (box[ends] != whole_run[ends]).tolist():
            case (False, False):
                continue
            case _ if low == high:
                limit = f"= {low}"
            case (True, False):
                limit = f">= {low}"
            case (False, True):
                limit = f"<= {high}"
            case _:
                limit = f"{low} to {high}"
        yield f"{shortened(name, _LIMIT_WIDTH - len(limit))} {limit}"
