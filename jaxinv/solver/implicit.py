"""Derivatives of the optimum, by differentiating the condition that defines it.

The best n is locally constant. The best T either makes the cost's slope zero or holds the load at
1, so it moves with a parameter in whatever way keeps that true.
"""

from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv.model.channel import Values, build_channel
from jaxinv.model.feasible import load, meets_bound
from jaxinv.model.production import Formulas
from jaxinv.model.profit import channel_profit, policy_results
from jaxinv.model.status import Status
from jaxinv.numerics.arithmetic import reciprocal
from jaxinv.solver.search.newton import cost_curve
from jaxinv.solver.search.peaks import Policy


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _best_cycle_time(model: Formulas, values: Values, policy: Policy) -> Array:
    """The T of the best `policy`, as a function of the values that autodiff sees to any order."""
    return policy.cycle_time


@_best_cycle_time.defjvp
def _best_cycle_time_jvp(
    model: Formulas, primals: tuple[Values, Policy], tangents: tuple[Values, Any]
) -> tuple[Array, Array]:
    values, policy = primals
    cycle_time = _best_cycle_time(model, values, policy)
    on_bound = _is_held_by_bound(model, values, policy)

    def condition(values: Values, time: Array) -> Array:
        channel = build_channel(values)
        return jnp.where(
            on_bound,
            load(model, channel, time, policy.shipments),
            cost_curve(model, channel, time, policy.shipments).slope,
        )

    _, by_values = jax.jvp(lambda moved: condition(moved, cycle_time), (values,), (tangents[0],))
    _, by_time = jax.jvp(partial(condition, values), (cycle_time,), (jnp.ones_like(cycle_time),))
    return cycle_time, -by_values / by_time


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def best_profit(model: Formulas, values: Values, policy: Policy) -> Array:
    """The channel profit of the best `policy`, likewise. Only its second derivative moves T."""
    return channel_profit(model, values, policy.cycle_time, policy.shipments)


@best_profit.defjvp
def _best_profit_jvp(
    model: Formulas, primals: tuple[Values, Policy], tangents: tuple[Values, Any]
) -> tuple[Array, Array]:
    values, policy = primals
    moving = policy._replace(cycle_time=_best_cycle_time(model, values, policy))
    gradient = profit_gradient(model, values, moving)
    change = reduce(jnp.add, (gradient[name] * tangents[0][name] for name in values))
    return best_profit(model, values, policy), change


def profit_gradient(model: Formulas, values: Values, policy: Policy) -> Values:
    """The best channel profit's derivative in each value, which must have the policy's shape.

    Inside the feasible set the move of T earns nothing (the envelope theorem). On a bound it earns
    the bound's multiplier for each unit of load that is freed.
    """
    time, shipments = policy.cycle_time, policy.shipments

    def total_profit(values: Values, time: Array) -> Array:
        return channel_profit(model, values, time, shipments).sum()

    def total_load(values: Values, time: Array) -> Array:
        return load(model, build_channel(values), time, shipments).sum()

    profit_by_value, profit_by_time = jax.grad(total_profit, (0, 1))(values, time)
    load_by_value, load_by_time = jax.grad(total_load, (0, 1))(values, time)
    on_bound = _is_held_by_bound(model, values, policy)
    multiplier = jnp.where(on_bound, profit_by_time, 0.0)
    multiplier *= reciprocal(jnp.where(on_bound, load_by_time, 1.0))
    return {name: profit_by_value[name] - multiplier * load_by_value[name] for name in values}


def optimum_slopes(
    model: Formulas, values: Values, policy: Policy, moves: Values
) -> dict[str, Array]:
    """Derivatives of the best channel profit, T and q, as the values make these moves."""

    def outputs(values: Values) -> dict[str, Array]:
        time = _best_cycle_time(model, values, policy)
        results = policy_results(model, build_channel(values), time, policy.shipments)
        return {
            "channel_profit": channel_profit(model, values, time, policy.shipments),
            "cycle_time": time,
            "shipment_quantity": results["shipment_quantity"],
        }

    slopes: dict[str, Array] = jax.jvp(outputs, (values,), (moves,))[1]
    return slopes


def _is_held_by_bound(model: Formulas, values: Values, policy: Policy) -> Array:
    """The status alone does not tell, since the shipment limit outranks the bound."""
    meets = meets_bound(model, build_channel(values), policy.cycle_time, policy.shipments)
    return meets & (policy.status != Status.OPTIMAL)
