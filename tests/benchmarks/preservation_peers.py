"""What a user would write in jaxinv's place for sweeps/preservation.py, near its base case.

Neither checks the line's bound, a rival peak or zero decay. Each takes one row per channel, of the
23 built-in values and the preservation effect, and returns the best profits.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

COUNTS = range(1, 21)
# The cycle time and the spending at n = 1: the base case's, roughly.
START = (1.0, 200.0)


def profit(maths, row, t, spending, n):
    """One channel's, with `maths` being the module that supplies exp and log."""
    rate, material_order, setup, h_m, h_v, u, c_m, c_v, r, theta_m, theta = row[:11]
    defects, p, _, demand, order, shipment, freight, h_b, s, w, alpha, beta, effect = row[11:]
    g = (1 - alpha) * (1 - defects) + beta * defects
    slowed = theta * maths.exp(-effect * spending)
    grown = maths.expm1(slowed * t)
    q = demand * grown / (g * slowed)
    needed = theta * q / (rate - theta * q) * maths.expm1(theta * n * t) / maths.expm1(theta * t)
    t_s = maths.log1p(needed) / theta
    bought = r * rate * maths.expm1(theta_m * t_s) / theta_m
    material = c_m * bought + h_m * (bought - r * rate * t_s) / theta_m
    unit = (p + w) * beta * defects + s + freight + u * (1 - g)
    retailer = order + shipment + unit * q + h_b * demand * (grown - slowed * t) / slowed**2
    stock = (rate * t_s - n * q) / theta
    factory = setup + material_order + c_v * rate * t_s + material + h_v * stock
    return p * demand - spending - retailer / t - factory / (n * t)


def scipy_loop(rows, stops=False):
    """L-BFGS-B on the logarithms of the real decisions: at every n, or until profit falls."""
    bounds = np.log([(0.01, 3), (1, 2000)])

    def best_at(row, n):
        def cost(logs):
            return -profit(math, row, math.exp(logs[0]), math.exp(logs[1]), n)

        return -minimize(cost, np.log(START), method="L-BFGS-B", bounds=bounds, tol=1e-11).fun

    def best(row):
        highest = -math.inf
        for n in COUNTS:
            if (found := best_at(row, n)) < highest and stops:
                break
            highest = max(highest, found)
        return highest

    return np.array([best(row) for row in rows.tolist()])


@partial(jax.jit, static_argnums=1)
@partial(jax.vmap, in_axes=(0, None))
def _every_count(row, steps):
    def at_count(n):
        def in_logs(logs):
            return profit(jnp, row, *jnp.exp(logs), n)

        def newton(_, logs):
            return logs - jnp.linalg.solve(jax.hessian(in_logs)(logs), jax.grad(in_logs)(logs))

        start = jnp.log(jnp.array(START) / jnp.sqrt(n))
        return in_logs(jax.lax.fori_loop(0, steps, newton, start))

    return jnp.nanmax(jax.vmap(at_count)(jnp.array(COUNTS, float)))


def plain_vmap(rows, device, steps):
    """So many Newton steps in those logarithms, at every n."""
    with jax.enable_x64(True):
        return np.asarray(_every_count(jax.device_put(rows, device), steps))
