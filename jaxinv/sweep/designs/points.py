"""Points in the open unit cube, any range of which costs only its own length.

Each source gives an array of shape (dimensions, points). No coordinate is ever 0 or 1, where an
unbounded distribution's quantile is infinite.
"""

import math

import numpy as np
from numpy.typing import NDArray

from jaxinv.errors import JaxinvError

# The coordinates closest to 0 and 1 that any source gives: half a step of a 52-bit grid.
EDGE = 2.0**-53

# SciPy's default, which ends the sequence at 2^30 points.
_SOBOL_BITS = 30
# Enough of SciPy's own points to show that its private arrays still mean what they did.
_SOBOL_POINTS_CHECKED = 16

# Two rounds on each half make a Feistel network look random (Luby and Rackoff, 1988).
_FEISTEL_ROUNDS = 2
# 2^64 divided by the golden ratio: odd, and a good spreader of consecutive numbers.
_SPREADER = np.uint64(0x9E3779B97F4A7C15)


class RandomPoints:
    """Independent uniform points. Each dimension has its own stream, which can jump to any row."""

    def __init__(self, dimensions: int, seed: int) -> None:
        self._streams = np.random.SeedSequence(seed).spawn(dimensions)

    def between(self, start: int, stop: int) -> NDArray[np.float64]:
        """Points `start` to `stop - 1`."""
        points = np.empty((len(self._streams), stop - start))
        for coordinates, stream in zip(points, self._streams, strict=True):
            # Raw bits: NumPy promises to keep those, but not what a Generator makes of them.
            bits = np.random.PCG64(stream).advance(int(start)).random_raw(stop - start)
            np.multiply((bits >> 11 | 1).view(np.int64), EDGE, out=coordinates)
        return points


class LatinHypercubePoints:
    """`count` points, with exactly one in each of `count` equal strata of every dimension."""

    def __init__(self, dimensions: int, seed: int, count: int) -> None:
        self._count = count
        self._offsets = RandomPoints(dimensions, seed)
        keys = np.random.PCG64(seed).random_raw(dimensions * _FEISTEL_ROUNDS * 2)
        self._keys = keys.reshape(dimensions, _FEISTEL_ROUNDS, 2)

    def between(self, start: int, stop: int) -> NDArray[np.float64]:
        """Points `start` to `stop - 1`."""
        rows = np.arange(start, stop, dtype=np.uint64)
        points = self._offsets.between(start, stop)
        for coordinates, keys in zip(points, self._keys, strict=True):
            coordinates += _permuted(rows, self._count, keys).view(np.int64)
        points /= self._count
        return np.clip(points, EDGE, 1 - EDGE, out=points)


class SobolPoints:
    """SciPy's scrambled Sobol' sequence, with each point moved to the middle of its grid cell.

    SciPy reaches point i only by stepping through all before it. But point i is the exclusive or
    of the direction numbers that the bits of i's Gray code select, so it can be had at once.
    """

    def __init__(self, dimensions: int, seed: int) -> None:
        from scipy.stats import qmc  # slow to load, and the other sources do without it

        engine = qmc.Sobol(dimensions, bits=_SOBOL_BITS, rng=np.random.default_rng(seed))
        # SciPy has no public way to read these two, hence the check below.
        self._directions: NDArray[np.uint32] = engine._sv
        self._origin: NDArray[np.uint32] = engine._shift
        corners = engine.random(_SOBOL_POINTS_CHECKED).T * 2**_SOBOL_BITS
        if not np.array_equal(self._cells(0, _SOBOL_POINTS_CHECKED), corners):
            raise JaxinvError(
                "This version of SciPy builds Sobol' points in a way that jaxinv does not know. "
                "Install SciPy 1.17, and report this."
            )

    def between(self, start: int, stop: int) -> NDArray[np.float64]:
        """Points `start` to `stop - 1`."""
        return (self._cells(start, stop) + 0.5) * 2.0**-_SOBOL_BITS

    def _cells(self, start: int, stop: int) -> NDArray[np.uint32]:
        gray_code = start ^ (start >> 1)
        selected = [bit for bit in range(_SOBOL_BITS) if gray_code >> bit & 1]
        first = self._origin ^ np.bitwise_xor.reduce(self._directions[:, selected], axis=1)
        # From row i - 1 to row i, the Gray code changes only at i's lowest set bit.
        rows = np.arange(start + 1, stop)
        changes = self._directions.take(np.bitwise_count(rows ^ (rows - 1)) - 1, axis=1)
        cells = np.bitwise_xor.accumulate(np.column_stack([first, changes]), axis=1)
        return cells[:, : stop - start]


def _permuted(rows: NDArray[np.uint64], count: int, keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Where a keyed permutation of 0 to `count - 1` sends `rows`, without building the rest of it.

    A Feistel network shuffles a rectangle that is barely larger than `count`. The few rows that
    land outside are shuffled again until they are inside, which keeps the map one to one.
    """
    low_bits = math.isqrt(count).bit_length()
    width, height = np.uint64(1 << low_bits), np.uint64(-(-count >> low_bits))
    high, low = rows // width, rows & (width - 1)
    for high_key, low_key in keys:
        high += _hashed(low, high_key) * height >> 32
        np.minimum(high, high - height, out=high)  # modulo height, as unsigned numbers wrap
        low ^= _hashed(high, low_key) & (width - 1)
    places = high * width + low
    outside = np.flatnonzero(places >= count)
    if outside.size:
        places[outside] = _permuted(places[outside], count, keys)
    return places


def _hashed(numbers: NDArray[np.uint64], key: np.uint64) -> NDArray[np.uint64]:
    """32 well-mixed bits for each number."""
    mixed = numbers + key
    mixed *= _SPREADER
    mixed ^= mixed >> 32
    mixed *= _SPREADER
    mixed >>= 32
    return mixed
