"""What a search returns."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinv.model.channel import Channel

# Profits this close, relative to max(pD, |profit|), are a tie, and the smallest n wins.
_TIE = 1e-13


class Policy(NamedTuple):
    """Each channel's best policy. T and n mean nothing unless the status comes with figures."""

    status: Array
    cycle_time: Array
    shipments: Array  # whole numbers, as floats
    on_bound: Array


def tie_margin(channel: Channel, cost: Array) -> Array:
    """How much dearer than `cost` a policy may be and still tie with it."""
    return _TIE * jnp.maximum(channel.revenue, abs(channel.revenue - cost))
