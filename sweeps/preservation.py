"""Each retailer may spend on its own warehouse, to slow the decay of its stock.

Assumptions, beyond those of `balanced`:
- Spending ξ per unit time lowers the decay rate in that warehouse from θ to θ·e^{−aξ}.
- At the factory, goods go on decaying at θ.

With a = 0 nothing is spent, and this is `balanced`.
"""

import jax.numpy as jnp

import jaxinv


def channel(x, p):
    return jaxinv.channel(x.cycle_time, x.shipments, p, model="balanced")


def shop_decay(x, p):
    return p.product_deterioration * jnp.exp(-p.preservation_effect * x.spending)


def shop(x, p):
    return channel(x, p.replace(product_deterioration=shop_decay(x, p)))


def factory(x, p):
    """The factory sees only the shipments, so it is that of the demand that would order them."""
    ratio = shop(x, p).shipment_quantity / channel(x, p).shipment_quantity
    return channel(x, p.replace(demand=p.demand * ratio))


model = jaxinv.Model(
    extends="balanced",
    parameters={
        "preservation_effect": jaxinv.Parameter(
            low=0, per_retailer=True, meaning="share by which a unit of spending slows decay"
        )
    },
    decisions={
        "cycle_time": jaxinv.Real(0.001, 10),
        "spending": jaxinv.Real(0, 10_000),
        "shipments": jaxinv.Whole(1, 20),
    },
    profit=lambda x, p: shop(x, p).retailer_profit - x.spending + factory(x, p).manufacturer_profit,
    constraints=lambda x, p: {"line": factory(x, p).load - 1},
    outputs=lambda x, p: {
        "shipment_quantity": shop(x, p).shipment_quantity,
        "shop_deterioration": shop_decay(x, p),
    },
)
