"""The designs whose factors have distributions: points in the unit cube, mapped by quantiles."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from jaxinv.spec.correlation import copula_matrix
from jaxinv.spec.resolved import Distribution, Factor, Spec, Sweep, scenario_count, stored_values
from jaxinv.sweep.designs.distributions import quantiles
from jaxinv.sweep.designs.points import EDGE, LatinHypercubePoints, RandomPoints, SobolPoints
from jaxinv.sweep.designs.rows import Rows

# Added to the diagonal, so that a singular matrix, as with a correlation of 1, has a factor too.
_NUDGE = 1e-12


class SampledDesign:
    """`random`, `latin_hypercube` and `sobol`: a scenario for each point."""

    def __init__(self, spec: Spec) -> None:
        sweep, dimensions = spec.sweep, len(spec.sweep.factors)
        self.size = scenario_count(spec)
        self._spec = spec
        self._copula = _GaussianCopula(sweep)
        self._points: RandomPoints | LatinHypercubePoints | SobolPoints
        if sweep.design == "random":
            self._points = RandomPoints(dimensions, sweep.seed)
        elif sweep.design == "latin_hypercube":
            self._points = LatinHypercubePoints(dimensions, sweep.seed, self.size)
        else:
            self._points = SobolPoints(dimensions, sweep.seed)

    def rows(self, start: int, stop: int) -> Rows:
        """Scenarios `start` to `stop - 1`."""
        points = self._points.between(start, stop)
        self._copula.correlate(points)
        return Rows(
            {
                factor.column: sampled_values(self._spec, factor, shares)
                for factor, shares in zip(self._spec.sweep.factors, points, strict=True)
            }
        )


class SaltelliDesign:
    """Each base point is two independent draws, A and B, and has these rows, as in SALib:

    A; then A with each factor in turn from B; then, for second order only, B with each factor in
    turn from A; then B. The factors of a group take their turn together.
    """

    def __init__(self, spec: Spec) -> None:
        self.size = scenario_count(spec)
        self._spec = spec
        self._points = SobolPoints(2 * len(spec.sweep.factors), spec.sweep.seed)

    def rows(self, start: int, stop: int) -> Rows:
        """Scenarios `start` to `stop - 1`, which need not be whole base points."""
        sweep = self._spec.sweep
        turns = {name: turn for turn, name in enumerate(sweep.indexed)}
        width, count, index_names = sweep.rows_per_point, len(turns), sweep.index_names
        first_point, skipped = divmod(start, width)
        points = self._points.between(first_point, -(-stop // width))
        factors = {}
        for position, factor in enumerate(sweep.factors):
            # A factor's two dimensions are neighbours, where Sobol' points are spread best.
            a, b = sampled_values(self._spec, factor, points[2 * position : 2 * position + 2])
            column, turn = np.empty((len(a), width)), turns[index_names[factor.column]]
            column[:, : 1 + count] = a[:, None]
            column[:, 1 + count :] = b[:, None]
            column[:, 1 + turn] = b
            if sweep.second_order:
                column[:, 1 + count + turn] = a
            factors[factor.column] = column.ravel()[skipped : skipped + stop - start]
        return Rows(factors)


def sampled_values(spec: Spec, factor: Factor, shares: NDArray[np.float64]) -> NDArray[np.float64]:
    """What the factor's column holds at the given quantiles of its distribution."""
    assert isinstance(factor.values, Distribution)
    return stored_values(spec, factor, quantiles(factor.values, shares))


class _GaussianCopula:
    """Gives independent uniform coordinates the spec's rank correlations."""

    def __init__(self, sweep: Sweep) -> None:
        named = {column for pair in sweep.correlation for column in pair[:2]}
        columns = [factor.column for factor in sweep.factors]
        self._dimensions = [index for index, column in enumerate(columns) if column in named]
        matrix = copula_matrix([columns[index] for index in self._dimensions], sweep.correlation)
        self._weights = np.linalg.cholesky((matrix + _NUDGE * np.eye(len(matrix))) / (1 + _NUDGE))

    def correlate(self, points: NDArray[np.float64]) -> None:
        """Change `points` (dimensions, points) in place."""
        scores = special.ndtri(points[self._dimensions])
        for dimension, weights in zip(self._dimensions, self._weights, strict=True):
            # Term by term: a matrix product rounds differently for different numbers of rows.
            mixed = sum(weights[term] * scores[term] for term in np.flatnonzero(weights))
            points[dimension] = np.clip(special.ndtr(mixed), EDGE, 1 - EDGE)
