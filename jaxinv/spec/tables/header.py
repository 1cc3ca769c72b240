"""Finding a table's header below any titles, or down its side, and naming a cell by it."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

from jaxinv.spec.problems import Place, shown
from jaxinv.spec.tables.cells import PADDING, Grid, HeldGrid, Remark, cell_text, mixed_cells
from jaxinv.spec.tables.numbers import is_number

# Far more than any title block, and few enough to search once for each separator.
ROWS_SEARCHED = 1000
# Room for a margin and a few columns of headings, to the left of a transposed table's header.
_COLUMNS_SEARCHED = 8
# What pandas calls a column without a header, once it has been read and saved again.
_UNNAMED = re.compile(r"Unnamed: [0-9]+(\.[0-9]+|_level_[0-9]+)?")
# No unit holds a separator, so that a whole line under the wrong one does not pass for a header.
_UNIT_START = re.compile(r"(?:[(\[{（/%％‰$€£¥]|,(?!\s*[0-9])|\s(?:in|en|per)\s)(?=[^,;|\t]*$)")
_LONGEST_UNIT = 60


class Wanted(NamedTuple):
    """The table that is being looked for.

    `name_of` gives the column that a header stands for, if any. `could_be` says whether a sheet
    with these headers is a candidate. `main_label` heads the row that names a transposed table's
    columns, and is empty if that row is of no use.
    """

    name_of: Callable[[str], str | None]
    could_be: Callable[[Sequence[str]], bool]
    main_label: str

    def split(self, header: str) -> tuple[str | None, str]:
        """The column that a header names, and any unit after that: `Demand (kg)`."""
        if name := self.name_of(header):
            return name, ""
        for unit in _UNIT_START.finditer(header, max(len(header) - _LONGEST_UNIT, 1)):
            if name := self.name_of(header[: unit.start()].strip()):
                return name, header[unit.start() :].strip(", ")
        return None, ""

    def knows(self, header: str) -> bool:
        """Whether a cell's text names a column that the table may have."""
        return bool(header) and self.split(header)[0] is not None


class Header(NamedTuple):
    """A row that may be the header. `stray_row` is a row above it that looks like data."""

    row: int = 0
    cells: tuple[str, ...] = ()
    known: tuple[int, ...] = ()
    stray_row: int | None = None
    above: tuple[Remark, ...] = ()

    @property
    def merit(self) -> tuple[int, int]:
        """Known columns come first. Words at large find a header that is wholly misspelt."""
        return len(self.known), sum(bool(cell) and not is_number(cell) for cell in self.cells)


def clean_header(text: str) -> str:
    """A header without padding; empty for a column that has no name."""
    text = text.strip(PADDING)
    return "" if _UNNAMED.fullmatch(text) else text


def find_header(rows: Iterable[Sequence[str]], wanted: Wanted) -> Header:
    """The row that is most like a header, among those above the first row of numbers."""
    best, best_merit = Header(), (0, 0)
    numbers_by_row: dict[int, set[int]] = {}
    remarks: list[Remark] = []
    upper: tuple[str, ...] = ()
    for number, row in enumerate(islice(rows, ROWS_SEARCHED), start=1):
        cells = tuple(cell and clean_header(cell) for cell in row)
        numbers = {position for position, cell in enumerate(cells) if cell and is_number(cell)}
        if numbers.intersection(best.known):
            alike = (at for at, above in numbers_by_row.items() if above == numbers)
            best = best._replace(stray_row=next((at for at in alike if at < best.row), None))
            break
        numbers_by_row[number] = numbers
        remarks += (Remark(number, at, cell) for at, cell in enumerate(cells) if cell)
        is_words = any(cells) and not numbers
        if is_words:
            cells = _completed(cells, upper, wanted)
        upper = cells if is_words and sum(map(bool, cells)) > 1 else ()
        known = tuple(position for position, cell in enumerate(cells) if wanted.knows(cell))
        candidate = Header(number, cells, known)
        if candidate.merit > best_merit:
            best, best_merit = candidate, candidate.merit
    return best._replace(above=tuple(remark for remark in remarks if (remark.row or 0) < best.row))


def _completed(cells: Sequence[str], upper: Sequence[str], wanted: Wanted) -> tuple[str, ...]:
    """The lower row of a header of two, with the names that stand or begin in the upper one."""
    whole = (f"{above} {cell}".strip() for above, cell in zip_longest(upper, cells, fillvalue=""))
    return tuple(
        name if name != cell and not wanted.knows(cell) and wanted.name_of(name) else cell
        for name, cell in zip(whole, cells, strict=False)
    )


def require_header(header: Header, place: Place, line: str = "row") -> None:
    """Abandon a table with no header, and record data above it, which would pass for a title."""
    if not header.cells:
        place.abandon("has no header. Above the numbers, one row must name the columns.")
    if header.stray_row is not None:
        place.part(f"{line} {header.stray_row}").problem(
            f"looks like data, but comes before the header in {line} {header.row}. "
            "Move it or remove it."
        )


def side_header(rows: Iterable[Sequence[str]], header: Header, wanted: Wanted) -> int | None:
    """The position of the column that is the header, if the table is transposed.

    `header` is its best row. If that has only known columns, the table is upright.
    """
    if header.known and len(header.known) == sum(map(bool, header.cells)):
        return None
    starts = (row[:_COLUMNS_SEARCHED] for row in islice(rows, ROWS_SEARCHED))
    best, most = None, max(len(header.known), 1)
    for position, column in enumerate(zip_longest(*starts, fillvalue="")):
        cells = set(map(clean_header, column)) - {""}
        known = sum(map(wanted.knows, cells))
        if known > most and known >= len(cells) / 2:
            best, most = position, known
    return best


def transposed_grid(
    rows: Sequence[Sequence[object]], side: int, wanted: Wanted, place: Place
) -> HeldGrid:
    """The table whose header is the column at `side`, turned upright."""
    width = max(map(len, rows))
    lines = [[*row, *[""] * (width - len(row))] for row in rows]
    names = [wanted.split(_text(line[side]))[0] for line in lines]
    first = next(at for at, name in enumerate(names) if name)
    for line in lines[:first]:
        if not any(map(_text, line[side + 1 :])):  # a title
            line[:] = [""] * width
    top = next((line for line in reversed(lines[:first]) if any(map(_text, line))), None)
    if top is not None and wanted.main_label not in names:
        # The corner says "Parameter" or anything else, where an upright table names its labels.
        # But a row of numbers under another word may be a misspelt parameter's.
        has_numbers = any(is_number(_text(cell)) for cell in top[side + 1 :])
        if not has_numbers or _text(top[side]).lower() in ("", "parameter", "parameters"):
            top[side] = wanted.main_label
    header = find_header(([_text(line[at]) for line in lines] for at in range(width)), wanted)
    require_header(header, place, "column")
    return HeldGrid(
        headers=header.cells,
        header_row=header.row,
        above=header.above,
        is_transposed=True,
        columns=[mixed_cells(line[header.row :]) for line in lines],
    )


def _text(cell: object) -> str:
    return clean_header(cell_text(cell))


def row_name(grid: Grid, row: int, last: int | None = None) -> str:
    """A row, or a stretch of rows, for a message. Its user may know it as a column."""
    line = "column" if grid.is_transposed else "row"
    return f"{line} {row}" if last in (None, row) else f"{line}s {row} to {last}"


def cell_name(grid: Grid, row: int | None, position: int) -> str:
    """A cell for a message. `row` is None for a header that is not a row, as in Parquet."""
    header = grid.headers[position] if position < len(grid.headers) else ""
    column = f"{'row' if grid.is_transposed else 'column'} {shown(header or position + 1)}"
    return column if row is None else f"{row_name(grid, row)}, {column}"
