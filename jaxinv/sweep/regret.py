"""Regret: the joint profit that is lost by keeping the base case's policy in another scenario."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxinv.errors import InputError
from jaxinv.model.status import LAST_WITH_FIGURES, STATUS_MEANINGS, STATUS_NAMES
from jaxinv.solver.batch import policy_profit, solve_scenarios
from jaxinv.solver.compiled import Device
from jaxinv.spec.resolved import Spec, base_values
from jaxinv.sweep.factors import Floats

# A policy that seems to beat the best by less than this share of the revenue or profit only differs
# from it by rounding. It is the accuracy to which the solver is held.
_ROUNDING = 1e-11


class Policy(NamedTuple):
    """A cycle time and a shipment count for each retailer."""

    cycle_time: Floats
    shipments: NDArray[np.int32]


def base_policy(spec: Spec) -> Policy:
    """The best policy of the spec's base case."""
    best = solve_scenarios(base_values(spec), model=spec.model)
    if (code := best.scenarios["status"][0]) > LAST_WITH_FIGURES:
        status = STATUS_NAMES[code]
        raise InputError(
            f"output.regret needs the base case's best policy, but the base case is {status}: "
            f"{STATUS_MEANINGS[status]}. Change the base case, or set regret = false."
        )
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
    gains = np.flatnonzero(loss < 0)
    if gains.size:
        with np.errstate(over="ignore", invalid="ignore"):  # other scenarios may be invalid
            revenue = (values["retail_price"] * values["demand"]).sum(axis=1)
        scale = np.maximum(revenue, np.abs(best_profit))[gains]
        loss[gains[-loss[gains] <= _ROUNDING * scale]] = 0.0
    return loss
