"""`jaxinv simulate`: a policy played through time, with its units and its books."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxinv
from jaxinv.cli.options import AsJson, Assignments, ModelName, SpecFile, base_case
from jaxinv.cli.terminal import (
    MOST_SIDE_BY_SIDE,
    note,
    say,
    say_rows_left_out,
    show_json,
    show_table,
)
from jaxinv.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from jaxinv.analysis.simulator.simulation import Simulation

# The terminal gets a screenful of retailers, and --json gets them all.
_MOST_LISTED = 20


def simulate(
    spec_file: SpecFile,
    shipments: Annotated[
        str | None,
        typer.Option(metavar="N,N", help="Each retailer's shipments per run. Default: the best."),
    ] = None,
    cycle_time: Annotated[
        str | None,
        typer.Option(metavar="T,T", help="Each retailer's time between two shipments."),
    ] = None,
    model: ModelName = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the stocks to a .png, .svg or .pdf file."),
    ] = None,
    retailer: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose run to draw. Default: the first's.")
    ] = None,
) -> None:
    """Play a policy through time, and set its profit beside the model's."""
    from jaxinv.store.phrases import retailer_position

    spec = base_case(spec_file, model, assignments)
    counts, times = _numbers("--shipments", shipments), _numbers("--cycle-time", cycle_time)
    retailer_position(spec.retailer_names, retailer)
    if plot is not None:
        from jaxinv.report.saving import figure_format, save_figure

        figure_format(plot, "plot")
    elif retailer is not None:
        raise InputError("--retailer says whose run to draw, so it goes with --plot FILE.")

    simulation = jaxinv.simulate(spec, shipments=counts, cycle_time=times)
    if as_json:
        show_json({name: value for name, value in vars(simulation).items() if name[0] != "_"})
    else:
        _show(simulation, "the model's best policy" if counts is None else "the given policy")
    if plot is not None:
        save_figure(
            lambda ax: jaxinv.plot_stock(simulation, retailer=retailer, ax=ax), plot, "plot"
        )
        note(f"Wrote {plot}")


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} {text!r} is not a list of numbers. Give one per retailer, with commas "
            "between them, as in --shipments 13,9 --cycle-time 0.2,0.32."
        ) from None


def _show(simulation: Simulation, played: str) -> None:
    gap = simulation.joint_profit - simulation.model_joint_profit
    say(f"Played {played}. Amounts are per unit time.\n")
    show_table(
        ["joint profit", ""],
        [
            ("simulated", simulation.joint_profit),
            (f"by {simulation.model}", simulation.model_joint_profit),
            ("difference", gap),
        ],
    )
    policy = simulation.policy.head(_MOST_LISTED)
    columns = ["retailer", "shipments", "cycle_time", "shipment_quantity", "production_time"]
    say()
    show_table(columns, policy[columns].itertuples(index=False))
    say_rows_left_out(len(simulation.policy), _MOST_LISTED)
    say(f"The runs take {simulation.line_utilization:.1%} of the line's time.")
    _show_flows("units", simulation.units)
    _show_flows("books", simulation.books)


def _show_flows(title: str, table: pd.DataFrame) -> None:
    flows = table.drop(columns="retailer")
    names = list(table["retailer"]) if 1 < len(table) <= MOST_SIDE_BY_SIDE else []
    say()
    show_table(
        [title, *names, "total"],
        ((flow, *each.iloc[: len(names)], each.sum()) for flow, each in flows.items()),
    )
