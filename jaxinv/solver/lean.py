"""The quick search: climb from the closed-form start, then check that the top is the global one.

A window holds three neighbouring shipment counts. Each round takes one Newton step in T for each of
them, and one in n through their three costs, which moves the window. A channel that then fails a
check is left as `NOT_CONVERGED`, for a slower search.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxinv.model.arithmetic import reciprocal, root_of_ratio
from jaxinv.model.catalog import MAX_SHIPMENTS
from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model
from jaxinv.model.feasible import load
from jaxinv.model.rough import (
    RoughCost,
    may_peak_at_one,
    rough_cost,
    rough_cycle_time,
    rough_shipments,
)
from jaxinv.solver.fusion import together
from jaxinv.solver.newton import CONVERGED_STEP, LONGEST_STRIDE, Curve, cost_curve, newton_factor
from jaxinv.solver.policy import Peak, Policy, choose, settle, tie_margin

# The most that one round may multiply or divide n by.
_COUNT_STRIDE = 4.0
# After a short Newton step, what is left to gain is under twice the step's own gain, even where the
# cost is exponential. The doubt is twice that again.
_SHORT_STEP = 0.1
_DOUBT_PER_GAIN = 4.0


class Effort(NamedTuple):
    """How hard to try. These are traced, so that every effort runs the same program."""

    rounds: Any
    climbs: Any  # a second one stays at n = 1


class _Top(NamedTuple):
    """Where a climb ends. The cost is NaN unless T has converged and n beats its neighbours."""

    cost: Array
    cycle_time: Array
    shipments: Array


class _Steps(NamedTuple):
    """After a Newton step in T at each of the window's counts, which lie along the first axis."""

    stretch: Array  # T over the rough cycle time, which changes little from one n to the next
    cost: Array  # predicted
    doubt: Array  # how far off that may be


def lean_search(model: Model, channel: Channel, effort: Effort) -> Policy:
    """The best climb stands if it settles inside the bounds, and no rival peak could cost less."""
    rough = together(rough_cost(model, channel))
    usual = rough_shipments(rough)

    def next_climb(index: Array, best: _Top) -> _Top:
        top = _climb(model, channel, rough, usual, effort.rounds, at_one=index > 0)
        margin = 2 * tie_margin(channel, top.cost)
        same = (top.shipments == best.shipments) & ~jnp.isnan(top.cost)
        loses = same | (top.cost > best.cost + margin)
        wins = top.cost < best.cost - margin
        # Neither, in a tie or if a climb has failed. That is for the thorough search to settle.
        challenger = top._replace(cost=jnp.where(wins, top.cost, jnp.nan))
        stands = (index > 0) & (loses | ~may_peak_at_one(rough, best.cost))
        return together(choose(stands, best, challenger))

    best = lax.fori_loop(0, effort.climbs, next_climb, _Top(*[jnp.full_like(usual, jnp.inf)] * 3))
    inside = load(model, channel, best.cycle_time, best.shipments) < 1
    unrivalled = best.cost < rough.constant + model.rival_floor(channel)
    certain = inside & unrivalled & (~may_peak_at_one(rough, best.cost) | (effort.climbs > 1))
    return settle(Peak(**best._asdict(), on_bound=~inside), certain)


def _climb(
    model: Model, channel: Channel, rough: RoughCost, start: Array, rounds: Array, *, at_one: Array
) -> _Top:
    """The peak reached from the n at `start`, or the best T at n = 1. The bounds are ignored."""
    first = _as_centre(jnp.where(at_one, 1.0, start))
    centre, steps = _slide_window(model, channel, rough, first, rounds, held=at_one)
    offset, clear = _winner(channel, centre, steps)
    offset, clear = jnp.where(at_one, -1.0, offset), clear | at_one
    shipments = centre + offset
    below, middle, above = steps.stretch
    stretch = jnp.where(offset < 0, below, jnp.where(offset > 0, above, middle))
    time = stretch * rough_cycle_time(rough, shipments)
    curve = cost_curve(model, channel, time, shipments)
    factor = newton_factor(curve, time)
    settled = clear & (abs(factor - 1) <= CONVERGED_STEP)
    return together(_Top(jnp.where(settled, curve.cost, jnp.nan), time * factor, shipments))


def _slide_window(
    model: Model, channel: Channel, rough: RoughCost, start: Array, rounds: Array, *, held: Array
) -> tuple[Array, _Steps]:
    """The window's centre and steps in the last round."""
    offsets = jnp.arange(-1.0, 2.0).reshape(3, *(1 for _ in start.shape))
    ones = jnp.ones((3, *start.shape))

    def next_round(index: Array, window: tuple[Array, _Steps]) -> tuple[Array, _Steps]:
        stays = held | (index == 0)
        centre, growth = together(choose(stays, (start, ones[0]), _move(*window)))
        stretch = window[1].stretch * growth
        counts = centre + offsets
        time = stretch * rough_cycle_time(rough, counts)
        curve = cost_curve(model, channel, time, counts)
        factor = _downhill_factor(curve, time, LONGEST_STRIDE)
        gain = curve.gain(time * (factor - 1))
        doubt = jnp.where(abs(factor - 1) < _SHORT_STEP, _DOUBT_PER_GAIN * abs(gain), jnp.inf)
        return centre, together(_Steps(stretch * factor, curve.cost + gain, doubt))

    # Decay makes long runs dearer than the rough cost knows, and from too long a T the way is slow.
    run_decay = channel.product_decay * start * rough_cycle_time(rough, start)
    first = _Steps(ones * root_of_ratio(ones[0], 1 + run_decay), ones, ones)
    return lax.fori_loop(0, rounds, next_round, (start, first))


def _move(centre: Array, steps: _Steps) -> tuple[Array, Array]:
    """The next centre, and what to multiply the stretches by on the way there."""
    stretch, (below, middle, above), _ = steps
    curve = Curve(middle, (above - below) / 2, above - 2 * middle + below)
    factor = _downhill_factor(curve, centre, _COUNT_STRIDE)
    # Exact for a cost a/n + bn + c, whose best whole n has n(n − 1) ≤ a/b ≤ n(n + 1).
    moved = _as_centre(
        root_of_ratio(4 * (centre * centre - 1) * factor * factor + 1, jnp.array(4.0))
    )
    # The stretch goes on as a power of n, in a form that stays positive however far n moves.
    drift = (stretch[2] - stretch[0]) * centre * (moved - centre)
    drift *= reciprocal(stretch[1] * (moved + centre))
    drift = jnp.where(abs(drift) < 1, drift, 0.0)
    return moved, 1 + drift * (1 + drift / 2)


def _downhill_factor(curve: Curve, position: Array, stride: float) -> Array:
    """Newton's factor if there is one within the stride; if not, a full stride downhill."""
    factor = newton_factor(curve, position)
    fallback = jnp.where(curve.slope < 0, stride, 1 / stride)
    return jnp.where((factor < stride) & (factor > 1 / stride), factor, fallback)


def _as_centre(shipments: Array) -> Array:
    """The nearest n with a neighbour on each side. NaN becomes the smallest."""
    return jnp.where(shipments > 2, jnp.minimum(jnp.round(shipments), MAX_SHIPMENTS - 1), 2.0)


def _winner(channel: Channel, centre: Array, steps: _Steps) -> tuple[Array, Array]:
    """The best count's offset, and whether the cost rises away from it by more than a tie."""
    below, middle, above = steps.cost
    margin = sum(steps.doubt) + 2 * tie_margin(channel, middle)
    falls_in, rises_in = below - middle > margin, middle - below > margin
    falls_out, rises_out = middle - above > margin, above - middle > margin
    lowest = (centre == 2) & rises_in & rises_out
    highest = (centre == MAX_SHIPMENTS - 1) & falls_in & falls_out
    offset = jnp.where(lowest, -1.0, jnp.where(highest, 1.0, 0.0))
    return offset, lowest | highest | (falls_in & rises_out)
