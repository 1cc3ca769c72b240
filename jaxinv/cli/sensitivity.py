"""`jaxinv sensitivity`: elasticities and switch points of the base case."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import jaxinv
from jaxinv.cli.options import AsJson, Assignments, ModelName, SpecFile, base_case
from jaxinv.cli.terminal import cell_text, say, say_rows_left_out, show_json, show_table
from jaxinv.store.phrases import joined

if TYPE_CHECKING:
    from jaxinv.analysis.sensitivity import Sensitivity
    from jaxinv.model.declaration import Declaration

# Every parameter of a chain with six retailers fits.
_MOST_ROWS = 140
# With more results than this side by side, there is room for their elasticities alone.
_MOST_WITH_DERIVATIVES = 3


def sensitivity(
    spec_file: SpecFile,
    model: ModelName = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Rank the parameters by their effect on the base case, and find where its policy switches."""
    spec = base_case(spec_file, model, assignments)
    found = jaxinv.sensitivity(spec)
    if as_json:
        show_json(vars(found))
    else:
        _show(found, spec.declaration)


def _show(found: Sensitivity, declaration: Declaration) -> None:
    profit = cell_text(found.joint_profit)
    say(f"The best joint profit under {found.model} is {profit} ({found.status}).")
    say("An elasticity is the percent change for 1% more of the parameter.\n\nJoint profit")
    show_table(list(found.profit), found.profit.head(_MOST_ROWS).itertuples(index=False))
    say_rows_left_out(len(found.profit), _MOST_ROWS)

    if declaration.sloped_columns:
        _show_policy(found, declaration)

    say("\nSwitch points: the nearest values at which the best policy changes")
    switch = partial(_switch, declaration=declaration)
    switches = found.switch_points.head(2 * _MOST_ROWS).to_dict("records")
    rows = [
        [below["parameter"], *switch(below), below["value"], *switch(above)]
        for below, above in zip(switches[::2], switches[1::2], strict=True)
    ]
    show_table(["parameter", "below", "there", "value", "above", "there"], rows)
    say_rows_left_out(len(found.profit), _MOST_ROWS)


def _show_policy(found: Sensitivity, declaration: Declaration) -> None:
    terms = {name: declaration.term(name) for name in declaration.sloped_columns}
    named = joined([f"{term.noun} {term.symbol}".lstrip() for term in terms.values()])
    say(f"\nEach retailer's {named}" if declaration.has_retailers else f"\nThe best {named}")
    headers = {label: label for label in ("parameter", "retailer") if label in found.policy}
    labels = len(headers)
    for name, term in terms.items():
        if len(terms) <= _MOST_WITH_DERIVATIVES:
            headers[f"{name}_derivative"] = f"d{' ' * (len(term.symbol) > 1)}{term.symbol}"
        headers[f"{name}_elasticity"] = f"{term.symbol} elasticity"
    rows = found.policy[list(headers)].head(_MOST_ROWS).itertuples(index=False)
    show_table(list(headers.values()), rows, labels=labels)
    say_rows_left_out(len(found.policy), _MOST_ROWS)


def _switch(row: dict[str, Any], declaration: Declaration) -> tuple[Any, str]:
    event, whose = row["event"], row.get("retailer")
    if event == "none":
        return "none", f"searched to {cell_text(row['searched_to'])}"
    if event in declaration.whole_decisions:
        before, after = row[f"{event}_before"], row[f"{event}_after"]
        event = f"{declaration.term(event).symbol} {before} to {after}"
    return row["switch_point"], f"{whose}: {event}" if isinstance(whose, str) else event
