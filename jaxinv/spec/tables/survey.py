"""What calamine does not tell about a sheet.

It reads an error such as #DIV/0!, and a formula that was never calculated, as an empty cell, which
would pass for the base value. It also sets aside memory for a sheet's whole rectangle, so the size
must be known before it starts.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

import xlrd

from jaxinv.spec.limits import MAX_SHEET_CELLS
from jaxinv.spec.problems import Place, shown

# A cell's row and column, from 0.
Spot = tuple[int, int]

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"


@dataclass
class Survey:
    """A sheet's size from A1, the text of the cells that calamine would miss, and merged ranges."""

    name: str
    place: Place
    height: int = 0
    width: int = 0
    missed: dict[Spot, str] = field(default_factory=dict)
    merged: list[tuple[Spot, Spot]] = field(default_factory=list)

    def reach(self, height: int, width: int) -> None:
        """Take in a filled cell. Abandons a sheet that is beyond the limit."""
        self.height, self.width = max(self.height, height), max(self.width, width)
        if self.height * self.width > MAX_SHEET_CELLS:
            self.place.abandon(
                f"sheet {shown(self.name)} reaches row {self.height:,} and column {self.width:,}, "
                f"over the limit of {MAX_SHEET_CELLS:,} cells. Clear stray cells, or save as CSV."
            )


def survey_xls(path: Path, place: Place) -> dict[str, Survey]:
    """Each sheet of an Excel 97 workbook, by name."""
    surveys = {}
    with xlrd.open_workbook(path, logfile=io.StringIO(), ragged_rows=True) as book:
        for sheet in book.sheets():
            survey = surveys[sheet.name] = Survey(sheet.name, place)
            survey.reach(sheet.nrows, sheet.ncols)
            for row, cells in enumerate(sheet.get_rows()):
                for column, cell in enumerate(cells):
                    if cell.ctype == xlrd.XL_CELL_ERROR:
                        survey.missed[row, column] = xlrd.error_text_from_code[cell.value]
    return surveys


def survey_xlsx(archive: ZipFile, name: str, place: Place) -> Survey:
    """One sheet of an Excel workbook."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    # Libraries that cannot calculate store 0 for each formula, and ask Excel to calculate on load.
    settings = book.find("{*}calcPr")
    has_placeholders = settings is not None and settings.get("fullCalcOnLoad") in ("1", "true")
    survey, row = Survey(name, place), 0
    with archive.open(_sheet_part(archive, book, name)) as part:
        for element in _elements(part, "}row"):
            row, column, last = int(element.get("r", row + 1)), 0, 0
            prefix = element.tag.removesuffix("row")
            for cell in element:
                column = _column_number(cell.get("r")) or column + 1
                last = column if len(cell) else last
                value, formula = cell.findtext(prefix + "v"), cell.findtext(prefix + "f")
                is_unsaved = (not value and cell.get("t") not in ("str", "inlineStr")) or (
                    has_placeholders and value == "0"
                )
                if cell.get("t") == "e":
                    survey.missed[row - 1, column - 1] = value or "#N/A"
                elif formula is not None and is_unsaved:
                    survey.missed[row - 1, column - 1] = f"={formula}"
            if last:
                survey.reach(row, last)
    return survey


def survey_ods(archive: ZipFile, place: Place) -> dict[str, Survey]:
    """Each sheet of an OpenDocument workbook, by name."""
    surveys: dict[str, Survey] = {}
    survey, row = Survey("", place), 0
    with archive.open("content.xml") as part:
        for event, element in ElementTree.iterparse(part, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                survey, row = Survey(element.get(f"{_TABLE}name", ""), place), 0
                surveys[survey.name] = survey
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                rows = range(row, row + _count(element, "rows-repeated"))
                _survey_ods_row(element, rows, survey)
                row = rows.stop
                element.clear()
    return surveys


def _survey_ods_row(element: ElementTree.Element, rows: range, survey: Survey) -> None:
    columns = range(0)
    for cell in element:
        columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
        text = "\n".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))
        kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
        if not (text or kind or formula):
            continue
        survey.reach(rows.stop, columns.stop)
        # An error is stored as 0 or as empty text, and shows only in what the cell displays.
        if kind is None or re.match("#[A-Z]|Err:", text):
            missed = text or f"={(formula or '').partition('=')[2]}"
            survey.missed.update({(row, column): missed for row in rows for column in columns})
        down, across = _count(cell, "rows-spanned") - 1, _count(cell, "columns-spanned") - 1
        if down or across:
            top, left = rows.start, columns.start
            survey.merged.append(((top, left), (top + down, left + across)))


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _elements(part: IO[bytes], ending: str) -> Iterator[ElementTree.Element]:
    for _, element in ElementTree.iterparse(part):
        if element.tag.endswith(ending):
            yield element
            element.clear()


def _sheet_part(archive: ZipFile, book: ElementTree.Element, name: str) -> str:
    sheets = {sheet.get("name"): sheet.attrib for sheet in book.iterfind("{*}sheets/{*}sheet")}
    (link,) = (value for key, value in sheets[name].items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {entry.get("Id"): entry.attrib["Target"] for entry in links}
    return posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")


def _column_number(reference: str | None) -> int:
    """3 for C7, and 0 for a cell that does not say where it is."""
    number = 0
    for letter in (reference or "").rstrip("0123456789").upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number
