"""The quick search: climb from the closed-form start, then check that the top is the global one.

It tries three neighbouring shipment counts at once. Each round takes one Newton step in T for each
of them, and one in n through their three costs. A channel that fails any check is left as
`NOT_CONVERGED`, for a slower search.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxinv.model.catalog import MAX_SHIPMENTS
from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model
from jaxinv.model.feasible import load
from jaxinv.model.rough import RoughCost, rough_cost, rough_cycle_time, rough_shipments
from jaxinv.model.status import Status
from jaxinv.solver.newton import Curve, cost_curve, newton_factor
from jaxinv.solver.policy import Policy, tie_margin

_SETTLED_STEP = 1e-6


class _Window(NamedTuple):
    centre: Array
    correction: Array
    costs: Array
    next_centre: Array


def _centre(n):
    return jnp.where(n > 2, jnp.where(n < MAX_SHIPMENTS - 1, jnp.round(n), MAX_SHIPMENTS - 1), 2.0)


def lean_search(model: Model, channel: Channel, rounds: Array) -> Policy:
    rough = rough_cost(model, channel)
    offsets = jnp.array([-1.0, 0, 1])[:, None]

    def round_(_, state):
        centre, correction, _, _, _ = state
        n = centre + offsets
        T = correction * rough_cycle_time(rough, n)
        curve = cost_curve(model, channel, T, n)
        f = newton_factor(curve, T)
        f = jnp.where(jnp.isnan(f), jnp.where(curve.slope < 0, 2.0, 0.5), jnp.clip(f, 0.5, 2))
        gain = curve.slope * T * (f - 1) / 2
        costs = curve.cost + gain
        d1 = (costs[2] - costs[0]) / 2
        g = newton_factor(Curve(costs[1], d1, costs[0] - 2 * costs[1] + costs[2]), centre)
        g = jnp.where(jnp.isnan(g), jnp.where(d1 < 0, 2.0, 0.5), jnp.clip(g, 0.25, 4))
        return (
            _centre(jnp.sqrt((centre * centre - 1) * g * g + 0.25)),
            correction * f,
            costs,
            abs(gain * (f - 1)) * 10,
            centre,
        )

    c = _centre(rough_shipments(rough))
    ones = jnp.ones((3, *c.shape))
    nxt, corr, costs, doubt, centre = lax.fori_loop(0, rounds, round_, (c, ones, ones, ones, c))
    first = (centre == 2) & (costs[0] < costs[1])
    n = jnp.where(first, 1, centre)
    T = jnp.where(first, corr[0], corr[1]) * rough_cycle_time(rough, n)
    curve = cost_curve(model, channel, T, n)
    f = newton_factor(curve, T)
    T = T * f
    margin = doubt[0] + doubt[1] + doubt[2] + 2 * tie_margin(channel, costs[1])
    best = jnp.where(first, costs[0], costs[1])
    clear = (jnp.where(first, costs[1], costs[0]) > best + margin) & (costs[2] > best + margin)
    rho = channel.line_share
    alone = (
        True
        if model.bound is None
        else (rough.lost_margin >= 0)
        & (rho > 0.02)
        & (channel.product_decay * n * T <= 0.15 * jnp.minimum(1 / rho - rho, 4))
    )
    ok = clear & (abs(f - 1) < _SETTLED_STEP) & (load(model, channel, T, n) < 1) & alone
    return Policy(jnp.where(ok, Status.OPTIMAL, Status.NOT_CONVERGED), T, n, jnp.zeros_like(ok))
