"""The best policy of a spec's base case, as plain records."""

from dataclasses import replace
from typing import Any

from jaxinv.model.catalog import MODELS, PLANNING_MODEL
from jaxinv.model.declaration import Declaration
from jaxinv.model.status import LAST_SOLVED, STATUS_NAMES
from jaxinv.spec.resolved import Spec, base_values
from jaxinv.sweep.solvers import solver_for

Record = dict[str, Any]


def best_policy(spec: Spec) -> Record:
    """The scenario's columns, and under "retailers" each retailer's. A missing result is NaN.

    With no retailers, the decisions and outputs are the scenario's own.
    """
    declaration = spec.declaration
    optimum = solver_for(spec).solve(base_values(spec), costs=spec.output.costs)
    scenario = {name: column[0].item() for name, column in optimum.scenarios.items()}
    names = ["status", *declaration.channel_columns, *declaration.costs * spec.output.costs]
    rows = zip(*(optimum.retailers[name][0].tolist() for name in names), strict=True)
    channels = [_readable(dict(zip(names, row, strict=True)), declaration) for row in rows]
    record = {"model": declaration.name} | _readable(scenario, declaration)
    if not declaration.has_retailers:
        return record | channels[0]
    named = zip(spec.retailer_names, channels, strict=True)
    return record | {"retailers": [{"name": name} | channel for name, channel in named]}


def compare_models(spec: Spec) -> list[Record]:
    """Each built-in model's best policy, with what it earns under the one whose books balance."""
    records = [best_policy(replace(spec, model=model)) for model in MODELS]
    judge = solver_for(replace(spec, model=PLANNING_MODEL))
    for record in records:
        policy = {
            name: [retailer[name] or 0 for retailer in record["retailers"]]
            for name in judge.declaration.decision_names
        }
        kept = judge.evaluate(base_values(spec), policy)
        record["balanced_joint_profit"] = kept.scenarios["joint_profit"].item()
    return records


def _readable(row: Record, declaration: Declaration) -> Record:
    missing = row.keys() & declaration.whole_decisions if row["status"] > LAST_SOLVED else ()
    return row | dict.fromkeys(missing) | {"status": STATUS_NAMES[row["status"]]}
