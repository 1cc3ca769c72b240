"""Identify a model by what it computes: its traced operations, and the constants in them.

So comments, the names of variables and the file's place count for nothing, while a change in any
function or array that the model uses, however far away, makes it another model.
"""

import enum
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from jaxinv.own.interpreter import is_built_in, needed_equations

# A constant that was computed, as by `np.exp`, may differ between machines in its last bits.
_SIGNIFICANT_BITS = 44
# Of a call, only what is called counts. Its other settings are names and placement.
_CALLED = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


class CallbackError(Exception):
    """The model calls Python as it runs, where no change can be seen. Its argument is the call."""


def fingerprint(traces: Sequence[ClosedJaxpr], names: Any) -> str:
    """A digest of the names, the functions and their derivatives, which may be the user's own."""
    digest = hashlib.sha256()
    for word in _words([names, *map(_with_derivative, traces)]):
        digest.update(word.encode() + b"\0")
    return digest.hexdigest()


def _with_derivative(traced: ClosedJaxpr) -> ClosedJaxpr:
    inputs = tuple(traced.in_avals)
    return jax.make_jaxpr(lambda *pair: jax.jvp(jaxpr_as_fun(traced), *pair))(inputs, inputs)


def _words(item: Any) -> Iterator[str]:
    if isinstance(item, ClosedJaxpr):
        yield from _words([item.jaxpr, item.consts])
    elif isinstance(item, Jaxpr):
        yield from _operations(item)
    elif isinstance(item, list | tuple):
        yield f"[{len(item)}"
        for each in item:
            yield from _words(each)
    elif isinstance(item, str | np.dtype | enum.Enum | None):
        yield str(item)
    elif isinstance(item, int | float) or hasattr(item, "__array__"):
        yield _constant(item)


def _operations(jaxpr: Jaxpr) -> Iterator[str]:
    numbers = {each: number for number, each in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def atoms(listed: Sequence[Any]) -> list[Any]:
        return [each.val if isinstance(each, Literal) else f"#{numbers[each]}" for each in listed]

    for equation in needed_equations(jaxpr):
        name, settings = equation.primitive.name, equation.params
        if name in ("pure_callback", "io_callback"):
            raise CallbackError(equation)
        if is_built_in(equation):
            shown = [settings["name"]]
        elif name in _CALLED:
            shown = [settings[_CALLED[name]]]
        else:
            shown = [each for each in sorted(settings.items()) if each[1] is not None]
        yield from _words([name, shown, atoms(equation.invars)])
        for each in equation.outvars:
            numbers[each] = len(numbers)
    yield from _words(atoms(jaxpr.outvars))


def _constant(value: Any) -> str:
    if jax.numpy.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype.kind == "f":
        fractions, exponents = np.frexp(array.astype(float))
        with np.errstate(over="ignore"):
            array = np.ldexp(
                np.round(fractions * 2.0**_SIGNIFICANT_BITS), exponents - _SIGNIFICANT_BITS
            )
        array = np.where(np.isnan(array), np.nan, array)
    return f"{array.shape} {hashlib.sha256(array.astype('<c16').tobytes()).hexdigest()}"
