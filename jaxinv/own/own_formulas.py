"""A traced model's values and derivatives, for many lanes at once.

A *lane* is one search among many that run side by side, and lanes are the last axis of every array.
A lane's *givens* are its parameters and then its whole decisions, and `x` is its real decisions.
Its *terms* are its cost, which is minus its profit; then its constraints; then its switches.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr

from jaxinv.numerics.fusion import together
from jaxinv.own.interpreter import footprint, replay
from jaxinv.solver.compiled import own_settings

Givens = Sequence[Array]


class Box(NamedTuple):
    """The bounds of the real decisions, as JAX's arrays or NumPy's."""

    low: Any
    high: Any

    @property
    def span(self) -> Any:
        """The distance between the bounds; 1 for a decision that they fix."""
        return self.high - self.low + (self.high <= self.low)

    def scale(self, x: Any) -> Any:
        """What a change in each decision is measured against: its size, unless that is near 0."""
        reaches_zero = (self.low <= 0) & (self.high >= 0)
        crosses_zero = (self.low < 0) & (self.high > 0)
        least = (1e-12 * reaches_zero + 1e-6 * crosses_zero) * self.span + 1e-3 * abs(x)
        return abs(x).clip(max=self.span) + least


class Point(NamedTuple):
    """The terms at `x`, with their first and second derivatives in it."""

    x: Any  # (decisions, lanes)
    values: Any  # (terms, lanes)
    slopes: Any  # (terms, decisions, lanes)
    curves: Any  # (terms, pairs of decisions, lanes)


class Appraisal(NamedTuple):
    """The model at one point in each lane, without derivatives."""

    cost: Array
    error: Array  # an estimate of the cost's, by rounding
    breach: Array  # how far the constraints are broken
    sides: list[Array]  # of the signed switches, each as (switches, lanes)


@dataclass(frozen=True)
class OwnFormulas:
    """A model's functions as they were when traced. Each takes the givens and then `x`.

    Models with the same digests are equal, and so share their compiled programs. A model with no
    real decision has a stand-in for one, fixed at 0.
    """

    fingerprint: str
    exact_digest: str
    goal: ClosedJaxpr = field(compare=False)  # profit, and the constraints
    outputs: ClosedJaxpr = field(compare=False)
    bounds: ClosedJaxpr = field(compare=False)  # every low, and then every high

    @property
    def size(self) -> int:
        """The number of real decisions."""
        return len(self.bounds.out_avals) // 2

    @property
    def given_count(self) -> int:
        """The number of givens."""
        return len(self.goal.in_avals) - self.size

    @property
    def constraint_count(self) -> int:
        """The number of constraints."""
        return len(self.goal.out_avals) - 1

    @cached_property
    def stepped(self) -> np.ndarray[Any, Any]:
        """For each switch, whether it is a stepped one."""
        with own_settings():
            switches = jax.eval_shape(lambda *inputs: self._goal(inputs)[1], *self.goal.in_avals)
        return np.repeat([False, True], [sum(each.size for each in kind) for kind in switches])

    @cached_property
    def pairs(self) -> np.ndarray[Any, Any]:
        """Where in `Point.curves` each entry of a Hessian is."""
        places = np.zeros((self.size, self.size), int)
        for place, (one, other) in enumerate(combinations_with_replacement(range(self.size), 2)):
            places[one, other] = places[other, one] = place
        return places

    @cached_property
    def lane_floats(self) -> int:
        """A generous estimate of the floats that one lane of any program holds at a time."""
        values = sum(footprint(each.jaxpr) for each in (self.goal, self.outputs, self.bounds))
        terms = 1 + self.constraint_count + len(self.stepped)
        return 4 * self.given_count + (2 + self.pairs.max()) * (4 * values + 16 * terms + 32)

    def box(self, givens: Givens, x: Array) -> Box:
        """Each lane's bounds, on which `x` has no effect."""
        ends = jnp.stack(self._across(self.bounds, [*givens, *x]))
        return Box(ends[: self.size], ends[self.size :])

    def output_values(self, givens: Givens, x: Array) -> list[Array]:
        """The model's outputs."""
        return self._across(self.outputs, [*givens, *x])

    def terms(self, givens: Givens, x: Any) -> list[Array]:
        """The terms, one by one or, for an array of switches, as (switches, lanes)."""

        def of_one_lane(*inputs: Array) -> list[Array]:
            (profit, *constraints), switches = self._goal(inputs)
            flat = (each.ravel() if each.ndim else each for kind in switches for each in kind)
            return [-profit, *constraints, *(each.astype(float) for each in flat)]

        return jax.vmap(of_one_lane, out_axes=-1)(*givens, *x)

    def appraise(self, givens: Givens, x: Array) -> Appraisal:
        """What values alone tell of each lane."""

        def of_one_lane(*inputs: Array) -> Any:
            results, switches = self._goal(inputs, rounding=True)
            return results, [each.ravel() >= 0 for each in switches.signed]

        def goal(*decisions: Array) -> Any:
            return jax.vmap(of_one_lane, out_axes=-1)(*givens, *decisions)

        (profit, *constraints), (error, *_), sides = jax.jvp(
            goal, tuple(x), tuple(jnp.zeros_like(x)), has_aux=True
        )
        breach = sum((jnp.maximum(each, 0.0) for each in constraints), jnp.zeros_like(profit))
        error = jnp.where(jnp.isnan(error), 0.0, abs(error))
        return Appraisal(*together((-profit, error, breach)), sides)

    def derivatives(self, givens: Givens, x: Array) -> tuple[list[Array], ...]:
        """The terms, their slopes and their curves, with a first axis for the pairs of decisions.

        Forward differentiation takes any loop, and ignores a NaN that a `where` drops.
        """

        def along(one: Array, other: Array) -> Any:
            def with_slope(*near: Array) -> Any:
                return jax.jvp(lambda *moved: self.terms(givens, moved), near, _for_lanes(one, x))

            (values, slopes), (_, curves) = jax.jvp(with_slope, tuple(x), _for_lanes(other, x))
            return values, slopes, curves

        ones, others = np.eye(self.size)[np.array(np.triu_indices(self.size))]
        found = jax.vmap(along)(ones, others)
        smooth = 1 + self.constraint_count
        fused = together([part[:smooth] for part in found])
        return tuple([*head, *part[smooth:]] for head, part in zip(fused, found, strict=True))

    def _goal(self, inputs: Sequence[Array], *, rounding: bool = False) -> Any:
        moving = [False] * self.given_count + [True] * self.size
        return replay(self.goal, inputs, moving, rounding=rounding)

    def _across(self, traced: ClosedJaxpr, inputs: list[Array]) -> list[Array]:
        still = [False] * len(inputs)
        return jax.vmap(lambda *lane: replay(traced, lane, still)[0])(*inputs)


def stack_terms(terms: Sequence[Array], x: Array, *leading: int) -> Array:
    """What `OwnFormulas.terms` gives, as one array of (*leading, terms, lanes)."""
    return jnp.concatenate([each.reshape(*leading, -1, x.shape[-1]) for each in terms], axis=-2)


def reach(slopes: Any, scale: Any) -> Any:
    """How much each term changes when the decisions change by their own scale."""
    return (abs(slopes) * scale).sum(axis=1)


def _for_lanes(direction: Array, x: Array) -> tuple[Array, ...]:
    return tuple(jnp.broadcast_to(each, x.shape[1:]) for each in direction)
