import jax
import mpmath
import numpy as np
import pytest

from jaxinv.numerics.arithmetic import reciprocal, root_of_ratio
from jaxinv.numerics.decay import growth, growth_area, growth_time, stock_area

TIME = 0.7
# rate × time: zero, tiny, both sides of each change of branch, and large.
SIZES = [0, 1e-200, 1e-17, 1e-9, 1e-4, 0.05, 0.29, 0.295, 0.346, 0.347, 0.414, 0.415, 0.9]
EXPONENTS = [*SIZES, 1.1, 5, 40, 300]
CASES = {
    "growth": (growth, lambda r, t: mpmath.expm1(r * t) / r, EXPONENTS, EXPONENTS),
    "area": (growth_area, lambda r, t: (mpmath.expm1(r * t) - r * t) / r**2, EXPONENTS, EXPONENTS),
    "time": (growth_time, lambda r, t: mpmath.log1p(r * t) / r, [*EXPONENTS, 1e40], SIZES),
    "stock": (stock_area, lambda r, t: (t - mpmath.log1p(r * t) / r) / r, EXPONENTS, SIZES),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    ("orders", "tolerance"), [((0, 0), 1e-14), ((0, 1), 1e-14), ((0, 2), 1e-14), ((1, 0), 1e-12)]
)
def test_values_and_derivatives_match_high_precision(name, orders, tolerance):
    function, formula, rising, falling = CASES[name]
    rates = np.array([*rising, *(-size for size in falling)]) / TIME
    for argument, order in enumerate(orders):
        for _ in range(order):
            function = jax.grad(function, argument)
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(jax.vmap(function, (0, None)))(rates, TIME))
    with mpmath.workdps(700):
        points = [(mpmath.mpf(rate) or mpmath.mpf("1e-250"), mpmath.mpf(TIME)) for rate in rates]
        expected = np.array([float(mpmath.diff(formula, point, orders)) for point in points])
    # The exponent's own rounding counts in full, as does that of the 1 in 1 + rate·growth.
    allowed = (
        tolerance * (1 + abs(rates)) * abs(expected)
        if name in ("growth", "area")
        else tolerance * abs(expected)
    )
    allowed += 1e-200 + 4e-16 * (1 + abs(rates)) * (rates < -1) * (orders[1] > 0)
    assert (abs(found - expected) <= allowed).all(), (found - expected) / expected


def test_overflow_is_infinite_and_underflow_is_the_limit():
    with jax.enable_x64(True):
        assert growth(np.float64(1), np.float64(1e4)) == np.inf
        assert growth(np.float64(-2), np.float64(1e9)) == 0.5


def test_the_reciprocal_is_right_to_the_last_bit_at_every_size_and_sign():
    random = np.random.default_rng(0)
    x = 10 ** random.uniform(-300, 300, 100_000) * random.choice([-1, 1], 100_000)
    with jax.enable_x64(True):
        np.testing.assert_array_max_ulp(np.asarray(reciprocal(x)), 1 / x, maxulp=1)


def test_the_root_of_a_ratio_is_right_to_the_last_bits_or_nan():
    above, below = 10 ** np.random.default_rng(0).uniform(-100, 100, (2, 100_000))
    with jax.enable_x64(True):
        np.testing.assert_allclose(root_of_ratio(above, below), np.sqrt(above / below), rtol=1e-15)
        edges = root_of_ratio(np.array([0, 1, -1, np.inf, 1]), np.array([1, 0, -1, 1, np.inf]))
    assert np.isnan(edges).all()
