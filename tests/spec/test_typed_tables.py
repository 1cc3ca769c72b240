import datetime
import pickle
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jaxinv import JaxinvWarning, load_spec
from tests.specs import EXAMPLE, SHOPS, refusal, shops, table_columns, warned

COLUMNS = {"setup_cost": [400, 600], "defect_rate": [0.07, 0.125], "case": ["007", "NA"]}
FRAME = pd.DataFrame(COLUMNS)
FRAMES = {
    "pandas": FRAME,
    "polars": pl.DataFrame(COLUMNS),
    "arrow": pa.table(COLUMNS),
    "nullable": FRAME.convert_dtypes(),
    "categories": FRAME.astype("category"),
    "polars categories": pl.DataFrame(COLUMNS).cast({"case": pl.Categorical}),
    "filtered index": FRAME.set_axis([5, 3]),
    "named index": FRAME.set_index("case"),
    "mixed cells": FRAME.assign(setup_cost=["$400", 600], defect_rate=["7,0%", 0.125]),
    "decimals": pa.table(COLUMNS | {"defect_rate": [Decimal("0.07"), Decimal("0.125")]}),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_a_dataframe_stands_in_for_the_table(frame):
    spec = load_spec(EXAMPLE, table=frame, keep=["case"])
    assert table_columns(pickle.loads(pickle.dumps(spec))) == COLUMNS


@pytest.mark.parametrize("kind", ["pandas", "categories", "filtered index", "named index"])
def test_parquet_reads_like_csv(tmp_path, table_spec, kind):
    FRAMES[kind].to_parquet(tmp_path / "table.parquet")
    spec = load_spec(table_spec(tmp_path / "table.parquet", "keep = ['case']"))
    assert table_columns(spec) == COLUMNS
    assert spec == load_spec(table_spec(FRAME.to_csv(), "keep = ['case']"))


def test_a_spec_does_not_follow_later_changes_to_its_dataframe():
    frame = FRAME.copy()
    spec = load_spec(EXAMPLE, table=frame, keep=["case"])
    frame.loc[0, "defect_rate"] = 0.5
    assert table_columns(spec) == COLUMNS


def test_typed_labels_keep_their_types():
    labels = {"day": [datetime.date(2026, 1, 5), None], "weight": [0.5, None], "code": ["1", "2"]}
    frame = pa.table({"setup_cost": [1, 2]} | labels | {"weight": [0.5, float("nan")]})
    spec = load_spec(EXAMPLE, table=frame, keep=list(labels))
    assert table_columns(spec) == {"setup_cost": [1, 2]} | labels


def test_a_label_of_another_type_is_another_table(table_spec):
    text = load_spec(table_spec("S,id\n5,1\n", "keep = ['id']"))
    assert load_spec(EXAMPLE, table=pa.table({"S": [5], "id": [1]}), keep=["id"]) == text
    assert load_spec(EXAMPLE, table=pa.table({"S": [5], "id": ["1"]}), keep=["id"]) != text


def test_missing_values_are_empty_cells():
    frame = pd.DataFrame({"S": [1, None, None], "u": [2, None, 4]})
    with pytest.warns(JaxinvWarning) as caught:
        spec = load_spec(EXAMPLE, table=frame)
    assert table_columns(spec) == {"setup_cost": [1, 500], "reject_handling_cost": [2, 4]}
    assert "1 empty cell" in str(caught[0].message)
    assert "empty rows are skipped" in str(caught[1].message)


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (pd.DataFrame({"S": [1, float("inf")]}), "row 2, column 'S': 'inf' is not a number"),
        (pd.DataFrame({"S": [True]}), "'True' is not a number"),
        (pd.DataFrame({"S": [0.5, True]}), "'TRUE' is not a number"),
        (pd.DataFrame({"S": pd.to_timedelta(["1 day"])}), "is not a number"),
        (pd.DataFrame([[1, 2]], columns=["S", "S"]), "duplicate column"),
        (pd.DataFrame({"S": []}), "has no scenarios"),
        (pd.DataFrame(), "no column that names a factor"),
        (pa.table({"S": [[1, 2]]}), "is not a number"),
        (42, "must be a DataFrame or a path"),
    ],
)
def test_a_wrong_dataframe_is_refused(frame, expected):
    assert expected in refusal(EXAMPLE, table=frame)


def test_a_damaged_parquet_file_is_refused(table_spec):
    assert "cannot be read as Parquet" in refusal(table_spec(FRAME.to_parquet()[:-20]))


def test_an_index_that_pandas_stored_as_a_range_is_a_column(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxinv.spec.tables.cells._BLOCK_CELLS", 4)
    frame = pd.DataFrame({"u": [1, 4, 9]}, index=pd.RangeIndex(600, 300, -100, name="setup_cost"))
    frame.to_parquet(tmp_path / "table.parquet")
    assert pq.read_schema(tmp_path / "table.parquet").names == ["u"]
    for source in (tmp_path / "table.parquet", pa.Table.from_pandas(frame)):
        spec = load_spec(EXAMPLE, table=source)
        assert table_columns(spec)["setup_cost"] == [600, 500, 400]
        assert spec == load_spec(EXAMPLE, table=frame)
    assert "lost its index" in refusal(EXAMPLE, table=pa.Table.from_pandas(frame)[1:])
    frame.rename_axis("setup_cots").to_parquet(tmp_path / "table.parquet")
    assert "index 'setup_cots'" in warned(EXAMPLE, table=tmp_path / "table.parquet")[1]


def test_retailers_may_be_named_by_such_an_index(shops_spec):
    frame = SHOPS.drop(columns="name").set_axis(pd.RangeIndex(1, 4, name="Name"))
    assert load_spec(shops_spec(frame.to_parquet())).retailer_names == ("1", "2", "3")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "parts").mkdir()
    return tmp_path / "parts"


def test_a_folder_of_parts_is_one_table(folder, shops_spec):
    SHOPS[:1].to_parquet(folder / "part-2.parquet")
    SHOPS[1:].astype({"demand": float}).iloc[:, ::-1].to_parquet(folder / "part-10")
    for litter in ("_SUCCESS", ".part-2.parquet.crc", "desktop.ini"):
        (folder / litter).write_text("x")
    assert shops(load_spec(shops_spec(folder))) == SHOPS.values.tolist()


def test_a_column_in_the_folders_names_is_not_lost(folder, table_spec):
    FRAME.to_parquet(folder, partition_cols=["defect_rate", "case"])
    spec = load_spec(table_spec(folder, "keep = ['case']"))
    assert table_columns(pickle.loads(pickle.dumps(spec))) == COLUMNS


def test_a_folder_that_is_not_one_table_is_refused(folder, table_spec):
    assert "no Parquet files" in refusal(table_spec(folder))
    FRAME[["setup_cost"]].to_parquet(folder / "a.parquet")
    FRAME.to_csv(folder / "more.csv")
    assert "'more.csv' is passed over" in warned(table_spec(folder))[1]
    FRAME.to_parquet(folder / "b.parquet")
    assert "differ in the columns ['case', 'defect_rate']" in refusal(table_spec(folder))
    (folder / "b.parquet").write_bytes(b"")
    assert "part 'b.parquet': cannot be read" in refusal(table_spec(folder))
    (folder / "_delta_log").mkdir()
    assert "old versions" in refusal(table_spec(folder))
