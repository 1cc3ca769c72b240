"""Solve batches of scenarios: NumPy in, NumPy out, in float64 whatever the caller's setting.

`values` holds all 23 parameters by long name. Each is 2-D and broadcasts to (scenarios, retailers);
a chain parameter has one column. A bad value gives a status, never an exception. Missing figures
are NaN, and their n is 0. `threads=None` uses every core.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxinv.model.catalog import check_model
from jaxinv.model.columns import COST_COLUMNS, RETAILER_FIGURES, SCENARIO_FIGURES
from jaxinv.model.registry import model_named
from jaxinv.model.status import LAST_WITH_FIGURES, OVERLOADED, Status
from jaxinv.solver import kernels
from jaxinv.solver.blocks import Channels, Selection
from jaxinv.solver.compiled import Columns, Device, own_settings
from jaxinv.solver.implicit import optimum_slopes
from jaxinv.solver.lean import Effort
from jaxinv.solver.memory import new_column
from jaxinv.solver.policy import Policy

BatchValues = Mapping[str, NDArray[np.float64]]

# Each search takes the channels that the one before left unsettled. The first settles nearly all
# ordinary ones, the second those with a poor start or a peak at n = 1.
_SEARCHES = (
    (kernels.LEAN, Effort(rounds=np.int64(2), climbs=np.int64(1))),
    (kernels.LEAN, Effort(rounds=np.int64(5), climbs=np.int64(2))),
    (kernels.THOROUGH, None),
)


class Optimum(NamedTuple):
    """Columns by name. Statuses are the codes of `Status`."""

    scenarios: Columns  # (scenarios,)
    retailers: Columns  # (scenarios, retailers)
    derivatives: Columns  # (scenarios, retailers): of each channel's best profit, by parameter


def solve_scenarios(
    values: BatchValues,
    *,
    model: str,
    derivatives: Sequence[str] = (),
    costs: bool = False,
    device: Device | None = None,
    threads: int | None = None,
) -> Optimum:
    """Each scenario's best policy."""
    descriptions = [kernels.BOOKS] if costs else []
    if derivatives:
        descriptions.append(kernels.derivatives_kernel(derivatives))

    channels = _channels(values, model, device, threads)
    channels.fill(channels.slices(), *_SEARCHES[0], descriptions)
    _rule_out_impossible(channels, values)
    for search, effort in _SEARCHES[1:]:
        unsettled = np.flatnonzero(channels.columns["status"] == Status.NOT_CONVERGED)
        if unsettled.size:
            channels.fill(channels.picks(unsettled), search, effort, descriptions)
    return _optimum(channels, derivatives, costs)


def evaluate_policy(
    values: BatchValues,
    cycle_time: ArrayLike,
    shipments: ArrayLike,
    *,
    model: str,
    device: Device | None = None,
    threads: int | None = None,
) -> Optimum:
    """The figures of a given policy, which broadcasts like the values.

    Its status is `INFEASIBLE` where it cannot be run.
    """
    times, counts = np.atleast_2d(cycle_time, shipments)
    channels = _channels({**values, "T": times, "n": counts}, model, device, threads)
    given = _given(times.T, counts.T)
    channels.fill(channels.slices(), kernels.GIVEN_POLICY, given)
    _rule_out_impossible(channels, values)
    return _optimum(channels)


def policy_profit(
    values: BatchValues, cycle_time: ArrayLike, shipments: ArrayLike, **settings: Any
) -> NDArray[np.float64]:
    """JTP of a given policy in each scenario; NaN where it cannot be run."""
    return evaluate_policy(values, cycle_time, shipments, **settings).scenarios["joint_profit"]


def solve_shipment_grid(
    values: BatchValues,
    shipments: NDArray[Any],
    *,
    model: str,
    device: Device | None = None,
    threads: int | None = None,
) -> Columns:
    """The best T at each shipment count: columns of shape (scenarios, retailers, counts)."""
    channels = _channels(values, model, device, threads, (len(shipments),))
    every_channel = channels.picks(np.arange(np.prod(channels.shape)))
    given = _given(np.nan, np.reshape(shipments, (-1, 1, 1)))
    channels.fill(every_channel, kernels.GIVEN_SHIPMENTS, given)
    _rule_out_impossible(channels, values)
    names = ("status", "cycle_time", "shipment_quantity", "channel_profit")
    return {name: channels.columns[name].T for name in names}


def slopes_at(values: BatchValues, optimum: Optimum, *, model: str) -> Columns:
    """Derivatives of each channel's best profit, T and q: (parameters, scenarios, retailers)."""
    status, cycle_time, shipments = (optimum.retailers[name] for name in Policy._fields)
    every = {name: np.broadcast_to(value, status.shape) for name, value in values.items()}
    with own_settings():
        policy = _given(cycle_time, shipments)._replace(status=jnp.asarray(status))
        slopes = optimum_slopes(model_named(model), jax.device_put(every), policy)
    return {name: np.asarray(slope) for name, slope in slopes.items()}


def _channels(
    values: BatchValues,
    model: str,
    device: Device | None,
    threads: int | None,
    leading_axes: tuple[int, ...] = (),
) -> Channels:
    turned = {name: value.T for name, value in values.items()}
    shape = np.broadcast_shapes(*(value.shape for value in turned.values()))
    return Channels(turned, leading_axes + shape, check_model(model), device, threads)


def _given(cycle_time: Any, shipments: Any) -> Policy:
    fields: Any = (Status.OPTIMAL, cycle_time, shipments)
    return Policy._make(np.asarray(field, np.float64) for field in fields)


def _rule_out_impossible(channels: Channels, values: BatchValues) -> None:
    """A channel alone cannot tell that another is invalid, or that together they ask too much."""
    if channels.shape[-2] == 1:
        return
    columns = channels.columns
    with np.errstate(invalid="ignore", over="ignore"):
        short = columns["gross_demand"].sum(axis=-2) >= values["production_rate"][:, 0]
    invalid = (columns["status"] == Status.INVALID).any(axis=-2)
    impossible = np.expand_dims(short | invalid, -2)
    if impossible.any():
        for column in columns.values():
            np.copyto(column, np.nan if column.dtype.kind == "f" else 0, where=impossible)
        verdict = np.where(invalid, np.int8(Status.INVALID), np.int8(Status.INFEASIBLE))
        np.copyto(columns["status"], np.expand_dims(verdict, -2), where=impossible)


def _optimum(channels: Channels, derivatives: Sequence[str] = (), costs: bool = False) -> Optimum:
    """Add the channels up into scenarios."""
    columns, (retailer_count, count) = channels.columns, channels.shape
    summed = {"joint_profit": "channel_profit", "manufacturer_profit": "manufacturer_profit"}
    scenarios: Columns = {"status": np.empty(count, np.int8)}
    scenarios |= {name: new_column((count,)) for name in SCENARIO_FIGURES}
    if retailer_count == 1:  # a sum of one term needs no memory of its own, which is slow to map
        scenarios |= {name: columns[term][0] for name, term in summed.items()}
        summed = {}

    def add_up(selection: Selection) -> None:
        part = {name: column[selection] for name, column in columns.items()}
        total = {name: column[selection[1]] for name, column in scenarios.items()}
        for name, term in summed.items():
            part[term].sum(axis=0, out=total[name])
        line_shares = part["production_time"] / part["production_cycle"]
        overloaded = line_shares.sum(axis=0, out=total["line_utilization"]) > OVERLOADED
        part["status"].max(axis=0, out=total["status"])
        total["status"][overloaded] = Status.LINE_OVERLOADED
        if (missing := total["status"] > LAST_WITH_FIGURES).any():
            for name in derivatives:
                part[name][:, missing] = np.nan

    channels.in_parallel(add_up, channels.slices())
    shown = ("status", *RETAILER_FIGURES, *(COST_COLUMNS if costs else ()))
    return Optimum(
        scenarios,
        retailers={name: columns[name].T for name in shown},
        derivatives={name: columns[name].T for name in derivatives},
    )
