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
from jax import Array, lax

from jaxinv.own.own_formulas import Box, Givens, OwnFormulas

# The points along a ray: so many to each factor of e, within these limits.
_DENSITY, _FEWEST_POINTS, _MOST_POINTS = 1.7, 8, 64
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
        return jnp.where((place == 0) | (direction == 0), peak, x.clip(box.low, box.high))

    def is_under_way(count: Array, walk: _Walk) -> Array:
        return count <= points + _BISECTIONS * (walk.outside < jnp.inf)

    def turn(state: tuple[Array, _Walk]) -> tuple[Array, _Walk]:
        count, walk = state
        place = jnp.where(count <= points, count / points, (walk.inside + walk.outside) / 2)
        place = jnp.where(is_under_way(count, walk), place, jnp.inf)
        cost, error, breach, sides = formulas.appraise(givens, point(place))
        home = [jnp.where(count == 0, *pair) for pair in zip(sides, walk.home, strict=True)]
        crossed = [(now != then).any(axis=0) for now, then in zip(sides, home, strict=True)]
        feasible = (cost < jnp.inf) & (breach == 0) & (place < jnp.inf)
        falls = cost + error < walk.highest - slack
        is_lead = feasible & (falls | (place > walk.outside)) & (cost + error < walk.lead_cost)
        goes_on = feasible & (place < walk.outside)
        return count + 1, _Walk(
            highest=jnp.where(goes_on, jnp.fmax(walk.highest, cost - error), walk.highest),
            inside=jnp.where(goes_on, place, walk.inside),
            outside=jnp.where(feasible | (count == 0), walk.outside, walk.outside.clip(max=place)),
            lead=jnp.where(is_lead, place, walk.lead),
            lead_cost=jnp.where(is_lead, cost + error, walk.lead_cost),
            home=home,
            kinked=reduce(jnp.logical_or, [feasible & each for each in crossed], walk.kinked),
        )

    zero, infinite = jnp.zeros_like(slack), jnp.full_like(slack, jnp.inf)
    shapes = jax.eval_shape(formulas.appraise, givens, peak).sides
    home = [jnp.zeros(each.shape, bool) for each in shapes]
    start = _Walk(-infinite, zero, infinite, zero, infinite, home, kinked=zero > 0)
    _, walk = lax.while_loop(lambda state: is_under_way(*state).any(), turn, (jnp.zeros(()), start))
    return jnp.where(walk.lead_cost < jnp.inf, point(walk.lead), jnp.nan), walk.kinked
