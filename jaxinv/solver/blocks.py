"""Move channels between NumPy arrays and the kernels' blocks, on every core."""

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxinv.machine import core_count
from jaxinv.model.protocol import Columns, Device
from jaxinv.solver.compiled import is_cpu, own_settings
from jaxinv.solver.devices import find_devices, turn_at
from jaxinv.solver.memory import borrowed_rows, new_column
from jaxinv.solver.tiles import CPU_TILE, Block, Kernel, block_size
from jaxinv.threads import in_parallel

# Some channels of an array whose last axis is the scenarios': a slice of that axis, or indices.
Selection = tuple[Any, ...]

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
        self._on_cpu = is_cpu(self._device.platform)
        self.threads = threads or _SPARE_THREADS + (core_count() if self._on_cpu else 0)
        self._block_size = block_size(self._device)
        self._allocating = threading.Lock()

    def slices(self) -> list[Selection]:
        """Every channel of a (retailers, scenarios) batch, as blocks of whole scenarios."""
        step = max(self._block_size // self.shape[0], 1)
        starts = range(0, max(self.shape[1], 1), step)
        return [(slice(None), slice(start, start + step)) for start in starts]

    def picks(
        self, flat_indices: NDArray[np.intp], smallest_share: int = _SMALLEST_SHARE
    ) -> list[Selection]:
        """The given channels, as blocks that share out evenly among the threads."""
        sharers = self.threads if self._on_cpu else 1
        pieces = max(min(sharers, len(flat_indices) // smallest_share), 1)
        pieces *= max(math.ceil(len(flat_indices) / (pieces * self._block_size)), 1)
        return [
            np.unravel_index(piece, self.shape) for piece in np.array_split(flat_indices, pieces)
        ]

    def every(self) -> list[Selection]:
        """Every channel of a batch of any shape."""
        return self.picks(np.arange(math.prod(self.shape)))

    def fill(
        self, selections: Sequence[Selection], search: Kernel, descriptions: Sequence[Kernel] = ()
    ) -> None:
        """Store the selected channels' columns. A description also reads the search's columns."""

        def fill_block(selection: Selection) -> None:
            picked = [values[selection] for values in self._values.values()]
            shape, count = picked[0].shape, picked[0].size
            size = max(block_size(self._device, count), count)
            with turn_at(self._device), borrowed_rows(len(picked), size) as rows:
                block = Block(tuple(self._values), self._packed(rows, picked))
                found = search(self._device, count, block)
                described = [kernel(self._device, count, block, found) for kernel in descriptions]
                results = [each.columns() for each in (found, *described)]
            for columns in results:
                for name, column in columns.items():
                    self._column(name)[selection] = column[:count].reshape(shape)

        in_parallel(fill_block, selections, self.threads)

    def _packed(self, rows: NDArray[np.float64], picked: Sequence[NDArray[Any]]) -> Any:
        """The rows, filled with the picked channels, where the device can read them."""
        count = picked[0].size
        for row, values in zip(rows, picked, strict=True):
            row[:count].reshape(values.shape)[...] = values
        # Stale channels in the last tile could keep its loops running for nothing.
        tile = CPU_TILE if self._on_cpu else rows.shape[1]
        rows[:, count : math.ceil(count / tile) * tile] = rows[:, :1]
        if self._on_cpu:
            return rows
        with own_settings():  # one transfer serves every kernel
            return jax.device_put(rows, self._device)

    def _column(self, name: str) -> NDArray[Any]:
        with self._allocating:
            if name not in self.columns:
                self.columns[name] = new_column(self.shape, self._types.get(name, np.float64))
            return self.columns[name]
