"""`paper_equations` as a user would type it from the paper, with no care for lost digits."""

import jax.numpy as jnp

import jaxinv


def run(x, p):
    """g, q, T_p, T_v and T_s."""
    theta, rate, t, n = p.product_deterioration, p.production_rate, x.cycle_time, x.shipments
    g = (1 - p.false_reject_rate) * (1 - p.defect_rate) + p.false_accept_rate * p.defect_rate
    q = p.demand * (jnp.exp(theta * t) - 1) / (g * theta)
    t_p = -jnp.log(1 - theta * q / rate) / theta
    t_v = t_p + n * t
    return g, q, t_p, t_v, jnp.log(1 + n * q * theta * jnp.exp(theta * t_v) / rate) / theta


def profit(x, p):
    theta, rate, t, n = p.product_deterioration, p.production_rate, x.cycle_time, x.shipments
    g, q, _, t_v, t_s = run(x, p)
    returns = (p.retail_price + p.customer_return_cost) * p.false_accept_rate * p.defect_rate
    per_unit = returns + p.inspection_cost + p.unit_freight_cost + p.wholesale_price * g
    held = p.demand * (jnp.exp(theta * t) - theta * t - 1) / theta**2
    retailer_costs = p.order_cost + p.shipment_cost + per_unit * q + p.holding_cost * held

    stock = (
        rate * (jnp.exp(-theta * t_s) + theta * t_s - 1) / theta**2
        + n * q * (jnp.exp(theta * (t_v - t_s)) - 1) / theta
        - n * (n - 1) * q * t / 2
    )
    theta_m, used = p.material_deterioration, p.material_per_unit * rate
    material = used * (jnp.exp(theta_m * t_s) - 1) / theta_m
    material_held = used * (jnp.exp(theta_m * t_s) - theta_m * t_s - 1) / theta_m**2
    manufacturer = (
        (p.wholesale_price * g - p.reject_handling_cost * (1 - g)) * n * q
        - p.setup_cost
        - p.material_order_cost
        - p.production_cost * rate * t_s
        - p.material_cost * material
        - p.material_holding_cost * material_held
        - p.product_holding_cost * stock
    )
    return p.retail_price * p.demand - retailer_costs / t + manufacturer / t_v


def constraints(x, p):
    _, _, t_p, t_v, t_s = run(x, p)
    return {"ready": t_p / x.cycle_time - 1, "ends": t_s / t_v - 1}


MODEL = jaxinv.Model(
    extends="paper_equations",
    decisions={"cycle_time": jaxinv.Real(1e-4, 100), "shipments": jaxinv.Whole(1, 60)},
    profit=profit,
    constraints=constraints,
)
