"""`to_pandas` and `to_xarray`, against plain pandas on the same files."""

import json
import operator
import shutil
import sys

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxinv
from jaxinv.store.reading import filters
from jaxinv.store.reading.snapshot import column_names, read_batches
from jaxinv.store.writing import staging
from tests.runs import GRID, parts, sampled, spec_in, tables, with_retailers

NAMES = ["St. Louis", "007", "a_at_b", "<b>東京'\"</b>"]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """Eight parts of two row groups each, with awkward names."""
    folder = tmp_path_factory.mktemp("grid")
    text = GRID.replace("steps = 4", "steps = 5") + "[output]\nshipment_grid = { from = 2, to = 4 }"
    spec = with_retailers(spec_in(folder, text), NAMES)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(staging, "_ROW_GROUP_BYTES", 1)
        patch.setattr("jaxinv.sweep.plan._PARTS_OVER_CHUNKS", 2)
        return jaxinv.run(spec, folder / "out", chunk_size=5)


@pytest.fixture(scope="module")
def wide(grid):
    scenarios, retailers, _ = tables(grid.path).values()
    by_name = {name: rows.set_index("scenario") for name, rows in retailers.groupby("retailer")}
    beside = {
        f"{column}_at_{name}": by_name[name][column].rename_axis(None)
        for column in retailers.columns[2:]
        for name in NAMES
    }
    return scenarios.join(pd.DataFrame(beside))


def test_to_pandas_has_a_row_for_each_scenario_with_retailers_side_by_side(grid, wide):
    pd.testing.assert_frame_equal(grid.to_pandas(), wide)


def test_a_bare_name_is_the_scenarios_column_or_else_every_retailers(grid, wide):
    frame = grid.to_pandas(["manufacturer_profit", "status", "shipments", "status_at_007"])
    at_each = [f"shipments_at_{name}" for name in NAMES]
    expected = wide[["manufacturer_profit", "status", *at_each, "status_at_007"]]
    pd.testing.assert_frame_equal(frame, expected)


OPERATORS = {"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


@given(st.data())
def test_any_columns_and_filter_give_what_pandas_does(grid, wide, data):
    def condition():
        name = data.draw(st.sampled_from(list(wide)))
        value = data.draw(st.sampled_from(wide[name].dropna().tolist()))
        return name, data.draw(st.sampled_from(list(OPERATORS))), value

    def holds(name, sign, value):
        return OPERATORS[sign](wide[name], value) & wide[name].notna()

    columns = data.draw(st.lists(st.sampled_from(list(wide)), max_size=4, unique=True))
    lengths = data.draw(st.lists(st.integers(1, 2), min_size=1, max_size=2))
    either = [[condition() for _ in range(length)] for length in lengths]
    picked = np.any([np.all([holds(*c) for c in every], axis=0) for every in either], axis=0)
    found = grid.to_pandas(columns, either if len(either) > 1 else either[0])
    expected = wide.loc[picked, columns]
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_column_type=False)


def test_a_filter_may_be_an_expression_a_membership_or_one_condition(grid):
    fast = list(range(45, 75))
    assert list(grid.to_pandas(filter=pc.field("production_rate") > 9000).index) == fast
    assert list(grid.to_pandas(filter=[("production_rate", "in", [1e4, 16e3])]).index) == fast
    assert list(grid.to_pandas("status", ("production_rate", ">", 9000)).index) == fast
    assert len(grid.to_pandas([], [("shipments_at_007", "not in", [0])])) == 60  # 15 are null


def test_row_groups_and_columns_that_are_not_asked_for_are_not_read(grid, wide, tmp_path):
    """Whatever must be skipped is overwritten with rubbish, which any read would trip on."""
    folder = shutil.copytree(grid.path, tmp_path / "copy")
    wanted = {"scenario", "retailer", "production_rate", "joint_profit", "cycle_time"}
    for path in folder.glob("*/*.parquet"):
        footer, content = pq.read_metadata(path), bytearray(path.read_bytes())
        for group in map(footer.row_group, range(footer.num_row_groups)):
            for column in map(group.column, range(group.num_columns)):
                if group.column(0).statistics.min < 45 or column.path_in_schema not in wanted:
                    start = column.dictionary_page_offset or column.data_page_offset
                    content[start : start + 16] = b"\xff" * 16
        path.write_bytes(content)
    results, columns = jaxinv.open_results(folder), ["joint_profit", "cycle_time_at_007"]
    found = results.to_pandas(columns, [("production_rate", ">", 9000)])
    pd.testing.assert_frame_equal(found, wide.loc[45:, columns])
    with pytest.raises(jaxinv.InputError, match="cannot be read"):
        results.to_pandas(columns)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"columns": ["joint_proft"]}, "Did you mean 'joint_profit'"),
        ({"columns": ["shipments_at_Paris"]}, r"Retailers: St\. Louis, 007"),
        ({"filter": [("demand", ">", 1)]}, "demand_scale"),
        ({"filter": [("shipments", ">", 1)]}, r"as in 'shipments_at_St\. Louis'"),
        ({"filter": [("joint_profit", "~", 1)]}, "operators"),
        ({"filter": "joint_profit > 1"}, "operators"),
        ({"filter": [("joint_profit", ">", "high")]}, "does not suit"),
        ({"filter": [("status", "in", "optimal")]}, "take a list"),
        ({"filter": [("status", "==", ["optimal"])]}, "take a list"),
        ({"filter": [("joint_profit", "==", None)]}, "null"),
        ({"filter": pc.field("absent") > 1}, "joint_profit"),
    ],
)
def test_a_wrong_column_or_filter_says_what_would_be_right(grid, arguments, message):
    for load in (grid.to_pandas, grid.to_xarray)[: 1 if "columns" in arguments else 2]:
        with pytest.raises(jaxinv.InputError, match=message):
            load(**arguments)


def test_more_than_fits_in_memory_is_an_error_that_says_how_to_narrow_it(grid, monkeypatch):
    monkeypatch.setattr(filters, "available_memory", lambda: 20_000)
    for load in (grid.to_pandas, grid.to_xarray):
        for too_wide in (None, [("scenario", ">", 0)]):
            with pytest.raises(jaxinv.InputError, match=r"memory.*columns=.*filter="):
                load(filter=too_wide)
        assert load(["joint_profit"])["joint_profit"].size == 75
        assert load(filter=[("scenario", "<", 3)])["joint_profit"].size == 3


def test_a_grid_becomes_a_cube_with_named_dimensions(grid):
    cube = grid.to_xarray()
    factors = ["production_rate", "product_deterioration", "demand_scale"]
    assert cube["shipments"].dims == (*factors, "retailer")
    scenarios, retailers, shipments = tables(grid.path).values()
    by_retailer = {"retailer": "retailer"}
    by_count = by_retailer | {"n": "shipments"}
    for rows, inner in ((scenarios, {}), (retailers, by_retailer), (shipments, by_count)):
        levels = {name: scenarios[name].to_numpy()[rows["scenario"]] for name in factors}
        levels |= {dimension: rows[column].to_numpy() for dimension, column in inner.items()}
        cells = cube.sel(pd.DataFrame(levels).to_xarray().data_vars)
        for column in rows.columns.difference(["scenario", *factors, *inner.values()]):
            renamed = f"{column}_at_{[*inner][-1]}" if inner else column
            name = renamed if renamed in cube else column
            np.testing.assert_array_equal(cells[name], rows[column].to_numpy())


def test_a_filtered_cube_shrinks_to_the_levels_that_are_left(grid):
    whole = grid.to_xarray(["joint_profit", "cycle_time"])
    cube = grid.to_xarray(["joint_profit", "cycle_time"], [("joint_profit", ">", 156_000)])
    assert cube.equals(whole.where(whole["joint_profit"] > 156_000, drop=True))
    assert cube["joint_profit"].isnull().any()
    assert grid.to_xarray(filter=[("scenario", "<", 0)])["joint_profit"].size == 0
    with pytest.raises(jaxinv.InputError, match="Did you mean 'cycle_time'"):
        grid.to_xarray(["cycle_tim"])


def test_other_designs_lie_along_scenario_and_the_base_case_has_no_dimension(tmp_path):
    results = jaxinv.run(spec_in(tmp_path, sampled(8)), tmp_path / "sampled")
    cube, frame = results.to_xarray(), results.to_pandas()
    assert dict(cube.sizes) == {"scenario": 8, "retailer": 2}
    np.testing.assert_array_equal(cube.coords["demand_at_r1"], frame["demand_at_r1"])
    np.testing.assert_array_equal(cube["shipments"].sel(retailer="r2"), frame["shipments_at_r2"])
    base = jaxinv.run(spec_in(tmp_path, ""), tmp_path / "base")
    assert base.to_xarray()["shipments"].values.tolist() == [13, 9]
    assert np.isnan(base.to_xarray(filter=[("scenario", ">", 0)])["joint_profit"])


def test_to_xarray_names_its_extra(grid, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(jaxinv.JaxinvError, match=r"\[xarray\]"):
        grid.to_xarray()


def test_an_unfinished_run_gives_its_whole_parts_only_when_asked(grid, wide, tmp_path):
    folder = shutil.copytree(grid.path, tmp_path / "copy")
    parts(folder)[1].unlink()
    results = jaxinv.open_results(folder, allow_unfinished=True)
    assert (results.complete, len(results)) == (False, 65)
    assert "unfinished: 65 of 75" in repr(results)
    pd.testing.assert_frame_equal(results.to_pandas(), wide.drop(range(10, 20)))
    assert sum(map(len, read_batches(results, "retailers", ["cycle_time"]))) == 65 * len(NAMES)


def test_batches_come_in_order_with_the_files_columns(grid):
    for table, rows in tables(grid.path).items():
        assert column_names(grid, table) == list(rows)
        batches = list(read_batches(grid, table, ["scenario"], pc.field("status") == "optimal"))
        found = np.concatenate([batch["scenario"] for batch in batches])
        np.testing.assert_array_equal(found, rows.query("status == 'optimal'")["scenario"])


def test_the_summary_is_useful_and_keeps_names_as_text(grid):
    for fact in ("75", "paper_tables", "demand_scale", "15 infeasible", NAMES[3], "to_pandas"):
        assert fact in repr(grid)
    assert "&lt;b&gt;東京" in grid._repr_html_()
    assert "<b>" not in grid._repr_html_()


def test_results_outlive_a_change_of_directory(grid, monkeypatch, tmp_path):
    monkeypatch.chdir(grid.path.parent)
    results = jaxinv.open_results(grid.path.name)
    monkeypatch.chdir(tmp_path)
    assert len(results.to_pandas(["status"])) == 75


def test_results_that_were_overwritten_since_they_were_opened_are_not_misread(tmp_path):
    stale = jaxinv.run(spec_in(tmp_path, sampled(8)), tmp_path / "out")
    jaxinv.run(spec_in(tmp_path, sampled(8, seed=1)), tmp_path / "out", overwrite=True)
    with pytest.raises(jaxinv.InputError, match="another run has replaced it"):
        stale.to_pandas()


def test_what_is_no_sound_result_does_not_open(grid, tmp_path):
    with pytest.raises(jaxinv.InputError, match="no folder"):
        jaxinv.open_results(tmp_path / "absent")
    with pytest.raises(jaxinv.InputError, match=r"no manifest\.json"):
        jaxinv.open_results(tmp_path)
    manifest = json.loads((grid.path / "manifest.json").read_bytes())
    for change in ({"progress": "half"}, {"spec": {}}, {"format_version": 0}):
        (tmp_path / "manifest.json").write_text(json.dumps(manifest | change), encoding="utf-8")
        with pytest.raises(jaxinv.InputError, match="damaged"):
            jaxinv.open_results(tmp_path)
