"""The sheets of an ods workbook, which stores each cell's value beside the text that it shows.

Calamine would lose that text, and with it errors, and would set aside memory for every empty cell
up to the farthest one.
"""

import datetime
import re
from collections.abc import Iterator
from itertools import product
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from jaxinv.spec.problems import Place
from jaxinv.spec.tables.cells import PADDING
from jaxinv.spec.tables.sheets import Sheet, Tab, as_shown

CONTENT = "content.xml"

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
# As long as any cell in Excel.
_MOST_SPACES = 2**15
_TIME = re.compile(r"PT([0-9]+)H([0-9]+)M([0-9.]+)S")


def ods_tabs(archive: ZipFile, place: Place) -> list[Tab]:
    """Each sheet, read at once since they share one part of the archive."""
    tabs: list[Tab] = []
    hiding_styles: set[str | None] = set()
    sheet, row = Sheet("", place), 0
    with archive.open(CONTENT) as part:
        for event, element in iterparse(part, ("start", "end")):
            if event == "start":
                if element.tag == f"{_TABLE}table":
                    sheet, row = Sheet(element.get(f"{_TABLE}name", ""), place), 0
                    tabs.append(_tab(sheet, element.get(f"{_TABLE}style-name") in hiding_styles))
            elif element.tag == f"{_TABLE}table-row":
                rows = range(row, row + _count(element, "rows-repeated"))
                _read_row(element, rows, sheet)
                row = rows.stop
                element.clear()
            elif element.tag == f"{_STYLE}style" and any(
                setting.get(f"{_TABLE}display") == "false" for setting in element
            ):
                hiding_styles.add(element.get(f"{_STYLE}name"))
    return tabs


def _tab(sheet: Sheet, is_hidden: bool) -> Tab:
    return Tab(sheet.name, not is_hidden, lambda: sheet)


def _read_row(element: Element, rows: range, sheet: Sheet) -> None:
    columns = range(0)
    for cell in element:
        columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
        value = _value(cell)
        if isinstance(value, str) and not value.strip(PADDING):
            continue
        sheet.check_size(rows.stop * columns.stop, rows.stop, columns.stop)
        for row, column in product(rows, columns):
            sheet.put(row, column, value)
        down, across = _count(cell, "rows-spanned") - 1, _count(cell, "columns-spanned") - 1
        if down or across:
            top, left = rows.start, columns.start
            sheet.merged.append(((top, left), (top + down, left + across)))
    if element.get(f"{_TABLE}visibility", "visible") != "visible" and rows.start < sheet.height:
        sheet.hidden_rows.update(row + 1 for row in rows)


def _value(cell: Element) -> object:
    lines = cell.findall(f"{_TEXT}p")
    text = "\n".join("".join(_pieces(line)) for line in lines)
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    if kind is None:  # a formula that gave empty text has a paragraph, and one never run has none
        return text if lines or formula is None else f"={formula.partition('=')[2]}"
    if re.match("#[A-Z]|Err:", text):  # stored as 0 or as empty text
        return text
    if (number := cell.get(f"{_OFFICE}value")) is not None:
        return as_shown(float(number), text)
    if (date := cell.get(f"{_OFFICE}date-value")) is not None:
        return datetime.datetime.fromisoformat(date)
    if (time := cell.get(f"{_OFFICE}time-value")) is not None:
        return _time(time)
    if (truth := cell.get(f"{_OFFICE}boolean-value")) is not None:
        return truth.lower() == "true"
    return cell.get(f"{_OFFICE}string-value", text)


def _pieces(element: Element) -> Iterator[str]:
    if element.tag == f"{_TEXT}s":
        yield " " * min(int(element.get(f"{_TEXT}c", 1)), _MOST_SPACES)
    yield element.text or ""
    for child in element:
        yield from _pieces(child)
        yield child.tail or ""


def _time(written: str) -> object:
    parts = _TIME.fullmatch(written)
    if parts is None or int(parts[1]) > 23:
        return written
    return datetime.time.fromisoformat(":".join(part.zfill(2) for part in parts.groups()))


def _count(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
