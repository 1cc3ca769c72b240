"""The best cycle time for a given shipment count, over all of the feasible interval.

Profit can peak in three places, each a branch that is followed on its own:

- near the economic cycle, which is the usual one;
- far out, where a run outlasts its goods. There the line hardly rests, so that a longer run costs
  little more, and the stock of `paper_tables` can turn negative;
- on the bound, towards which the cost can fall again.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model
from jaxinv.model.feasible import longest_cycle, longest_ready_cycle
from jaxinv.model.profit import channel_cost
from jaxinv.model.rough import rough_cost, rough_cycle_time, rough_retailer_cycle
from jaxinv.model.status import Status
from jaxinv.solver.fusion import together
from jaxinv.solver.newton import Interval, descend
from jaxinv.solver.policy import Peak, Policy, settle, tie_margin

BRANCHES = _NEAR, _FAR, BOUND = range(3)
# The bound again, but free to leave it for a peak just inside.
FROM_BOUND = len(BRANCHES)

# Stands for T → 0, which is where the cost is least if nothing is paid per shipment or per run.
_VANISHING_CYCLE = 1e-60
# In units of θT_v, the far branch lies beyond 1. Negative stock pays best at about ½ ln(1/ρ) − 1,
# and never much before this.
_FAR_START = 1.5
# The near branch starts no later than this share of the bound, before any dip towards it.
_NEAR_START_SHARE = 0.5


def branch_peak(
    model: Model, channel: Channel, shipments: Array, longest: Array, branch: Array
) -> Peak:
    """Follow a branch at each n, whose longest cycle is given. Both have the result's shape."""
    interval = together(_interval(model, channel, shipments, longest, branch))
    cycle_time, cost = descend(model, channel, shipments, interval)
    on_bound = cycle_time >= longest
    # A branch that runs into another has no peak of its own, and must not hide the other's dips.
    strayed = (on_bound & (branch < BOUND)) | ((branch == _FAR) & (cycle_time <= interval.shortest))
    cost = jnp.where(jnp.isfinite(cost) & ~strayed, cost, jnp.inf)
    failed = jnp.isnan(cycle_time) & (interval.start < jnp.inf)
    return Peak(jnp.where(failed, jnp.nan, cost), cycle_time, shipments, on_bound)


def all_peaks(model: Model, channel: Channel, shipments: Array) -> Peak:
    """Every branch's peak at each n, along a new first axis."""
    longest = longest_cycle(model, channel, shipments)
    return lax.map(partial(branch_peak, model, channel, shipments, longest), jnp.array(BRANCHES))


def best_at(model: Model, channel: Channel, shipments: Array) -> Policy:
    """The best policy with the given n."""
    peaks = all_peaks(model, channel, shipments)
    winner = jnp.argmin(peaks.cost, axis=0, keepdims=True)  # a NaN wins, so no failure goes unseen
    best = Peak(*(jnp.take_along_axis(field, winner, axis=0)[0] for field in peaks))
    return judge(model, channel, best, free_count=False)


def judge(model: Model, channel: Channel, best: Peak, *, free_count: bool) -> Policy:
    """The status of the best of all peaks, unless profit only grows as T goes to 0 or infinity."""
    rough = rough_cost(model, channel)
    grows = (channel.product_decay > 0) | (rough.holding + rough.holding_per_shipment > 0)
    vanishing = jnp.full_like(best.cost, _VANISHING_CYCLE)
    limit = together(channel_cost(model, channel, vanishing, best.shipments))
    shrinks = ~_has_fixed_costs(channel) & ~(best.cost < limit - tie_margin(channel, limit))
    policy = settle(best, jnp.array(True), free_count=free_count)
    return policy._replace(status=jnp.where(~grows | shrinks, Status.UNBOUNDED, policy.status))


def _interval(
    model: Model, channel: Channel, shipments: Array, longest: Array, branch: Array
) -> Interval:
    """Where a branch lies at each n. Its start is infinite if nothing makes long cycles dear."""
    rough = rough_cost(model, channel)
    runs = shipments + rough.lag
    lifetime = 1 / (channel.product_decay * runs)  # the T at which θT_v is about 1
    material_lifetime = 1 / abs(channel.material_decay * channel.line_share * runs)  # it may be −0
    start = jnp.fmin(
        jnp.minimum(_NEAR_START_SHARE * longest, lifetime), rough_cycle_time(rough, shipments)
    )
    near = Interval(
        start=jnp.where(start < jnp.inf, jnp.minimum(start, material_lifetime), jnp.inf),
        shortest=jnp.full_like(longest, _VANISHING_CYCLE),
        longest=jnp.where(_has_fixed_costs(channel), longest, _VANISHING_CYCLE),
    )
    far_start = jnp.fmax(_FAR_START, channel.product_decay * longest_ready_cycle(channel) / 2 - 1)
    far = Interval(
        start=jnp.fmax(far_start * lifetime, rough_retailer_cycle(rough)),
        shortest=jnp.minimum(lifetime, longest),
        longest=longest,
    )
    bound = Interval(longest, longest, longest)
    from_bound = bound._replace(shortest=_NEAR_START_SHARE * longest)
    return jax.tree.map(partial(lax.select_n, branch), near, far, bound, from_bound)


def _has_fixed_costs(channel: Channel) -> Array:
    return channel.retailer_prices.shipments + channel.factory_prices.runs > 0
