"""Newton's method for the best cycle time at a given shipment count."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model
from jaxinv.model.profit import channel_cost

# A relative step this small leaves an error near its square, which is rounding.
CONVERGED_STEP = 1e-7
# No step changes T by more than this factor, so that none jumps a peak.
_LONGEST_STRIDE = 2.0
# Enough to stride across 30 orders of magnitude and then bisect to the tolerance.
_MOST_STEPS = 150


class Curve(NamedTuple):
    """The cost at some T, with its first two derivatives in T."""

    cost: Array
    slope: Array
    curvature: Array


@partial(jax.jit, static_argnums=0)
def cost_curve(model: Model, channel: Channel, cycle_time: Array, shipments: Array) -> Curve:
    """By forward-mode autodiff, twice. `cycle_time` must have the result's shape."""
    along_time = (jnp.ones_like(cycle_time),)

    def with_slope(time: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda t: channel_cost(model, channel, t, shipments), (time,), along_time)

    (cost, slope), (_, curvature) = jax.jvp(with_slope, (cycle_time,), along_time)
    return Curve(cost, slope, curvature)


def newton_factor(curve: Curve, cycle_time: Array) -> Array:
    """What to multiply T by to reach the minimum of the a/T + bT + c that fits the curve.

    Without decay the cost has that very form, so this needs fewer steps than a parabola would.
    NaN where the fit has no minimum.
    """
    bend = curve.curvature * cycle_time
    return jnp.where(bend > 0, jnp.sqrt(bend / (bend + 2 * curve.slope)), jnp.nan)


class _Descent(NamedTuple):
    cycle_time: Array
    too_short: Array  # the cost still falls here
    too_long: Array  # the cost already rises here
    last_step: Array


@partial(jax.jit, static_argnums=0)
def descend(
    model: Model, channel: Channel, shipments: Array, start: Array, shortest: Array, longest: Array
) -> Array:
    """The T in [shortest, longest] at which the cost stops falling, going downhill from `start`.

    A Newton step that leaves the bracket or gains too little gives way to bisection. NaN if even
    that does not converge.
    """

    def moving(descent: _Descent) -> Array:
        return descent.last_step > CONVERGED_STEP

    def step(state: tuple[Array, _Descent]) -> tuple[Array, _Descent]:
        count, descent = state
        time = descent.cycle_time
        curve = cost_curve(model, channel, time, shipments)
        falling = curve.slope < 0  # false where the cost overflows, which is always too long
        too_short = jnp.where(falling, time, descent.too_short)
        too_long = jnp.where(falling, descent.too_long, time)

        factor = newton_factor(curve, time)
        gains = abs(factor - 1) < jnp.maximum(descent.last_step / 2, CONVERGED_STEP)
        trusted = gains & (time * factor >= too_short) & (time * factor <= too_long)
        proposal = jnp.where(trusted, time * factor, (too_short + too_long) / 2)
        proposal = jnp.clip(proposal, time / _LONGEST_STRIDE, time * _LONGEST_STRIDE)
        proposal = jnp.clip(proposal, shortest, longest)
        moved = _Descent(proposal, too_short, too_long, abs(proposal / time - 1))
        return count + 1, jax.tree.map(partial(jnp.where, moving(descent)), moved, descent)

    start = jnp.clip(start, shortest, longest)
    first = _Descent(
        cycle_time=start,
        too_short=jnp.zeros_like(start),
        too_long=jnp.full_like(start, jnp.inf),
        last_step=jnp.where((shortest < longest) & (start < jnp.inf), jnp.inf, 0.0),
    )
    _, last = lax.while_loop(
        lambda state: (state[0] < _MOST_STEPS) & moving(state[1]).any(), step, (0, first)
    )
    return jnp.where(moving(last), jnp.nan, last.cycle_time)
