"""Finding the rows that add up or average others, whatever they are called.

A row gives itself away by matching such a sum or mean more closely, and in more columns, than an
honest row would by chance. So 100, 200, 300 in one column proves nothing, and an average to fifteen
digits proves much. A label such as "Total" only settles what the numbers leave open.
"""

import math
from collections.abc import Collection, Iterator
from decimal import Decimal
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from jaxinv.spec.names import loose
from jaxinv.spec.resolved import Floats, Integers
from jaxinv.spec.tables.table_reader import Batch

SUM, MEAN = "adds up", "averages"

_WORDS = {
    SUM: "total totals grandtotal subtotal sum summe gesamt gesamtergebnis totale totaal totalt "
    "totalgénéral totalgeneral somme suma soma summa razem celkem toplam итого всего "
    "合计 合計 总计 總計 総計 小计 小計 합계",
    MEAN: "average avg mean mittelwert durchschnitt moyenne media média promedio gemiddelde "
    "medel średnia průměr ortalama среднее 平均 平均值 평균",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}

# The chance that an honest row matches so well, below which a row is doubted, or surely a summary.
_DOUBTED, _CERTAIN = 1e-3, 1e-6
# What each column that fits no sum or mean, and each row left out unexplained, weighs against it.
_MISFIT = 20.0
# A total may be shown, and so saved, with fewer digits than the numbers that it adds up.
_NAMED_TOTAL_ROUNDING = 0.01
_EXACT = 1e-9

# These bound the search, so that its time and memory do not grow with the table.
_ROWS_AT_EACH_END = 5000
_MOST_COLUMNS = 32
_MOST_SUMMARIES_AT_AN_END = 4
_MOST_ROWS_FOR_SUBSETS = 13
_MOST_ROWS_FOR_SUBTOTALS = 2000
_LONGEST_SUBTOTAL = 100
_MOST_SUBTOTALS_TRIED = 50


class Summary(NamedTuple):
    """A row by its user's number, its label if it has one, and whether it is a SUM or a MEAN."""

    row: int
    label: str
    kind: str
    is_certain: bool


class _Match(NamedTuple):
    """How likely it is that the row `at` some position matches some others only by chance."""

    at: int
    kind: str
    chance: float


class SummaryFinder:
    """Takes in a table batch by batch. Of a long one it keeps both ends, and the middle's sums.

    `may_be_designed` says that rows may be laid out around a centre on purpose, as scenarios are.
    """

    def __init__(self, *, may_be_designed: bool) -> None:
        self._may_be_designed = may_be_designed
        self._rows: Integers = np.empty(0, np.int64)
        self._values: Floats = np.empty((0, 0))
        self._labels: list[pa.Array] = []
        self._middle: Floats = np.zeros((2, 1))

    def add(self, batch: Batch) -> None:
        """Take in the next rows."""
        if not batch.numbers:
            return
        rows, values = batch.rows, np.array([*islice(batch.numbers.values(), _MOST_COLUMNS)]).T
        labels = [column for column in batch.labels.values() if pa.types.is_string(column.type)]
        if len(self._rows):
            rows, values = np.append(self._rows, rows), np.vstack([self._values, values])
            labels = [pa.concat_arrays(pair) for pair in zip(self._labels, labels, strict=True)]
        if len(rows) > 2 * _ROWS_AT_EACH_END:
            with np.errstate(all="ignore"):
                self._middle = self._middle + _sums(values[_ROWS_AT_EACH_END:-_ROWS_AT_EACH_END])
            ends = np.r_[:_ROWS_AT_EACH_END, len(rows) - _ROWS_AT_EACH_END : len(rows)]
            rows, values, labels = rows[ends], values[ends], [each.take(ends) for each in labels]
        self._rows, self._values, self._labels = rows, values, labels

    def find(self, hidden_rows: Collection[int]) -> list[Summary]:
        """The summaries, in order. One below a filtered list leaves out the `hidden_rows`."""
        found: dict[int, _Match] = {}
        left = np.arange(len(self._rows))
        with np.errstate(all="ignore"):
            # Again without those found, since a grand total does not count the subtotals.
            for _ in range(2):
                if len(left) < 2:
                    break
                for match in self._matches(left, hidden_rows):
                    if match.chance < (found[match.at].chance if match.at in found else _DOUBTED):
                        found[match.at] = match
                if not found:
                    break
                left = np.setdiff1d(left, list(found))
        last = len(self._rows) - 1
        if self._may_be_designed and last >= 0 and self._named_kind(last) == SUM:
            found.setdefault(last, _Match(last, SUM, _DOUBTED))
        return [self._summary(match) for match in sorted(found.values())]

    def _summary(self, match: _Match) -> Summary:
        at, kind, chance = match
        is_certain = chance < _CERTAIN or self._named_kind(at) is not None
        return Summary(int(self._rows[at]), next(self._texts(at), ""), kind, is_certain)

    def _matches(self, rows: Integers, hidden_rows: Collection[int]) -> Iterator[_Match]:
        judge = _Judge(self._values, rows, self._may_be_designed)
        yield from self._at_the_ends(judge, rows)
        if hidden_rows:
            yield from self._at_the_ends(judge, rows[~np.isin(self._rows[rows], [*hidden_rows])])
        if len(rows) <= _MOST_ROWS_FOR_SUBSETS:
            yield from _of_subsets(judge, rows)
        if len(rows) <= _MOST_ROWS_FOR_SUBTOTALS:
            yield from _of_neighbours(judge, rows)

    def _at_the_ends(self, judge: "_Judge", rows: Integers) -> Iterator[_Match]:
        """A few rows at the top and the bottom, each against all those between."""
        for top, bottom in product(range(_MOST_SUMMARIES_AT_AN_END + 1), repeat=2):
            stop = len(rows) - bottom
            is_enough = stop - top >= (1 if len(rows) == 2 else 2)
            if not (is_enough and 0 < top + bottom <= _MOST_SUMMARIES_AT_AN_END):
                continue
            group = _Group.of(self._values[rows[top:stop]], self._middle)
            ends = map(int, (*rows[:top], *rows[stop:]))
            matches = [judge.match(at, group, self._named_kind(at)) for at in ends]
            unexplained = sum(match.chance > 10 * _DOUBTED for match in matches)
            for match in matches:
                yield match._replace(chance=match.chance * _MISFIT**unexplained)

    def _texts(self, at: int) -> Iterator[str]:
        return filter(None, (column[at].as_py() for column in self._labels))

    def _named_kind(self, at: int) -> str | None:
        kinds = (_KINDS.get(loose(text).strip(":：.*")) for text in self._texts(at))
        return next(filter(None, kinds), None)


class _Group(NamedTuple):
    """Some rows, and what a spreadsheet would put below each of their columns."""

    values: Floats
    size: Floats
    total: Floats
    low: Floats
    high: Floats
    weighted_mean: Floats

    @classmethod
    def of(cls, values: Floats, unseen: Floats | float = 0.0) -> "_Group":
        """`unseen` has the sums and counts of further rows."""
        total, size = _sums(values) + unseen
        weights = np.nan_to_num(values[:, total.argmax()])  # the quantity, among costs and rates
        weighted_mean = weights @ np.nan_to_num(values) / weights.sum()
        return cls(
            values, size, total, np.fmin.reduce(values), np.fmax.reduce(values), weighted_mean
        )

    def surrounds(self, centre: Floats) -> bool:
        """Whether nearly every row has its mirror image, as in a grid or a swing to each side."""
        offsets = np.nan_to_num((self.values - centre) / (self.high - self.low)).round(6)
        seen = set(map(tuple, offsets.tolist()))
        return sum(tuple(offset) in seen for offset in (-offsets).tolist()) > 0.8 * len(offsets)


class _Judge:
    """Weighs a row against a group, knowing how round each of the table's columns is."""

    def __init__(self, values: Floats, rows: Integers, may_be_designed: bool) -> None:
        self.values = values
        self._may_be_designed = may_be_designed
        sample = values[rows[:: 1 + len(rows) // 50]]
        units = np.sort([_last_places(row) for row in sample], axis=0)  # NaN sorts last
        middle = (np.isfinite(units).sum(axis=0) - 1).clip(0) // 2
        self._grain = units[middle, np.arange(values.shape[1])]
        self._table = values[rows]
        levels = [np.unique(column[~np.isnan(column)]) for column in self._table.T]
        # Among evenly spaced levels, as in 100, 200, 300, sums are no surprise. Nor are means,
        # once there are several levels and each row has its own.
        self._is_ladder = np.array([_is_evenly_spaced(each) for each in levels])
        self._is_ramp = self._is_ladder & [3 < len(each) == len(rows) for each in levels]

    def match(self, at: int, group: _Group, named_kind: str | None = None) -> _Match:
        """Each column multiplies the chance: by less than 1 if it fits, and by more if not."""
        row = self.values[at]
        places = _last_places(row)
        grain, rounding = np.fmin(self._grain, places), np.fmin(places, 1.0)
        slack = _EXACT * abs(row)

        def chance_of(target: Floats, step: Floats, leeway: Floats, spread: Floats) -> Floats:
            error = abs(row - target)
            window = np.select(
                [error <= slack, error <= leeway / 2 + slack], [step, leeway], np.nan
            )
            return np.minimum(window / spread, 1.0)

        as_sum = chance_of(group.total, grain, rounding * np.sqrt(group.size), abs(group.total))
        is_sum = (as_sum <= 1) & (row > group.high)
        as_sum = np.where(self._is_ladder | ~is_sum, np.maximum(as_sum, 1.0), as_sum)
        spread = group.high - group.low + grain
        as_mean = np.fmin(
            *(
                chance_of(mean, grain / group.size, rounding, spread)
                for mean in (group.total / group.size, group.weighted_mean)
            )
        )
        as_mean = np.where(self._is_ramp, np.maximum(as_mean, 1.0), as_mean)
        # A value that other rows have too is likelier one of a few levels than a result.
        shared = np.maximum(
            ((group.values == row).sum(axis=0) - 1) / len(group.values),
            ((self._table == row).sum(axis=0) - 2) / len(self._table),
        )
        says_nothing = np.isnan(row) | ((row == group.low) & (row == group.high))
        chances = np.where(says_nothing, 1.0, np.maximum(np.fmin(as_sum, as_mean), shared))
        misfits = np.isnan(chances)
        chance = float(np.where(misfits, _MISFIT, chances).prod())
        kind = SUM if is_sum.any() else MEAN
        if named_kind == SUM and (_looks_like_a_total(row, group) or chance < 10 * _DOUBTED):
            return _Match(at, SUM, 0.0)
        if named_kind == kind == MEAN and not misfits.any() and not np.isnan(row).all():
            return _Match(at, MEAN, 0.0)
        if kind == MEAN and (
            misfits.any() or (self._may_be_designed and chance < 1 and group.surrounds(row))
        ):
            return _Match(at, MEAN, 1.0)
        return _Match(at, kind, chance)


def _of_subsets(judge: _Judge, rows: Integers) -> Iterator[_Match]:
    """The rows at the ends, each against any of the others: a filtered list, saved as text."""
    for at in {*rows[:2].tolist(), *rows[-2:].tolist()} if len(rows) > 3 else ():
        others = judge.values[rows[rows != at]]
        subsets = (np.arange(2 ** len(others))[:, np.newaxis] >> np.arange(len(others))) & 1
        subsets = subsets[subsets.sum(axis=1) > 1]
        totals, row = subsets @ np.nan_to_num(others), judge.values[at]
        for targets in (totals, totals / subsets.sum(axis=1, keepdims=True)):
            nearest = subsets[np.nansum(abs(targets / row - 1), axis=1).argmin()]
            match = judge.match(at, _Group.of(others[nearest == 1]))
            yield match._replace(chance=match.chance * len(subsets) * _MISFIT)


def _of_neighbours(judge: _Judge, rows: Integers) -> Iterator[_Match]:
    """Any row against a run of those just above or below it: the subtotal of a region."""
    values = judge.values[rows]
    running = np.vstack([np.zeros_like(values[:1]), np.nancumsum(values, axis=0)])
    promising = []
    for length in range(2, min(len(rows) - 1, _LONGEST_SUBTOTAL + 1)):
        totals = running[length:] - running[:-length]
        above, below = (totals[:-1], values[length:], length), (totals[1:], values[:-length], 0)
        for sums, candidates, offset in (above, below):
            is_near = _is_near(sums, candidates) | _is_near(sums / length, candidates)
            neighbours = values[length - 1 : -1] if offset else values[1 : len(rows) - length + 1]
            fits = (is_near & (candidates != neighbours)).sum(axis=1)
            for first in np.flatnonzero(fits)[:_MOST_SUBTOTALS_TRIED]:
                start = first if offset else first + 1
                promising.append((-fits[first], first + offset, start, length))
    for _, at, start, length in sorted(promising)[:_MOST_SUBTOTALS_TRIED]:
        match = judge.match(int(rows[at]), _Group.of(values[start : start + length]))
        yield match._replace(chance=match.chance * len(rows) ** 2 * _MISFIT)


def _looks_like_a_total(row: Floats, group: _Group) -> bool:
    """Whether the largest column that varies adds up, or nearly all are above the others'."""
    largest = np.where((row == group.low) & (row == group.high), 0.0, group.total).argmax()
    return (
        math.isclose(row[largest], group.total[largest], rel_tol=_NAMED_TOTAL_ROUNDING)
        or (row > group.high).sum() > 0.8 * (group.high > 0).sum()
    )


def _is_near(first: Floats, second: Floats) -> NDArray[np.bool_]:
    return abs(first - second) <= 1e-3 * abs(second)


def _sums(values: Floats) -> Floats:
    """Each column's sum and count, leaving out empty cells as a spreadsheet does."""
    is_filled = ~np.isnan(values)
    return np.array([values.sum(axis=0, where=is_filled), is_filled.sum(axis=0)])


def _last_places(row: Floats) -> Floats:
    """The place of each number's last digit that is not 0: 10 for 650. NaN for 0 and for NaN."""
    exponents = (Decimal(f"{value:.12g}").normalize().as_tuple().exponent for value in row)
    places = [10.0**power if isinstance(power, int) else np.nan for power in exponents]
    return np.where(row == 0, np.nan, places)


def _is_evenly_spaced(levels: Floats) -> bool:
    steps = np.diff(levels)
    return len(steps) > 1 and bool(np.ptp(steps) <= 1e-6 * steps[0])
