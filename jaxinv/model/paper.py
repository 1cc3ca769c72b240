"""The production run of Lu, Gu, Lee and Yang (2021): as derived, and as its tables compute it."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxinv.model.arithmetic import reciprocal
from jaxinv.model.channel import Channel
from jaxinv.model.decay import growth, growth_area, growth_time
from jaxinv.model.definition import Bound, Model, RoughRun, Run
from jaxinv.model.production import overflow_time, retailer_floor, shipment_line_time, waste_floor

# Below this n + ρ, the lag is a large part of a run.
_FEW_SHIPMENTS = 7
# Negative stock gives profit another peak only if ρ is under about 0.02, and a unit's decay costs
# under about 0.085 of its holding. These leave room on both.
_SMALL_CHANNEL = 0.03
_CHEAP_DECAY = 0.1


def _run(channel: Channel, cycle_time: Array, shipments: Array, *, idle_sign: int) -> Run:
    """T_p (Eq. 10), T_s (Eq. 13) and the manufacturer's stock (Eq. 15)."""
    decay = channel.product_decay
    line_time = shipment_line_time(channel, cycle_time)
    first_shipment_time = growth_time(-decay, line_time)
    production_cycle = first_shipment_time + shipments * cycle_time

    overflow = overflow_time(decay, production_cycle)
    spoilage = 1 + decay * growth(decay, production_cycle - overflow)
    production_time = growth_time(decay, shipments * line_time * spoilage) + overflow

    while_producing = growth_area(-decay, production_time)
    while_idle = growth(idle_sign * decay, production_cycle - production_time)
    after_dispatch = (shipments - 1) / 2 * cycle_time
    stock = while_producing + shipments * line_time * (while_idle - after_dispatch)
    return Run(first_shipment_time, production_time, channel.production_rate * stock)


def _rough_run(channel: Channel, *, idle_sign: int) -> RoughRun:
    share = channel.line_share
    curve = 1 - 2 * share + 2 / 3 * share * share
    lost_to_sign = (1 - idle_sign) * (1 - share) ** 2
    return RoughRun(
        lag=share,
        charged_stock=(1 + share + share * share, 1 - share, curve - lost_to_sign),
        decaying_stock=(share * share, 2 - share, curve),
        material_stock=(-share * share, share, share * (2 - share)),
    )


def _cycle_load(channel: Channel, cycle_time: Array, shipments: Array) -> Array:
    """The order over the stock that producing for all of T_v would leave: T_s ≤ T_v up to 1."""
    decay = channel.product_decay
    line_time = shipment_line_time(channel, cycle_time)
    capacity = line_time + (1 - decay * line_time) * growth(-decay, shipments * cycle_time)
    return shipments * line_time * reciprocal(capacity)


def _overloading_cycle(channel: Channel, shipments: Array) -> Array:
    """Decay holds the factory's stock below P/θ. This is the T at which the order reaches it."""
    decay = channel.product_decay
    return growth_time(decay, 1 / (decay * channel.line_share * shipments))


def _rival_floor(channel: Channel, *, stock_turns_negative: bool) -> Array:
    """Rivals lie on the bound, or where the stock is negative."""
    decay, share = channel.product_decay, channel.line_share
    factory = channel.factory_prices
    # On the bound a run lasts nearly 2(1 − ρ)/θ or more, which sets the least stock that it holds.
    keeping = factory.product_stock * (1 - share) / 4 + channel.material_keeping_price * 0.9
    # The lag loses this much over n + ρ. With many shipments, that is T times this over the run's
    # length, which is then under `longest_run`.
    lost_margin = channel.factory_margin * channel.gross_demand * share
    longest_run = 1.7 * (1 / share - share) / decay
    many_shipments = retailer_floor(channel, 2 * jnp.maximum(lost_margin, 0) / longest_run)
    least_loss = jnp.minimum(lost_margin / _FEW_SHIPMENTS, lost_margin / (1 + share))
    few_shipments = retailer_floor(channel) + least_loss
    floor = waste_floor(channel, keeping) + jnp.minimum(many_shipments, few_shipments)
    if not stock_turns_negative:
        return floor
    reward = factory.product_stock * (1 - share / _SMALL_CHANNEL)
    outweighed = channel.making_price * decay >= _CHEAP_DECAY * reward
    return jnp.where(outweighed | (decay == 0), floor, -jnp.inf)


def _paper_model(idle_sign: int) -> Model:
    return Model(
        run=partial(_run, idle_sign=idle_sign),
        rough_run=partial(_rough_run, idle_sign=idle_sign),
        bound=Bound(_cycle_load, _overloading_cycle),
        rival_floor=partial(_rival_floor, stock_turns_negative=idle_sign < 0),
    )


PAPER_EQUATIONS = _paper_model(idle_sign=1)
# The tables were computed with the other sign in the middle term of Eq. 15.
PAPER_TABLES = _paper_model(idle_sign=-1)
