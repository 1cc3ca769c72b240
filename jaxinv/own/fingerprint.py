"""Identify a model by what it computes: its traced operations, and the constants in them.

So comments, the names of variables and the file's place count for nothing, while a change in any
function or array that the model uses, however far away, makes it another model.
"""

import enum
import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from numpy.typing import NDArray

from jaxinv.own.interpreter import is_built_in, needed_equations

_Word = str | NDArray[Any]

# A constant that was computed, as by `np.exp`, may differ between machines in its last bits.
_SIGNIFICANT_BITS = 44
# Of a call, only what is called counts. Its other settings are names and placement.
_CALLED = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}


class CallbackError(Exception):
    """The model calls Python as it runs, where no change can be seen. Its argument is the call."""


class Identity(NamedTuple):
    """Digests of a model: one for stored runs, and one to the last bit for compiled programs."""

    fingerprint: str
    exact: str


def identify(traces: Sequence[ClosedJaxpr], names: Any) -> Identity:
    """Of the names, the functions and their derivatives, which may be the user's own."""
    slopes = list(map(_with_derivative, traces))
    words = list(_words([names, *slopes]))
    # The rule for one derivative may call a function with a rule of its own for the next.
    has_rules = any(isinstance(word, str) and word == "custom_jvp_call" for word in words)
    further = _words(list(map(_with_derivative, slopes))) if has_rules else ()
    return Identity(_digest(words, _rounded), _digest([*words, *further], _exact))


def _digest(words: Sequence[_Word], spelt: Callable[[NDArray[Any]], str]) -> str:
    text = "".join(f"{word if isinstance(word, str) else spelt(word)}\0" for word in words)
    return hashlib.sha256(text.encode()).hexdigest()


def _with_derivative(traced: ClosedJaxpr) -> ClosedJaxpr:
    inputs = tuple(traced.in_avals)
    return jax.make_jaxpr(lambda *pair: jax.jvp(jaxpr_as_fun(traced), *pair))(inputs, inputs)


def _words(item: Any) -> Iterator[_Word]:
    if isinstance(item, ClosedJaxpr):
        # Not `_words(item.jaxpr)`, since in later JAX that is the item itself.
        yield from _listed([_operations(item.jaxpr), _words(item.consts)])
    elif isinstance(item, Jaxpr):
        yield from _operations(item)
    elif isinstance(item, list | tuple):
        yield from _listed(list(map(_words, item)))
    elif isinstance(item, str | np.dtype | enum.Enum | None):
        yield str(item)
    elif isinstance(item, int | float) or hasattr(item, "__array__"):
        yield _array(item)


def _listed(parts: Sequence[Iterator[_Word]]) -> Iterator[_Word]:
    yield f"[{len(parts)}"
    for part in parts:
        yield from part


def _operations(jaxpr: Jaxpr) -> Iterator[_Word]:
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


def _array(value: Any) -> NDArray[Any]:
    if jax.numpy.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    return np.asarray(value)


def _exact(array: NDArray[Any]) -> str:
    return f"{array.shape} {array.dtype} {hashlib.sha256(array.tobytes()).hexdigest()}"


def _rounded(array: NDArray[Any]) -> str:
    if array.dtype.kind == "f":
        fractions, exponents = np.frexp(array.astype(float))
        with np.errstate(over="ignore"):
            array = np.ldexp(
                np.round(fractions * 2.0**_SIGNIFICANT_BITS), exponents - _SIGNIFICANT_BITS
            )
        array = np.where(np.isnan(array), np.nan, array)
    return f"{array.shape} {hashlib.sha256(array.astype('<c16').tobytes()).hexdigest()}"
