"""Opening a table as what it is, whatever its file is called."""

import os
from pathlib import Path

from jaxinv.spec.arguments import as_path
from jaxinv.spec.files import reading
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.schema import TableOptions
from jaxinv.spec.tables.cells import Grid
from jaxinv.spec.tables.delimited import open_delimited
from jaxinv.spec.tables.header import IsKnown
from jaxinv.spec.tables.typed import open_frame, open_parquet
from jaxinv.spec.tables.workbook import open_workbook

_PARQUET = b"PAR1\x15"
_ZIP = b"PK\x03\x04"
_EXCEL_97 = b"\xd0\xcf\x11\xe0"


def open_grid(
    source: object, title: str, options: TableOptions, is_known: IsKnown, place: Place
) -> tuple[Grid, Place]:
    """The table in a file or a DataFrame, and its place. `title` names it if it has no path."""
    if isinstance(source, str | os.PathLike):
        place = place.file(source)
        grid = _open_file(as_path(source, "a table's path"), options, is_known, place)
    else:
        place = place.file(title)
        grid = open_frame(source, place)
    return grid, place if grid.sheet is None else place.part(f"sheet {shown(grid.sheet)}")


def _open_file(path: Path, options: TableOptions, is_known: IsKnown, place: Place) -> Grid:
    sheet = options.sheet
    with reading(place), path.open("rb") as file:
        start = file.read(len(_PARQUET))
    if start.startswith((_ZIP, _EXCEL_97)):
        is_zipped = start.startswith(_ZIP)
        return open_workbook(path, is_zipped=is_zipped, sheet=sheet, is_known=is_known, place=place)
    if sheet is not None:
        place.problem(f"is not a workbook, so it has no sheet {shown(sheet)}. Remove that key.")
    return (
        open_parquet(path, place)
        if start == _PARQUET
        else open_delimited(path, options.encoding, is_known, place)
    )
