"""The channel's cost to first order in decay, where the best T and n have closed forms."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinv.model.channel import Channel
from jaxinv.model.definition import Model


class RoughCost(NamedTuple):
    """With m = n + lag, the cost is about

    constant + (per_shipment + per_run/m)/T + (holding + holding_per_shipment·n)·T/2 + lost_margin/m
    """

    constant: Array
    per_shipment: Array
    per_run: Array
    holding: Array
    holding_per_shipment: Array
    lost_margin: Array
    lag: Array


def rough_cost(model: Model, channel: Channel) -> RoughCost:
    """Expand the cost. A unit of stock costs its holding, plus θ times what it took to make."""
    run, retailer, factory = (
        model.rough_run(channel),
        channel.retailer_prices,
        channel.factory_prices,
    )
    decay, flow = channel.product_decay, channel.gross_demand
    making = channel.making_price
    material_holding = channel.material_keeping_price * channel.line_share
    constant_stock, stock_per_shipment = (
        factory.product_stock * charged + making * decay * decaying
        for charged, decaying in zip(run.charged_stock, run.decaying_stock, strict=True)
    )
    unit_costs = flow * (retailer.received + factory.dispatched + making)
    return RoughCost(
        constant=unit_costs,
        per_shipment=retailer.shipments,
        per_run=factory.runs,
        holding=retailer.stock * channel.demand
        + decay * unit_costs
        + flow * (constant_stock - run.lag * material_holding),
        holding_per_shipment=flow * (stock_per_shipment + material_holding),
        lost_margin=channel.factory_margin * flow * run.lag,
        lag=run.lag,
    )


def rough_cycle_time(rough: RoughCost, shipments: Array) -> Array:
    """The economic cycle for n shipments: 0 with no fixed cost, infinite with no holding cost."""
    runs = shipments + rough.lag
    holding = rough.holding + rough.holding_per_shipment * shipments
    return jnp.sqrt(2 * (rough.per_shipment * runs + rough.per_run) / (holding * runs))


def rough_retailer_cycle(rough: RoughCost) -> Array:
    """The economic cycle if the length of the run were not tied to it."""
    return jnp.sqrt(2 * rough.per_shipment / abs(rough.holding))


def rough_shipments(rough: RoughCost) -> Array:
    """The best real n, or one above it where the margin is negative. It may be 0, infinite or NaN.

    Without the lost margin, T and nT each have their own economic length. The margin couples them,
    weakly enough that taking turns converges at once.
    """
    lost_margin = jnp.maximum(rough.lost_margin, 0)
    cycle_time = rough_retailer_cycle(rough)
    for _ in range(2):
        runs = jnp.sqrt(
            rough.holding_per_shipment / (2 * (rough.per_run + lost_margin * cycle_time))
        )
        cycle_time = jnp.sqrt(2 * rough.per_shipment / (rough.holding + 2 * lost_margin * runs))
    return 1 / (runs * cycle_time)
