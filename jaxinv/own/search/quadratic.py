"""Newton's step within limits: a small quadratic program in each lane.

It minimises g·s + ½ sᵀHs subject to low ≤ A s ≤ high, where A's first rows are the identity. The
method is the dual one of Goldfarb and Idnani (1983), kept as a tableau: from the unlimited step it
takes on the most broken limit, and lets go of any whose multiplier would change sign.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxinv.own.interpreter import EPSILON

Array = NDArray[Any]

# A row with a smaller pivot is a combination of the rows that are already held.
_DEPENDENT = 1e-13


class Step(NamedTuple):
    """The step; and for each row of A its multiplier, and +1 or −1 if it is held high or low."""

    move: Array
    multipliers: Array
    sides: Array


class _Tableau(NamedTuple):
    """`matrix` maps the multipliers of free rows, and the values of held ones, to the others."""

    matrix: Array
    low: Array
    high: Array
    values: Array
    multipliers: Array
    sides: Array
    given_up: Array  # the rows that cannot be met together with those held
    entering: Array  # the row that is being taken on; −1 when the lane is done


def times(matrix: Array, vector: Array) -> Array:
    """The product of (rows, columns, lanes) and (columns, lanes)."""
    return np.einsum("ijl,jl->il", matrix, vector)


def pick(array: Array, positions: Array) -> Array:
    """Each lane's own entries along the first axis. Positions are (lanes,) or (entries, lanes)."""
    picked = array[positions, ..., np.arange(array.shape[-1])]
    return np.moveaxis(picked, positions.ndim - 1, -1)


def convex_inverse(hessian: Array, scales: Array, floors: Array) -> Array:
    """The inverse of the Hessian if it is positive definite, and otherwise of one that is.

    Pivots are raised as Gill and Murray (1974) do. `scales` bound the diagonal from above.
    """
    matrix = hessian
    for index, floor in enumerate(floors):
        row, at = matrix[index], np.arange(len(floors))[:, None] == index
        coupling = (row / scales * row)[index + 1 :].max(axis=0, initial=0.0)
        pivot = np.maximum(np.maximum(abs(row[index]), coupling), floor)
        matrix = _exchanged(matrix, at, row, matrix[:, index], pivot)
    return matrix


def limited_step(inverse: Array, gradient: Array, normals: Array, low: Array, high: Array) -> Step:
    """The best step, from H's inverse. `normals` are the rows of A after the identity."""
    by_identity = np.concatenate([inverse, np.einsum("ijl,jkl->ikl", normals, inverse)])
    matrix = np.concatenate([by_identity, np.einsum("ijl,kjl->ikl", by_identity, normals)], axis=1)

    # In units in which every row's own entry is 1, broken limits can be compared.
    movable = matrix.diagonal().T > 0
    per_unit = 1 / np.sqrt(np.where(movable, matrix.diagonal().T, 1.0))
    values = -times(by_identity, gradient) * per_unit
    multipliers, sides = np.zeros_like(values), np.zeros_like(values)
    low, high = low * per_unit, high * per_unit
    entering = _most_broken(values, low, high, ~movable)
    scaled = -matrix * per_unit * per_unit[:, None]
    tableau = _Tableau(scaled, low, high, values, multipliers, sides, ~movable, entering)

    lanes = np.arange(values.shape[1])
    for _ in range(4 * len(matrix)):
        if not (going := np.flatnonzero(tableau.entering >= 0)).size:
            break
        lanes, tableau = lanes[going], _turn(_Tableau._make(each[..., going] for each in tableau))
        values[:, lanes], multipliers[:, lanes], sides[:, lanes] = tableau[3:6]
    values = np.where(sides > 0, high, np.where(sides < 0, low, values))
    return Step((values / per_unit)[: len(gradient)], multipliers * per_unit, sides)


def _turn(old: _Tableau) -> _Tableau:
    """Raise the entering row's multiplier until its limit is met, or another falls to 0."""
    rows, by_column = np.arange(len(old.matrix))[:, None], old.matrix.swapaxes(0, 1)
    value, low, high = (pick(each, old.entering) for each in (old.values, old.low, old.high))
    side = np.where(value > high, 1.0, -1.0)
    rates = pick(by_column, old.entering) * side
    own_rate = -pick(rates, old.entering) * side
    to_meet = np.where(
        own_rate > _DEPENDENT, np.maximum(value - high, low - value) / own_rate, np.inf
    )
    to_release = np.where(rates * old.sides < -_DEPENDENT, abs(old.multipliers / rates), np.inf)
    releases = to_release.min(axis=0) < to_meet
    length = np.minimum(to_meet, to_release.min(axis=0))
    possible = length < np.inf

    position = np.where(releases, to_release.argmin(axis=0), old.entering)
    at, held, entering = rows == position, old.sides != 0, rows == old.entering
    row, column = pick(old.matrix, position), pick(by_column, position)
    multipliers = old.multipliers + length * np.where(held, rates, entering * side)
    matrix = np.where(
        possible, _exchanged(old.matrix, at, row, column, pick(row, position)), old.matrix
    )
    values = np.where(possible & ~held, old.values + length * rates, old.values)
    multipliers = np.where(possible, np.where(at & releases, 0.0, multipliers), old.multipliers)
    sides = np.where(possible & at, np.where(releases, 0.0, side), old.sides)
    given_up = old.given_up | (entering & ~possible)
    following = _most_broken(values, old.low, old.high, given_up | (sides != 0))
    following = np.where(releases, old.entering, following)
    return _Tableau(matrix, old.low, old.high, values, multipliers, sides, given_up, following)


def _most_broken(values: Array, low: Array, high: Array, skipped: Array) -> Array:
    excess = np.maximum(values - high, low - values) - 4 * EPSILON * abs(values)
    excess = np.where(skipped | ~(excess > 0), 0.0, excess)
    return np.where(excess.any(axis=0), excess.argmax(axis=0), -1)


def _exchanged(matrix: Array, at: Array, row: Array, column: Array, pivot: Array) -> Array:
    """The linear map with one of its inputs and the output in that position swapped."""
    new_row = np.where(at, 1.0, -row) / pivot
    others = np.where(at, 0.0, matrix) + column[:, None] * new_row
    return np.where(at[:, None], new_row, others)
