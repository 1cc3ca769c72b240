"""What every model's production run is built from."""

import jax.numpy as jnp
from jax import Array

from jaxinv.model.channel import Channel
from jaxinv.model.decay import growth, inverse_rate

# e^100 is far past where adding 1 matters, and even its fourth power, which derivatives meet, is
# finite.
_LARGEST_DECAY = 100.0


def shipment_line_time(channel: Channel, cycle_time: Array) -> Array:
    """q/P, with q from Eq. 4: the line's time for one shipment, if nothing decayed meanwhile."""
    return channel.line_share * growth(channel.product_decay, cycle_time)


def overflow_time(decay: Array, horizon: Array) -> Array:
    """The part of `horizon` to keep out of e^{θ·horizon}, lest it overflow. Nearly always 0.

    That far out, a unit more of horizon adds exactly a unit to the production time.
    """
    overflows = decay * horizon > _LARGEST_DECAY
    return jnp.where(overflows, horizon - _LARGEST_DECAY * inverse_rate(decay), 0.0)


def waste_floor(channel: Channel, keeping: Array) -> Array:
    """The least that waste costs at a peak where the line hardly rests, which takes decay.

    Nine tenths or more of the line's spare output is then made only to decay, each unit after
    costing `keeping`/θ to hold.
    """
    spare_rate = channel.production_rate - channel.gross_demand
    waste = spare_rate * (0.9 * channel.making_price + keeping / channel.product_decay)
    return jnp.where(channel.product_decay > 0, waste, jnp.inf)


def retailer_floor(channel: Channel, extra_keeping_cost: Array | float = 0.0) -> Array:
    """The least that shipments and the retailer's stock can cost together."""
    keeping = channel.retailer_keeping_cost + extra_keeping_cost
    return jnp.sqrt(2 * channel.retailer_prices.shipments * keeping)
