"""`jaxinv sensitivity`: elasticities and switch points of the base case."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jaxinv
from jaxinv.cli.options import AsJson, Assignments, ModelName, SpecFile, base_case
from jaxinv.cli.terminal import figure, say, say_rows_left_out, show_json, show_table

if TYPE_CHECKING:
    from jaxinv.analysis.sensitivity import Sensitivity

# Every parameter of a chain with six retailers fits.
_MOST_ROWS = 140


def sensitivity(
    spec_file: SpecFile,
    model: ModelName = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Rank the parameters by their effect on the base case, and find where its policy switches."""
    found = jaxinv.sensitivity(base_case(spec_file, model, assignments))
    if as_json:
        show_json(vars(found))
    else:
        _show(found)


def _show(found: Sensitivity) -> None:
    profit = figure(found.joint_profit)
    say(f"The best joint profit under {found.model} is {profit} ({found.status}).")
    say("An elasticity is the percent change for 1% more of the parameter.\n\nJoint profit")
    show_table(list(found.profit), found.profit.head(_MOST_ROWS).itertuples(index=False))
    say_rows_left_out(len(found.profit), _MOST_ROWS)

    say("\nEach retailer's cycle time T and shipment quantity q")
    headers = ["parameter", "retailer", "dT", "T elasticity", "dq", "q elasticity"]
    show_table(headers, found.policy.head(_MOST_ROWS).itertuples(index=False), labels=2)
    say_rows_left_out(len(found.policy), _MOST_ROWS)

    say("\nSwitch points: the nearest values at which the best policy changes")
    switches = found.switch_points.head(2 * _MOST_ROWS).to_dict("records")
    rows = [
        [below["parameter"], *_switch(below), below["value"], *_switch(above)]
        for below, above in zip(switches[::2], switches[1::2], strict=True)
    ]
    show_table(["parameter", "below", "there", "value", "above", "there"], rows)
    say_rows_left_out(len(found.profit), _MOST_ROWS)


def _switch(row: dict[str, Any]) -> tuple[Any, str]:
    if row["event"] == "none":
        return "none", f"searched to {figure(row['searched_to'])}"
    if row["event"] != "shipments":
        return row["switch_point"], row["event"]
    change = f"{row['retailer']}: n {row['shipments_before']} to {row['shipments_after']}"
    return row["switch_point"], change
