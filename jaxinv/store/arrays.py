"""Arrow columns that share their memory with NumPy arrays.

They are built from buffers because `pyarrow.array` imports pandas, which a run does not need and
would wait half a second for.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

# NumPy copies into C order row by row. Up to this width, column by column is several times faster.
_FEW_COLUMNS = 8


def number_column(values: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> pa.Array:
    """The values in C order, with a null wherever `missing` is set or a value is NaN."""
    if values.ndim == 2 and values.shape[1] <= _FEW_COLUMNS and not values.flags.c_contiguous:
        values = np.stack(list(values.T), axis=1)
    flat = np.ascontiguousarray(values).reshape(-1)
    if missing is None and flat.dtype.kind == "f":
        missing = np.isnan(flat)
    validity = None
    if missing is not None and missing.any():
        validity = pa.py_buffer(np.packbits(~missing.reshape(-1), bitorder="little"))
    kind = pa.from_numpy_dtype(flat.dtype)
    return pa.Array.from_buffers(kind, flat.size, [validity, pa.py_buffer(flat)])


def text_column(texts: Sequence[str]) -> pa.Array:
    """The texts as a string column."""
    encoded = [text.encode("utf-8") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(
        len(encoded), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))
    )


def coded_column(codes: NDArray[Any], names: pa.Array) -> pa.Array:
    """`names[codes]` in C order, without spelling each one out. A negative code is a null."""
    return pa.DictionaryArray.from_arrays(number_column(codes, codes < 0), names)
