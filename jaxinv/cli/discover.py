"""`jaxinv discover`: where among the factors a run fails, or meets any other condition."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxinv
from jaxinv.cli.options import AsJson, Full
from jaxinv.cli.screen import Screen, show_within_screen
from jaxinv.cli.terminal import note, say_wrapped, show_json
from jaxinv.store.phrases import percent

if TYPE_CHECKING:
    import pandas as pd

    from jaxinv.analysis.discovery.discover import Discovery

# The boxes shown beside the best: the densest that covers each of these shares.
_COVERAGES_SHOWN = (1, 0.95, 0.9, 0.75, 0.5, 0.25)
_LINES_FOR_EACH_ROW = 3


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
    full: Full = False,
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
        show_within_screen(lambda screen: _show(found, screen), full=full)
    if plot is not None:
        save_figure(lambda ax: jaxinv.plot_discovery(found, ax=ax), plot, "plot")
        note(f"Wrote {plot}")


def _show(found: Discovery, screen: Screen) -> None:
    say_wrapped(f"{found._title}\n\n{found.sentence}".lstrip())
    if len(found.box):
        lines = _trade_off(found, None if screen.full else _LINES_FOR_EACH_ROW * screen.rows)
        screen.table(
            "Wider and narrower limits. Coverage is the share of the chosen scenarios within "
            "them, and density the share of those within that are chosen. * is the best.",
            ["", "limits", "coverage", "density", "scenarios"],
            lines,
            labels=2,
            most=len(lines),
        )
    drivers = found.drivers.dropna().itertuples(index=False)
    screen.table(
        "How much each factor alone explains of which scenarios are chosen",
        ["factor", "share"],
        [(name, f"{share:.1%}") for name, share in drivers],
    )
    screen.notes(found.notes)


def _trade_off(found: Discovery, most_lines: int | None) -> list[list[object]]:
    """A line for each limit of a few boxes, or of all."""
    boxes = found.trajectory
    is_best = (boxes["coverage"] == found.coverage) & (boxes["density"] == found.density)
    best, shown = is_best.idxmax(), list(boxes.index)
    if most_lines:
        densest = [boxes["density"][boxes["coverage"] >= at].idxmax() for at in _COVERAGES_SHOWN]
        shown = list(dict.fromkeys([best, *densest]))[: max(most_lines // len(found.box), 1)]
    rows: list[list[object]] = []
    for position in sorted(shown):
        box = boxes.loc[position]
        first, *rest = list(_limits(box, found)) or ["none"]
        shares = [percent(box[share], 0) for share in ("coverage", "density")]
        rows.append(["*" * int(position == best), first, *shares, int(box["scenarios"])])
        rows += [["", f"  {limit}", "", "", ""] for limit in rest]
    return rows


def _limits(box: pd.Series, found: Discovery) -> Iterator[str]:
    from jaxinv.analysis.display import plain_number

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
        yield f"{name} {limit}"
