"""Finding a table's header below any titles, and naming a cell by it."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from jaxinv.spec.problems import Place, shown
from jaxinv.spec.tables.cells import PADDING, Grid
from jaxinv.spec.tables.numbers import is_number

# Whether a cell's text is the header of a column that the table may have.
IsKnown = Callable[[str], bool]

# Far more than any title block, and few enough to search once for each separator.
_ROWS_SEARCHED = 1000
# What pandas calls a column without a header, once it has been read and saved again.
_UNNAMED = re.compile(r"Unnamed: [0-9]+(\.[0-9]+)?")


class Header(NamedTuple):
    """A row that may be the header. `stray_row` is a row above it that looks like data."""

    row: int = 0
    cells: tuple[str, ...] = ()
    known: tuple[int, ...] = ()
    stray_row: int | None = None

    @property
    def merit(self) -> tuple[int, int]:
        """Known columns come first. Words at large find a header that is wholly misspelt."""
        return len(self.known), sum(bool(cell) and not is_number(cell) for cell in self.cells)


def clean_header(text: str) -> str:
    """A header without padding; empty for a column that has no name."""
    text = text.strip(PADDING)
    return "" if _UNNAMED.fullmatch(text) else text


def find_header(rows: Iterable[Sequence[str]], is_known: IsKnown) -> Header:
    """The row that is most like a header, among those above the first row of figures."""
    best, best_merit = Header(), (0, 0)
    figures_by_row: dict[int, set[int]] = {}
    for number, row in enumerate(islice(rows, _ROWS_SEARCHED), start=1):
        cells = tuple(clean_header(cell) for cell in row)
        figures = {position for position, cell in enumerate(cells) if cell and is_number(cell)}
        if figures.intersection(best.known):
            alike = (at for at, above in figures_by_row.items() if above == figures)
            return best._replace(stray_row=next((at for at in alike if at < best.row), None))
        figures_by_row[number] = figures
        known = tuple(position for position, cell in enumerate(cells) if cell and is_known(cell))
        candidate = Header(number, cells, known)
        if candidate.merit > best_merit:
            best, best_merit = candidate, candidate.merit
    return best


def require_header(header: Header, place: Place) -> None:
    """Abandon a table with no header, and record data above it, which would pass for a title."""
    if not header.cells:
        place.abandon("has no header. Above the figures, one row must name the columns.")
    if header.stray_row is not None:
        place.part(f"row {header.stray_row}").problem(
            f"looks like data, but is above the header in row {header.row}. Move it or remove it."
        )


def _column_name(grid: Grid, position: int) -> str:
    """A column for a message: by its header, or by its number if it has none."""
    header = grid.headers[position] if position < len(grid.headers) else ""
    return f"column {shown(header) if header else position + 1}"


def cell_name(grid: Grid, row: int | None, position: int) -> str:
    """A cell for a message. `row` is None for a header that is not a row, as in Parquet."""
    return ("" if row is None else f"row {row}, ") + _column_name(grid, position)
