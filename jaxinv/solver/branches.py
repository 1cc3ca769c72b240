"""The best cycle time for a given shipment count, over all of the feasible interval.

Profit can peak in three places, each a branch that is followed on its own:

- near the economic cycle, which is the usual one;
- far out, where a run lasts longer than its goods do and the stock of `paper_tables` turns negative;
- on the bound, towards which the paper's costs can fall again.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model
from jaxinv.model.feasible import longest_cycle
from jaxinv.model.profit import channel_cost
from jaxinv.model.rough import rough_cost, rough_cycle_time
from jaxinv.model.status import Status
from jaxinv.solver.newton import descend
from jaxinv.solver.policy import Policy, tie_margin

BRANCHES = _NEAR, _FAR, _BOUND = range(3)

# Stands for T → 0, which is where the cost is least if nothing is paid per shipment or per run.
_VANISHING_CYCLE = 1e-60
# In units of θT_v, the far branch lies beyond 1, and its cost falls fastest about here.
_FAR_START = 1.5
# The near branch starts this far inside the bound, well before any dip towards it.
_NEAR_START_SHARE = 0.25


class Peak(NamedTuple):
    """A local maximum of profit in T. The cost is infinite if there is none, NaN on failure."""

    cost: Array
    cycle_time: Array
    shipments: Array
    on_bound: Array


@partial(jax.jit, static_argnums=0)
def branch_peak(model: Model, channel: Channel, branch: Array, shipments: Array) -> Peak:
    """Follow one branch at each n. `shipments` must have the result's shape."""
    rough = rough_cost(model, channel)
    longest = longest_cycle(model, channel, shipments)
    runs = shipments + rough.lag
    lifetime = 1 / abs(channel.product_decay * runs)  # the T at which θT_v is about 1
    material_lifetime = 1 / abs(channel.material_decay * channel.line_share * runs)
    near_start = jnp.fmin(
        jnp.minimum(_NEAR_START_SHARE * longest, lifetime), rough_cycle_time(rough, shipments)
    )
    near_start = jnp.where(
        near_start < jnp.inf, jnp.minimum(near_start, material_lifetime), jnp.inf
    )
    near_longest = jnp.where(_has_fixed_costs(channel), longest, _VANISHING_CYCLE)

    cycle_time = descend(
        model,
        channel,
        shipments,
        start=lax.select_n(branch, near_start, _FAR_START * lifetime, longest),
        shortest=lax.select_n(
            branch,
            jnp.full_like(longest, _VANISHING_CYCLE),
            jnp.minimum(lifetime, longest),
            longest,
        ),
        longest=lax.select_n(branch, near_longest, longest, longest),
    )
    cost = channel_cost(model, channel, cycle_time, shipments)
    cost = jnp.where(jnp.isfinite(cost), cost, jnp.inf)
    cost = jnp.where(jnp.isnan(cycle_time), jnp.nan, cost)
    return Peak(cost, cycle_time, shipments, on_bound=cycle_time >= longest)


def cheapest(peaks: Peak) -> Peak:
    """The best along the first axis. A failure anywhere wins, so that it cannot go unseen."""
    winner = jnp.argmin(peaks.cost, axis=0, keepdims=True)
    return Peak(*(jnp.take_along_axis(field, winner, axis=0)[0] for field in peaks))


def judge(model: Model, channel: Channel, best: Peak) -> Policy:
    """Give the best peak its status."""
    rough = rough_cost(model, channel)
    grows = (channel.product_decay > 0) | (rough.holding + rough.holding_per_shipment > 0)
    vanishing = jnp.full_like(best.cost, _VANISHING_CYCLE)
    limit = channel_cost(model, channel, vanishing, best.shipments)
    shrinks = ~_has_fixed_costs(channel) & ~(best.cost < limit - tie_margin(channel, limit))
    status = jnp.select(
        [~grows | shrinks, ~jnp.isfinite(best.cost), best.on_bound],
        [Status.UNBOUNDED, Status.NOT_CONVERGED, Status.AT_CAPACITY],
        Status.OPTIMAL,
    )
    return Policy(status, best.cycle_time, best.shipments, best.on_bound)


def best_at(model: Model, channel: Channel, shipments: Array) -> Policy:
    """The best policy with the given n."""
    peaks = lax.map(
        lambda branch: branch_peak(model, channel, branch, shipments), jnp.array(BRANCHES)
    )
    return judge(model, channel, cheapest(peaks))


def _has_fixed_costs(channel: Channel) -> Array:
    return channel.retailer_prices.shipments + channel.factory_prices.runs > 0
