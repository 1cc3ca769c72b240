import datetime
import zipfile

import openpyxl
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P

from jaxinv import load_spec
from tests.specs import refusal, table_columns

ERROR = "#DIV/0!"
ROWS = [[], [None, "Plan"], [None, "case", "S", None, "λ"], [None, 7, 1.125, None, "7,5 %"]]
ROWS += [[], [None, "007", "1.500", None, 0.1 + 0.025]]
EXPECTED = {"setup_cost": [1.125, 1500], "defect_rate": [0.075, 0.125], "case": ["7", "007"]}


def write_xlsx(path, sheets, merge_down=None):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if merge_down:
            sheet.merge_cells(f"A{merge_down + 1}:A{merge_down + 2}")
    book.save(path)


def write_xls(path, sheets, merge_down=None):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for down, row in enumerate(rows):
            for across, value in enumerate(row):
                if value == ERROR:
                    sheet.row(down).set_cell_error(across, ERROR)
                elif value is not None:
                    sheet.write(down, across, value)
        if merge_down:
            sheet.merge(merge_down, merge_down + 1, 0, 0)
    book.save(path)


def ods_cell(value):
    if value is None:
        return TableCell()
    if value == ERROR:
        cell = TableCell(formula="of:=1/0", valuetype="float", value=0)
    elif isinstance(value, str):
        cell = TableCell(valuetype="string")
    else:
        cell = TableCell(valuetype="float", value=value)
    cell.addElement(P(text=str(value)))
    return cell


def write_ods(path, sheets, merge_down=None):
    book = OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        table = Table(name=name)
        cells = [[ods_cell(value) for value in row or [None]] for row in rows]
        if merge_down:
            cells[merge_down][0].setAttribute("numberrowsspanned", 2)
            cells[merge_down + 1][0] = CoveredTableCell()
        for row_cells in cells:
            table.addElement(row := TableRow())
            for cell in row_cells:
                row.addElement(cell)
        table.addElement(padding := TableRow(numberrowsrepeated=10**6))  # as LibreOffice saves
        padding.addElement(TableCell(numbercolumnsrepeated=1024))
        book.spreadsheet.addElement(table)
    book.save(path)


WRITERS = {"xlsx": write_xlsx, "xls": write_xls, "ods": write_ods}


@pytest.fixture(params=WRITERS)
def workbook(request, tmp_path):
    def write(merge_down=None, **sheets):
        path = tmp_path / f"book.{request.param}"
        WRITERS[request.param](path, sheets, merge_down)
        return path

    return write


def test_the_only_sheet_with_a_table_is_read(workbook, table_spec):
    path = workbook(Notes=[["Ask Ann", ERROR]], Data=ROWS)
    assert table_columns(load_spec(table_spec(path, "keep = ['case']"))) == EXPECTED


def test_a_workbook_is_known_by_its_content(workbook, table_spec):
    content = workbook(Data=ROWS).read_bytes()
    assert table_columns(load_spec(table_spec(content, "keep = ['case']"))) == EXPECTED
    assert "cannot be read as a workbook" in refusal(table_spec(content[:700]))


def test_rival_sheets_need_a_choice(workbook, table_spec):
    path = workbook(Old=[["S"], [1]], New=[["S"], [2]])
    assert "'Old', 'New' could each be the table" in refusal(table_spec(path))
    assert table_columns(load_spec(table_spec(path, "sheet = 'new'"))) == {"setup_cost": [2]}
    assert "Did you mean 'New'?" in refusal(table_spec(path, "sheet = 'News'"))


@pytest.mark.parametrize("last", [[3, ERROR], [None, ERROR]], ids=["beside a figure", "alone"])
def test_an_error_cell_is_never_taken_for_an_empty_one(workbook, table_spec, last):
    message = refusal(table_spec(workbook(Data=[[], ["S", "u"], [1, 2], last])))
    assert f"sheet 'Data', row 4, column 'u': holds the spreadsheet error '{ERROR}'" in message


def test_a_merged_cell_stands_in_every_row_that_it_covers(workbook, table_spec):
    path = workbook(merge_down=1, Data=[["S", "u"], [9, 1], [None, 2]])
    assert table_columns(load_spec(table_spec(path)))["setup_cost"] == [9, 9]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("=1+1", "holds the formula '=1+1' but not its result"),
        (True, "'TRUE' is not a number"),
        (datetime.date(2026, 5, 1), "'2026-05-01' is not a number"),
        ("1,500", "'1,500' is ambiguous"),
    ],
)
def test_a_cell_with_no_sure_number_is_refused(tmp_path, table_spec, value, expected):
    write_xlsx(tmp_path / "book.xlsx", {"Data": [["S", "u"], [0.5, value]]})
    assert f"row 2, column 'u': {expected}" in refusal(table_spec(tmp_path / "book.xlsx"))


def with_saved_result(path, result):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for unsaved in (b"<v />", b"<v/>", b"<v></v>"):
                part = part.replace(unsaved, b"<v>%d</v>" % result)
            archive.writestr(name, part)
    return path


def test_a_formula_gives_its_result_but_never_a_placeholder(tmp_path, table_spec):
    path, sheets = tmp_path / "book.xlsx", {"Data": [["S"], ["=1+1"]]}
    write_xlsx(path, sheets)
    assert table_columns(load_spec(table_spec(with_saved_result(path, 2)))) == {"setup_cost": [2]}
    write_xlsx(path, sheets)
    assert "not its result" in refusal(table_spec(with_saved_result(path, 0)))


def test_a_far_stray_cell_is_refused_before_memory_is_taken(tmp_path, table_spec):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "S", 1
    book.save(tmp_path / "book.xlsx")
    assert "reaches row 1,048,576 and column 16,384" in refusal(table_spec(tmp_path / "book.xlsx"))


def test_a_workbook_that_unpacks_beyond_the_limit_is_refused(tmp_path, table_spec):
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.infolist()[0].file_size = 2 * 10**9
    assert "over the limit of 1 GB" in refusal(table_spec(tmp_path / "book.xlsx"))
