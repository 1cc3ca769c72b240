"""First-order indices from any rows, with no design of their own.

A factor's index is the variance of the output's means over bins of that factor, as a share of the
output's variance. Noise in those means would count as an effect, so the variance within the bins
is estimated without bias, and the index is what that leaves: Kelley's (1935) ε².
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxinv.analysis.measures.section import Section, ranked, rounding_error
from jaxinv.analysis.measures.streams import Reader
from jaxinv.spec.resolved import SAMPLED_DESIGNS, Floats, Spec
from jaxinv.store.phrases import listed

_MOST_BINS = 256
# The bins' edges come from about this many rows.
_ROWS_FOR_EDGES = 2**14
# Cells in the table by which a value's bin is looked up.
_CELLS = 2**13
_LEAST_ROWS = 8
# With fewer rows, an index can be off by more than 0.05.
_ENOUGH_ROWS = 1000
# A rank correlation that moves an index by up to 0.01.
_NOTABLE_CORRELATION = 0.1


class FirstOrder:
    """Running sums for some outputs' indices. `sample` (factors, rows) places the bins."""

    def __init__(self, spec: Spec, sample: Floats, scenarios: int, *, outputs: int) -> None:
        sweep = spec.sweep
        # Of a base point's rows, only the first and the last are independent draws.
        self._period = sweep.rows_per_point if sweep.design == "saltelli" else 1
        # A grid's rows are all that there is, and no sample of it.
        self.is_exact = sweep.design not in (*SAMPLED_DESIGNS, "table")
        rows = scenarios if self._period == 1 else 2 * scenarios // self._period
        count = _MOST_BINS if self.is_exact else min(max(math.isqrt(rows), 2), _MOST_BINS)
        if (size := sample.shape[1]) > _ROWS_FOR_EDGES:
            sample = sample[:, np.random.default_rng(0).integers(size, size=_ROWS_FOR_EDGES)]
        self.sample = sample
        self._bins = [_Bins(values, count) for values in sample]
        # The number of rows and the sum of the output, by output, factor and bin. Nulls come last.
        self._counts, self._sums = np.zeros((2, outputs, len(sample), count + 1))
        self._squares = np.zeros(outputs)
        self._centres, self._lowest, self._highest = np.full((3, outputs), np.nan)
        self.rows = 0

    def add(self, first: int, factors: Floats, outputs: Floats) -> None:
        """Take in consecutive scenarios from `first`. Both arrays have a column for each."""
        if self._period > 1:
            drawn = np.flatnonzero((first + 1 + np.arange(factors.shape[1])) % self._period < 2)
            factors, outputs = factors.take(drawn, axis=1), outputs.take(drawn, axis=1)
        self.rows += factors.shape[1]
        width, present = self._counts.shape[2], np.isfinite(outputs)
        outputs = np.where(present, outputs, np.nan)
        self._lowest = np.fmin(self._lowest, np.fmin.reduce(outputs, axis=1, initial=np.nan))
        self._highest = np.fmax(self._highest, np.fmax.reduce(outputs, axis=1, initial=np.nan))
        # Measured from one of its own values, so that a large mean does not swamp the squares.
        self._centres = np.where(np.isnan(self._centres), self._lowest, self._centres)
        centred = np.where(present, outputs - self._centres[:, None], 0.0)
        self._squares += np.einsum("or,or->o", centred, centred)
        is_whole = [row.all() for row in present]
        for factor, values in enumerate(factors):
            bins = self._bins[factor].of(values)
            counts = np.bincount(bins, minlength=width)
            for output, addends in enumerate(centred):
                self._sums[output, factor] += np.bincount(bins, addends, width)
                self._counts[output, factor] += (
                    counts if is_whole[output] else np.bincount(bins, present[output], width)
                )

    def rows_of(self, output: int) -> int:
        """The number of rows in which the output has a value."""
        return int(self._counts[output, 0].sum())

    def is_constant(self, output: int) -> bool:
        """Whether the output has values, and they differ by no more than rounding."""
        lowest, highest = self._lowest[output], self._highest[output]
        return bool(highest - lowest <= rounding_error(lowest, highest))

    def of(self, output: int) -> Floats:
        """Each factor's index. NaN if there are too few rows, and 0 for a constant output."""
        counts, sums, rows = self._counts[output], self._sums[output], self.rows_of(output)
        if rows < (1 if self.is_exact else _LEAST_ROWS):
            return np.full(len(counts), np.nan)
        if self.is_constant(output):
            return np.zeros(len(counts))
        total = self._squares[output] - sums[0].sum() ** 2 / rows
        within = self._squares[output] - (sums**2 / np.maximum(counts, 1)).sum(axis=1)
        if not self.is_exact:
            freedom = rows - np.count_nonzero(counts, axis=1)
            within = within * (rows - 1) / np.where(freedom > 0, freedom, np.nan)
        return np.clip(1 - within / total, 0, 1)


class _Bins:
    """Up to `count` bins with equal shares of the values, which never part equal ones."""

    def __init__(self, values: Floats, count: int) -> None:
        ordered = np.sort(values[np.isfinite(values)])
        distinct = np.unique(ordered)
        if len(distinct) > count:
            distinct = np.unique(ordered[np.arange(count) * len(ordered) // count])
        self._null = count
        self._edges = distinct[1:]  # each begins a bin
        self._before = None
        if len(self._edges) > 1:
            cells = self._cells(self._edges)
            if np.diff(cells).all():
                self._before = cells.searchsorted(np.arange(_CELLS + 1))

    def of(self, values: Floats) -> NDArray[np.intp]:
        if self._before is None:
            bins = self._edges.searchsorted(values, side="right")
        else:  # several times faster, where no cell holds two edges
            bins = self._before.take(self._cells(values), mode="clip")
            bins += values >= np.append(self._edges, np.nan).take(bins)
        bins[np.isnan(values)] = self._null
        return bins

    def _cells(self, values: Floats) -> NDArray[np.intp]:
        low, high = self._edges[[0, -1]]
        with np.errstate(all="ignore"):
            return ((values.clip(low, high) - low) * (_CELLS / (high - low))).astype(np.intp)


def first_order_section(reader: Reader, outputs: Sequence[str]) -> Section:
    """The table `first_order`."""
    names = [factor.column for factor in reader.spec.sweep.factors]
    indices = FirstOrder(
        reader.spec, _some_rows(reader, names), reader.scenarios, outputs=len(outputs)
    )
    for first, values in reader.columns([*names, *outputs]):
        indices.add(first, values[: len(names)], values[len(names) :])
    tables = (
        pd.DataFrame({"output": output, "factor": names, "first_order": indices.of(position)})
        for position, output in enumerate(outputs)
    )
    table = pd.concat([ranked(each, "first_order") for each in tables], ignore_index=True)
    if reader.spec.sweep.design == "saltelli":  # whose own indices are better, and have their notes
        return Section({"first_order": table}, [])

    notes = first_order_caveats(reader.spec, indices)
    if constant := [name for at, name in enumerate(outputs) if indices.is_constant(at)]:
        notes.append(f"Constant output, whose first-order indices are 0: {listed(constant)}.")
    if any(_LEAST_ROWS <= indices.rows_of(at) < indices.rows for at in range(len(outputs))):
        notes.append(
            "First-order indices leave out the scenarios with no value, and so miss a factor's "
            "part in making those fail. Scenario discovery shows that."
        )
    return Section({"first_order": table}, notes)


def first_order_caveats(spec: Spec, indices: FirstOrder) -> list[str]:
    """What to keep in mind about the indices: few rows, or factors that move together."""
    rows = indices.rows_of(0)
    if indices.is_exact:
        return []
    if rows < _LEAST_ROWS:
        return [f"First-order indices need at least {_LEAST_ROWS} scenarios, so they are null."]
    notes = []
    if rows < _ENOUGH_ROWS:
        notes.append(
            f"From only {rows:,} independent scenarios, a first-order index can be off by "
            f"{1.5 / math.sqrt(rows):.1g}."
        )
    if pairs := _correlated(spec, indices.sample):
        notes.append(
            f"Some factors are correlated: {listed(pairs, 3)}. A first-order index then includes "
            "the effect of those that move with the factor, so one with no effect of its own can "
            "rank high, and the indices can add up to more than 1."
        )
    return notes


def _some_rows(reader: Reader, names: Sequence[str]) -> Floats:
    """From all over the run, since a user's table may be sorted."""
    generator, rate = np.random.default_rng(0), _ROWS_FOR_EDGES / max(reader.scenarios, 1)
    pieces = [
        values.compress(generator.random(values.shape[1]) < rate, axis=1)
        for _, values in reader.columns(names)
    ]
    return np.concatenate([np.empty((len(names), 0)), *pieces], axis=1)


def _correlated(spec: Spec, sample: Floats) -> list[str]:
    """The pairs that the spec correlates, or that a table's rows do beyond chance."""
    if spec.sweep.design != "table":
        return [
            f"{one} with {other}" for one, other, strength in spec.sweep.correlation if strength
        ]
    names = [factor.column for factor in spec.sweep.factors]
    strengths = np.abs(pd.DataFrame(sample.T).rank().corr().to_numpy())
    least = min(max(_NOTABLE_CORRELATION, 4 / math.sqrt(sample.shape[1])), 0.9)
    return [f"{names[i]} with {names[j]}" for i, j in np.argwhere(np.triu(strengths > least, 1))]
