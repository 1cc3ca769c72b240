"""A retailer may run out before the next shipment, and its customers then wait for it.

Assumptions, beyond those of `balanced`:
- Stock lasts for the first part of each cycle. `backlog_share` is the rest.
- Every customer waits, pays the retail price, and is served as the next shipment arrives.
- Each unit that is owed costs `backlog_cost` per unit time.

As that cost grows this becomes `balanced`. With no decay and no costs at the factory, it is the
economic order quantity with backorders.
"""

import jaxinv


def channel(time, x, p):
    return jaxinv.channel(time, x.shipments, p, model="balanced")


def shop(x, p):
    """The retailer's profit per unit time, and its shipment quantity."""
    time, short = x.cycle_time, x.backlog_share * x.cycle_time
    stocked = channel(time - short, x, p)
    # What is owed is never stored, and comes with the same delivery.
    fresh = p.replace(product_deterioration=0, holding_cost=0, order_cost=0, shipment_cost=0)
    owed = channel(time, x, fresh)
    earned = (time - short) * stocked.retailer_profit + short * owed.retailer_profit
    waiting = p.backlog_cost * p.demand * short**2 / 2
    quantity = stocked.shipment_quantity + x.backlog_share * owed.shipment_quantity
    return (earned - waiting) / time, quantity


def factory(x, p):
    """The factory sees only the shipments, so it is that of the demand that would order them."""
    ratio = shop(x, p)[1] / channel(x.cycle_time, x, p).shipment_quantity
    return channel(x.cycle_time, x, p.replace(demand=p.demand * ratio))


model = jaxinv.Model(
    extends="balanced",
    parameters={
        "backlog_cost": jaxinv.Parameter(
            low=0, per_retailer=True, meaning="cost of owing a unit per unit time"
        )
    },
    decisions={
        "cycle_time": jaxinv.Real(0.001, 10),
        "backlog_share": jaxinv.Real(0, 0.999),
        "shipments": jaxinv.Whole(1, 20),
    },
    profit=lambda x, p: shop(x, p)[0] + factory(x, p).manufacturer_profit,
    constraints=lambda x, p: {"line": factory(x, p).load - 1},
    outputs=lambda x, p: {"shipment_quantity": shop(x, p)[1]},
)
