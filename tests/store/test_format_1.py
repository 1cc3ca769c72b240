"""A folder that the first release wrote must open, analyse and resume for good."""

import shutil
from pathlib import Path

import pytest

import jaxinv
from tests.runs import assert_same_tables, parts

KEPT = Path(__file__).parents[1] / "data/format-1"


def test_it_opens():
    results = jaxinv.open_results(KEPT / "results")
    assert (len(results), results.status_counts) == (80, {"optimal": 80})
    assert results.spec == jaxinv.load_spec(KEPT / "spec.toml")
    best = results.to_pandas().loc[16]
    assert best["joint_profit"] == pytest.approx(160_529.7202189057, rel=1e-14)
    assert (best["shipments_at_r1"], best["shipments_at_r2"]) == (12, 8)
    assert dict(results.to_xarray().sizes) == {"scenario": 80, "retailer": 2, "n": 2}


def test_its_analysis_is_unchanged():
    analysis = jaxinv.analyze(KEPT / "results")
    indices = analysis.indices.set_index(["output", "factor"])["total_order"]["joint_profit"]
    assert indices.to_dict() == pytest.approx(
        {
            "demand_scale": 0.6142702325,
            "product_deterioration": 0.1819749660,
            "production_rate": 0.0062575445,
        },
        abs=1e-9,
    )
    risk = analysis.risk.set_index("output")
    assert list(risk["p50"]) == pytest.approx([156_645.0559400988, 42.3795940556], rel=1e-10)
    assert list(risk["worst_5_percent_mean"]) == pytest.approx(
        [152_476.3762229612, 2232.4611111780], rel=1e-10
    )
    assert tuple(analysis.policies.loc[0, ["shipments", "scenarios"]]) == ((11, 8), 17)


@pytest.mark.filterwarnings("ignore:The stored scenarios were solved by jaxinv")
def test_a_part_that_is_solved_again_today_is_the_same(tmp_path):
    folder = shutil.copytree(KEPT / "results", tmp_path / "results")
    parts(folder)[1].unlink()
    jaxinv.run(KEPT / "spec.toml", folder)
    assert_same_tables(folder, KEPT / "results", rtol=1e-7)
