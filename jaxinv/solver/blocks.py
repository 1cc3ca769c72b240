"""Move channels between NumPy arrays and the kernels' blocks, on every core."""

import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from jaxinv.model.parameters import PARAMETERS
from jaxinv.solver.compiled import Device, Kernel, block_size, own_settings
from jaxinv.solver.devices import find_devices
from jaxinv.solver.policy import Policy

Columns = dict[str, NDArray[Any]]
# Some channels of an array whose last axis is the scenarios': a slice of that axis, or indices.
Selection = tuple[Any, ...]
_Item = TypeVar("_Item")

# XLA reads an array in place only if it starts on such a boundary.
_ALIGNMENT = 64
# Padding repeats a real channel up to a multiple of this, which every CPU tile divides.
_PADDING = 256

_scratch = threading.local()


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
        self._threads = threads or core_count()
        self._block_size = block_size(self._device.platform)
        self._allocating = threading.Lock()

    def slices(self) -> list[Selection]:
        """Every channel of a (retailers, scenarios) batch, as blocks of whole scenarios."""
        step = self._block_size // self.shape[0]
        starts = range(0, max(self.shape[1], 1), step)
        return [(slice(None), slice(start, start + step)) for start in starts]

    def picks(self, flat_indices: NDArray[np.intp]) -> list[Selection]:
        """The given channels, as blocks that share out evenly among the threads."""
        pieces = max(min(self._threads, len(flat_indices) // _PADDING), 1)
        pieces *= max(-(-len(flat_indices) // (pieces * self._block_size)), 1)
        return [
            np.unravel_index(piece, self.shape) for piece in np.array_split(flat_indices, pieces)
        ]

    def fill(
        self,
        selections: Sequence[Selection],
        search: Kernel,
        argument: Any,
        descriptions: Iterable[Kernel],
    ) -> None:
        """Find the selected channels' policies, and store what `descriptions` say about them."""

        def fill_block(selection: Selection) -> None:
            block, shape = self._pack(selection)
            count = int(np.prod(shape))
            given = argument
            if isinstance(argument, Policy):
                given = self._pack_policy(argument, selection)
            policy = search(self._model, self._device, block, count, given)
            for describe in descriptions:
                for name, figures in describe(
                    self._model, self._device, block, count, policy
                ).items():
                    self._column(name, figures.dtype)[selection] = np.asarray(figures)[
                        :count
                    ].reshape(shape)

        self.in_parallel(fill_block, selections)

    def in_parallel(self, work: Callable[[_Item], None], items: Sequence[_Item]) -> None:
        """Do the work for each item, on as many threads as are allowed and of use."""
        if min(self._threads, len(items)) <= 1:
            for item in items:
                work(item)
            return
        with ThreadPoolExecutor(self._threads) as pool:
            list(pool.map(work, items))

    def _pack(self, selection: Selection) -> tuple[Any, tuple[int, ...]]:
        block = _scratch_block(self._block_size)
        for row, values in zip(block, self._values, strict=True):
            picked = values[selection]
            row[: picked.size].reshape(picked.shape)[...] = picked
        # Stale channels in the last tile could keep its loops running for nothing.
        block[:, picked.size : -(-picked.size // _PADDING) * _PADDING] = block[:, :1]
        with own_settings():
            return jax.device_put(block, self._device, may_alias=True), picked.shape

    def _pack_policy(self, policy: Policy, selection: Selection) -> Policy:
        picked = (np.broadcast_to(field, self.shape)[selection] for field in policy)
        return Policy._make(np.resize(field, self._block_size) for field in picked)

    def _column(self, name: str, dtype: np.dtype[Any]) -> NDArray[Any]:
        with self._allocating:
            if name not in self.columns:
                self.columns[name] = np.empty(self.shape, dtype)
            return self.columns[name]


def core_count() -> int:
    """The cores that this process may use, which a job scheduler may have narrowed."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _scratch_block(size: int) -> NDArray[np.float64]:
    """This thread's own block, kept from call to call so that its pages stay mapped."""
    block: NDArray[np.float64] | None = getattr(_scratch, "block", None)
    if block is None or block.shape[1] != size:
        length = len(PARAMETERS) * size
        memory = np.ones(length + _ALIGNMENT)
        offset = -memory.ctypes.data % _ALIGNMENT // memory.itemsize
        block = _scratch.block = memory[offset : offset + length].reshape(-1, size)
    return block
