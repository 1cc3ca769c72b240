"""`solve`, the Python face of the batch solver, and what it returns."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxinv.errors import InputError
from jaxinv.model.catalog import check_model
from jaxinv.model.columns import RETAILER_FIGURES, SCENARIO_FIGURES
from jaxinv.model.inputs import Chain, Retailers, aligned_values
from jaxinv.model.parameters import PARAMETERS
from jaxinv.model.scenario_axes import dims_and_coords
from jaxinv.model.status import STATUS_NAMES
from jaxinv.solver.batch import solve_scenarios


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The best policy of each scenario. A missing figure is NaN, and its n is 0.

    Of shape `(...)`, a value per scenario: `status`, `joint_profit`, `manufacturer_profit` and
    `line_utilization`. The other arrays have the shape `(..., k)`, a value per retailer.
    `dims` names the axes of `...`, and `coords` holds the labels of those that came with any.
    """

    model: str
    names: tuple[str, ...]
    joint_profit: NDArray[np.float64]
    manufacturer_profit: NDArray[np.float64]
    line_utilization: NDArray[np.float64]
    shipments: NDArray[np.int32]
    cycle_time: NDArray[np.float64]
    shipment_quantity: NDArray[np.float64]
    order_quantity: NDArray[np.float64]
    material_quantity: NDArray[np.float64]
    retailer_profit: NDArray[np.float64]
    production_time: NDArray[np.float64]
    production_cycle: NDArray[np.float64]
    dims: tuple[Hashable, ...] = ()
    coords: dict[Hashable, Any] = field(default_factory=dict)
    _scenario_codes: NDArray[np.int8] = field(repr=False)
    _retailer_codes: NDArray[np.int8] = field(repr=False)

    @cached_property
    def status(self) -> NDArray[np.str_]:
        """Each scenario's status, such as "optimal" or "infeasible"."""
        return np.array(STATUS_NAMES)[self._scenario_codes]

    @cached_property
    def retailer_status(self) -> NDArray[np.str_]:
        """Each retailer's own status, of shape `(..., k)`."""
        return np.array(STATUS_NAMES)[self._retailer_codes]


def solve(chain: Chain, retailers: Retailers, *, model: str | None = None) -> Solution:
    """Find each retailer's best shipment count and cycle time, in one scenario or an array of them.

    `model` is required: "paper_tables", "paper_equations" or "balanced". A number outside its
    parameter's domain is an error; in an array, it makes its scenario "invalid".
    """
    model = check_model(model)
    values, shape, axes = aligned_values(chain, retailers)
    optimum = solve_scenarios(
        {name: _as_batch(name, value, shape) for name, value in values.items()}, model=model
    )
    per_scenario = {
        name: column.reshape(shape[:-1])[()] for name, column in optimum.scenarios.items()
    }
    per_retailer = {name: column.reshape(shape) for name, column in optimum.retailers.items()}
    figures = {name: per_retailer[name] for name in RETAILER_FIGURES}
    figures |= {name: per_scenario[name] for name in SCENARIO_FIGURES}
    dims, coords = dims_and_coords(axes)
    return Solution(
        model=model,
        names=tuple(retailers.names),
        dims=dims,
        coords=coords,
        _scenario_codes=per_scenario["status"],
        _retailer_codes=per_retailer["status"],
        **figures,
    )


def _as_batch(name: str, value: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """The value with its scenarios on one axis. That copies it only if it spans some of them."""
    if isinstance(value, jax.core.Tracer):
        raise InputError(
            f"{name} is traced, but solve returns NumPy arrays. "
            "Under jit, vmap or grad, use optimal_profit."
        )
    array = np.asarray(value, np.float64)
    if array.ndim == 0 and (complaint := PARAMETERS[name].complaint(float(array))):
        raise InputError(f"{name} {complaint}")
    width = shape[-1] if name == "demand" else array.shape[-1] if array.ndim else 1
    return np.broadcast_to(array, (*shape[:-1], width)).reshape(math.prod(shape[:-1]), width)
