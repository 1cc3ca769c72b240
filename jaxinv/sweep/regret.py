"""Regret: the joint profit that is lost by keeping the base case's policy in another scenario."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxinv.solver.batch import policy_profit
from jaxinv.solver.compiled import Device
from jaxinv.spec.resolved import Floats, Spec
from jaxinv.store.contents import PROFIT_ACCURACY
from jaxinv.sweep.base_case import base_optimum


class Policy(NamedTuple):
    """A cycle time and a shipment count for each retailer."""

    cycle_time: Floats
    shipments: NDArray[np.int32]


def base_policy(spec: Spec) -> Policy:
    """The best policy of the spec's base case."""
    remedy = "Change the base case, or set regret = false."
    best = base_optimum(spec, needed_by="output.regret", remedy=remedy)
    return Policy(best.retailers["cycle_time"][0], best.retailers["shipments"][0])


def regret(
    values: Mapping[str, Floats],
    best_profit: Floats,
    policy: Policy,
    *,
    model: str,
    device: Device,
) -> Floats:
    """The best profit less the policy's, for each scenario. NaN where the policy cannot be run."""
    loss = best_profit - policy_profit(values, *policy, model=model, device=device, threads=1)
    gains = np.flatnonzero(loss < 0)  # no policy beats the best, except by rounding
    if gains.size:
        with np.errstate(over="ignore", invalid="ignore"):  # other scenarios may be invalid
            revenue = (values["retail_price"] * values["demand"]).sum(axis=1)
        scale = np.maximum(revenue, np.abs(best_profit))[gains]
        loss[gains[-loss[gains] <= PROFIT_ACCURACY * scale]] = 0.0
    return loss
