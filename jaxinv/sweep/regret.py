"""Regret: the joint profit that is lost by keeping the base case's policy in another scenario."""

import numpy as np

from jaxinv.model.parameters import revenue
from jaxinv.model.protocol import BatchValues, Columns, Device, Solver
from jaxinv.spec.resolved import Floats, Spec
from jaxinv.store.contents import PROFIT_ACCURACY
from jaxinv.sweep.solvers import base_optimum


def base_policy(spec: Spec, solver: Solver) -> Columns:
    """The best decisions of the spec's base case, each with a value for each channel."""
    remedy = "Change the base case, or set regret = false."
    best = base_optimum(spec, solver, needed_by="output.regret", remedy=remedy)
    return {name: best.retailers[name] for name in spec.declaration.decision_names}


def regret(
    solver: Solver, values: BatchValues, best_profit: Floats, policy: Columns, device: Device
) -> Floats:
    """The best profit less the policy's, for each scenario. NaN where the policy cannot be run."""
    kept = solver.evaluate(values, policy, device=device, threads=1)
    loss = best_profit - kept.scenarios["joint_profit"]
    gains = np.flatnonzero(loss < 0)  # no policy beats the best, except by rounding
    if gains.size:
        scale = np.abs(best_profit)
        if solver.declaration.has_line:
            with np.errstate(over="ignore", invalid="ignore"):  # other scenarios may be invalid
                scale = np.maximum(revenue(values).sum(axis=1), scale)
        loss[gains[-loss[gains] <= PROFIT_ACCURACY * scale[gains]]] = 0.0
    return loss
