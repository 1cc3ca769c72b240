import datetime
import pickle
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from jaxinv import JaxinvWarning, load_spec
from tests.specs import EXAMPLE, refusal, table_columns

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
