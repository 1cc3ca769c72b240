"""The three stocks of one retailer's channel through a played cycle, closely enough to draw."""

import numpy as np
import pandas as pd

from jaxinv.analysis.simulator.cycle import Cycle, Values, carry_over, inspect
from jaxinv.analysis.simulator.equation import integrate
from jaxinv.spec.resolved import Floats

# About a point per pixel of a figure's width. A run of many shipments gets two for each.
_POINTS = 1000


def stock_levels(values: Values, cycle: Cycle) -> pd.DataFrame:
    """For `values` and a `cycle` of one retailer. A shipment's time has a row before and after."""
    rate, decay = values["production_rate"], values["product_deterioration"]
    count, quantity = cycle.shipments.item(), cycle.shipment_quantity
    lead, stop = cycle.first_shipment_time, cycle.production_time

    # A row for the wait until the first shipment, and then one for each shipment.
    begins = np.concatenate([[0.0], lead + cycle.cycle_time * np.arange(count)])[:, None]
    lengths = np.concatenate([lead, np.repeat(cycle.cycle_time, count)])[:, None]
    running = np.clip(stop - begins, 0, lengths)
    even = lengths * np.linspace(0, 1, max(_POINTS // count, 2))
    elapsed = np.sort(np.hstack([even, running]), axis=1)  # with the moment when the line stops
    time = begins + elapsed

    busy = np.minimum(elapsed, running)
    made = integrate(decay, elapsed - busy).closing(integrate(decay, busy).closing(0.0, rate), 0.0)
    since = integrate(decay, elapsed)
    opening = carry_over(since.left_of_stock[1, -1], made[:-1, -1] - quantity)
    shelf = since.closing(quantity * inspect(values).passed, -values["demand"])
    shelf[0] = np.nan  # until the first shipment, the retailer lives on the run before
    use = rate * values["material_per_unit"]
    until_stop = integrate(values["material_deterioration"] * (use > 0), np.minimum(time - stop, 0))

    levels: dict[str, Floats] = {
        "material": until_stop.closing(0.0, -use),
        "factory": since.closing(opening[:, None], 0.0) + made,
        "retailer": shelf,
    }
    # An empty store can come out a rounding error below zero.
    columns = {name: np.maximum(level, 0).ravel() for name, level in levels.items()}
    return pd.DataFrame({"time": time.ravel(), **columns})
