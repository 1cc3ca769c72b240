"""The economic order quantity, with a holding cost of 1."""

import jaxinv

model = jaxinv.Model(
    parameters={"demand": jaxinv.Parameter(low=0), "order_cost": jaxinv.Parameter(low=0)},
    decisions={"lot": jaxinv.Real(1, 1e4)},
    profit=lambda x, p: -p.order_cost * p.demand / x.lot - x.lot / 2,
)
