"""A production run whose books balance: it repeats every nT, and shipments leave its stock."""

import jax.numpy as jnp
from jax import Array

from jaxinv.model.arithmetic import reciprocal
from jaxinv.model.channel import Channel
from jaxinv.model.decay import growth, growth_area, growth_time, inverse_rate
from jaxinv.model.definition import Model, RoughRun, Run
from jaxinv.model.production import overflow_time, retailer_floor, shipment_line_time, waste_floor


def _run(channel: Channel, cycle_time: Array, shipments: Array) -> Run:
    """T_s, at which the stock, after decay, covers the remaining shipments; and that stock."""
    decay, share = channel.product_decay, channel.line_share
    line_time = shipment_line_time(channel, cycle_time)
    first_spoilage = reciprocal(1 - decay * line_time)  # e^{θT_p}

    overflow = overflow_time(decay, shipments * cycle_time)
    horizon = shipments * cycle_time - overflow
    needed = share * growth(decay, horizon) * first_spoilage
    production_time = growth_time(decay, needed) + overflow

    # The stock is what decayed, over θ. With little decay that difference cancels, and the second
    # form, which is the same expanded, does not.
    much_decay = decay * production_time > 1
    decayed = (production_time - shipments * line_time) * inverse_rate(decay)
    expanded = (
        needed * line_time
        + share * (growth_area(decay, horizon) - shipments * growth_area(decay, cycle_time))
        - growth_area(decay, production_time - overflow)
    )
    stock = channel.production_rate * jnp.where(much_decay, decayed, expanded)
    return Run(jnp.zeros_like(production_time), production_time, stock)


def _rough_run(channel: Channel) -> RoughRun:
    share = channel.line_share
    none = jnp.zeros_like(share)
    stock = (2 * share - 1, 1 - share, (1 - share) * (1 - 2 * share) / 3)
    return RoughRun(none, stock, stock, material_stock=(none, share, share * (1 - share)))


def _rival_floor(channel: Channel) -> Array:
    """Rivals lie on or near the bound, where nearly half of the spare output is in stock."""
    keeping = channel.factory_prices.product_stock + channel.material_keeping_price
    return waste_floor(channel, 0.4 * keeping) + retailer_floor(channel)


BALANCED = Model(_run, _rough_run, _rival_floor)
