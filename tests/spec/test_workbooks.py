import datetime
import zipfile
from typing import NamedTuple

import openpyxl
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P, S
from python_calamine import CalamineWorkbook

from jaxinv import load_spec
from jaxinv.spec.tables import excel
from jaxinv.spec.tables.cells import cell_text
from tests.specs import SHOPS, refusal, shops, table_columns, warned

ERROR = "#DIV/0!"
ROWS = [[], [None, "Plan"], [None, "case", "S", None, "λ"], [], [None, 7, 1.125, None, "7,5 %"]]
ROWS += [[None, "007", "1.500", None, 0.1 + 0.025]]
EXPECTED = {"setup_cost": [1.125, 1500], "defect_rate": [0.075, 0.125], "case": ["7", "007"]}
SHOP_ROWS = [list(SHOPS), *SHOPS.values.tolist()]


class Formatted(NamedTuple):
    value: object
    code: str
    shown: str


class Hidden(list):
    """A row that a filter hides."""


def write_xlsx(path, sheets, merge_down=None):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for down, row in enumerate(rows, start=1):
            if isinstance(row, Hidden):
                sheet.row_dimensions[down].hidden = True
            for across, value in enumerate(row, start=1):
                if isinstance(value, Formatted):
                    sheet.cell(down, across, value.value).number_format = value.code
                elif value is not None:
                    sheet.cell(down, across, value)
        if merge_down:
            sheet.merge_cells(f"A{merge_down + 1}:A{merge_down + 2}")
    book.save(path)


def write_xls(path, sheets, merge_down=None):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for down, row in enumerate(rows):
            if isinstance(row, Hidden):
                sheet.row(down).hidden = True
            for across, value in enumerate(row):
                if isinstance(value, Formatted):
                    sheet.write(down, across, value.value, xlwt.easyxf(num_format_str=value.code))
                elif value == ERROR:
                    sheet.row(down).set_cell_error(across, ERROR)
                elif value is not None:
                    sheet.write(down, across, value)
        if merge_down:
            sheet.merge(merge_down, merge_down + 1, 0, 0)
    book.save(path)


def ods_cell(value):
    if value is None:
        return TableCell()
    if isinstance(value, Formatted):
        cell = TableCell(valuetype="float", value=value.value)
        cell.addElement(P(text=value.shown))
        return cell
    if not isinstance(value, str | int | float):
        return value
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
        for values, row_cells in zip(rows, cells, strict=True):
            row = TableRow(visibility="filter" if isinstance(values, Hidden) else "visible")
            table.addElement(row)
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


@pytest.mark.parametrize("last", [[3, ERROR], [None, ERROR]], ids=["beside a number", "alone"])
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


@pytest.mark.parametrize(
    "name",
    [
        Formatted(7, "0000", "0007"),
        Formatted(12345, "0000", "12345"),
        Formatted(2134, "00\\-000", "02-134"),
        Formatted(7, '"Shop "000;@', "Shop 007"),
        Formatted(7, "[Blue]\\S#0_)", "S7"),
    ],
    ids=lambda name: name.shown,
)
def test_a_name_is_as_its_sheet_shows_it_and_a_number_as_stored(workbook, shops_spec, name):
    first = [name, Formatted(2100, "000000", "002100"), Formatted(15, '"Rs "0', "Rs 15")]
    path = workbook(Data=[SHOP_ROWS[0], first + SHOP_ROWS[1][3:], *SHOP_ROWS[2:]])
    assert shops(load_spec(shops_spec(path))) == [[name.shown, *SHOP_ROWS[1][1:]], *SHOP_ROWS[2:]]


def test_a_percentage_that_is_shown_with_a_sign_is_refused(workbook, table_spec):
    rows = [["demand_scale"], [Formatted(1.1, "0%", "110%")], [Formatted(0.1, "+0%;-0%", "+10%")]]
    message = refusal(table_spec(workbook(Data=rows)))
    assert "row 3, column 'demand_scale': '+10%' looks like a rise" in message
    assert "row 2" not in message


def test_a_total_of_the_rows_that_a_filter_shows_is_refused(workbook, shops_spec):
    rows = [[f"s{at}", 100 + 7 * at**2, *SHOP_ROWS[1 + at % 3][2:]] for at in range(20)]
    total = ["Yhteensä", *(sum(column) for column in [*zip(*rows[:18:6], strict=True)][1:])]
    rows = [row if at in (0, 6, 12) else Hidden(row) for at, row in enumerate(rows)]
    assert len(load_spec(shops_spec(workbook(Data=[SHOP_ROWS[0], *rows]))).retailer_names) == 20
    path = workbook(Data=[SHOP_ROWS[0], *rows, total])
    assert "row 22: 'Yhteensä' adds up" in refusal(shops_spec(path))


def test_one_workbook_may_hold_the_chain_the_retailers_and_the_scenarios(
    workbook, shops_spec, table_spec
):
    chain = [["Name", "Value"], ["production_rate", 8000], ["setup_cost", 500], ["p", 50]]
    path = workbook(Chain=chain, Shops=SHOP_ROWS, Cases=[["demand", "S"], [900, 400]])
    assert shops(load_spec(shops_spec(path))) == SHOP_ROWS[1:]
    assert table_columns(load_spec(table_spec(path))) == {"demand": [900], "setup_cost": [400]}


def test_a_misspelt_or_transposed_sheet_is_still_a_rival(workbook, shops_spec):
    misspelt = [["name", "demnad", *SHOP_ROWS[0][2:]], *SHOP_ROWS[1:]]
    transposed = list(zip(*SHOP_ROWS, strict=True))
    for new in (misspelt, transposed):
        assert "could each be" in refusal(shops_spec(workbook(Old=SHOP_ROWS, New=new)))
    assert shops(load_spec(shops_spec(workbook(New=transposed)))) == SHOP_ROWS[1:]


def test_a_header_may_be_merged_over_two_rows(workbook, shops_spec):
    upper, lower = ["Name", "Demand", "Costs"], [None, None, *SHOP_ROWS[0][2:]]
    path = workbook(merge_down=1, Data=[["Plan"], upper, lower, *SHOP_ROWS[1:]])
    assert shops(load_spec(shops_spec(path))) == SHOP_ROWS[1:]


def test_a_far_cell_costs_no_memory(workbook, table_spec, monkeypatch):
    areas = []

    class Spy:
        @staticmethod
        def from_filelike(stream):
            book = CalamineWorkbook.from_filelike(stream)
            cells = book.get_sheet_by_name("Data")
            areas.append(cells.height * cells.width)
            return book

    monkeypatch.setattr(excel, "CalamineWorkbook", Spy)
    rows = [[None, "S", None, "u"], [], [None, 400, None, 2], *[[]] * 1500]
    spec = table_spec(workbook(Data=[*rows, [None] * 250 + [" "]]))
    with monkeypatch.context() as patch:
        patch.setattr("jaxinv.spec.tables.sheets.MAX_SHEET_CELLS", 20)
        assert table_columns(load_spec(spec)) == {"setup_cost": [400], "reject_handling_cost": [2]}
    message = refusal(table_spec(workbook(Data=[*rows, [None] * 250 + ["x"]])))
    assert "row 1504, column 251: 'x' is in a column with no header" in message
    assert max(areas, default=0) < 20


def test_an_archive_with_backslashes_is_read(tmp_path, shops_spec):
    write_xlsx(tmp_path / "book.xlsx", {"Data": SHOP_ROWS})
    with (
        zipfile.ZipFile(tmp_path / "book.xlsx") as source,
        zipfile.ZipFile(tmp_path / "windows.xlsx", "w") as copy,
    ):
        for name in source.namelist():
            copy.writestr(name.replace("/", "\\"), source.read(name))
    assert shops(load_spec(shops_spec(tmp_path / "windows.xlsx"))) == SHOP_ROWS[1:]


def test_an_ods_formula_may_give_empty_text_but_must_have_been_calculated(tmp_path, table_spec):
    path, cell = tmp_path / "book.ods", TableCell(formula='of:=IF(1;"";3)')
    write_ods(path, {"Data": [["S", "u"], [cell, 2]]})
    assert "not its result" in refusal(table_spec(path))
    cell = TableCell(formula='of:=IF(1;"";3)')
    cell.addElement(P())
    write_ods(path, {"Data": [["S", "u"], [cell, 2]]})
    assert table_columns(warned(table_spec(path))[0])["setup_cost"] == [500]


def test_likewise_an_xls_formula(tmp_path, table_spec):
    path = tmp_path / "book.xls"
    write_xls(path, {"Notes": [["x"]], "Data": [["S", "u"], [xlwt.Formula('IF(1;"";3)'), 2]]})
    assert "row 2, column 'S': holds the formula" in refusal(table_spec(path))
    # Excel signs a workbook that it has calculated with a record, here in place of a needless one.
    backup, signature = b"\x40\x00\x02\x00\x00\x00", b"\xc1\x01\x02\x00\x00\x00"
    path.write_bytes(path.read_bytes().replace(backup, signature, 1))
    assert table_columns(warned(table_spec(path))[0])["setup_cost"] == [500]


def test_labels_are_those_that_calamine_gives_so_that_stored_runs_resume(tmp_path, table_spec):
    spaced = TableCell(valuetype="string")
    spaced.addElement(line := P(text="a"))
    line.addElement(S(c=3))
    line.addText("b")
    spaced.addElement(P(text="c"))
    ods = [
        spaced,
        TableCell(valuetype="date", datevalue="2026-01-05"),
        TableCell(valuetype="date", datevalue="2026-01-05T10:30:00"),
        TableCell(valuetype="time", timevalue="PT10H30M00S"),
        TableCell(valuetype="time", timevalue="PT36H00M00S"),
        TableCell(valuetype="boolean", booleanvalue="true"),
        Formatted(1500, "", "1,500.00 €"),
    ]
    xls = [
        Formatted(datetime.date(2026, 1, 5), "D-MMM-YY", ""),
        Formatted(datetime.datetime(2026, 1, 5, 10, 30, 7), "M/D/YY h:mm", ""),
        Formatted(datetime.time(10, 30), "h:mm", ""),
        Formatted(1.5, "[h]:mm", ""),
        Formatted(1500, "#,##0", ""),
        True,
        2.5,
    ]
    for kind, labels in {"ods": ods, "xls": xls}.items():
        path = tmp_path / f"book.{kind}"
        WRITERS[kind](path, {"Data": [["case", "S"], *([label, 1] for label in labels)]})
        _, *rows = CalamineWorkbook.from_path(path).get_sheet_by_name("Data").to_python()
        read = table_columns(load_spec(table_spec(path, "keep = ['case']")))["case"]
        assert read == [cell_text(row[0]) for row in rows]
