"""The production run of Lu, Gu, Lee and Yang (2021): as derived, and as its tables compute it."""

from functools import partial

from jax import Array

from jaxinv.model.channel import Channel
from jaxinv.model.decay import growth, growth_area, growth_time, reciprocal
from jaxinv.model.definition import Bound, Model, RoughRun, Run
from jaxinv.model.production import overflow_time, shipment_line_time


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


def _rough_run(channel: Channel) -> RoughRun:
    share = channel.line_share
    return RoughRun(
        lag=share,
        charged_stock=(1 + share + share * share, 1 - share),
        decaying_stock=(share * share, 2 - share),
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


PAPER_EQUATIONS = Model(
    partial(_run, idle_sign=1), _rough_run, Bound(_cycle_load, _overloading_cycle)
)
# The tables were computed with the other sign in the middle term of Eq. 15.
PAPER_TABLES = PAPER_EQUATIONS._replace(run=partial(_run, idle_sign=-1))
