"""Small own models whose optima have closed forms, and specs that use them."""

import numpy as np

LOTS_FILE = """
import jaxinv

SCALE = 1.0


def profit(x, p):
    holding = p.demand * x.T * (p.h + p.g * (x.n - 1)) / 2
    return -SCALE * ((p.setup / x.n + p.freight) / x.T + holding)


def lots(per_retailer):
    return jaxinv.Model(
        parameters={
            "setup": jaxinv.Parameter(low=0, meaning="cost of a <b>run</b>"),
            "h": jaxinv.Parameter(low=0),
            "g": jaxinv.Parameter(low=0),
            "room": jaxinv.Parameter(low=0),
            "demand": jaxinv.Parameter(low=0, per_retailer=per_retailer),
            "freight": jaxinv.Parameter(low=0, per_retailer=per_retailer),
        },
        decisions={"T": jaxinv.Real(0.001, 50), "n": jaxinv.Whole(1, 12)},
        profit=profit,
        constraints=lambda x, p: {"room": p.demand * x.T - p.room},
        outputs=lambda x, p: {"lot_at_start": p.demand * x.T},
    )


alone, shops = lots(False), lots(True)
"""
SHARED = {"setup": 400.0, "h": 5.0, "g": 1.0, "room": 1e4}
ALONE = {"model": "lots.py:alone", "chain": SHARED | {"demand": 1000.0, "freight": 70.0}}
SHOPS = {
    "model": "lots.py:shops",
    "chain": SHARED,
    "retailers": [
        {"name": "a", "demand": 1000.0, "freight": 70.0},
        {"name": "b_at_sea", "demand": 300.0, "freight": 210.0},
    ],
}


def profit_of(time, count, *, setup, h, g, demand, freight, **_):
    return -((setup / count + freight) / time + demand * time * (h + g * (count - 1)) / 2)


def best(**values):
    """The best T, n and profit, by the square-root formula at every n."""
    p = {name: np.asarray(value, float)[..., None] for name, value in values.items()}
    counts = np.arange(1, 13)
    ratio = (p["setup"] / counts + p["freight"]) / (p["h"] + p["g"] * (counts - 1))
    times = np.minimum(np.sqrt(2 * ratio / p["demand"]), p["room"] / p["demand"])
    profits = profit_of(times, counts, **p)
    at = profits.argmax(axis=-1)[..., None]
    return np.take_along_axis(times, at, -1)[..., 0], at[..., 0] + 1, profits.max(axis=-1)
