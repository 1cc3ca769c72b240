"""The sheets of Excel's workbooks: xlsx through calamine, and xls through xlrd."""

import io
import posixpath
import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from zipfile import ZipFile

import xlrd
from python_calamine import CalamineWorkbook

from jaxinv.spec.problems import Place
from jaxinv.spec.tables.sheets import Sheet, Spot, Tab, as_shown

_WORKBOOK = "xl/workbook.xml"
# Up to this many empty cells, 3 MB in calamine, are not worth rewriting a sheet for.
_MOST_CELLS_WASTED = 10**5
_CELL_REFERENCE = re.compile(rb"""(<(?:\w+:)?c\s(?:[^>]*?\s)?r=["'])([A-Za-z]+)([0-9]+)""")

# In a number format: a colour, a condition or padding; then quoted text, or any one character.
_FORMAT_TOKEN = re.compile(r'\[[^]]*]|[_*].|"([^"]*)"|\\(.)|(.)')

# The types of the records of an xls file that xlrd passes over, or whose meaning it loses.
_BOF, _EOF, _SHEET, _FORMULA, _UNCALCULATED, _CALCULATED_BY = 0x809, 0xA, 0x85, 0x6, 0x5E, 0x1C1


def xlsx_tabs(archive: ZipFile, place: Place) -> list[Tab]:
    """The worksheets of an xlsx or xlsm workbook."""
    return _Xlsx(archive, place).tabs()


@dataclass
class _Survey:
    """What calamine does not tell about a sheet, or must not find out the hard way.

    It reads errors and formulas without a result as empty, knows no number formats, and sets aside
    memory for the whole rectangle up to the farthest cell.
    """

    rows: set[int] = field(default_factory=set)
    columns: set[int] = field(default_factory=set)
    has_references: bool = True
    missed: dict[Spot, str] = field(default_factory=dict)
    formats: dict[Spot, str] = field(default_factory=dict)


class _Xlsx:
    def __init__(self, archive: ZipFile, place: Place) -> None:
        self._archive, self._place = archive, place
        # Some Windows programs part the folders inside the archive with backslashes.
        self._members = {_part_name(name): name for name in archive.namelist()}
        if _WORKBOOK not in self._members:
            place.abandon(
                "is an archive, but no xlsx or ods workbook. Save the table as xlsx or CSV."
            )
        self._book = self._tree(_WORKBOOK)
        # Libraries that cannot calculate store 0 for a formula, and ask Excel to calculate on load.
        settings = self._book.find("{*}calcPr")
        on_load = None if settings is None else settings.get("fullCalcOnLoad")
        self._has_placeholders = on_load in ("1", "true")
        self._formats = self._telling_formats()

    def tabs(self) -> list[Tab]:
        links = {link.get("Id"): link.attrib for link in self._tree("xl/_rels/workbook.xml.rels")}
        tabs = []
        for sheet in self._book.iterfind("{*}sheets/{*}sheet"):
            (link,) = (links[value] for key, value in sheet.items() if key.endswith("}id"))
            if link["Type"].endswith("/worksheet"):
                name, is_visible = sheet.attrib["name"], sheet.get("state", "visible") == "visible"
                part = _part_name(posixpath.join("/xl", link["Target"].replace("\\", "/")))
                tabs.append(Tab(name, is_visible, partial(self._read, name, part)))
        return tabs

    def _tree(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(self._members[part]))

    def _telling_formats(self) -> dict[str | None, str]:
        """The number formats that may show more than a cell's value, by the style's number."""
        if "xl/styles.xml" not in self._members:
            return {}
        styles = self._tree("xl/styles.xml")
        codes = {
            entry.get("numFmtId"): entry.get("formatCode", "")
            for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        used = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/*"))
        return {str(at): code for at, code in enumerate(used) if _is_telling(code)}

    def _read(self, name: str, part: str) -> Sheet:
        sheet = Sheet(name, self._place)
        with self._archive.open(self._members[part]) as stream:
            survey = self._survey(stream, sheet)
        if not survey.rows:
            return sheet
        rows, columns = sorted(survey.rows), sorted(survey.columns)
        height, width, replaced = rows[-1] + 1, columns[-1] + 1, {}
        if survey.has_references and height * width - len(rows) * len(columns) > _MOST_CELLS_WASTED:
            replaced[part] = _without_gaps(self._archive.read(self._members[part]), rows, columns)
        else:
            rows, columns = list(range(height)), list(range(width))
        sheet.check_size(len(rows) * len(columns), height, width)
        cells = CalamineWorkbook.from_filelike(self._repacked(replaced)).get_sheet_by_name(name)
        for row, values in zip(rows, cells.to_python(skip_empty_area=False), strict=False):
            for column, value in zip(columns, values, strict=False):
                code = survey.formats.get((row, column))
                sheet.put(row, column, _formatted(value, code) if code else value)
        for (row, column), text in survey.missed.items():
            sheet.put(row, column, text)
        sheet.merged = cells.merged_cell_ranges or []
        return sheet

    def _survey(self, stream: IO[bytes], sheet: Sheet) -> _Survey:
        survey, row = _Survey(), -1
        for element in _elements(stream, "}row"):
            row, column = int(element.get("r", row + 2)) - 1, -1
            prefix = element.tag.removesuffix("row")
            if element.get("hidden") in ("1", "true"):
                sheet.hidden_rows.add(row + 1)
            for cell in element:
                reference = cell.get("r")
                survey.has_references &= reference is not None
                column = _column_position(reference) if reference else column + 1
                if not len(cell):
                    continue
                survey.rows.add(row)
                survey.columns.add(column)
                value, formula = cell.findtext(prefix + "v"), cell.findtext(prefix + "f")
                is_unsaved = (not value and cell.get("t") not in ("str", "inlineStr")) or (
                    self._has_placeholders and value == "0"
                )
                if cell.get("t") == "e":
                    survey.missed[row, column] = value or "#N/A"
                elif formula is not None and is_unsaved:
                    survey.missed[row, column] = f"={formula}"
                elif code := self._formats.get(cell.get("s")):
                    survey.formats[row, column] = code
        return survey

    def _repacked(self, replaced: Mapping[str, bytes]) -> IO[bytes]:
        """The workbook for calamine: a stream, so that it goes by the content and not by a name."""
        if not replaced and not any("\\" in name for name in self._members.values()):
            return io.BytesIO(Path(str(self._archive.filename)).read_bytes())
        stream = io.BytesIO()
        with ZipFile(stream, "w") as archive:
            for part, name in self._members.items():
                content = replaced.get(part) or self._archive.read(name)
                archive.writestr(name.replace("\\", "/"), content)
        stream.seek(0)
        return stream


def _part_name(member: str) -> str:
    return posixpath.normpath(member.replace("\\", "/")).lstrip("/").lower()


def _elements(stream: IO[bytes], ending: str) -> Iterator[ElementTree.Element]:
    for _, element in ElementTree.iterparse(stream):
        if element.tag.endswith(ending):
            yield element
            element.clear()


def _column_position(reference: str) -> int:
    """2 for C7."""
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = number * 26 + ord(letter) - ord("A") + 1
    return number - 1


def _without_gaps(xml: bytes, rows: list[int], columns: list[int]) -> bytes:
    """The sheet with these rows and columns moved together. Other cells hold nothing, and stay."""
    new_rows = {row: at + 1 for at, row in enumerate(rows)}
    new_columns = {column: xlrd.colname(at).encode() for at, column in enumerate(columns)}

    def moved(cell: re.Match[bytes]) -> bytes:
        row = new_rows.get(int(cell[3]) - 1)
        column = new_columns.get(_column_position(cell[2].decode()))
        return b"%b%b%d" % (cell[1], column, row) if row and column else cell[0]

    return _CELL_REFERENCE.sub(moved, xml)


def xls_tabs(path: Path, place: Place) -> list[Tab]:
    """The worksheets of an Excel 97 workbook."""
    book = xlrd.open_workbook(
        file_contents=path.read_bytes(),
        logfile=io.StringIO(),
        formatting_info=True,
        ragged_rows=True,
        on_demand=True,  # which keeps the file's records at hand
    )
    uncalculated = _uncalculated_formulas(book.mem[book.base : book.base + book.stream_len])
    return [
        Tab(cells.name, not cells.visibility, partial(_xls_sheet, cells, uncalculated[at], place))
        for at, cells in enumerate(book.sheets())
    ]


def _xls_sheet(cells: Any, uncalculated: list[Spot], place: Place) -> Sheet:
    sheet, book = Sheet(cells.name, place), cells.book
    codes = [book.format_map[style.format_key].format_str for style in book.xf_list]
    telling = {code for code in set(codes) if _is_telling(code)}
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind not in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                code = codes[cells.cell_xf_index(row, column)]
                value = _xls_value(kind, cells.cell_value(row, column), code, book.datemode)
                sheet.put(row, column, _formatted(value, code) if code in telling else value)
    for row, column in uncalculated:
        sheet.put(row, column, "=…")
    sheet.merged = [
        ((top, left), (end - 1, edge - 1)) for top, end, left, edge in cells.merged_cells
    ]
    sheet.hidden_rows = {row + 1 for row, info in cells.rowinfo_map.items() if info.hidden}
    return sheet


def _xls_value(kind: int, value: Any, code: str, epoch: int) -> object:
    if kind == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[value]
    if kind == xlrd.XL_CELL_BOOLEAN:
        return bool(value)
    if kind != xlrd.XL_CELL_DATE:
        return value
    if re.search(r"(?i)\[(h+|m+|s+)]", code):  # a duration
        return xlrd.xldate_as_datetime(value, 1) - xlrd.xldate_as_datetime(0, 1)
    moment = xlrd.xldate_as_datetime(value, epoch)
    return moment.time() if 0 <= value < 1 else moment


def _uncalculated_formulas(stream: bytes) -> list[list[Spot]]:
    """For each worksheet, the formulas whose result is a library's placeholder.

    That is empty text, which a real formula may give too. But a program that calculates says so in
    the workbook, or has left some other result.
    """
    records = list(_records(stream, 0))
    starts = [data[:4] for kind, data in records if kind == _SHEET and data[5] == 0]
    is_calculated = any(kind == _CALCULATED_BY for kind, _ in records)
    empty: list[list[Spot]] = []
    zero: list[list[Spot]] = []
    for start in starts:
        empty.append([])
        zero.append([])
        is_pending = False
        for kind, data in _records(stream, int.from_bytes(start, "little")):
            is_pending |= kind == _UNCALCULATED
            if kind == _FORMULA:
                row, column, result = struct.unpack_from("<HH2x8s", data)
                if result[0] == 3 and result.endswith(b"\xff\xff"):
                    empty[-1].append((row, column))
                elif is_pending and not any(result):
                    zero[-1].append((row, column))
                else:
                    is_calculated = True
    return zero if is_calculated else [a + b for a, b in zip(empty, zero, strict=True)]


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """The type and data of each record of the workbook's own part, or of a sheet."""
    depth = 0
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        yield kind, stream[start + 4 : start + 4 + size]
        start += 4 + size
        depth += (kind == _BOF) - (kind == _EOF)
        if not depth:
            return


def _is_telling(code: str) -> bool:
    return any(type(_formatted(value, code)) is not float for value in (7.0, 1234567.0))


def _formatted(value: object, code: str) -> object:
    """A cell under a number format that only pads a whole number, or that signs a percentage."""
    if isinstance(value, bool) or not isinstance(value, float | int) or value <= 0:
        return value
    tokens = _FORMAT_TOKEN.findall(code.partition(";")[0])
    symbols = "".join(symbol for _, _, symbol in tokens)
    if "%" in symbols:
        is_signed = "".join(map("".join, tokens)).startswith("+")
        return as_shown(value, f"+{value * 100:.12g}%") if is_signed else value
    if value % 1 or "0" not in symbols or re.search("[.,?/Ee]", symbols):
        return value
    digits, slots = f"{value:.0f}".zfill(symbols.count("0")), len(re.findall("[0#]", symbols))
    # Digits fill the format's places from the right, and the first place takes what is left.
    fillings = iter([digits[: max(len(digits) - slots + 1, 0)], *digits.rjust(slots)[-slots:][1:]])
    pieces = (next(fillings).strip() if each[2] in ("0", "#") else "".join(each) for each in tokens)
    return as_shown(float(value), "".join(pieces).strip())
