"""Look outwards from a peak for signs of another, by values alone.

Along a *ray* from a lone peak to the edge of the box, the cost only rises. Where it falls again, or
the constraints are met again, lies a *lead*: a start from which to climb.
"""

from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinv.numerics.loops import iterate
from jaxinv.own.own_formulas import Box, Givens, OwnFormulas

# The points along a ray: so many to each factor of e, within these limits.
_DENSITY, _FEWEST_POINTS, _MOST_POINTS = 1.7, 8, 65
# Those that then close in on the first constraint that it broke.
_BISECTIONS = 4
# With more real decisions than this, rays see too little of the box to vouch for a peak.
MOST_DECISIONS_IN_VIEW = 3


class _Walk(NamedTuple):
    """Places are shares of the ray."""

    highest: Array  # of the costs on the way
    inside: Array  # the last place before a constraint broke
    outside: Array  # the first place at which one did; infinite if none has
    lead: Array
    lead_cost: Array
    home: list[Array]  # the sides of the switches at the peak
    kinked: Array


# The number of the next point, its place and its x. XLA would work an x that is not carried into
# the model's own loop, which then does not vectorise.
_State = tuple[Array, Array, Array, _Walk]


def directions(size: int) -> np.ndarray[Any, Any]:
    """(decisions, rays): along each axis, and to the corners or, of too many, the extreme two."""
    axes = np.vstack([np.eye(size), -np.eye(size)])
    corners = np.array(list(product([1.0, -1.0], repeat=size)))
    corners = corners if size <= MOST_DECISIONS_IN_VIEW else corners[[0, -1]]
    return (np.vstack([corners, axes]) if size > 1 else axes).T


def follow_ray(
    formulas: OwnFormulas,
    givens: Givens,
    box: Box,
    *,
    peak: Array,
    direction: Array,
    slack: Array,
) -> tuple[Array, Array]:
    """The best lead, or NaN; and whether the ray crosses a signed switch.

    A fall in cost of up to `slack` does not count, since `peak` may be only near the top.
    """
    # Even steps in arsinh are steps by ratio, but for a stretch near zero.
    unit = jnp.where(box.low > 0, box.low, jnp.maximum(abs(peak) / 4, 1e-5 * box.span))
    end = jnp.where(direction > 0, box.high, jnp.where(direction < 0, box.low, peak))
    first, last = jnp.arcsinh(peak / unit), jnp.arcsinh(end / unit)

    length = jnp.nan_to_num(abs(last - first).max(axis=0))
    points = jnp.ceil(_DENSITY * length).clip(_FEWEST_POINTS, _MOST_POINTS)

    def point(place: Array) -> Array:
        grown = jnp.exp(first + place * (last - first))
        x = jnp.where(place < 1, unit * (grown - 1 / grown) / 2, end)
        return jnp.where(direction == 0, peak, x.clip(box.low, box.high))

    def next_place(count: Array, walk: _Walk) -> Array:
        """Infinite once the lane is done."""
        place = jnp.where(count <= points, count / points, (walk.inside + walk.outside) / 2)
        return jnp.where(count <= points + _BISECTIONS, place, jnp.inf)

    def turn(state: _State) -> _State:
        count, place, x, walk = state
        cost, error, breach, sides = formulas.appraise(givens, x)
        home = [jnp.where(count == 0, *pair) for pair in zip(sides, walk.home, strict=True)]
        crossed = [(now != then).any(axis=0) for now, then in zip(sides, home, strict=True)]
        feasible = (cost < jnp.inf) & (breach == 0) & (place < jnp.inf)
        falls = cost + error < walk.highest - slack
        is_lead = feasible & (falls | (place > walk.outside)) & (cost + error < walk.lead_cost)
        goes_on = feasible & (place < walk.outside)
        walk = _Walk(
            highest=jnp.where(goes_on, jnp.fmax(walk.highest, cost - error), walk.highest),
            inside=jnp.where(goes_on, place, walk.inside),
            outside=jnp.where(feasible | (count == 0), walk.outside, walk.outside.clip(max=place)),
            lead=jnp.where(is_lead, place, walk.lead),
            lead_cost=jnp.where(is_lead, cost + error, walk.lead_cost),
            home=home,
            kinked=reduce(jnp.logical_or, [feasible & each for each in crossed], walk.kinked),
        )
        place = next_place(count + 1, walk)
        return count + 1, place, point(place), walk

    zero, infinite = jnp.zeros_like(slack), jnp.full_like(slack, jnp.inf)
    shapes = jax.eval_shape(formulas.appraise, givens, peak).sides
    home = [jnp.zeros(each.shape, bool) for each in shapes]
    start = _Walk(-infinite, zero, infinite, zero, infinite, home, kinked=zero > 0)
    state, steps = (jnp.zeros(()), zero, peak, start), 1 + _MOST_POINTS + _BISECTIONS
    *_, walk = iterate(turn, lambda now: (now[1] < jnp.inf).any(), state, most_steps=steps)
    return jnp.where(walk.lead_cost < jnp.inf, point(walk.lead), jnp.nan), walk.kinked
