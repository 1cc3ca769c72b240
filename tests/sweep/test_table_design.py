import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from jaxinv import InputError, load_spec
from jaxinv.spec.document import from_document, to_document
from jaxinv.sweep.designs.table import TableDesign
from tests.specs import EXAMPLE

ROWS = 70_000  # too many to hold, and more than one block


@pytest.fixture(scope="module")
def frame():
    costs = np.random.default_rng(0).uniform(100, 900, ROWS)
    return pd.DataFrame({"setup_cost": costs, "id": np.arange(ROWS)})


@pytest.fixture
def spec(frame, tmp_path):
    frame.to_csv(tmp_path / "table.csv", index=False)
    return load_spec(EXAMPLE, table=tmp_path / "table.csv", keep=["id"])


@pytest.mark.parametrize("is_staged", [True, False])
def test_rows_are_the_same_however_they_are_cut(spec, frame, tmp_path, is_staged):
    design = TableDesign(spec, tmp_path / "work" if is_staged else None)
    (tmp_path / "table.csv").unlink()
    design = pickle.loads(pickle.dumps(design))
    cuts = [0, 1, 1, 30_000, 69_999, design.size]
    with ThreadPoolExecutor(2) as pool:
        pieces = list(pool.map(design.rows, cuts, cuts[1:]))
    costs = np.concatenate([piece.factors["setup_cost"] for piece in pieces])
    np.testing.assert_array_equal(costs, frame["setup_cost"])
    assert [label for piece in pieces for label in piece.labels["id"].to_pylist()] == [*range(ROWS)]


@pytest.mark.parametrize("zeros", [0, 2**16])
def test_shards_share_one_staged_file_and_mend_a_spoilt_one(spec, tmp_path, zeros):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(TableDesign, [spec] * 2, [tmp_path / "work"] * 2))
    (staged,) = (tmp_path / "work").iterdir()
    whole = staged.read_bytes()
    staged.write_bytes(whole[:1000] + bytes(zeros) + whole[1000 + (zeros or len(whole)) :])
    TableDesign(spec, tmp_path / "work")
    assert staged.read_bytes() == whole


def test_a_table_that_changes_after_loading_is_refused(spec, frame, tmp_path):
    frame.iloc[:-1].to_csv(tmp_path / "table.csv", index=False)
    with pytest.raises(InputError, match=r"table\.csv: has changed"):
        TableDesign(spec, tmp_path / "work")
    assert list((tmp_path / "work").iterdir()) == []


def test_a_stored_spec_knows_its_table_but_cannot_run_it(spec):
    stored = from_document(to_document(spec))
    assert stored == spec
    with pytest.raises(InputError, match="Load the spec file"):
        TableDesign(stored)
