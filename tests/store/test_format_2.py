"""Folders that the second release wrote must open, analyse and resume for good."""

import shutil
from pathlib import Path

import jax
import pytest

import jaxinv
from tests.runs import assert_same_tables, parts

KEPT = Path(__file__).parents[1] / "data/format-2"


def test_a_shared_run_opens_with_its_plan_groups_and_words():
    results = jaxinv.open_results(KEPT / "shared")
    assert (results.manifest.format_version, results.status_counts) == (2, {"at_shelf_life": 64})
    assert results.spec == jaxinv.load_spec(KEPT / "shared.toml")
    assert (results.spec.words.title, results.spec.plan["shipments"]) == ("A kept run", (2, 2))
    row = results.to_pandas().loc[5]
    assert (row["kept_status"], row["shipments_at_r1"]) == ("feasible", 2)
    assert row["regret"] == pytest.approx(1160.0237367569353, rel=1e-14)
    leader = jaxinv.analyze(results).indices.iloc[0]
    assert (leader["factor"], leader["total_order"]) == ("costs", pytest.approx(1.0016457461))


def test_an_own_models_run_opens_and_is_reported_without_the_model(tmp_path):
    folder = shutil.copytree(KEPT / "own", tmp_path / "own")
    assert list(jaxinv.open_results(folder).to_pandas()["lot"]) == pytest.approx(
        [100, 50, 200, 200]
    )
    assert "lot = 100" in jaxinv.write_report(folder).read_text("utf-8")


def test_an_own_model_has_the_stored_fingerprint_unless_jax_has_changed(cli, tmp_path):
    folder = shutil.copytree(KEPT / "own", tmp_path / "own")
    outcome = cli("run", KEPT / "own.toml", "--out", folder)
    if jax.__version__ == "0.10.2" or outcome.status == 0:
        assert "already complete" in outcome.out
    else:
        assert "install jax==0.10.2" in outcome.err


@pytest.mark.parametrize(("version", "is_named"), [("0.9.9", True), (jax.__version__, False)])
def test_another_fingerprint_is_laid_to_jax_if_that_has_changed(cli, tmp_path, version, is_named):
    kept = shutil.copytree(KEPT, tmp_path / "kept")
    for name, old, new in (("own/manifest.json", "0.10.2", version), ("lot.py", "/ 2", "/ 3")):
        (kept / name).write_text((kept / name).read_text("utf-8").replace(old, new), "utf-8")
    refusal = cli("run", kept / "own.toml", "--out", kept / "own").err
    assert "it has changed" in refusal
    assert (f"install jax=={version}" in refusal) == is_named


@pytest.mark.filterwarnings("ignore:The stored scenarios were solved by jaxinv")
def test_a_part_that_is_solved_again_today_is_the_same(tmp_path):
    folder = shutil.copytree(KEPT / "shared", tmp_path / "shared")
    parts(folder)[1].unlink()
    jaxinv.run(KEPT / "shared.toml", folder)
    assert_same_tables(folder, KEPT / "shared", rtol=1e-7)


@pytest.mark.parametrize(
    ("spec", "folder"),
    [("../format-1/spec.toml", "../format-1/results"), ("shared.toml", "shared")],
)
def test_a_kept_run_is_already_complete_and_stays_as_it_is(cli, tmp_path, spec, folder):
    copy = shutil.copytree(KEPT / folder, tmp_path / "copy")
    assert "already complete" in cli("run", KEPT / spec, "--out", copy).out
    assert (copy / "manifest.json").read_bytes() == (KEPT / folder / "manifest.json").read_bytes()
