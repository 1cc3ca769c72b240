"""`[sweep] correlation`: rank correlations between factors, and whether they can all hold."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxinv.spec.factors import factor_column
from jaxinv.spec.names import FactorNames
from jaxinv.spec.problems import Place, attempt, shown
from jaxinv.spec.resolved import Factor
from jaxinv.spec.validation import number

Pair = tuple[str, str, float]

# A correlation of 1 gives an eigenvalue of 0, which may be computed just below it.
_ROUNDING = 1e-13


def read_correlation(
    entries: Sequence[Any], factors: Sequence[Factor], names: FactorNames, place: Place
) -> tuple[Pair, ...]:
    """The pairs, by their factors' columns."""
    pairs: dict[frozenset[str], Pair] = {}
    for position, entry in enumerate(entries, start=1):
        item = place.part(f"item {position}")
        with attempt():
            pair = _pair(entry, factors, names, item)
            if frozenset(pair[:2]) in pairs:
                item.abandon(f"correlates {pair[0]} and {pair[1]} again. Give each pair once.")
            pairs[frozenset(pair[:2])] = pair
    columns = sorted(set[str]().union(*pairs))
    eigenvalues = np.linalg.eigvalsh(copula_matrix(columns, list(pairs.values())))
    if (eigenvalues < -_ROUNDING).any():
        place.problem(
            "these correlations cannot all hold: their matrix is not positive semidefinite. "
            "A pair that is not listed has correlation 0, so list it too, or weaken the others."
        )
    return tuple(pairs.values())


def copula_matrix(columns: Sequence[str], pairs: Sequence[Pair]) -> NDArray[np.float64]:
    """The correlations of the normal variables whose ranks correlate as `pairs` say."""
    positions = {column: position for position, column in enumerate(columns)}
    matrix = np.eye(len(columns))
    for first, second, rank_correlation in pairs:
        i, j = positions[first], positions[second]
        matrix[i, j] = matrix[j, i] = 2 * math.sin(math.pi * rank_correlation / 6)
    return matrix


def _pair(entry: object, factors: Sequence[Factor], names: FactorNames, place: Place) -> Pair:
    match entry:
        case [str(first), str(second), written]:
            strength = number(written, place)
        case _:
            place.abandon(
                "must be two factors and a number, inside the outer list, as in "
                f'[["demand_at_r1", "demand_at_r2", 0.6]], not {shown(entry)}.'
            )
    if abs(strength) > 1:
        place.problem(f"a correlation must lie from -1 to 1, not at {strength:g}.")
    first, second = (factor_column(name, factors, names, place) for name in (first, second))
    if first == second:
        place.abandon(f"correlates {first} with itself. Name two different factors.")
    if not abs(strength) <= 1:
        place.abandon()
    return first, second, strength
