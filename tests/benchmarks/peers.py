"""What a user would write in jaxinv's place. Each solves `paper_equations` near Example 1.

None checks the bounds, a rival peak or zero decay. Each takes one row of 23 values per channel, and
returns the best profits.
"""

import math

import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.optimize import minimize_scalar

# An order of magnitude is all that the peers know of T. Later counts start from the one before.
FIRST_CYCLE = 0.5


def profit(maths, row, t, n):
    """Eq. 17 for one channel, with `maths` being the module that supplies exp and log."""
    rate, material_order, setup, h_m, h_v, u, c_m, c_v, r, theta_m, theta = row[:11]
    defects, p, v, demand, order, shipment, freight, h_b, s, w, alpha, beta = row[11:]
    g = (1 - alpha) * (1 - defects) + beta * defects
    grown = maths.expm1(theta * t)
    q = demand * grown / (g * theta)
    t_v = n * t - maths.log1p(-theta * q / rate) / theta
    t_s = maths.log1p(n * q * theta * maths.exp(theta * t_v) / rate) / theta
    stock = (rate * t_s - n * q) / theta - n * (n - 1) * q * t / 2
    bought = r * rate * maths.expm1(theta_m * t_s) / theta_m
    material = c_m * bought + h_m * (bought - r * rate * t_s) / theta_m
    unit = (p + w) * beta * defects + s + freight + v * g
    retailer = order + shipment + unit * q + h_b * demand * (grown - theta * t) / theta**2
    factory = setup + material_order + c_v * rate * t_s + material + h_v * stock
    return p * demand - retailer / t + ((v * g - u * (1 - g)) * n * q - factory) / t_v


def scipy_loop(rows):
    """The paper's algorithm: find the best T at n = 1, 2, ..., until profit falls."""

    def best(row):
        highest = -math.inf
        for n in range(1, 10_001):
            found = minimize_scalar(
                lambda t, n=n: -profit(math, row, t, n), bounds=(0.01, 3), method="bounded"
            )
            if -found.fun < highest:
                break
            highest = -found.fun
        return highest

    return np.array([best(row) for row in rows.tolist()])


@jax.jit
@jax.vmap
def _every_count(row):
    def at_count(n):
        def in_log_time(x):
            return profit(jnp, row, jnp.exp(x), n)

        slope = jax.grad(in_log_time)

        def newton(_, x):
            value, curvature = jax.value_and_grad(slope)(x)
            return x - value / curvature

        return in_log_time(
            jax.lax.fori_loop(0, 6, newton, jnp.log(2 * FIRST_CYCLE) - jnp.log(n) / 2)
        )

    return jnp.nanmax(jax.vmap(at_count)(jnp.arange(1.0, 33.0)))


def plain_vmap(rows, device):
    """Six Newton steps at each n from 1 to 32."""
    with jax.enable_x64(True):
        return np.asarray(_every_count(jax.device_put(rows, device)))


_compiled = numba.njit(fastmath=True, error_model="numpy")


@_compiled
def _newton_step(k, t, n):
    """The next T, and the profit predicted there. The derivatives are worked out by hand."""
    theta, theta_m, share, fixed, per_run, margin, unit, held, line, material, dispatched = k
    e = math.exp(theta * t)
    # Each quantity x comes with x1 and x2, its derivatives in T. E is e^{θT} − 1.
    big_e, e1, e2 = e - 1, theta * e, theta * theta * e
    left = 1 / (1 - share * big_e)
    pull = share * e1 * left
    t_v = n * t + math.log(left) / theta
    v1, v2 = n + pull / theta, (share * e2 * left + pull * pull) / theta
    lift = n * share * math.exp(theta * t_v)
    y1 = lift * (e1 + big_e * theta * v1)
    y2 = lift * (e2 + 2 * e1 * theta * v1 + big_e * theta * (v2 + theta * v1 * v1))
    inverse = 1 / (1 + lift * big_e)
    t_s = -math.log(inverse) / theta
    s1 = y1 * inverse / theta
    s2 = y2 * inverse / theta - theta * s1 * s1
    spoilt = material * math.exp(theta_m * t_s)
    gain, rise = n * (margin + dispatched * (n - 1) * t), n * dispatched * (n - 1)
    spent = line + theta_m * spoilt
    factory = gain * big_e - per_run - line * t_s - spoilt + material
    f1 = gain * e1 + rise * big_e - spent * s1
    f2 = gain * e2 + 2 * rise * e1 - spent * s2 - theta_m * theta_m * spoilt * s1 * s1
    m = factory / t_v
    m1 = (f1 - m * v1) / t_v
    m2 = (f2 - 2 * m1 * v1 - m * v2) / t_v
    c = (fixed + unit * big_e) / t
    c1 = (unit * e1 - c) / t
    c2 = (unit * e2 - 2 * c1) / t
    slope, bend = m1 - c1, (m2 - c2) * t
    stepped = t * math.sqrt(bend / (bend + 2 * slope))
    return stepped, held + m - c + slope * (stepped - t) / 2


@_compiled
def _search(row):
    rate, material_order, setup, h_m, h_v, u, c_m, c_v, r, theta_m, theta = row[:11]
    defects, p, v, demand, order, shipment, freight, h_b, s, w, alpha, beta = row[11:]
    g = (1 - alpha) * (1 - defects) + beta * defects
    per_e = demand / (g * theta)  # q over E
    k = (
        *(theta, theta_m, demand / (g * rate), order + shipment, setup + material_order),
        (v * g - u * (1 - g) + h_v / theta) * per_e,
        ((p + w) * beta * defects + s + freight + v * g) * per_e + h_b * demand / theta**2,
        (p + h_b / theta) * demand,
        (c_v + h_v / theta - h_m * r / theta_m) * rate,
        (c_m + h_m / theta_m) * r * rate / theta_m,
        h_v * per_e / 2,
    )
    highest, t, shrinkage = -1e300, FIRST_CYCLE, 1.0
    for n in range(1, 10_001):
        before, t = t, t * shrinkage
        for _ in range(50):
            last, (t, value) = t, _newton_step(k, t, n)
            if abs(t - last) < 1e-3 * t:  # the predicted profit is then good to 1e-10
                break
        if value < highest:
            break
        highest, shrinkage = value, (t / before) ** (1 - 1 / n)
    return highest


@numba.njit(parallel=True)
def numba_search(rows):
    """The paper's algorithm on every core, with each T extrapolated from those before."""
    profits = np.empty(len(rows))
    for at in numba.prange(len(rows)):
        profits[at] = _search(rows[at])
    return profits
