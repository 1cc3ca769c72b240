"""Replay a traced function, and observe what its value alone does not show.

A *switch* is a number on which the function chooses a formula: the difference of the two sides of a
comparison or a `maximum`, or the argument of a `floor`. The function is smooth while every switch
stays in its *cell*: on one side of zero or, for a stepped switch, between two whole numbers. So a
kink or a jump is a constraint like any other, on which the search can land exactly.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params

# A jitted function whose name starts so is one of jaxinv's: smooth, accurate, and not looked into.
BUILT_IN_PREFIX = "jaxinv_"
EPSILON = float(np.finfo(np.float64).eps)
# The switches of a sort or a `max` over an array are all its pairs. Larger arrays go unobserved.
_MOST_RANKED = 32


class Switches(NamedTuple):
    """Arrays of switches. A cell includes its lower edge."""

    signed: list[Array]
    stepped: list[Array]


def replay(
    traced: ClosedJaxpr, inputs: Sequence[Any], moving: Sequence[bool], *, rounding: bool = False
) -> tuple[list[Array], Switches]:
    """The function's results, and the switches that depend on the inputs marked as `moving`.

    With `rounding`, forward differentiation along zero gives an estimate of the rounding error.
    """
    player = _Player(_ROUNDING_RULES if rounding else _RULES, Switches([], []), [])
    return player.play(traced, inputs, moving), player.switches


def is_built_in(equation: JaxprEqn) -> bool:
    """Whether the equation calls one of jaxinv's own formulas."""
    return str(equation.params.get("name")).startswith(BUILT_IN_PREFIX)


def read(known: dict[Any, Any], atom: Any) -> Any:
    """The value of a variable or a literal."""
    return atom.val if isinstance(atom, Literal) else known[atom]


def apply(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    """The equation's results, as JAX would compute them."""
    primitive = equation.primitive
    with equation.ctx.manager:
        results = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def needed_equations(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """The equations that lead to a result, in order."""
    needed = {each for each in jaxpr.outvars if isinstance(each, Var)}
    kept = []
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(equation.outvars):
            needed.update(each for each in equation.invars if isinstance(each, Var))
            kept.append(equation)
    return kept[::-1]


def footprint(jaxpr: Jaxpr) -> int:
    """How many numbers the function computes on its way, with a loop's body counted once."""
    count = 0
    for equation in needed_equations(jaxpr):
        count += sum(getattr(each.aval, "size", 0) for each in equation.outvars)
        if not is_built_in(equation):
            count += sum(map(footprint, jaxprs_in_params(equation.params)))
    return count


class _Player(NamedTuple):
    rules: dict[str, Callable[..., Array]]
    switches: Switches
    squared: list[Array]  # not switches unless a root follows, which makes a distance of them

    def play(self, traced: ClosedJaxpr, inputs: Sequence[Any], moving: Sequence[bool]) -> list[Any]:
        jaxpr = traced.jaxpr
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *inputs], strict=True))
        movers = {each for each, moves in zip(jaxpr.invars, moving, strict=True) if moves}
        for equation in needed_equations(jaxpr):
            operands = [read(known, each) for each in equation.invars]
            moves = [isinstance(each, Var) and each in movers for each in equation.invars]
            known.update(zip(equation.outvars, self._step(equation, operands, moves), strict=True))
            if any(moves):
                movers.update(each for each in equation.outvars if _is_real(each))
        return [read(known, each) for each in jaxpr.outvars]

    def _step(self, equation: JaxprEqn, operands: list[Any], moves: list[bool]) -> list[Any]:
        name, settings = equation.primitive.name, equation.params
        if is_built_in(equation):
            return apply(equation, operands)
        if name == "jit":
            if settings["name"] == "searchsorted" and any(moves):
                self.switches.signed.append(jnp.subtract.outer(operands[1], operands[0]))
                moves = [False] * len(moves)
            return self.play(settings["jaxpr"], operands, moves)
        if any(moves):
            if name == "cond":
                return self._cond(settings["branches"], operands, moves)
            if name == "scan":
                return self._scan(equation, operands, moves)
            if name == "custom_jvp_call":  # for its switches alone: its derivative is its own
                self.play(settings["call_jaxpr"], operands, moves)
            self._observe(equation, operands)
        if name in self.rules and _is_real(equation.outvars[0]):
            return [self.rules[name](*operands)]
        return apply(equation, operands)

    def _observe(self, equation: JaxprEqn, operands: list[Any]) -> None:
        name = equation.primitive.name
        if name == "sqrt":
            self.switches.signed.extend(self.squared)
            self.squared.clear()
        if _is_square(equation):
            self.squared.append(operands[0])
        elif name in _SIGNED:
            self.switches.signed.append(_SIGNED[name](*operands))
        elif name in _STEPPED:
            self.switches.stepped.append(_STEPPED[name](*operands))
        elif name == "convert_element_type":
            if jnp.issubdtype(equation.params["new_dtype"], jnp.integer):
                self.switches.stepped.append(operands[0])
        elif name in _RANKING and jnp.size(operands[0]) <= _MOST_RANKED:
            ranked = jnp.ravel(operands[0])
            first, second = np.triu_indices(len(ranked), 1)
            self.switches.signed.append(ranked[first] - ranked[second])

    def _cond(self, branches: Any, operands: list[Any], moves: list[bool]) -> list[Any]:
        """Every branch is computed, as it would be under `vmap`."""
        played = [self.play(branch, operands[1:], moves[1:]) for branch in branches]
        return [lax.select_n(operands[0], *cases) for cases in zip(*played, strict=True)]

    def _scan(self, equation: JaxprEqn, operands: list[Any], moves: list[bool]) -> list[Any]:
        settings, body = equation.params, equation.params["jaxpr"].jaxpr
        # By their shapes, since JAX's versions record these counts in different ways.
        end = _count_unstacked(equation.invars, body.invars)
        start = end - _count_unstacked(equation.outvars, body.outvars)
        carried = [_is_real(each) for each in body.invars[start:end]]
        moving = [*moves[:start], *carried, *moves[end:]]

        def turn(carry: list[Any], items: list[Any]) -> tuple[list[Any], Any]:
            inner = _Player(self.rules, Switches([], []), [])
            results = inner.play(settings["jaxpr"], [*operands[:start], *carry, *items], moving)
            return results[: end - start], (results[end - start :], inner.switches)

        carry, (stacked, switches) = lax.scan(
            turn, operands[start:end], operands[end:], settings["length"], settings["reverse"]
        )
        self.switches.signed.extend(switches.signed)
        self.switches.stepped.extend(switches.stepped)
        return [*carry, *stacked]


def _count_unstacked(outside: Sequence[Any], inside: Sequence[Any]) -> int:
    """How many of a scan's values its body sees whole, and not a row at a time."""
    return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outside, inside, strict=True))


def _is_real(variable: Any) -> bool:
    return jnp.issubdtype(getattr(variable.aval, "dtype", bool), jnp.floating)


def _is_square(equation: JaxprEqn) -> bool:
    name, factors = equation.primitive.name, equation.invars
    if name == "integer_pow":
        return bool(equation.params["y"] == 2)
    return name == "square" or (name == "mul" and factors[0] is factors[1])


def _larger(a: Array, b: Array) -> Array:
    """At a tie its slope is that of the switch's cell, where JAX's is the mean of both."""
    return jnp.where((a >= b) | jnp.isnan(a), a, b)


def _smaller(a: Array, b: Array) -> Array:
    return jnp.where((a >= b) | jnp.isnan(b), b, a)


@jax.custom_jvp
def _steep_at_zero(result: Array, base: Array) -> Array:
    """A root of `base`. While a base of 0 stays put so does the root, though 0·∞ is NaN."""
    return result


@_steep_at_zero.defjvp
def _steep_at_zero_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
    result, base = primals
    slope = jnp.where((base == 0) & jnp.isnan(tangents[0]), 0.0, tangents[0])
    return _steep_at_zero(result, base), _steep_at_zero(slope, base)


@jax.custom_jvp
def _inverse(below: Array) -> Array:
    """Its derivatives only multiply. On a CPU, every division ends one of XLA's fused loops."""
    return 1 / below


@_inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> Any:
    inverse = _inverse(*primals)
    return inverse, -(tangents[0] * inverse) * inverse


@jax.custom_jvp
def _quotient(above: Array, below: Array) -> Array:
    return lax.div(above, below)


@partial(_quotient.defjvp, symbolic_zeros=True)
def _quotient_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> Any:
    quotient = _quotient(*primals)
    above, below = tangents
    slope = 0 if isinstance(above, SymbolicZero) else above
    if not isinstance(below, SymbolicZero):
        slope = slope - quotient * below
    return quotient, slope * _inverse(primals[1])


def _logarithm(function: Callable[[Array], Array], offset: int) -> Callable[..., Array]:
    """`log` or `log1p`, differentiated by way of `_inverse`."""
    logarithm = jax.custom_jvp(function)
    logarithm.defjvp(lambda at, by: (logarithm(*at), by[0] * _inverse(offset + at[0])))
    return logarithm


@jax.custom_jvp
def _rounded_sum(a: Array, b: Array) -> Array:
    """Digits are lost in sums. Every other operation only passes the loss on."""
    return a + b


@_rounded_sum.defjvp
def _rounded_sum_jvp(terms: tuple[Array, ...], errors: tuple[Array, ...]) -> Any:
    a, b = terms
    return a + b, abs(errors[0]) + abs(errors[1]) + EPSILON * (abs(a) + abs(b))


_RULES: dict[str, Callable[..., Array]] = {
    "max": _larger,
    "min": _smaller,
    "div": _quotient,
    "log": _logarithm(lambda a: lax.log(a), 0),
    "log1p": _logarithm(lambda a: lax.log1p(a), 1),
    "sqrt": lambda base: _steep_at_zero(jnp.sqrt(base), base),
    "cbrt": lambda base: _steep_at_zero(jnp.cbrt(base), base),
    "pow": lambda base, exponent: _steep_at_zero(lax.pow(base, exponent), base),
}
_ROUNDING_RULES: dict[str, Callable[..., Array]] = _RULES | {
    "add": _rounded_sum,
    "sub": lambda a, b: _rounded_sum(a, -b),
}

_SIGNED: dict[str, Callable[..., Array]] = {
    "clamp": lambda low, a, high: jnp.stack([a - low, high - a])
}
_SIGNED |= dict.fromkeys(("ge", "lt", "max", "min"), jnp.subtract)
_SIGNED |= dict.fromkeys(("le", "gt"), lambda *pair: pair[1] - pair[0])
_SIGNED |= dict.fromkeys(("abs", "sign", "sqrt", "pow"), lambda *operands: operands[0])
_STEPPED: dict[str, Callable[..., Array]] = {
    "floor": lambda a: a,
    "ceil": lambda a: -a,
    "round": lambda a: a + 0.5,
    "rem": lambda a, b: a / b,
}
_RANKING = ("reduce_max", "reduce_min", "argmax", "argmin", "sort")
