"""Play a policy through time, and set the outcome beside the model's formula for it."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxinv.analysis.simulator.books import count_units, keep_books
from jaxinv.analysis.simulator.cycle import Cycle, play
from jaxinv.analysis.simulator.given import check_policy
from jaxinv.analysis.simulator.simulation import Simulation
from jaxinv.errors import InputError, JaxinvWarning, option, worded
from jaxinv.model.catalog import NO_SIMULATION
from jaxinv.model.labelled import Roster, read_value
from jaxinv.model.status import OVERLOADED
from jaxinv.solver.batch import policy_profit
from jaxinv.spec.base_case import require_feasible_base
from jaxinv.spec.load import SpecSource, as_spec
from jaxinv.spec.resolved import Floats, Integers, Spec, base_values
from jaxinv.sweep.solvers import base_optimum, solver_for

PerRetailer = ArrayLike | Mapping[Any, float]


def simulate(
    spec: SpecSource,
    *,
    shipments: PerRetailer | None = None,
    cycle_time: PerRetailer | None = None,
) -> Simulation:
    """Play a policy in the spec's base case, by integrating the stock equations.

    The simulator shares no formula with the models, so it audits them: `balanced` agrees with it,
    and the paper's two models differ by the gap in their books.

    Args:
        spec: The base case, or its file. A sweep in it is ignored.
        shipments: Shipments per run, one value per retailer: by name in a dict, Series or
            DataArray, or else in the spec's order. Default: the model's best policy.
        cycle_time: Time between shipments, likewise. Goes with `shipments`.

    Raises:
        InputError: If the policy cannot be run, or if none is given and none is best.
    """
    spec = as_spec(spec)
    spec.declaration.require_built_in("simulate", NO_SIMULATION)
    require_feasible_base(spec)
    names, base = spec.retailer_names, base_values(spec)
    values = {name: np.broadcast_to(value[0], len(names)) for name, value in base.items()}
    if shipments is None and cycle_time is None:
        counts, times = _best_policy(spec)
    else:
        given = _per_retailer("shipments", shipments, names)
        times = _per_retailer("cycle_time", cycle_time, names)
        check_policy(names, values, given, times)
        counts = given.astype(np.int64)

    with np.errstate(all="ignore"):  # an overflow shows in the books, and is refused there
        cycle = play(values, counts, times)
        units = count_units(values, cycle)
        books = keep_books(values, cycle, units)
    if not np.isfinite(books["channel_profit"]).all():
        raise InputError(
            "This policy's stocks or costs are too large to compute. Choose a cycle time and a "
            "run that are nearer to the time in which the material and the product decay."
        )

    simulation = Simulation(
        model=spec.declaration.name,
        joint_profit=float(books["channel_profit"].sum()),
        model_joint_profit=policy_profit(base, times, counts, model=spec.declaration.name).item(),
        line_utilization=float(np.sum(cycle.production_time / (counts * times))),
        policy=_table(names, _describe(cycle)),
        units=_table(names, units),
        books=_table(names, books),
        _values=values,
        _cycle=cycle,
    )
    _warn_of_limits(simulation)
    return simulation


def _per_retailer(argument: str, given: PerRetailer | None, names: Sequence[str]) -> Floats:
    if given is None:
        raise InputError(
            f"A policy needs both {option('shipments')} and {option('cycle_time')}, one of each "
            "per retailer. Give neither to play the best policy."
        )
    what = worded(python=argument, command=option(argument))
    read = read_value(what, given, Roster(names), allow_text=True)
    numbers = np.array(read.array, dtype=np.float64, ndmin=1)
    if numbers.shape != (len(names),):
        found = len(numbers) if numbers.ndim == 1 else f"an array of shape {numbers.shape}"
        raise InputError(
            f"{what} must have one value per retailer, in the spec's order: "
            f"that is {len(names):,}, not {found}."
        )
    return numbers


def _best_policy(spec: Spec) -> tuple[Integers, Floats]:
    remedy = f"Give a policy with {option('shipments')} and {option('cycle_time')}."
    best = base_optimum(spec, solver_for(spec), needed_by="simulate", remedy=remedy)
    return best.retailers["shipments"][0].astype(np.int64), best.retailers["cycle_time"][0]


def _describe(cycle: Cycle) -> dict[str, ArrayLike]:
    return {
        "shipments": cycle.shipments,
        "cycle_time": cycle.cycle_time,
        "shipment_quantity": cycle.shipment_quantity,
        "order_quantity": cycle.shipments * cycle.shipment_quantity,
        "material_quantity": cycle.material_quantity,
        "production_time": cycle.production_time,
        "production_cycle": cycle.shipments * cycle.cycle_time,
    }


def _table(names: tuple[str, ...], columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    return pd.DataFrame({"retailer": names, **columns})


def _warn_of_limits(simulation: Simulation) -> None:
    if math.isnan(simulation.model_joint_profit):
        warnings.warn(
            f"{simulation.model} gives no profit for this policy, which is outside that model's "
            "feasible set. The simulated results stand.",
            JaxinvWarning,
            stacklevel=3,
        )
    if simulation.line_utilization > OVERLOADED:
        warnings.warn(
            f"The runs together need {simulation.line_utilization:.1%} of the line's time. Each "
            "retailer's run is played as if the line were free.",
            JaxinvWarning,
            stacklevel=3,
        )
