"""Seeded random channels, from ordinary to hostile, as the batch solver takes them."""

import numpy as np

from jaxinv.model.parameters import PARAMETERS, gross_demand

_RATES = ("defect_rate", "false_reject_rate", "false_accept_rate")


def line_share(values):
    return gross_demand(values) / values["production_rate"]


def spread(count, factor, seed=0, zeros=0.0):
    """Feasible channels with each parameter log-uniform within `factor` of Example 1's."""
    random = np.random.default_rng(seed)
    drawn = 3 * count + 30
    values = {}
    for name, parameter in PARAMETERS.items():
        value = parameter.example[0] * factor ** random.uniform(-1, 1, (drawn, 1))
        if parameter.domain.lowest == 0:
            value[random.random(drawn) < zeros] = 0
        values[name] = np.minimum(value, 0.9) if name in _RATES else value
    feasible = np.flatnonzero(line_share(values) < 1)[:count]
    return {name: value[feasible] for name, value in values.items()}


def near(count, seed=0):
    """Each parameter uniform within 20% of Example 1's."""
    random = np.random.default_rng(seed)
    return {
        name: parameter.example[0] * random.uniform(0.8, 1.2, (count, 1))
        for name, parameter in PARAMETERS.items()
    }


def wide(count, seed=0):
    return spread(count, 10, seed)


def with_line_share(values, share):
    return values | {"production_rate": values["production_rate"] * line_share(values) / share}


def perishable(count, seed=0):
    """Decay rates up to 10, and a line that is anything from idle to full."""
    values, random = wide(count, seed), np.random.default_rng(seed + 1)
    for name in ("product_deterioration", "material_deterioration"):
        values[name] = 10 ** random.uniform(-3, 1, (count, 1))
    return with_line_share(values, random.uniform(0.02, 0.98, (count, 1)))


def busy(count, seed=0):
    """A line that is nearly full, where the bounds are close."""
    slack = 10 ** np.random.default_rng(seed + 1).uniform(-4, -0.5, (count, 1))
    return with_line_share(wide(count, seed), 1 - slack)


def small(count, seed=0):
    """A channel that takes little of the line, as one of many retailers does."""
    share = 10 ** np.random.default_rng(seed + 1).uniform(-6, -1, (count, 1))
    return with_line_share(wide(count, seed), share)


def cheap_shipments(count, seed=0):
    values, random = perishable(count, seed), np.random.default_rng(seed + 2)
    for name in ("order_cost", "shipment_cost"):
        values[name] = 10 ** random.uniform(-4, -1, (count, 1))
    return values


def at_a_loss(count, seed=0):
    """A wholesale price below cost, which gives the paper's models a second peak at n = 1."""
    values = wide(count, seed)
    return values | {"wholesale_price": values["wholesale_price"] / 100}


def with_zeros(count, seed=0):
    return spread(count, 10, seed, zeros=0.3)


def extreme(count, seed=0):
    return spread(count, 1000, seed, zeros=0.1)


FAMILIES = (near, wide, perishable, busy, small, cheap_shipments, at_a_loss, with_zeros, extreme)
