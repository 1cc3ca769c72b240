"""From a grid's cells to figures and labels, with every bad cell recorded by row and column."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxinv.spec.problems import Place, shown
from jaxinv.spec.tables.cells import PADDING, Block, Cells, Grid, flags, trimmed
from jaxinv.spec.tables.decimal_mark import DecimalMark
from jaxinv.spec.tables.header import cell_name
from jaxinv.spec.tables.numbers import OTHER_MARK, fits, is_number, read_numbers


class Batch(NamedTuple):
    """Some rows that are not wholly empty, with their numbers as their user counts them.

    `figures` are NaN, and `labels` null, where a cell is empty. A bad cell is NaN as well.
    """

    rows: NDArray[np.int64]
    figures: dict[str, NDArray[np.float64]]
    labels: dict[str, pa.Array]


@dataclass(frozen=True)
class TableReader:
    """A grid, with the position of each column of figures and of labels."""

    grid: Grid
    figures: Mapping[str, int]
    labels: Mapping[str, int]
    decimal: DecimalMark
    allows_empty_cells: bool

    def batches(self, place: Place) -> Iterator[Batch]:
        """The whole table, in bounded memory."""
        currencies: set[str] = set()
        stray_columns: set[int] = set()
        for block in self.grid.blocks(place):
            batch = self._batch(block, currencies, stray_columns, place)
            if len(batch.rows):
                yield batch
        if len(currencies) > 1:
            signs = " and ".join(sorted(currencies))
            place.warn(f"mixes {signs}. Nothing is converted: all money must be in one currency.")

    def _batch(
        self, block: Block, currencies: set[str], stray_columns: set[int], place: Place
    ) -> Batch:
        figures, labels = {}, {}
        is_filled, is_bad = {}, {}
        for name, position in self.figures.items():
            figures[name], is_bad[position], signs = read_numbers(
                block.columns[position], self.decimal.mark
            )
            is_filled[position] = is_bad[position] | ~np.isnan(figures[name])
            currencies |= signs
        for name, position in self.labels.items():
            labels[name] = self._labels(block.columns[position], position, place)
            is_filled[position] = flags(labels[name].is_valid())
        is_kept = np.logical_or.reduce(list(is_filled.values()))
        for position in (at for at, header in enumerate(self.grid.headers) if not header):
            is_kept |= self._check_unnamed(block, position, stray_columns, place)
        if not self.allows_empty_cells:
            is_bad = {at: is_bad.get(at, False) | (is_kept & ~is_filled[at]) for at in is_filled}
        self._record(block, is_bad, place)
        rows = block.first_row + np.flatnonzero(is_kept)
        if not is_kept.all():
            figures = {name: values[is_kept] for name, values in figures.items()}
            labels = {name: values.filter(is_kept) for name, values in labels.items()}
        return Batch(rows, figures, labels)

    def _labels(self, cells: Cells, position: int, place: Place) -> pa.Array:
        values = cells.values
        if pa.types.is_string(values.type):
            return trimmed(values)
        if not (pa.types.is_primitive(values.type) or pa.types.is_decimal(values.type)):
            place.part(cell_name(self.grid, None, position)).abandon(
                f"holds {values.type}, which cannot be a label. Turn it into text."
            )
        return pc.if_else(values.is_null(nan_is_null=True), None, values)

    def _check_unnamed(
        self, block: Block, position: int, stray_columns: set[int], place: Place
    ) -> NDArray[np.bool_]:
        """Which cells of a column with no header are filled. Only an index may have any."""
        text = self._labels(block.columns[position], position, place).cast(pa.string())
        is_stray = is_filled = flags(text.is_valid())
        if is_filled.any() and not any(self.grid.headers[:position]):
            # An index holds row numbers or words. Other figures have lost their header.
            is_row_number = pc.ascii_is_decimal(text)
            is_stray = fits(pc.if_else(is_row_number, None, text), self.decimal.mark)
        if is_stray.any() and position not in stray_columns:
            stray_columns.add(position)
            first = int(is_stray.argmax())
            place.part(cell_name(self.grid, block.first_row + first, position)).problem(
                f"{shown(text[first].as_py())} is in a column with no header. "
                "Name the column, or clear it."
            )
        return is_filled

    def _record(self, block: Block, is_bad: Mapping[int, NDArray[np.bool_]], place: Place) -> None:
        positions = sorted(position for position, cells in is_bad.items() if cells.any())
        by_row = np.transpose([is_bad[position] for position in positions])
        for offset, which in np.argwhere(by_row) if positions else ():
            position = positions[which]
            value = block.columns[position].values[int(offset)].as_py()
            cell = place.part(cell_name(self.grid, block.first_row + offset, position))
            cell.problem(self._complaint(value))

    def _complaint(self, value: object) -> str:
        text = "" if value is None or value != value else str(value).strip(PADDING)
        if not text:
            return "is empty, and every retailer needs a value here."
        if text.startswith("#"):
            return f"holds the spreadsheet error {shown(text)}. Mend its formula."
        if text.startswith("="):
            return (
                f"holds the formula {shown(text)} but not its result. "
                "Open the file in a spreadsheet program and save it."
            )
        if is_number(text, self.decimal.mark):
            return f"{shown(text)} is not a finite number."
        if is_number(text, OTHER_MARK[self.decimal.mark]):
            return f"{shown(text)} does not fit, since {self.decimal.reason}. Use one decimal mark."
        empty = ", or leave the cell empty for the base value" if self.allows_empty_cells else ""
        return (
            f"{shown(text)} is not a number. "
            f"Write one like 1500, 0{self.decimal.mark}05 or 5%{empty}."
        )


def assign_columns(
    grid: Grid, name_of: Callable[[str], str | None], advice: Callable[[str], str], place: Place
) -> dict[str, int]:
    """Each known column's position by its name, with unknown and duplicate ones recorded."""
    positions: dict[str, int] = {}
    for position, header in enumerate(grid.headers):
        if not header:
            continue
        name = name_of(header)
        here = place.part(cell_name(grid, grid.header_row, position))
        if name is None:
            here.problem(f"unknown column.{advice(header)}")
        elif name in positions:
            here.problem(
                f"duplicate column: columns {positions[name] + 1} and {position + 1} both hold "
                f"{shown(name)}. Remove one."
            )
        else:
            positions[name] = position
    return positions
