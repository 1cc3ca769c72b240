"""A policy seen from close by: what holds it in place, and how an optimum moves with a parameter.

An optimum is held by some *limits*: bounds, constraints, and the switches of kinks and jumps. It
moves so as to keep those at zero and the Lagrangian's slope at zero, which gives exact derivatives
without going through the search. Whole decisions are locally constant.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxinv.own.own_formulas import Box
from jaxinv.own.search.climb import ALLOWANCE
from jaxinv.own.search.programs import (
    Flags,
    Floats,
    Program,
    Runner,
    differentiate,
    differentiate_twice,
)

# A limit holds a policy that is this near to it, as a share of the decisions' scale.
_TOUCHING = 1e-8
# A given policy may break a limit by this share. It is more than the search allows itself.
_LENIENCE = 10 * ALLOWANCE
_SINGULAR = 1e-11


class _Parts(NamedTuple):
    """The model's results, or their derivatives: (channels, results, ...)."""

    cost: Floats
    limits: Floats  # the constraints, and then the switches
    low: Floats
    high: Floats
    outputs: Floats


class _Hold(NamedTuple):
    """The limits that hold each channel, with the bounds first, in units of `scale`."""

    scale: Floats  # (channels, decisions)
    weights: Floats  # (channels, limits): 0 for one that does not hold, else 1 over its length
    normals: Floats  # (channels, limits, decisions)
    inverse: Floats  # (channels, decisions, limits)
    multipliers: Floats  # (channels, limits)


class LocalView:
    """The policies of a runner's channels. `wholes` and `x` are (decisions, channels)."""

    def __init__(self, run: Runner, wholes: Floats, x: Floats) -> None:
        self._run, self._policy, self._x = run, np.vstack([wholes, x]), x.T
        formulas = run.formulas
        self._constraints = slice(formulas.constraint_count)
        self._decisions = range(formulas.given_count, formulas.given_count + formulas.size)
        found = run.evaluate(np.arange(len(self._x)), wholes, x)
        values, slopes = found.point.values.T, np.moveaxis(found.point.slopes, -1, 0)
        self._box = Box(found.box.low.T, found.box.high.T)
        self._values = _Parts(values[:, :1], values[:, 1:], *self._box, found.outputs.T)
        self._gradient, self._normals = slopes[:, 0], slopes[:, 1:]
        with np.errstate(all="ignore"):
            self._scale = self._box.scale(self._x)
            slopes = np.nan_to_num(self._normals, posinf=0, neginf=0)
            self._reach = (abs(slopes) * self._scale[:, None]).sum(axis=2)

    @property
    def profit(self) -> Floats:
        """Each channel's profit."""
        return -self._values.cost[:, 0]

    @property
    def outputs(self) -> Floats:
        """The model's outputs, as (outputs, channels)."""
        return self._values.outputs.T

    @property
    def box(self) -> Box:
        """The bounds, as (channels, decisions)."""
        return self._box

    @property
    def is_feasible(self) -> Flags:
        """Whether the policy is within the bounds and the constraints, and has a profit."""
        with np.errstate(all="ignore"):
            outside = np.maximum(self._box.low - self._x, self._x - self._box.high)
            met = self._values.limits <= _LENIENCE * self._reach
            inside = (outside <= _LENIENCE * self._scale).all(axis=1)
        return inside & met[:, self._constraints].all(axis=1) & np.isfinite(self.profit)

    @property
    def is_at_bound(self) -> Flags:
        """Whether it is on a constraint, or on a bound that leaves its decision any room."""
        on_bounds, on_limits = self._touching()
        on_bounds &= self._box.high > self._box.low
        return np.asarray(np.hstack([on_bounds, on_limits[:, self._constraints]]).any(axis=1))

    def profit_slopes(self, parameters: Sequence[int]) -> Floats:
        """The best profit's derivatives, as (channels, parameters)."""
        by_p = self._differentiated(parameters)
        with np.errstate(all="ignore"):
            return self._profit_slopes(self._hold(self._touching()), by_p)

    def all_slopes(self) -> tuple[Floats, Floats, Floats]:
        """The derivatives of the profit, x and the outputs. The parameters are the last axis."""
        count, size = len(self._run.parameters), len(self._decisions)
        by_p = self._differentiated(range(count))
        by_x = self._differentiated(self._decisions).outputs
        curves = self._differentiated_twice([*range(count), *self._decisions])
        with np.errstate(all="ignore"):
            hold = self._hold(self._touching())
            profit = self._profit_slopes(hold, by_p)
            factors = np.hstack(
                [np.ones((len(profit), 1)), (hold.multipliers * hold.weights)[:, size:]]
            )
            lagrangian = _weighted(factors, curves).sum(axis=1) * hold.scale[..., None]
            hessian = (
                np.nan_to_num(lagrangian[..., count:], posinf=0, neginf=0) * hold.scale[:, None]
            )
            hold = self._hold(self._pressed(hold, hessian))
            moves = self._moves(hold, hessian, lagrangian[..., :count], by_p)
            moves = np.where(np.isnan(profit[:, None]), np.nan, moves * hold.scale[..., None])
            through_x = _weighted(moves[:, None], by_x[..., None]).sum(axis=2)
        return profit, moves + 0.0, by_p.outputs + through_x

    def _profit_slopes(self, hold: _Hold, by_p: _Parts) -> Floats:
        """NaN where more limits meet than can stay together: the optimum then has a corner."""
        shifts = self._shifts(hold, by_p)
        slopes = -by_p.cost[:, 0] - (hold.multipliers[..., None] * shifts).sum(axis=1)
        parting = abs(shifts - hold.normals @ (hold.inverse @ shifts)).max(axis=1)
        return np.where(parting > 1e-4 * abs(shifts).max(axis=1), np.nan, slopes) + 0.0

    def _moves(self, hold: _Hold, hessian: Floats, by_both: Floats, by_p: _Parts) -> Floats:
        """Across the limits x follows them, and along them it keeps the slope at zero."""
        across = -hold.inverse @ self._shifts(hold, by_p)
        along = np.eye(hessian.shape[1]) - hold.inverse @ hold.normals
        along[abs(along) < _SINGULAR] = 0
        reduced = along @ hessian @ along
        sizes = np.sqrt(abs(np.diagonal(reduced, axis1=1, axis2=2)))[..., None]
        sizes = np.where(sizes > 0, sizes, 1.0)
        inverse = (
            np.linalg.pinv(np.nan_to_num(reduced / sizes / sizes.mT), _SINGULAR) / sizes / sizes.mT
        )
        pull = _weighted(along[..., None], (by_both + hessian @ across)[:, None]).sum(axis=2)
        return across - along @ inverse @ pull

    def _touching(self) -> tuple[Flags, Flags]:
        """The decisions that are on a bound, and the constraints and switches that are met."""
        stepped = np.r_[np.zeros(self._constraints.stop, bool), self._run.formulas.stepped]
        values = self._values.limits
        with np.errstate(all="ignore"):
            room = np.minimum(self._x - self._box.low, self._box.high - self._x)
            distance = abs(values - np.where(stepped, values.round(), 0.0))
            return room <= _TOUCHING * self._scale, distance <= _TOUCHING * self._reach

    def _pressed(self, hold: _Hold, hessian: Floats) -> tuple[Flags, Flags]:
        """As `_touching`, without the switches at which the profit turns out to be smooth."""
        on_bounds, on_limits = self._touching()
        forces = abs(hold.multipliers[:, len(self._decisions) :])
        idle = forces <= _TOUCHING * abs(hessian).max(axis=(1, 2))[:, None]
        idle[:, self._constraints] = False
        return on_bounds, on_limits & ~idle

    def _hold(self, touching: tuple[Flags, Flags]) -> _Hold:
        on_bounds, on_limits = touching
        scale = np.where(on_bounds & (self._x == 0), 1e-3 * self._box.span, self._scale)
        identity = np.broadcast_to(np.eye(scale.shape[1]), (*scale.shape, scale.shape[1]))
        normals = np.nan_to_num(
            np.hstack([identity, self._normals]) * scale[:, None], posinf=0, neginf=0
        )
        lengths = abs(normals).max(axis=2)
        weights = np.where(np.hstack([on_bounds, on_limits]) & (lengths > 0), 1 / lengths, 0.0)
        normals *= weights[..., None]
        inverse = np.zeros_like(normals.mT)
        held = weights.any(axis=1)
        inverse[held] = np.linalg.pinv(normals[held], _SINGULAR)
        inverse[abs(inverse) < 1e-15] = 0
        gradient = self._gradient * scale
        multipliers = -_weighted(inverse, gradient[..., None]).sum(axis=1)
        return _Hold(scale, weights, normals, inverse, multipliers)

    def _shifts(self, hold: _Hold, by_p: _Parts) -> Floats:
        """How each limit that holds moves with each parameter, while x stays."""
        at_low = self._x - self._box.low <= self._box.high - self._x
        bounds = -np.where(at_low[..., None], by_p.low, by_p.high)
        return _weighted(hold.weights, np.hstack([bounds, by_p.limits]))

    def _differentiated(self, inputs: Sequence[int]) -> _Parts:
        """The derivatives in the inputs at these positions."""
        ends = np.cumsum([each.shape[1] for each in self._values[:-1]])
        return _Parts(*np.split(self._along(differentiate, np.array([inputs])), ends, axis=1))

    def _differentiated_twice(self, inputs: Sequence[int]) -> Floats:
        """Of the cost and the limits: (channels, terms, decisions, inputs)."""
        pairs = np.reshape(np.meshgrid(range(len(self._decisions)), inputs, indexing="ij"), (2, -1))
        curves = self._along(differentiate_twice, pairs)
        return curves.reshape(*curves.shape[:2], len(self._decisions), len(inputs))

    def _along(self, program: Program, directions: NDArray[np.intp]) -> Floats:
        """A program's results, as (channels, results, directions)."""
        count, each = len(self._x), directions.shape[1]
        rows = np.vstack([np.repeat(self._policy, each, axis=1), np.tile(directions, count)])
        (results,) = self._run.run(program, np.repeat(np.arange(count), each), rows)
        return results.reshape(-1, count, each).swapaxes(0, 1)


def _weighted(weights: Floats, values: Floats) -> Floats:
    """The product, in which a weight of 0 silences even a NaN. The weights' axes come first."""
    weights = weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))
    return np.where(weights == 0, 0.0, weights * values)
