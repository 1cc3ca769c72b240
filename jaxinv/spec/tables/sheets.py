"""A workbook's sheet as its filled cells, whatever format they were read from."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxinv.spec.limits import MAX_SHEET_CELLS
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.tables.cells import PADDING, Code
from jaxinv.spec.tables.numbers import is_number

# A cell's row and column, from 0.
Spot = tuple[int, int]

_CODE = re.compile(r"0.+|[^\W\d_].*[0-9].*|[0-9]+(?:[-/][0-9]+)+")


@dataclass
class Sheet:
    """Each column that has a filled cell, by its position, down to the last such cell.

    An error such as #DIV/0!, and a formula that was never calculated, are held as their text: as
    empty cells they would pass for the base value. `hidden_rows` are numbered from 1.
    """

    name: str
    place: Place
    columns: dict[int, list[object]] = field(default_factory=dict)
    height: int = 0
    width: int = 0
    merged: list[tuple[Spot, Spot]] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)

    def put(self, row: int, column: int, value: object) -> None:
        """Set a cell. One that only looks empty is empty, and costs nothing however far it is."""
        if isinstance(value, str) and not value.strip(PADDING):
            return
        if row >= self.height or column >= self.width:
            self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)
            self.check_size(self.height * self.width, self.height, self.width)
        cells = self.columns.setdefault(column, [])
        cells += [""] * (row + 1 - len(cells))
        cells[row] = value

    def check_size(self, cells: int, height: int, width: int) -> None:
        """Abandon the sheet if so many cells are beyond the limit."""
        if cells > MAX_SHEET_CELLS:
            self.place.abandon(
                f"sheet {shown(self.name)} reaches row {height:,} and column {width:,}, "
                f"over the limit of {MAX_SHEET_CELLS:,} cells. Clear stray cells, or save as CSV."
            )

    def rows(self) -> Iterator[list[object]]:
        """Every row from A1."""
        for down in range(self.height):
            row: list[object] = [""] * self.width
            for across, cells in self.columns.items():
                if down < len(cells):
                    row[across] = cells[down]
            yield row

    def fill_merged(self, corner: Spot) -> None:
        """Repeat each merged value in the cells that it covers, from `corner` down and across."""
        for (top, left), (bottom, right) in self.merged:
            cells = self.columns.get(left, [])
            if corner[0] <= top < len(cells) and corner[1] <= left:
                for column in range(left, min(right + 1, self.width)):
                    for row in range(top, min(bottom + 1, self.height)):
                        self.put(row, column, cells[top])


class Tab(NamedTuple):
    """A sheet that may not have been read yet."""

    name: str
    is_visible: bool
    read: Callable[[], Sheet]


def as_shown(value: float, text: str) -> object:
    """A stored number, or what it is shown as where that says more: 0007, or +10%."""
    if re.fullmatch(r"\+.*%", text):
        return text
    is_same = value.is_integer() and re.sub(r"\D", "", text).lstrip("0") == f"{value:.0f}"
    is_code = is_same and _CODE.fullmatch(text) and (text[0] == "0" or not is_number(text))
    return Code(value, text) if is_code and not re.search("[.,%]", text) else value
