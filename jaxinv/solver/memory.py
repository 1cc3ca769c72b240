"""Host arrays that are cheap to fill, since mapping new memory costs as much as solving."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxinv.model.parameters import PARAMETERS

# XLA reads an array in place only if it starts on such a boundary.
_XLA_ALIGNMENT = 64
# Linux maps whole stretches of this size at one stroke, and the rest of an array page by page.
_HUGE_PAGE = 2**21

_spare_blocks: dict[int, list[NDArray[np.float64]]] = {}


def new_column(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """An empty array for results."""
    if math.prod(shape) * np.dtype(dtype).itemsize < _HUGE_PAGE:
        return np.empty(shape, dtype)
    return _aligned(shape, dtype, _HUGE_PAGE)


@contextmanager
def borrowed_block(size: int) -> Iterator[NDArray[np.float64]]:
    """A block with a row for each parameter. It is kept for later calls, its pages still mapped."""
    spares = _spare_blocks.setdefault(size, [])
    try:
        block = spares.pop()
    except IndexError:
        block = _aligned((len(PARAMETERS), size), np.float64, _XLA_ALIGNMENT)
        block[...] = 1
    yield block
    spares.append(block)


def _aligned(shape: tuple[int, ...], dtype: DTypeLike, alignment: int) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 2 * alignment, np.uint8)  # whole stretches at both ends
    start = -memory.ctypes.data % alignment
    return memory[start : start + size].view(dtype).reshape(shape)
