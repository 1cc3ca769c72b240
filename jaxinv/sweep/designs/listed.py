"""The designs whose factors have listed or evenly spaced values: `grid` and `one_at_a_time`."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from jaxinv.spec.resolved import (
    Floats,
    Integers,
    Spec,
    base_level,
    level_count,
    level_values,
)
from jaxinv.store.arrays import coded_column, text_column
from jaxinv.sweep.designs.rows import Rows


class GridDesign:
    """Every combination of the factors' values, with the last factor changing fastest."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self.shape = tuple(level_count(factor) for factor in spec.sweep.factors)
        self.size = math.prod(self.shape)

    def stretches(
        self, start: int, stop: int
    ) -> Iterator[tuple[NDArray[np.int64], NDArray[np.int64]]]:
        """For each factor, the levels that it passes through, and for how many rows it holds each.

        A slow factor holds one level for many rows, so its value is worked out once for them all.
        """
        stride = self.size
        for steps in self.shape:
            stride //= steps
            stretch = np.arange(start // stride, -(-stop // stride) + 1)
            yield stretch[:-1] % steps, np.diff((stretch * stride).clip(start, stop))

    def rows(self, start: int, stop: int) -> Rows:
        """Scenarios `start` to `stop - 1`."""
        factors = zip(self._spec.sweep.factors, self.stretches(start, stop), strict=True)
        return Rows(
            {
                factor.column: np.repeat(level_values(self._spec, factor, levels), lengths)
                for factor, (levels, lengths) in factors
            }
        )


class OneAtATimeDesign:
    """The base case, then each factor's values in turn with the others at their base values."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        lengths = (level_count(factor) for factor in spec.sweep.factors)
        # Factor j is varied in scenarios starts[j] to starts[j + 1] - 1.
        self.starts = tuple(itertools.accumulate(lengths, initial=1))
        self.size = self.starts[-1]

    def rows(self, start: int, stop: int) -> Rows:
        """Scenarios `start` to `stop - 1`, labelled with the factor that each one varies."""
        factors = {}
        varied = np.full(stop - start, -1)
        for position, factor in enumerate(self._spec.sweep.factors):
            first, end = self.starts[position : position + 2]
            scenarios = np.arange(max(first, start), min(end, stop))
            base = base_level(self._spec, factor)
            column = np.full(stop - start, np.nan if base is None else base, dtype=np.float64)
            column[scenarios - start] = level_values(self._spec, factor, scenarios - first)
            varied[scenarios - start] = position
            factors[factor.column] = column
        self._follow_all_retailers(factors, varied)
        labels = coded_column(varied, text_column(list(factors)))
        return Rows(factors, {"factor": labels.dictionary_decode()})

    def _follow_all_retailers(self, columns: dict[str, Floats], varied: Integers) -> None:
        """While a parameter is varied at all retailers, one retailer's column holds the result."""
        factors = self._spec.sweep.factors
        at_all = {each.parameter: at for at, each in enumerate(factors) if each.retailer is None}
        for factor in factors:
            if factor.retailer is not None and factor.parameter in at_all:
                leader = factors[at_all[factor.parameter]]
                rows, column = varied == at_all[factor.parameter], columns[factor.column]
                column[rows] = columns[leader.column][rows] * (
                    column[rows] if leader.is_scale else 1
                )
