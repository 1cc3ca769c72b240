"""The channel's cost as a short series in decay, where the best T and n have closed forms."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinv.model.arithmetic import root_of_ratio
from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model


class RoughCost(NamedTuple):
    """With m = n + lag, the cost is about

    constant + (per_shipment + per_run/m)/T + lost_margin/m
    + (holding + holding_per_shipment·n + steepening·n²T)·T/2
    """

    constant: Array
    per_shipment: Array
    per_run: Array
    lost_margin: Array
    holding: Array
    holding_per_shipment: Array
    steepening: Array
    lag: Array


def rough_cost(model: Model, channel: Channel) -> RoughCost:
    """Expand the cost. A unit of stock costs its holding, plus θ times what it took to make."""
    run = model.rough_run(channel)
    retailer, factory = channel.retailer_prices, channel.factory_prices
    decay, flow = channel.product_decay, channel.gross_demand
    constant, slope, curve = (
        factory.product_stock * charged
        + channel.making_price * decay * decaying
        + channel.material_keeping_price * material
        for charged, decaying, material in zip(
            run.charged_stock, run.decaying_stock, run.material_stock, strict=True
        )
    )
    unit_costs = flow * (retailer.received + factory.dispatched + channel.making_price)
    return RoughCost(
        constant=unit_costs,
        per_shipment=retailer.shipments,
        per_run=factory.runs,
        lost_margin=channel.factory_margin * flow * run.lag,
        holding=retailer.stock * channel.demand + decay * unit_costs + flow * constant,
        holding_per_shipment=flow * slope,
        steepening=flow * decay * curve,
        lag=run.lag,
    )


def rough_cycle_time(rough: RoughCost, shipments: Array) -> Array:
    """The economic cycle for n shipments. NaN with no fixed cost, or no holding cost."""
    runs = shipments + rough.lag
    holding = rough.holding + rough.holding_per_shipment * shipments
    return root_of_ratio(2 * (rough.per_shipment * runs + rough.per_run), holding * runs)


def rough_retailer_cycle(rough: RoughCost) -> Array:
    """The economic cycle if the length of the run were not tied to it."""
    return jnp.sqrt(2 * rough.per_shipment / abs(rough.holding))


def may_peak_at_one(rough: RoughCost, cost: Array) -> Array:
    """Whether n = 1 could be a peak of its own, beside one that costs `cost`.

    The lag loses the margin, but spreads the factory's costs over a longer cycle, and does most of
    both at n = 1. That cannot pay if the margin is above twice all the costs that a policy changes.
    """
    return rough.lost_margin < 2 * rough.lag * abs(cost - rough.constant)


def rough_shipments(rough: RoughCost) -> Array:
    """The best real n, or one above it where the margin is negative. It may be 0, infinite or NaN.

    Without the lost margin, T and nT each have their own economic length. The margin couples them,
    weakly enough that taking turns converges at once.
    """
    lost_margin = jnp.maximum(rough.lost_margin, 0)
    cycle_time, holding = rough_retailer_cycle(rough), rough.holding_per_shipment
    for _ in range(2):
        runs_per_time = jnp.sqrt(holding / (2 * (rough.per_run + lost_margin * cycle_time)))
        cycle_time = jnp.sqrt(
            2 * rough.per_shipment / (rough.holding + 2 * lost_margin * runs_per_time)
        )
        # Where the cost flattens, the series is trusted to halve its slope at most.
        steeper = jnp.fmax(2 * rough.steepening / runs_per_time, -rough.holding_per_shipment / 2)
        holding = rough.holding_per_shipment + steeper
    return 1 / (runs_per_time * cycle_time) - rough.lag
