"""The search that assumes nothing about where the optimum lies.

Each branch in T is scanned over a ladder of shipment counts, and its two best dips are narrowed
to a whole n. Channels are arrays of one shape.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv.model.catalog import MAX_SHIPMENTS
from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model
from jaxinv.model.status import Status
from jaxinv.solver.branches import BRANCHES, Peak, branch_peak, cheapest, judge
from jaxinv.solver.policy import Policy, tie_margin

# Every n up to 4, then steps of about a half. Profit varies on the scale of log n.
_LADDER = np.unique(np.geomspace(1, MAX_SHIPMENTS, 24).round())
_GOLDEN_SECTION = (3 - 5**0.5) / 2

_PeakAt = Callable[[Array], Peak]


def thorough_search(model: Model, channel: Channel) -> Policy:
    """The best policy over every branch and every n."""

    def search_branch(branch: Array) -> Peak:
        peak_at = partial(branch_peak, model, channel, branch)
        return cheapest(_narrow(peak_at, *_best_dips(peak_at, channel.demand.shape)))

    peaks = lax.map(search_branch, jnp.array(BRANCHES))
    best = cheapest(peaks)
    branch = jnp.argmin(peaks.cost, axis=0)
    best = _smallest_tie(
        partial(branch_peak, model, channel, branch), best, tie_margin(channel, best.cost)
    )
    policy = judge(model, channel, best)
    limit = jnp.where(best.shipments == MAX_SHIPMENTS, Status.AT_SHIPMENT_LIMIT, Status.OPTIMAL)
    return policy._replace(status=jnp.maximum(policy.status, limit))


def _best_dips(peak_at: _PeakAt, shape: tuple[int, ...]) -> tuple[Array, Peak, Array]:
    """The ladder's two lowest local minima, along a new first axis, between their neighbours."""
    rungs = lax.map(lambda count: peak_at(jnp.full(shape, count)), _LADDER)
    cost = jnp.where(jnp.isnan(rungs.cost), -jnp.inf, rungs.cost)  # a failure must surface
    wall = jnp.full((1, *shape), jnp.inf)
    is_dip = (cost < jnp.concatenate([wall, cost[:-1]])) & (
        cost <= jnp.concatenate([cost[1:], wall])
    )
    first = jnp.argmin(cost, axis=0)
    position = jnp.arange(len(_LADDER)).reshape(-1, *(1 for _ in shape))
    others = jnp.where(is_dip & (position != first), cost, jnp.inf)
    second = jnp.where(others.min(axis=0) < jnp.inf, jnp.argmin(others, axis=0), first)

    dips = jnp.stack([first, second])
    fence = jnp.asarray([0, *_LADDER, MAX_SHIPMENTS + 1])
    peaks = Peak(*(jnp.take_along_axis(field, dips, axis=0) for field in rungs))
    return fence[dips], peaks, fence[dips + 2]


def _narrow(peak_at: _PeakAt, below: Array, best: Peak, above: Array) -> Peak:
    """Golden-section search over the whole numbers strictly between `below` and `above`."""

    def step(state: tuple[Array, Peak, Array]) -> tuple[Array, Peak, Array]:
        below, best, above = state
        count = best.shipments
        upward = above - count > count - below
        room = jnp.where(upward, above - count, below - count)
        # Once no room is left this rounds to no move, and the step changes nothing.
        probe = peak_at(count + jnp.round(_GOLDEN_SECTION * room))
        better = (probe.cost < best.cost) | jnp.isnan(probe.cost)
        loser = jnp.where(better, count, probe.shipments)
        best = _choose(better, probe, best)
        return (
            jnp.where(loser < best.shipments, loser, below),
            best,
            jnp.where(loser > best.shipments, loser, above),
        )

    return lax.while_loop(lambda s: (s[2] - s[0] > 2).any(), step, (below, best, above))[1]


def _smallest_tie(peak_at: _PeakAt, best: Peak, margin: Array) -> Peak:
    """Bisect for the smallest n that ties with the best. Nearly always, n − 1 already does not."""
    threshold = best.cost + margin

    def step(state: tuple[Array, Peak]) -> tuple[Array, Peak]:
        too_few, tied = state
        untried = tied.shipments == best.shipments
        halfway = jnp.ceil((too_few + tied.shipments) / 2)
        probe = peak_at(jnp.where(untried, jnp.maximum(tied.shipments - 1, 1), halfway))
        ties = probe.cost <= threshold
        searching = tied.shipments - too_few > 1
        return (
            jnp.where(searching & ~ties, probe.shipments, too_few),
            _choose(searching & ties, probe, tied),
        )

    start = (jnp.zeros_like(best.shipments), best)
    return lax.while_loop(lambda s: (s[1].shipments - s[0] > 1).any(), step, start)[1]


def _choose(condition: Array, chosen: Peak, otherwise: Peak) -> Peak:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)
