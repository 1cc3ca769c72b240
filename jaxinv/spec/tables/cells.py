"""What every kind of table is reduced to: a header, and blocks of cells not yet interpreted."""

import datetime
import decimal
import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxinv.spec.problems import Place

# Spaces of every width, invisible marks that pasting leaves, and DOS's end-of-file mark.
PADDING = " \t\n\r\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"

# Enough to spread the cost of each Arrow call, and a few megabytes at most.
_BLOCK_CELLS = 2**18
# Beyond this a float no longer holds every whole number, so its digits would be invented.
_LARGEST_EXACT_WHOLE = 2**53


class Cells(NamedTuple):
    """A stretch of one column.

    `numbers` has the cells that their source stores as numbers, which no decimal mark can change.
    It is null at the other cells, and None if there are no such cells.
    """

    values: pa.Array
    numbers: pa.Array | None = None


class Code(float):
    """A number that its sheet shows as a code, such as 0007. As a label it is that `text`."""

    text: str

    def __new__(cls, value: float, text: str) -> "Code":
        code = super().__new__(cls, value)
        code.text = text
        return code


class Remark(NamedTuple):
    """A filled cell above the header. `row` is None for an upper level of a DataFrame's header."""

    row: int | None
    position: int
    text: str


class Block(NamedTuple):
    """Consecutive rows, the first of which its user knows as `first_row`."""

    first_row: int
    columns: Sequence[Cells]


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A table below its header. Picklable, and it can be read any number of times.

    `is_typed` says that the source declares each column's type, as Parquet does. `usual_decimal` is
    the mark to assume when the numbers leave it open. In a grid that `is_transposed`, a row is what
    its user sees as a column.
    """

    headers: tuple[str, ...]
    header_row: int | None = None
    sheet: str | None = None
    above: tuple[Remark, ...] = ()
    hidden_rows: frozenset[int] = frozenset()
    is_transposed: bool = False
    is_typed: bool = False
    usual_decimal: str | None = None

    def blocks(self, place: Place) -> Iterator[Block]:
        """Every row, in order, with one cell for each header."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class HeldGrid(Grid):
    """A table that is in memory."""

    columns: Sequence[Cells]

    def blocks(self, place: Place) -> Iterator[Block]:
        size = block_rows(len(self.headers))
        for start in range(0, len(self.columns[0].values) if self.columns else 0, size):
            stretch = slice(start, start + size)
            yield Block(
                (self.header_row or 0) + 1 + start,
                [
                    Cells(values[stretch], None if stored is None else stored[stretch])
                    for values, stored in self.columns
                ],
            )


def block_rows(width: int) -> int:
    """How many rows of this many columns make a block."""
    return max(1, _BLOCK_CELLS // max(width, 1))


def cell_text(value: object) -> str:
    """A workbook's or DataFrame's cell as its user sees it: 7, where 7.0 is stored."""
    if isinstance(value, Code):
        return value.text
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_EXACT_WHOLE:
        return str(int(value))
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return str(value)


def mixed_cells(values: Sequence[object]) -> Cells:
    """A column in which each cell has its own type."""
    # Whole numbers are read from their text, where there is no decimal mark to mistake.
    stored = [
        float(value)
        if isinstance(value, float | numbers.Real | decimal.Decimal)
        and not isinstance(value, int | np.timedelta64)
        else None
        for value in values
    ]
    text = pa.array([cell_text(value) for value in values], pa.string())
    return Cells(text, pa.array(stored, pa.float64(), from_pandas=True))


def empty_cells(count: int) -> Cells:
    """A column with nothing in it."""
    return Cells(pa.nulls(count, pa.string()))


def trimmed(text: pa.Array) -> pa.Array:
    """Text without the padding around it, and null where nothing else is left."""
    return null_if_empty(pc.utf8_trim(text, PADDING))


def null_if_empty(text: pa.Array) -> pa.Array:
    """Text with null for each empty string."""
    is_empty = pc.equal(pc.binary_length(text), 0)
    return pc.if_else(is_empty, None, text) if pc.any(is_empty).as_py() else text


def flags(mask: pa.Array) -> NDArray[np.bool_]:
    """Arrow's booleans as NumPy's, with False for null."""
    return mask.fill_null(False).to_numpy(zero_copy_only=False)


def joined_bytes(text: pa.Array) -> bytes:
    """All of a string array's UTF-8 end to end, which is far quicker to search than its cells."""
    _, offsets, data = text.buffers()
    if data is None or not len(text):
        return b""
    ends = np.frombuffer(offsets, np.int32, count=text.offset + len(text) + 1)
    return data[int(ends[text.offset]) : int(ends[-1])].to_pybytes()
