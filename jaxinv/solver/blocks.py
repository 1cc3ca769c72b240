"""Move channels between NumPy arrays and the kernels' blocks, on every core."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxinv.machine import core_count
from jaxinv.model.parameters import PARAMETERS
from jaxinv.solver.compiled import CPU_TILE, Columns, Device, Kernel, block_size
from jaxinv.solver.devices import find_devices
from jaxinv.solver.memory import borrowed_block, new_column
from jaxinv.solver.policy import Policy

# Some channels of an array whose last axis is the scenarios': a slice of that axis, or indices.
Selection = tuple[Any, ...]
_Item = TypeVar("_Item")

# Fewer channels than this are not worth a thread of their own.
_SMALLEST_SHARE = 256
# A thread sleeps while it hands a block to XLA and takes it back, and these fill the gaps.
_SPARE_THREADS = 2
_WHOLE_COLUMNS = {"status": np.int8, "shipments": np.int32}


class Channels:
    """A batch of channels, and the columns that kernels have filled in for them.

    Arrays have the scenarios on their last axis, along which NumPy copies and sums fastest.
    """

    def __init__(
        self,
        values: Mapping[str, NDArray[np.float64]],
        shape: tuple[int, ...],
        model: str,
        device: Device | None,
        threads: int | None,
    ) -> None:
        self.shape = shape
        self.columns: Columns = {}
        self._values = [np.broadcast_to(values[name], shape) for name in PARAMETERS]
        self._model = model
        self._device = device or find_devices()[0]
        self._threads = threads or core_count() + _SPARE_THREADS
        self._block_size = block_size(self._device.platform)
        self._allocating = threading.Lock()

    def slices(self) -> list[Selection]:
        """Every channel of a (retailers, scenarios) batch, as blocks of whole scenarios."""
        step = self._block_size // self.shape[0]
        starts = range(0, max(self.shape[1], 1), step)
        return [(slice(None), slice(start, start + step)) for start in starts]

    def picks(self, flat_indices: NDArray[np.intp]) -> list[Selection]:
        """The given channels, as blocks that share out evenly among the threads."""
        pieces = max(min(self._threads, len(flat_indices) // _SMALLEST_SHARE), 1)
        pieces *= max(math.ceil(len(flat_indices) / (pieces * self._block_size)), 1)
        return [
            np.unravel_index(piece, self.shape) for piece in np.array_split(flat_indices, pieces)
        ]

    def fill(
        self,
        selections: Sequence[Selection],
        search: Kernel,
        argument: Any,
        descriptions: Sequence[Kernel] = (),
    ) -> None:
        """Find the selected channels' policies, and store their columns and the descriptions'."""

        def fill_block(selection: Selection) -> None:
            shape = self._values[0][selection].shape
            count, given = math.prod(shape), argument
            if isinstance(argument, Policy):
                given = self._pack_policy(argument, selection)
            with borrowed_block(self._block_size) as block:
                self._pack(block, selection)
                columns = search(self._model, self._device, block, count, given)
                policy = Policy._make(columns[name] for name in Policy._fields)
                for describe in descriptions:
                    columns |= describe(self._model, self._device, block, count, policy)
            for name, figures in columns.items():
                self._column(name)[selection] = figures[:count].reshape(shape)

        self.in_parallel(fill_block, selections)

    def in_parallel(self, work: Callable[[_Item], None], items: Sequence[_Item]) -> None:
        """Do the work for each item, on as many threads as are allowed and of use."""
        if min(self._threads, len(items)) <= 1:
            for item in items:
                work(item)
            return
        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(work, items))

    def _pack(self, block: NDArray[np.float64], selection: Selection) -> None:
        for row, values in zip(block, self._values, strict=True):
            picked = values[selection]
            row[: picked.size].reshape(picked.shape)[...] = picked
        # Stale channels in the last tile could keep its loops running for nothing.
        block[:, picked.size : math.ceil(picked.size / CPU_TILE) * CPU_TILE] = block[:, :1]

    def _pack_policy(self, policy: Policy, selection: Selection) -> Policy:
        picked = (np.broadcast_to(field, self.shape)[selection] for field in policy)
        return Policy._make(np.resize(field, self._block_size) for field in picked)

    def _column(self, name: str) -> NDArray[Any]:
        with self._allocating:
            if name not in self.columns:
                self.columns[name] = new_column(self.shape, _WHOLE_COLUMNS.get(name, np.float64))
            return self.columns[name]
