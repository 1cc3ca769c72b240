"""Move channels between NumPy arrays and the kernels' blocks, on every core."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxinv.machine import core_count
from jaxinv.model.protocol import Columns, Device
from jaxinv.solver.compiled import CPU_TILE, Block, Kernel, block_size
from jaxinv.solver.devices import find_devices
from jaxinv.solver.memory import borrowed_rows, new_column

# Some channels of an array whose last axis is the scenarios': a slice of that axis, or indices.
Selection = tuple[Any, ...]
_Item = TypeVar("_Item")

# Fewer channels than this are not worth a thread of their own.
_SMALLEST_SHARE = 256
# A thread sleeps while it hands a block to XLA and takes it back, and these fill the gaps.
_SPARE_THREADS = 2


class Channels:
    """A batch of channels, and the columns that kernels have filled in for them.

    Arrays have the scenarios on their last axis, along which NumPy copies and sums fastest.
    `values` broadcast to `shape`. A column is float64 unless `types` names it.
    """

    def __init__(
        self,
        values: Mapping[str, NDArray[Any]],
        shape: tuple[int, ...],
        types: Mapping[str, DTypeLike],
        device: Device | None,
        threads: int | None,
    ) -> None:
        self.shape = shape
        self.columns: Columns = {}
        self._values = {name: np.broadcast_to(value, shape) for name, value in values.items()}
        self._types = types
        self._device = device or find_devices()[0]
        self._threads = threads or core_count() + _SPARE_THREADS
        self._block_size = block_size(self._device.platform)
        self._allocating = threading.Lock()

    def slices(self) -> list[Selection]:
        """Every channel of a (retailers, scenarios) batch, as blocks of whole scenarios."""
        step = self._block_size // self.shape[0]
        starts = range(0, max(self.shape[1], 1), step)
        return [(slice(None), slice(start, start + step)) for start in starts]

    def picks(
        self, flat_indices: NDArray[np.intp], smallest_share: int = _SMALLEST_SHARE
    ) -> list[Selection]:
        """The given channels, as blocks that share out evenly among the threads."""
        pieces = max(min(self._threads, len(flat_indices) // smallest_share), 1)
        pieces *= max(math.ceil(len(flat_indices) / (pieces * self._block_size)), 1)
        return [
            np.unravel_index(piece, self.shape) for piece in np.array_split(flat_indices, pieces)
        ]

    def fill(
        self, selections: Sequence[Selection], search: Kernel, descriptions: Sequence[Kernel] = ()
    ) -> None:
        """Store the selected channels' columns. A description also reads the search's columns."""

        def fill_block(selection: Selection) -> None:
            with borrowed_rows(len(self._values), self._block_size) as rows:
                shape = self._pack(rows, selection)
                count, block = math.prod(shape), Block(tuple(self._values), rows)
                found = search(self._device, count, block)
                described = [kernel(self._device, count, block, found) for kernel in descriptions]
                results = [each.columns() for each in (found, *described)]
            for columns in results:
                for name, column in columns.items():
                    self._column(name)[selection] = column[:count].reshape(shape)

        self.in_parallel(fill_block, selections)

    def in_parallel(self, work: Callable[[_Item], None], items: Sequence[_Item]) -> None:
        """Do the work for each item, on as many threads as are allowed and of use."""
        if min(self._threads, len(items)) <= 1:
            for item in items:
                work(item)
            return
        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(work, items))

    def _pack(self, rows: NDArray[np.float64], selection: Selection) -> tuple[int, ...]:
        """Copy the selected channels into the rows, and return their shape."""
        for row, values in zip(rows, self._values.values(), strict=True):
            picked = values[selection]
            row[: picked.size].reshape(picked.shape)[...] = picked
        # Stale channels in the last tile could keep its loops running for nothing.
        rows[:, picked.size : math.ceil(picked.size / CPU_TILE) * CPU_TILE] = rows[:, :1]
        return picked.shape

    def _column(self, name: str) -> NDArray[Any]:
        with self._allocating:
            if name not in self.columns:
                self.columns[name] = new_column(self.shape, self._types.get(name, np.float64))
            return self.columns[name]
