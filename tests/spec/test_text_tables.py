import contextlib
import csv
import io
import warnings
import zipfile
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxinv import JaxinvError, JaxinvWarning, load_spec
from jaxinv.spec.tables import delimited
from tests.specs import SHOPS, refusal, shops, table_columns, warned

KEEP = "keep = ['case']"
CLEAN = "case,setup_cost,defect_rate\nZürich,1500,0.07\nb,1234.5,0.125\n"
EXPECTED = {"setup_cost": [1500, 1234.5], "defect_rate": [0.07, 0.125], "case": ["Zürich", "b"]}
GERMAN = "case;setup_cost;defect_rate\nZürich;1.500;0,07\nb;1.234,5;0,125\n"
FRAME = pd.DataFrame(EXPECTED)

ORDINARY = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": GERMAN,
    "quoted decimal commas": 'case,S,λ\nZürich,1500,"0,07"\nb,"1234,5","0,125"\n',
    "thousands commas": 'case,S,lambda\nZürich,"1,500",0.07\nb,"1,234.5",0.125\n',
    "thousands spaces": "case;S;λ\nZürich;1\xa0500;0,07\nb;1\u202f234,5;0,125\n",
    "thousands apostrophes": "case;S;λ\nZürich;CHF 1'500;0.07\nb;CHF 1’234.50;.125\n",
    "exponents": "case,S,λ\nZürich,1.5E+03,7e-2\nb,+1.2345e3,1.25e1%\n",
    "dollars and percent": 'case,S,λ\nZürich,"$1,500.00",7%\nb,$ 1234.5,12.5%\n',
    "euros and percent": "case;S;λ\nZürich;1.500 €;7 %\nb;1.234,50 €;12,5\xa0%\n",
    "spaces": ' case , setup_cost , defect_rate\n "Zürich" , 1500 ,\t0.07\nb, "1,234.5", 0.125 \n',
    "words": CLEAN.replace("case,setup_cost,defect_rate", "Case,Setup Cost,DEFECT-RATE"),
    "titles": "Plan; 2026, draft\nDemand\nExported,2026-01-05\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\nZ", "\n\n,,\n  \nZ") + ",,\n\n\x1a",
    "empty columns": "".join(f",{line.replace(',', ',,')},\n" for line in CLEAN.splitlines()),
    "separator after each row": CLEAN.replace("7\n", "7,\n").replace("125\n", "125,\n"),
    "index": FRAME.to_csv(),
    "index of words": FRAME.set_axis(["x", "y"]).to_csv(),
    "index saved twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(table_spec, content):
    clean = load_spec(table_spec(CLEAN, KEEP))
    spec = load_spec(table_spec(content, KEEP))
    assert table_columns(spec) == EXPECTED
    assert spec.sweep.table == clean.sweep.table


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("S,u\n1.500,2\n", "", 1.5),
        ('S,u\n"1,500",2\n', "", 1500),
        ('S,u\n"1,500",2\n', "decimal = ','", 1.5),
        ("S;u\n1.500;2\n", "decimal = ','", 1500),
        ("S;u\n1.500;2\n", "decimal = '.'", 1.5),
        ("S;u\n1,500;0.5\n", "", 1500),
        ("S;u\n1,500;0,500\n", "", 1.5),
        ("S;u\n1.500;1.000.000\n", "", 1500),
        ('S,u\n"12,34,567",2\n', "", 1234567),
        ("S\n1,5\n", "", 1.5),
    ],
)
def test_the_whole_file_or_the_spec_settles_the_decimal_mark(
    table_spec, content, options, expected
):
    assert table_columns(load_spec(table_spec(content, options)))["setup_cost"] == [expected]


WRONG = [
    ("S;u\n2;1,500\n", "row 2, column 'u': '1,500' is ambiguous"),
    ("S\tu\n1.500\t2\n", 'Set decimal = "." or decimal = ","'),
    ("S\n8.000\n", "ambiguous"),
    ("S;u\n0,5;1\n2;0.5\n", "row 3, column 'u': '0.5' does not fit, since '0,5' in row 2"),
    ("Title\n\nS,u\n1,2\n\n3,abc\n", "row 6, column 'u': 'abc' is not a number"),
    ("S,u\n1,#DIV/0!\n", "row 2, column 'u': holds the spreadsheet error '#DIV/0!'"),
    *(
        (f"S;u\n0.5;{cell}\n", f"{cell!r} is not a")
        for cell in ("nan", "inf", "NA", "-", "TRUE", "1e999", "5¢", "5k", "12 34", "1.2.3", "10²")
    ),
    ("S,u\n1,2\n3\n", "row 3, column 'u': the row is ragged"),
    ("S,u\n1,2\n1,500,2\n", "row 3, column 3: the row is ragged"),
    ("S,,u\n1,2,3\n", "row 2, column 2: '2' is in a column with no header"),
    (",u\n0.5,3\n", "row 2, column 1: '0.5' is in a column with no header"),
    ("S,Setup Cost\n1,2\n", "row 1, column 'Setup Cost': duplicate column"),
    ("D,demand_at_r1\n1,2\n", "'D' sets too"),
    ("S,setup_cots\n1,2\n", "Did you mean 'setup_cost'? To carry it over as a label, add keep"),
    ("setup_cots;demnd\n1;2\n", "Did you mean 'demand'?"),
    ("S,Lambda\n1,0\n", "exact case"),
    ("S,Scenario\n1,2\n", "rename it"),
    ("3,4\nS,u\n1,2\n", "row 1: looks like data"),
    ("1,2\n3,4\n", "has no header"),
    ("", "has no header"),
    ("S,u\n,\n", "has no scenarios"),
    ("S,u\n1,\0\n", "not a text file"),
]


@pytest.mark.parametrize(("content", "expected"), WRONG, ids=[expected for _, expected in WRONG])
def test_a_wrong_table_is_refused_by_file_row_and_column(table_spec, content, expected):
    message = refusal(table_spec(content))
    assert "table.csv" in message
    assert expected in message


def test_a_stray_quote_never_swallows_a_row(table_spec):
    for content in ('S,case\n1,"a\n2,b\n', 'S,case\n1,"\n2,"\n3,c\n'):
        assert "row 2, column 'case': a quote opens here" in refusal(table_spec(content, KEEP))


@pytest.mark.parametrize(
    ("keep", "expected"),
    [
        ("'Status'", "named like an output column"),
        ("'shipments_at_r1'", "named like an output column"),
        ("'S'", "names the factor setup_cost"),
        ("'case', 'CASE'", "List it once"),
        ("'cases'", "has no column 'cases'. Did you mean 'case'?"),
    ],
)
def test_a_wrong_keep_is_refused(table_spec, keep, expected):
    assert expected in refusal(table_spec(CLEAN, f"keep = [{keep}]"))


def test_labels_stay_as_typed(table_spec):
    content = 'S,id,code,note\n1,1,007,NA\n2,,1,"a, ""b""\nc"\n3,-30,2,東京\n'
    assert table_columns(load_spec(table_spec(content, "keep = ['id', 'code', 'note']"))) == {
        "setup_cost": [1, 2, 3],
        "id": [1, None, -30],
        "code": ["007", "1", "2"],
        "note": ["NA", 'a, "b"\nc', "東京"],
    }


def test_an_empty_cell_takes_the_base_value_and_is_counted(table_spec):
    content = "case,S,Demand,h_b at R2,A_R_scale\na,1,2,3,4\nb,,,,\n"
    with pytest.warns(JaxinvWarning, match="4 empty cells take the base value, starting at row 3"):
        spec = load_spec(table_spec(content, KEEP))
    assert table_columns(spec) == {
        "setup_cost": [1, 500],
        "demand": [2, None],
        "holding_cost_at_r2": [3, 0.6],
        "order_cost_scale": [4, 1],
        "case": ["a", "b"],
    }


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("case,λ\na,0.1\nb,5\nc,−0.1\n", r"row 3, column 'λ'.*write 0.05.*the table has 2"),
        ("case,S\na,$1\nb,2 €\n", r"mixes \$ and €"),
        ("case,S\na,1\nb,2\nTotal,3\n", "row 4: 'Total' is run as a scenario"),
    ],
)
def test_a_doubtful_table_is_read_whole_with_a_warning(table_spec, content, expected):
    with pytest.warns(JaxinvWarning, match=expected):
        spec = load_spec(table_spec(content, KEEP))
    assert spec.sweep.table.rows == content.count("\n") - 1


def test_a_clean_file_takes_the_fast_path(table_spec, monkeypatch):
    monkeypatch.delattr(delimited.DelimitedGrid, "_any_columns")
    monkeypatch.delattr("jaxinv.spec.tables.numbers._dressed")
    assert table_columns(load_spec(table_spec(CLEAN.replace("b", '"b"'), KEEP))) == EXPECTED


def test_evidence_and_faults_count_in_any_block(table_spec, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_LETTERS", 20)
    start = "S;u\n1.500;1\n" + "2;2\n\n" * 50
    with pytest.warns(JaxinvWarning, match="row 4: is empty.*the table has 50"):
        assert table_columns(load_spec(table_spec(start + "3;0,5\n")))["setup_cost"][0] == 1500
    assert "row 103, column 'u': 'x'" in refusal(table_spec(start + "0,5;x\n"))
    assert "The first 50 problems" in refusal(table_spec("S,u\n" + "1,x\n" * 1000))


def spelt(number, mark, group, dress):
    digits = f"{number * 100 if '%' in dress else number:,f}"
    return dress.format(digits.translate({ord(","): group, ord("."): mark}))


@st.composite
def dialects(draw):
    mark = draw(st.sampled_from(".,"))
    return {
        "mark": mark,
        "group": draw(st.sampled_from(["", "\xa0", "'", "," if mark == "." else "."])),
        "dress": draw(st.sampled_from(["{}", " {} ", "€{}", "{} €", "{}%"])),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
        "title": draw(st.sampled_from([[], [["My plan, 2026"], []]])),
        "block": draw(st.sampled_from([64, 2**20])),
        "writer": {
            "delimiter": draw(st.sampled_from(",;\t")),
            "lineterminator": draw(st.sampled_from(["\n", "\r\n"])),
            "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        },
    }


NUMBERS = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places), st.integers(0, 10**9), st.integers(0, 6)
)
LABELS = st.text('ab é,;"\n', max_size=6).map("<{}>".format)


@pytest.mark.filterwarnings("ignore:.*If it averages others")  # as a random row may
@settings(max_examples=80)
@given(st.lists(st.tuples(LABELS, NUMBERS, NUMBERS), max_size=8), dialects())
def test_random_tables_in_random_dialects_read_back(table_spec, monkeypatch, rows, dialect):
    monkeypatch.setattr(delimited, "_BLOCK_LETTERS", dialect["block"])
    rows = [*rows, ("settles the mark", Decimal("0.0025"), Decimal(1))]
    style = dialect["mark"], dialect["group"], dialect["dress"]
    text = io.StringIO()
    csv.writer(text, **dialect["writer"]).writerows(
        [*dialect["title"], ["case", "S", "u"]]
        + [[label, *(spelt(value, *style) for value in values)] for label, *values in rows]
    )
    spec = load_spec(table_spec(text.getvalue().encode(dialect["encoding"]), KEEP))
    assert table_columns(spec) == {
        "case": [row[0] for row in rows],
        "setup_cost": [float(row[1]) for row in rows],
        "reject_handling_cost": [float(row[2]) for row in rows],
    }


STARTS = [b"", b"S,u\n", b"S;u\n1", b"\xff\xfe", b"PK\x03\x04", b"PAR1\x15", b"\xd0\xcf\x11\xe0"]
NEARLY_A_TABLE = st.text('01.,;e-%$" \n\rSu', max_size=30).map(str.encode)


@settings(max_examples=150)
@given(st.sampled_from(STARTS), st.binary(max_size=40) | NEARLY_A_TABLE)
def test_arbitrary_bytes_give_a_result_or_a_refusal(table_spec, start, rest):
    with warnings.catch_warnings(), contextlib.suppress(JaxinvError):
        warnings.simplefilter("ignore", JaxinvWarning)
        spec = load_spec(table_spec(start + rest))
        assert {len(column) for column in table_columns(spec).values()} == {spec.sweep.table.rows}


@pytest.mark.parametrize("cell", ["+10%", "-10 %", "−2.5%", "+1e1％"])
def test_a_signed_percentage_is_refused_with_how_to_write_a_rise(table_spec, cell):
    message = refusal(table_spec(f"demand_scale,S\n{cell},+500\n"))
    assert f"row 2, column 'demand_scale': {cell!r} looks like a rise or a fall" in message
    assert "1.1 or 110%" in message


def test_a_line_may_be_as_long_as_the_limit_and_no_longer(table_spec, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_LETTERS", 20)
    monkeypatch.setattr(delimited, "_LONGEST_LINE", 50)
    for rows in range(8):  # wherever a block ends
        for end in ("", "\n"):
            start = "S\n" + "1\n" * rows
            assert load_spec(table_spec(start + "2".rjust(50) + end)).sweep.table.rows == rows + 1
            assert "over 50 characters" in refusal(table_spec(start + "2".rjust(51) + end))


@pytest.mark.parametrize("method", ["gzip", "bz2", "xz", "zip", "zstd"])
def test_a_compressed_file_reads_like_a_plain_one(table_spec, tmp_path, method):
    path = tmp_path / "packed"
    if method == "zstd":
        path.write_bytes(pa.compress(CLEAN.encode("cp1252"), method, asbytes=True))
    else:
        FRAME.to_csv(path, index=False, compression=method, encoding="cp1252")
    assert table_columns(load_spec(table_spec(path, KEEP))) == EXPECTED
    assert "cannot be" in refusal(table_spec(path.read_bytes()[:-12], KEEP))


def test_an_archive_of_anything_else_is_refused_as_one(table_spec, tmp_path):
    FRAME.to_csv(tmp_path / "table.tar.gz")
    assert "Unpack it first" in refusal(table_spec(tmp_path / "table.tar.gz"))
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("table.parquet", FRAME.to_parquet())
    assert "Unpack it first" in refusal(table_spec(tmp_path / "table.zip"))


def shops_in(encoding, *names):
    return SHOPS.assign(name=[*names, "b", "c"][:3]).to_csv(index=False).encode(encoding)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(("cp1250", name) for name in ("Łódź", "Plzeň", "Gdańsk", "Győr", "Třebíč", "Bacău")),
        *(("cp1250", name) for name in ("Kroměříž", "České", "Poreč", "Wrocław", "Děčín")),
        ("iso8859_2", "Košice"),
        ("cp1251", "Уфа"),
        ("cp1251", "ТЦ 1"),
        ("koi8_r", "Омск"),
        ("cp1253", "Κως"),
        ("cp1254", "İzmir"),
        ("cp1254", "Muğla"),
        ("cp1255", "לוד"),
        ("cp1256", "دبي"),
        ("cp1257", "Šiauliai"),
        ("cp850", "Köln"),
        ("mac_roman", "Zürich"),
        ("big5", "台北"),
        ("big5", "A店"),
        ("gbk", "1号"),
        ("shift_jis", "大阪"),
        ("euc_kr", "서울"),
    ],
)
def test_another_code_page_is_shown_and_can_be_named(shops_spec, encoding, name):
    content = shops_in(encoding, name)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((JaxinvWarning, JaxinvError), match="encoding = ") as caught:
            load_spec(shops_spec(content))
    garbled = name.encode(encoding).decode("cp1252", "replace").strip("1 ")
    assert repr(garbled) in str(caught.value)
    spec = load_spec(shops_spec(content, f"encoding = '{encoding}'"))
    assert spec.retailer_names[0] == name
    assert spec == load_spec(shops_spec(shops_in("utf-8", name)))


def test_western_names_get_no_warning(shops_spec):
    names = [
        "Müller’s Größe – Straße ZÜRICH Århus Ærø Næstved Tromsø Växjö Hämeenlinna Västerås",
        "Besançon L’Haÿ-les-Roses Créteil Liège Nîmes Côte-d’Or Œuvre Noël à Orléans où Sète",
        "São João Açores Conceição Camões A Coruña Cádiz Ñuñoa Forlì Cantù Città Nº1 5°C 20m² €5",
    ]
    assert list(load_spec(shops_spec(shops_in("cp1252", *names))).retailer_names) == names


def test_the_encoding_key_is_checked(shops_spec, table_spec):
    content = shops_in("cp1250", "Łódź")
    assert "'Łódź' in cp1250" in warned(shops_spec(content))[1]
    for unknown in ("polish", "hex", ""):
        assert "is unknown" in refusal(shops_spec(content, f"encoding = '{unknown}'"))
    assert "not text in the encoding 'utf-8'" in refusal(shops_spec(content, "encoding = 'utf-8'"))
    assert "needs no encoding" in refusal(shops_spec(SHOPS.to_parquet(), "encoding = 'big5'"))
    assert "looks like UTF-8" in warned(table_spec(CLEAN, f"{KEEP}\nencoding = 'cp1250'"))[1]
    marked = shops_spec(SHOPS.to_csv(index=False).encode("utf-16"), "encoding = 'cp1250'")
    assert shops(load_spec(marked)) == SHOPS.values.tolist()


def test_a_warning_reaches_the_command_line(cli, shops_spec):
    outcome = cli("solve", shops_spec(shops_in("cp1250", "Łódź")), "--set", "nothing=1")
    assert "Warning: " in outcome.err
    assert "£ódŸ" in outcome.err
