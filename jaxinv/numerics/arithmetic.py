"""Float64 building blocks that a CPU computes by additions, multiplications and bit operations.

XLA fuses any amount of those into one vectorised loop. On a CPU, a division or a square root splits
the loop, and a logarithm is a scalar call that stops it from vectorising.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_EXPONENT_BIAS = 1023
_MANTISSA_BITS = 52
# A whole number added to this stands in the sum's lowest bits. Unlike a cast between float64 and
# int64, that vectorises on every CPU.
_WHOLE = 2.0**_MANTISSA_BITS
_WHOLE_BITS = (_EXPONENT_BIAS + _MANTISSA_BITS) << _MANTISSA_BITS
# A float's bits are nearly linear in its logarithm, so this less x's bits is 1/x to within 6%.
_RECIPROCAL_BITS = int((2 * _EXPONENT_BIAS - 0.101) * 2**_MANTISSA_BITS)
# Likewise, this less half of x's bits is 1/√x to within 4%.
_INVERSE_ROOT_BITS = int((1.5 * _EXPONENT_BIAS - 0.0676) * 2**_MANTISSA_BITS)


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x to the last bit, where both are normal floats."""
    return _reciprocal(x)


@reciprocal.defjvp
def _reciprocal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = reciprocal(primals[0])
    return inverse, -(inverse * inverse) * tangents[0]


@jax.jit
def _reciprocal(x: Array) -> Array:
    return lax.platform_dependent(x, cpu=_iterated_reciprocal, default=lambda x: 1 / x)


def _iterated_reciprocal(x: Array) -> Array:
    inverse = _from_bits(_RECIPROCAL_BITS - _bits(x))
    for _ in range(2):  # each raises the error to its fourth power
        error = 1 - x * inverse
        inverse += inverse * ((error + error * error) * (1 + error * error))
    return inverse


@jax.custom_jvp
def quotient(above: Array, below: Array) -> Array:
    """True division, for what depends on no policy. Its derivative divides nothing that does."""
    return above / below


@quotient.defjvp
def _quotient_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    result = quotient(*primals)
    return result, (tangents[0] - result * tangents[1]) * reciprocal(primals[1])


@jax.jit
def root_of_ratio(above: Array, below: Array) -> Array:
    """√(above/below) to the last bits, without a derivative. NaN unless both are in (0, ∞)."""
    product = above * below
    inverse_root = lax.platform_dependent(product, cpu=_iterated_inverse_root, default=lax.rsqrt)
    ordinary = (above > 0) & (product > 0) & (product < jnp.inf)
    return jnp.where(ordinary, above * inverse_root, jnp.nan)


def _iterated_inverse_root(x: Array) -> Array:
    inverse_root = _from_bits(_INVERSE_ROOT_BITS - (_bits(x) >> 1))
    for _ in range(2):  # each raises the error to its fourth power
        error = 1 - x * inverse_root * inverse_root
        inverse_root += inverse_root * error * (1 / 2 + error * (3 / 8 + error * (5 / 16)))
    return inverse_root


def power_of_two(exponent: Array) -> Array:
    """2^exponent, for a whole exponent from −1022 to 1023."""
    return _from_bits(_bits(exponent + (_WHOLE + _EXPONENT_BIAS)) << _MANTISSA_BITS)


def leading_power_of_two(x: Array) -> tuple[Array, Array]:
    """The largest whole k with 2^k ≤ x, and 2^k, for a positive x."""
    biased = _bits(x) >> _MANTISSA_BITS
    exponent = _from_bits(biased | _WHOLE_BITS) - (_WHOLE + _EXPONENT_BIAS)
    return exponent, _from_bits(biased << _MANTISSA_BITS)


def polynomial(coefficients: Sequence[Any], x: Array) -> Array:
    """By Estrin's scheme, whose short chains of dependent operations keep a CPU busy."""
    if len(coefficients) == 1:
        return coefficients[0]
    lows, highs = coefficients[::2], coefficients[1::2]
    pairs = [low + high * x for low, high in zip(lows, highs, strict=False)]
    return polynomial([*pairs, *lows[len(pairs) :]], x * x)


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, jnp.int64)


def _from_bits(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float64)
