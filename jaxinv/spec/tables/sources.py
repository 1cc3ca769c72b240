"""Opening a table as what it is, whatever its file is called."""

import os
from pathlib import Path

from jaxinv.spec.arguments import as_path
from jaxinv.spec.files import reading
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.schema import TableOptions
from jaxinv.spec.tables.cells import Grid
from jaxinv.spec.tables.compression import ZIP, is_packed, unpacked, unpacking
from jaxinv.spec.tables.delimited import open_delimited
from jaxinv.spec.tables.header import Wanted
from jaxinv.spec.tables.typed import PARQUET, open_frame, open_parquet
from jaxinv.spec.tables.workbook import open_workbook

_EXCEL_97 = b"\xd0\xcf\x11\xe0"
# A tar archive says what it is after the name and attributes of its first file.
_TAR, _TAR_AT = b"ustar", 257


def open_grid(
    source: object, title: str, options: TableOptions, wanted: Wanted, place: Place
) -> tuple[Grid, Place]:
    """The table in a file or a DataFrame, and its place. `title` names it if it has no path."""
    if isinstance(source, str | os.PathLike):
        place = place.file(source)
        grid = _open_path(as_path(source, "a table's path"), options, wanted, place)
    else:
        place = place.file(title)
        grid = open_frame(source, wanted, place)
    return grid, place if grid.sheet is None else place.part(f"sheet {shown(grid.sheet)}")


def _open_path(path: Path, options: TableOptions, wanted: Wanted, place: Place) -> Grid:
    with reading(place):
        start = PARQUET if path.is_dir() else _start(path, place)
    is_workbook, is_parquet = start.startswith((ZIP, _EXCEL_97)), start.startswith(PARQUET)
    if options.encoding is not None and (is_workbook or is_parquet):
        place.problem("is not a text file, so it needs no encoding. Remove that key.")
    if is_workbook:
        return open_workbook(
            path, is_zipped=start.startswith(ZIP), sheet=options.sheet, wanted=wanted, place=place
        )
    if options.sheet is not None:
        place.problem(
            f"is not a workbook, so it has no sheet {shown(options.sheet)}. Remove that key."
        )
    if is_parquet:
        return open_parquet(path, wanted, place)
    return open_delimited(path, options.encoding, wanted, place)


def _start(path: Path, place: Place) -> bytes:
    """The first bytes of the file, or of the text that is packed in it."""
    with unpacking(place), unpacked(path) as file:
        start = file.read(_TAR_AT + len(_TAR))
    is_tar = start[_TAR_AT:] == _TAR and b"\0" in start
    if is_tar or (start.startswith((ZIP, _EXCEL_97, PARQUET)) and is_packed(path)):
        place.abandon("is an archive, and holds something other than text. Unpack it first.")
    return start
