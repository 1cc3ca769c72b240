"""Exact order statistics of more numbers than fit in memory.

Each pass cuts the range around a wanted rank into bins and keeps the bin that holds the rank,
until so few numbers are left that they can be sorted.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxinv.spec.resolved import Floats

# 128 MB. Up to this many numbers take one pass, and a billion usually take two.
_MOST_HELD = 2**24
# As many as keep a pass's tallies in the processor's cache.
_BINS = 2**14


class Bracket(NamedTuple):
    """The `size` numbers from `lowest` to `highest`, both among them, with `below` under them."""

    lowest: float
    highest: float
    size: int
    below: int = 0


def select(
    read: Callable[[], Iterator[Floats]], everything: Bracket, ranks: Iterable[int]
) -> dict[int, float]:
    """The number at each rank, counted from 0. Each call of `read` yields all the numbers."""
    brackets = dict.fromkeys(ranks, everything)
    while wide := {each for each in brackets.values() if each.lowest < each.highest}:
        searches: dict[Bracket, _Sort | _Tally] = {
            each: _Sort(each) if each.size * len(wide) <= _MOST_HELD else _Tally(each)
            for each in wide
        }
        for numbers in read():
            for bracket, search in searches.items():
                search.add(numbers[(numbers >= bracket.lowest) & (numbers <= bracket.highest)])
        for rank, bracket in brackets.items():
            if bracket in searches:
                brackets[rank] = searches[bracket].around(rank)
    return {rank: bracket.lowest for rank, bracket in brackets.items()}


def bin_numbers(numbers: Floats, bracket: Bracket, bins: int) -> NDArray[np.intp]:
    """Which of `bins` equal bins across the bracket each number is in. The last is closed."""
    if bins == 1:
        return np.zeros(len(numbers), np.intp)
    shares = (numbers - bracket.lowest) / (bracket.highest - bracket.lowest)
    return np.minimum((shares * bins).astype(np.intp), bins - 1)


class _Sort:
    def __init__(self, bracket: Bracket) -> None:
        self._below = bracket.below
        self._numbers = np.empty(bracket.size)
        self._filled = 0

    def add(self, numbers: Floats) -> None:
        self._numbers[self._filled : self._filled + len(numbers)] = numbers
        self._filled += len(numbers)
        if len(numbers) and self._filled == len(self._numbers):
            self._numbers.sort()

    def around(self, rank: int) -> Bracket:
        number = float(self._numbers[rank - self._below])
        return Bracket(number, number, 1, rank)


class _Tally:
    def __init__(self, bracket: Bracket) -> None:
        self._bracket = bracket
        self._counts = np.zeros(_BINS, np.int64)
        # A bin's own extremes, rather than its edges, end the search at once in a heap of ties.
        self._lowest = np.full(_BINS, np.inf)
        self._highest = np.full(_BINS, -np.inf)

    def add(self, numbers: Floats) -> None:
        bins = bin_numbers(numbers, self._bracket, _BINS)
        np.add.at(self._counts, bins, 1)
        np.minimum.at(self._lowest, bins, numbers)
        np.maximum.at(self._highest, bins, numbers)

    def around(self, rank: int) -> Bracket:
        ends = self._bracket.below + np.cumsum(self._counts)
        index = np.searchsorted(ends, rank, side="right")
        size = int(self._counts[index])
        lowest, highest = float(self._lowest[index]), float(self._highest[index])
        return Bracket(lowest, highest, size, int(ends[index]) - size)
