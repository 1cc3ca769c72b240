"""The best policy of a spec's base case, as plain records."""

from typing import Any

from jaxinv.model.catalog import MODELS, PLANNING_MODEL
from jaxinv.model.status import LAST_WITH_FIGURES, STATUS_NAMES
from jaxinv.solver.batch import policy_profit, solve_scenarios
from jaxinv.spec.resolved import Spec, base_values

Record = dict[str, Any]


def best_policy(spec: Spec, model: str) -> Record:
    """The scenario's columns, and under "retailers" each retailer's. A missing figure is NaN."""
    optimum = solve_scenarios(base_values(spec), model=model, costs=spec.output.costs)
    scenario = {name: column[0].item() for name, column in optimum.scenarios.items()}
    columns = {name: column[0].tolist() for name, column in optimum.retailers.items()}
    retailers = [
        {"name": name} | _readable(dict(zip(columns, row, strict=True)))
        for name, *row in zip(spec.retailer_names, *columns.values(), strict=True)
    ]
    return {"model": model} | _readable(scenario) | {"retailers": retailers}


def compare_models(spec: Spec) -> list[Record]:
    """Each model's best policy, with what it earns under the model whose books balance."""
    records = [best_policy(spec, model) for model in MODELS]
    for record in records:
        cycle_time, shipments = (
            [retailer[name] or 0 for retailer in record["retailers"]]
            for name in ("cycle_time", "shipments")
        )
        profit = policy_profit(base_values(spec), cycle_time, shipments, model=PLANNING_MODEL)
        record["balanced_joint_profit"] = profit.item()
    return records


def _readable(row: Record) -> Record:
    missing = (
        {"shipments": None} if "shipments" in row and row["status"] > LAST_WITH_FIGURES else {}
    )
    return row | missing | {"status": STATUS_NAMES[row["status"]]}
