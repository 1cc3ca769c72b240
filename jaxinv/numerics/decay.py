"""Integrals of exponential decay, accurate with their derivatives at and near a rate of zero.

Every formula of the paper divides by a decay rate. Written with the functions here, none
does. All are elementwise, and take a rate of either sign.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxinv.numerics.arithmetic import (
    leading_power_of_two,
    polynomial,
    power_of_two,
    quotient,
    reciprocal,
)

_Values = tuple[Array, ...]
_Integrals = Callable[[Array, Array], _Values]

# ln 2 in two parts. The first ends in zero bits, so its product with an exponent is exact.
_LN2_HEAD = float.fromhex("0x1.62e42fee00000p-1")
_LN2_TAIL = float.fromhex("0x1.a39ef35793c76p-33")
# Beyond this, e^x is 0 or infinite.
_LARGEST_EXPONENT = 1022 * math.log(2)

# e^100 is far past where adding 1 matters, and even its fourth power, which derivatives meet, is
# finite.
_SATURATED_EXPONENT = 100.0

# To the last bit: (e^x − 1 − x)/x² for |x| ≤ ½ ln 2, and 2(artanh(w) − w)/w³ in w² for |w| ≤ 0.172.
_EXPONENTIAL_SERIES = tuple(1 / math.factorial(power + 2) for power in range(12))
_ARTANH_SERIES = tuple(2 / (2 * power + 3) for power in range(10))


def inverse_rate(rate: Array) -> Array:
    """1/rate, for the branches that a rate near zero never takes: there it must only be finite."""
    return quotient(jnp.ones(()), jnp.where(abs(rate) < 1e-100, 1.0, rate))


def overflow_time(rate: Array, horizon: Array) -> Array:
    """The part of `horizon` to keep out of e^{rate·horizon}, lest it overflow. Nearly always 0.

    That far out, a unit more of it adds exactly a unit to the `growth_time` of any multiple.
    """
    overflows = rate * horizon > _SATURATED_EXPONENT
    return jnp.where(overflows, horizon - _SATURATED_EXPONENT * inverse_rate(rate), 0.0)


def growth(rate: Array, time: Array) -> Array:
    """(e^{rate·time} − 1)/rate: the stock that feeds a demand of 1 for `time`."""
    return _exponential(rate, time)[0]


def growth_area(rate: Array, time: Array) -> Array:
    """(e^{rate·time} − rate·time − 1)/rate²: the area under `growth`."""
    return _exponential(rate, time)[1]


def growth_time(rate: Array, amount: Array) -> Array:
    """ln(1 + rate·amount)/rate: the inverse of `growth`. Needs rate·amount > −1."""
    return _logarithm(rate, amount)[0]


def stock_area(rate: Array, amount: Array) -> Array:
    """`growth_area` at `growth_time`: the area under a stock of `amount` until it runs out."""
    return _logarithm(rate, amount)[1]


def _with_slopes(slopes: Callable[..., _Values]) -> Callable[[_Integrals], _Integrals]:
    """State derivatives in the upper limit as `slopes(rate, *values)`, which are nearly free.

    The derivatives in the rate are left to autodiff.
    """

    def decorate(integrals: _Integrals) -> _Integrals:
        def jvp(primals: _Values, tangents: tuple[Any, Any]) -> tuple[_Values, _Values]:
            (rate, limit), (rate_tangent, limit_tangent) = primals, tangents
            values, parts = differentiable(rate, limit), []
            if not isinstance(limit_tangent, SymbolicZero):
                parts.append(tuple(slope * limit_tangent for slope in slopes(rate, *values)))
            if not isinstance(rate_tangent, SymbolicZero):
                parts.append(jax.jvp(lambda r: integrals(r, limit), (rate,), (rate_tangent,))[1])
            return values, tuple(sum(others, first) for first, *others in zip(*parts, strict=True))

        differentiable = jax.custom_jvp(integrals)
        differentiable.defjvp(jvp, symbolic_zeros=True)
        return differentiable

    return decorate


@_with_slopes(lambda rate, grown, _: (1 + rate * grown, grown))
@jax.jit
def _exponential(rate: Array, time: Array) -> _Values:
    """`growth` and `growth_area`, from e^x = 2^doublings · e^rest."""
    x = rate * time
    x = jnp.where(x < -_LARGEST_EXPONENT, -_LARGEST_EXPONENT, x)
    doublings = lax.round(x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = x - doublings * _LN2_HEAD - doublings * _LN2_TAIL
    series = polynomial(_EXPONENTIAL_SERIES, rest)
    scale = jnp.where(x > _LARGEST_EXPONENT, jnp.inf, power_of_two(doublings))

    inverse = inverse_rate(rate)
    far_growth = (scale * (1 + rest + rest * rest * series) - 1) * inverse
    near_area = time * time * series
    near_zero = doublings == 0
    return (
        jnp.where(near_zero, time + rate * near_area, far_growth),
        jnp.where(near_zero, near_area, (far_growth - time) * inverse),
    )


@_with_slopes(lambda rate, _, __, left, kept: (left, kept, -rate * left * left, left * left))
@jax.jit
def _logarithm(rate: Array, amount: Array) -> _Values:
    """`growth_time`, `stock_area` and their slopes, from 1 + x = 2^doublings · (1 + w)/(1 − w)."""
    x = rate * amount
    doublings, scale = leading_power_of_two((1 + x) * math.sqrt(2))
    inverse = reciprocal(1 + x + scale)
    near_zero = doublings == 0
    w = jnp.where(near_zero, x, 1 + x - scale) * inverse
    series = polynomial(_ARTANH_SERIES, w * w)

    far_time = (doublings * math.log(2) + w * (2 + w * w * series)) * inverse_rate(rate)
    near_area = amount * amount * inverse * (1 - w * inverse * series)
    left = reciprocal(1 + x)
    return (
        jnp.where(near_zero, amount - rate * near_area, far_time),
        jnp.where(near_zero, near_area, (amount - far_time) * inverse_rate(rate)),
        left,
        amount * left,
    )
