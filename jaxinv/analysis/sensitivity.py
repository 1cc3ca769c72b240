"""How the base case's optimum responds to each parameter: exact slopes, and where n jumps."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxinv.analysis.switches import switch_points
from jaxinv.model.parameters import CHAIN_NAMES, PARAMETERS, RETAILER_NAMES
from jaxinv.model.status import STATUS_NAMES
from jaxinv.solver.batch import Optimum, slopes_at
from jaxinv.spec.capacity import require_feasible_base
from jaxinv.spec.load import as_spec
from jaxinv.spec.resolved import Spec, base_values
from jaxinv.sweep.base_case import base_optimum


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity:
    """The base case's local sensitivity. Every table is ranked by the elasticity of JTP.

    A parameter is named like a factor: `setup_cost`, or `demand_at_r1`. An elasticity is the
    percent change of a figure per percent of the parameter, while every n stays as it is.

    - `profit`: `parameter`, `value`, and the `derivative` and `elasticity` of the best JTP.
    - `policy`: `parameter`, `retailer`, `cycle_time_derivative`, `cycle_time_elasticity`,
      `shipment_quantity_derivative` and `shipment_quantity_elasticity`. A retailer's own parameter
      moves no other retailer's policy, and so has one row.
    - `switch_points`: `parameter`, `value`, `direction` ("below" or "above"), `switch_point`,
      `event` ("shipments", "infeasible", "unbounded", or "none" as far as `searched_to`), and for a
      change of shipments the `retailer`, `shipments_before` and `shipments_after`.
    """

    model: str
    status: str
    joint_profit: float
    profit: pd.DataFrame
    policy: pd.DataFrame
    switch_points: pd.DataFrame


def sensitivity(spec: Spec | str | os.PathLike[str]) -> Sensitivity:
    """Differentiate the base case's optimum in every parameter, and find its switch points.

    Args:
        spec: The base case, or its file. A sweep in it is ignored.

    Raises:
        InputError: If the base case has no best policy.
    """
    spec = as_spec(spec)
    require_feasible_base(spec)
    remedy = "Give every retailer a fixed cost and a holding cost."
    base = base_optimum(spec, needed_by="sensitivity", remedy=remedy)
    joint_profit = float(base.scenarios["joint_profit"][0])

    channels = _channel_slopes(spec, base)
    profit = channels.groupby("parameter", sort=False, as_index=False).agg(
        value=("value", "first"), derivative=("channel_profit", "sum")
    )
    profit["elasticity"] = _elasticity(profit["derivative"], profit["value"], joint_profit)
    switches = profit.loc[profit.index.repeat(2), ["parameter", "value"]].reset_index(drop=True)
    switches = switches.assign(**switch_points(spec, base))
    switches = switches.astype({"shipments_before": "Int64", "shipments_after": "Int64"})

    order = np.lexsort((-profit["derivative"].abs(), -profit["elasticity"].abs()))
    rank = pd.Series(np.argsort(order), index=profit["parameter"])

    def ranked(table: pd.DataFrame) -> pd.DataFrame:
        return table.sort_values(
            "parameter", key=lambda names: names.map(rank), kind="stable", ignore_index=True
        )

    return Sensitivity(
        model=spec.model,
        status=STATUS_NAMES[base.scenarios["status"][0]],
        joint_profit=joint_profit,
        profit=ranked(profit),
        policy=ranked(channels.drop(columns=["value", "channel_profit"])),
        switch_points=ranked(switches),
    )


def _channel_slopes(spec: Spec, base: Optimum) -> pd.DataFrame:
    """A row for each of the 23 parameters at each retailer."""
    values, names = base_values(spec), spec.retailer_names
    slopes = slopes_at(values, base, model=spec.model)
    levels = np.vstack([np.broadcast_to(values[name], (1, len(names))) for name in PARAMETERS])
    columns: dict[str, Any] = {
        "parameter": [name for name in CHAIN_NAMES for _ in names]
        + [f"{name}_at_{retailer}" for name in RETAILER_NAMES for retailer in names],
        "retailer": names * len(PARAMETERS),
        "value": levels.ravel(),
        "channel_profit": slopes["channel_profit"].ravel(),
    }
    for figure in ("cycle_time", "shipment_quantity"):
        slope = slopes[figure][:, 0]
        columns[f"{figure}_derivative"] = slope.ravel()
        columns[f"{figure}_elasticity"] = _elasticity(slope, levels, base.retailers[figure]).ravel()
    return pd.DataFrame(columns)


def _elasticity(derivative: Any, value: Any, figure: Any) -> NDArray[np.float64]:
    """Over the figure's size, so that it has the derivative's sign even at a loss."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(derivative * value) / abs(figure) + 0.0  # no −0.0
