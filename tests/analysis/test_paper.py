import csv
import json
from importlib import resources

import pytest

from jaxinv.analysis.paper import recompute
from jaxinv.analysis.paper.recompute import recompute_tables

TABLE6 = resources.files("jaxinv.analysis.paper").joinpath("table6.csv").read_text("utf-8")


@pytest.fixture(scope="module")
def recomputed():
    return recompute_tables()


@pytest.fixture(scope="module")
def table6(recomputed):
    return list(zip(csv.DictReader(TABLE6.splitlines()), recomputed[2].rows, strict=True))


def test_a_number_misses_its_last_printed_digit_if_and_only_if_it_is_an_erratum(recomputed):
    cells = [each for table in recomputed for row in table.rows for each in row.cells.values()]
    assert len(cells) == 9 * 5 + 8 * 10 + 70 * 9
    for printed, computed, is_erratum in cells:
        last_digit = 10.0 ** -len(printed.partition(".")[2])
        assert (abs(computed - float(printed)) > last_digit / 2) == is_erratum, printed


def test_ten_rows_print_a_shipment_count_that_earns_less_than_the_best(table6):
    wrong = [pair for pair in table6 if any(pair[1].cells[n].is_erratum for n in ("n1", "n2"))]
    assert len(wrong) == 10
    for record, row in wrong:
        n1, n2, best = record["best_n1"], record["best_n2"], float(record["best_JTP"])
        assert row.cells["JTP"].computed < best - 0.01
        assert row.errata[0] == f"the best n1, n2 are {n1}, {n2}, with JTP {best:.2f}"


def test_each_misprints_correction_is_the_computed_number(table6):
    misprints = [(record["misprint"].split(), row) for record, row in table6 if record["misprint"]]
    assert len(misprints) == 5
    for (heading, *_, correction), row in misprints:
        if heading != "value":
            assert row.cells[heading].rounded == correction


def test_the_command_shows_both_numbers_and_marks_the_errata(cli):
    status, out, err = cli("paper")
    assert (status, err) == (0, "")
    lines = [line.split() for line in out.splitlines()]
    place = next(index for index, line in enumerate(lines) if "422.119*" in line)
    assert lines[place + 1][:4] == ["jaxinv", "13", "9", "442.119"]
    assert "* product_deterioration = 0.045: value printed as 0.45." in out
    assert "CC BY 4.0" in out
    assert "!" not in out


def test_the_command_fails_if_a_number_is_not_reproduced(cli, monkeypatch):
    monkeypatch.setitem(recompute._CHAIN_HEADINGS, "TPV", "joint_profit")
    status, out, err = cli("paper")
    assert status == 1
    assert "59421.4!" in out
    assert "8 numbers, marked !, differ" in err


def test_the_tables_as_json(cli):
    document = json.loads(cli("paper", "--json").out)
    cells = [
        c for table in document["tables"] for row in table["rows"] for c in row["cells"].values()
    ]
    assert len(cells) == document["numbers"] == document["agreeing"] + document["errata"]
    assert all(cell["agrees"] or cell["is_erratum"] for cell in cells)
