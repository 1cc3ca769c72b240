"""The search that assumes nothing about where the optimum lies.

Each branch in T is scanned over a ladder of shipment counts. Every dip that could hold the best
policy is then narrowed to a whole n. A channel's arrays must all have one shape.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv.model.catalog import MAX_SHIPMENTS
from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model
from jaxinv.model.feasible import longest_cycle
from jaxinv.model.rough import rough_cost
from jaxinv.solver.branches import BOUND, BRANCHES, FROM_BOUND, all_peaks, branch_peak, judge
from jaxinv.solver.policy import Peak, Policy, choose, tie_margin

# Every n up to 7, then steps of about a quarter. Profit varies on the scale of log n.
_LADDER = np.unique(np.geomspace(1, MAX_SHIPMENTS, 40).round())
# Between two rungs, a cost a/n + bn dips by under 1%. This is twice that.
_DEEPEST_DIP = 0.02
_GOLDEN_SECTION = (3 - 5**0.5) / 2


class _Contest(NamedTuple):
    prospects: Array  # for each rung and branch, the least that narrowing there might cost
    best: Peak
    branch: Array


def thorough_search(model: Model, channel: Channel) -> Policy:
    """The best policy over every branch and every n."""
    shape = channel.demand.shape
    rungs = lax.map(lambda count: all_peaks(model, channel, jnp.full(shape, count)), _LADDER)
    prospects = _prospects(rungs.cost, rough_cost(model, channel).constant)
    rungs, prospects = jax.tree.map(lambda field: field.reshape(-1, *shape), (rungs, prospects))
    positions = jnp.arange(len(prospects)).reshape(-1, *(1 for _ in shape))
    fence = jnp.asarray([0, *_LADDER, MAX_SHIPMENTS + 1])

    def promising(contest: _Contest) -> Array:
        return contest.prospects.min(axis=0) < contest.best.cost

    def narrow_next_dip(contest: _Contest) -> _Contest:
        dip = jnp.argmin(contest.prospects, axis=0)
        rung, branch = jnp.divmod(dip, len(BRANCHES))
        peak = Peak(*(jnp.take_along_axis(field, dip[None], axis=0)[0] for field in rungs))
        worthwhile = promising(contest)
        below = jnp.where(worthwhile, fence[rung], peak.shipments - 1)
        above = jnp.where(worthwhile, fence[rung + 2], peak.shipments + 1)
        # Between two rungs on the bound, a few counts may peak inside it.
        branch = jnp.where(branch == BOUND, FROM_BOUND, branch)
        peak = _narrow(model, channel, branch, below, peak, above)
        wins = worthwhile & _beats(peak, contest.best)
        return _Contest(
            prospects=jnp.where(positions == dip, jnp.inf, contest.prospects),
            best=choose(wins, peak, contest.best),
            branch=jnp.where(wins, branch, contest.branch),
        )

    ones = jnp.ones(shape)
    start = _Contest(prospects, Peak(ones * jnp.inf, ones, ones, ones < 0), jnp.zeros(shape, int))
    _, best, branch = lax.while_loop(lambda c: promising(c).any(), narrow_next_dip, start)
    return judge(model, channel, _smallest_tie(model, channel, branch, best), free_count=True)


def _prospects(costs: Array, constant: Array) -> Array:
    """A floor under the cost around each local minimum along the first axis; infinity elsewhere."""
    wall = jnp.full_like(costs[:1], jnp.inf)
    before, after = jnp.concatenate([wall, costs[:-1]]), jnp.concatenate([costs[1:], wall])
    # A convex cost falls beyond a rung by no more than it fell before it.
    rises = [jnp.where(side < jnp.inf, side - costs, 0.0) for side in (before, after)]
    floor = costs - jnp.maximum(*rises) - _DEEPEST_DIP * abs(costs - constant)
    floor = jnp.where((costs < before) & (costs <= after), floor, jnp.inf)
    return jnp.where(jnp.isnan(costs), -jnp.inf, floor)


def _beats(peak: Peak, best: Peak) -> Array:
    """A failure beats everything, so that it cannot go unseen."""
    return (peak.cost < best.cost) | jnp.isnan(peak.cost)


@partial(jax.jit, static_argnums=0)
def _probe(model: Model, channel: Channel, branch: Array, shipments: Array) -> Peak:
    longest = longest_cycle(model, channel, shipments)
    return branch_peak(model, channel, shipments, longest, branch)


def _narrow(
    model: Model, channel: Channel, branch: Array, below: Array, best: Peak, above: Array
) -> Peak:
    """Golden-section search over the whole numbers strictly between `below` and `above`."""

    def step(state: tuple[Array, Peak, Array]) -> tuple[Array, Peak, Array]:
        below, best, above = state
        count = best.shipments
        room = jnp.where(above - count > count - below, above - count, below - count)
        # Once no room is left this rounds to no move, and the step changes nothing.
        probe = _probe(model, channel, branch, count + jnp.round(_GOLDEN_SECTION * room))
        better = _beats(probe, best)
        loser = jnp.where(better, count, probe.shipments)
        best = choose(better, probe, best)
        return (
            jnp.where(loser < best.shipments, loser, below),
            best,
            jnp.where(loser > best.shipments, loser, above),
        )

    return lax.while_loop(lambda s: (s[2] - s[0] > 2).any(), step, (below, best, above))[1]


def _smallest_tie(model: Model, channel: Channel, branch: Array, best: Peak) -> Peak:
    """Bisect for the smallest n that ties with the best. Nearly always, n − 1 already does not."""
    threshold = best.cost + tie_margin(channel, best.cost)

    def step(state: tuple[Array, Peak]) -> tuple[Array, Peak]:
        too_few, tied = state
        untried = tied.shipments == best.shipments
        halfway = jnp.ceil((too_few + tied.shipments) / 2)
        count = jnp.where(untried, jnp.maximum(tied.shipments - 1, 1), halfway)
        probe = _probe(model, channel, branch, count)
        searching, ties = tied.shipments - too_few > 1, probe.cost <= threshold
        return jnp.where(searching & ~ties, count, too_few), choose(searching & ties, probe, tied)

    start = (jnp.zeros_like(best.shipments), best)
    return lax.while_loop(lambda s: (s[1].shipments - s[0] > 1).any(), step, start)[1]
