"""Derivatives of the optimum, by differentiating the condition that defines it.

The best n is locally constant. The best T either makes the cost's slope zero or holds the load at
1, so it moves with a parameter in whatever way keeps that true.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxinv.model.channel import Values, build_channel
from jaxinv.model.definition import Model
from jaxinv.model.feasible import load
from jaxinv.model.profit import channel_profit
from jaxinv.solver.newton import cost_curve
from jaxinv.solver.policy import Policy


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def best_cycle_time(model: Model, values: Values, policy: Policy) -> Array:
    """The T of the best `policy`, as a function of the values that autodiff sees to any order."""
    return policy.cycle_time


@best_cycle_time.defjvp
def _best_cycle_time_jvp(
    model: Model, primals: tuple[Values, Policy], tangents: tuple[Values, Any]
) -> tuple[Array, Array]:
    values, policy = primals
    cycle_time = best_cycle_time(model, values, policy)

    def condition(values: Values, time: Array) -> Array:
        channel = build_channel(values)
        return jnp.where(
            policy.on_bound,
            load(model, channel, time, policy.shipments),
            cost_curve(model, channel, time, policy.shipments).slope,
        )

    _, by_values = jax.jvp(lambda moved: condition(moved, cycle_time), (values,), (tangents[0],))
    _, by_time = jax.jvp(partial(condition, values), (cycle_time,), (jnp.ones_like(cycle_time),))
    return cycle_time, -by_values / by_time


def profit_gradient(model: Model, values: Values, policy: Policy) -> Values:
    """The best channel profit's derivative in each value, which must have the policy's shape.

    Cheaper than going through `best_cycle_time`: inside the feasible set the move of T earns
    nothing (the envelope theorem), and on a bound it earns the bound's multiplier.
    """

    def profit_and_load(values: Values, time: Array) -> tuple[Array, Array]:
        return (
            channel_profit(model, values, time, policy.shipments),
            load(model, build_channel(values), time, policy.shipments),
        )

    ones = jnp.ones_like(policy.cycle_time)
    _, (profit_slope, load_slope) = jax.jvp(
        partial(profit_and_load, values), (policy.cycle_time,), (ones,)
    )
    multiplier = jnp.where(policy.on_bound, -profit_slope / load_slope, 0.0)
    _, pull_back = jax.vjp(lambda moved: profit_and_load(moved, policy.cycle_time), values)
    return pull_back((ones, multiplier))[0]
