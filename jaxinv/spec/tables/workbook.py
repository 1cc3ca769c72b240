"""Workbooks (xlsx, xls and ods): choosing the sheet, and reading it whole."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jaxinv.errors import did_you_mean
from jaxinv.spec.limits import MAX_WORKBOOK_BYTES
from jaxinv.spec.names import caseless
from jaxinv.spec.problems import Interruption, Place, shown
from jaxinv.spec.tables.cells import Grid, HeldGrid, cell_text, mixed_cells
from jaxinv.spec.tables.header import Header, IsKnown, find_header, require_header
from jaxinv.spec.tables.survey import Survey, survey_ods, survey_xls, survey_xlsx


class _Sheet:
    """A sheet's cells from A1, and its header."""

    def __init__(self, book: CalamineWorkbook, survey: Survey, is_known: IsKnown) -> None:
        sheet = book.get_sheet_by_name(survey.name)
        self.name = survey.name
        self._rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        self._rows += [[] for _ in range(survey.height - len(self._rows))]
        self._width = max([survey.width, *map(len, self._rows)])
        for row in self._rows:
            row += [""] * (self._width - len(row))
        for (down, across), text in survey.missed.items():
            self._rows[down][across] = text
        self._merged = survey.merged or sheet.merged_cell_ranges or []
        texts = ([cell_text(cell) for cell in row] for row in self._rows)
        self.header: Header = find_header(texts, is_known)

    def grid(self) -> Grid:
        """The cells below the header. A merged cell's value stands in every cell that it covers."""
        for (top, left), (bottom, right) in self._merged:
            if self.header.row <= top < len(self._rows) and left < self._width:
                for row in self._rows[top : bottom + 1]:
                    row[left : right + 1] = [self._rows[top][left]] * len(row[left : right + 1])
        body = self._rows[self.header.row :]
        columns = [mixed_cells([row[across] for row in body]) for across in range(self._width)]
        return HeldGrid(
            headers=self.header.cells, header_row=self.header.row, sheet=self.name, columns=columns
        )


def open_workbook(
    path: Path, *, is_zipped: bool, sheet: str | None, is_known: IsKnown, place: Place
) -> Grid:
    """The named sheet, or else the only visible one that holds such a table."""
    with _parsing(place), ExitStack() as stack:
        if is_zipped:
            survey = _zipped_surveyor(stack.enter_context(ZipFile(path)), place)
        else:
            survey = survey_xls(path, place).__getitem__
        # From a stream, so that calamine goes by the content and not by the file's name.
        book = CalamineWorkbook.from_filelike(stack.enter_context(path.open("rb")))
        sheets = [_Sheet(book, survey(name), is_known) for name in _names(book, sheet, place)]
    tables = [sheet for sheet in sheets if sheet.header.known]
    if len(tables) > 1:
        place.abandon(
            f"the sheets {', '.join(shown(table.name) for table in tables)} could each be the "
            f'table. Pick one beside the file\'s name: sheet = "{tables[0].name}".'
        )
    chosen = max(sheets, key=lambda sheet: sheet.header.merit)
    require_header(chosen.header, place.part(f"sheet {shown(chosen.name)}"))
    return chosen.grid()


@contextmanager
def _parsing(place: Place) -> Iterator[None]:
    try:
        yield
    except (Interruption, KeyboardInterrupt, SystemExit):
        raise
    # Four parsers meet a damaged file here, and a panic in calamine is not even an Exception.
    except BaseException as error:
        place.abandon(
            f"cannot be read as a workbook ({error}). It may be damaged or have a password: "
            "save it again as xlsx or CSV."
        )


def _zipped_surveyor(archive: ZipFile, place: Place) -> Callable[[str], Survey]:
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > MAX_WORKBOOK_BYTES:
        place.abandon(
            f"unpacks to {unpacked / 1e9:.2f} GB, over the limit of {MAX_WORKBOOK_BYTES / 1e9:g} "
            "GB for a workbook. Save the table as CSV or Parquet, which stream."
        )
    if damaged := archive.testzip():
        place.abandon(f"is damaged, in its part {shown(damaged)}. Save it again.")
    if "content.xml" in archive.namelist():
        return survey_ods(archive, place).__getitem__
    if "xl/workbook.xml" not in archive.namelist():
        place.abandon("is an archive, but no xlsx or ods workbook. Save the table as xlsx or CSV.")
    return lambda name: survey_xlsx(archive, name, place)


def _names(book: CalamineWorkbook, wanted: str | None, place: Place) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    every = [sheet.name for sheet in sheets]
    if wanted is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [name for name in every if caseless(name.strip()) == caseless(wanted.strip())]
    if not names:
        lack = (
            f"sheet {shown(wanted)}.{did_you_mean(wanted, every)}" if wanted else "sheet on view."
        )
        place.abandon(f"has no {lack} Its sheets are {', '.join(map(shown, every))}.")
    return names
