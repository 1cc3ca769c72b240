"""Full shelves sell more: demand rises with the stock on display.

Assumptions, beyond those of `balanced`:
- With a stock of I, a retailer sells D + bI per unit time, all at the retail price.
- It still orders only as its stock runs out.
- The check that the line covers all retailers counts D alone. Each one's own runs must fit in full.

With b = 0 this is `balanced`.
"""

import jaxinv


def channel(x, p):
    return jaxinv.channel(x.cycle_time, x.shipments, p, model="balanced")


def shop(x, p):
    """The further sales drain the stock as decay does, but each unit earns the retail price."""
    return channel(
        x,
        p.replace(
            product_deterioration=p.product_deterioration + p.stock_effect,
            holding_cost=p.holding_cost - p.stock_effect * p.retail_price,
        ),
    )


def factory(x, p):
    """The factory sees only the shipments, so it is that of the demand that would order them."""
    ratio = shop(x, p).shipment_quantity / channel(x, p).shipment_quantity
    return channel(x, p.replace(demand=p.demand * ratio))


model = jaxinv.Model(
    extends="balanced",
    parameters={
        "stock_effect": jaxinv.Parameter(
            low=0, per_retailer=True, meaning="further sales per unit time for each unit in stock"
        )
    },
    decisions={"cycle_time": jaxinv.Real(0.001, 10), "shipments": jaxinv.Whole(1, 20)},
    profit=lambda x, p: shop(x, p).retailer_profit + factory(x, p).manufacturer_profit,
    constraints=lambda x, p: {"line": factory(x, p).load - 1},
    outputs=lambda x, p: {"shipment_quantity": shop(x, p).shipment_quantity},
)
