"""Regret for today's plan, `kept_status`, and what a rerun does with a spec's words and plan."""

import shutil

import jax
import numpy as np
import pytest

import jaxinv
from tests.runs import EXAMPLE, contents, parts
from tests.store.test_format_1 import KEPT

pytestmark = pytest.mark.filterwarnings("ignore:.*some scenarios will be invalid")

PLAN = {"shipments": {"r1": 13, "r2": 9}, "cycle_time": 0.25}
RATES = [-1, 3000, 3860, 4000, 4300, 4600, 8000, 9000]


def planned(**keys):
    sweep = {"vary": {"production_rate": RATES, "product_deterioration": [0.01, 0.05]}}
    output = {"regret": True, "gradients": False}
    written = {"extends": EXAMPLE, "plan": PLAN, "sweep": sweep, "output": output}
    return jaxinv.load_spec(written | keys)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return jaxinv.run(planned(), tmp_path_factory.mktemp("kept") / "out", chunk_size=5)


def test_regret_prices_todays_plan_and_kept_status_says_whether_it_can_be_run(results):
    rows, spec = results.to_pandas(), results.spec
    chain = spec.chain.replace(**rows[["production_rate", "product_deterioration"]])
    with jax.enable_x64(True):
        kept = jaxinv.joint_profit([0.25] * 2, [13, 9], chain, spec.retailers, model=spec.model)
    np.testing.assert_allclose(rows.regret, rows.joint_profit - np.asarray(kept), atol=1e-6)
    assert list(rows.kept_status.isna()) == list(rows.status == "invalid")
    assert list(rows.kept_status == "infeasible") == list(
        np.isnan(kept) & (rows.status != "invalid")
    )
    assert set(rows.kept_status[rows.production_rate >= 8000]) == {"feasible"}
    # Before any decay, demand and rejects take 3,852 units of the line's rate.
    assert "line_overloaded" in set(rows.kept_status[rows.production_rate.between(3852, 4000)])
    picked = results.to_pandas(filter=[("kept_status", "==", "feasible")])
    assert list(picked.index) == list(rows.index[rows.kept_status == "feasible"])
    with pytest.raises(jaxinv.InputError, match="Did you mean 'feasible'"):
        results.to_pandas(filter=[("kept_status", "==", "feasable")])


def test_the_share_stands_beside_every_regret_statistic(results, cli, tmp_path):
    rows, analysis = results.to_pandas(), jaxinv.analyze(results)
    share = (rows.kept_status == "line_overloaded").mean()
    assert analysis.risk.set_index("output").overloaded_share["regret"] == share > 0
    table = analysis.kept_statuses.set_index("kept_status")
    assert table.scenarios.to_dict() == rows.kept_status.value_counts().to_dict()
    assert table.share_of_worst[rows.kept_status[rows.regret.idxmax()]] == 1

    written = f"{round(100 * share, 1):g}%"
    assert written in cli("analyze", results.path).out
    for kind in ("distribution", "surface"):
        path = tmp_path / f"{kind}.svg"
        cli("plot", results.path, "--kind", kind, "--value", "regret", "--out", path)
        assert all(words in path.read_text("utf-8") for words in (written, "today's plan"))


def test_the_runs_summary_gives_the_share(cli, write_spec, tmp_path):
    text = "[sweep.vary]\nP = [3000, 3950, 8000, 9000]\n[output]\nregret = true\ngradients = false"
    out = cli("run", write_spec(text), "--out", tmp_path / "out").out
    assert "counts the 25% of scenarios in which it overloads the line" in out
    assert "leaves out the 25%" in out


def test_new_words_are_taken_up_and_another_plan_is_another_run(results, tmp_path):
    folder = shutil.copytree(results.path, tmp_path / "out")
    before = contents(folder)
    renamed = planned(title="Bakery", units={"time": "week"})
    assert jaxinv.run(renamed, folder).spec == renamed == jaxinv.open_results(folder).spec
    assert {name for name, data in contents(folder).items() if data != before[name]} == {
        "manifest.json"
    }
    with pytest.raises(jaxinv.InputError, match=r"plan.shipments.r2: was 9.0, is now 8.0"):
        jaxinv.run(renamed.replace(plan={"shipments": {"r2": 8}}), folder)


def test_a_plan_that_prices_nothing_is_stored_and_may_change(tmp_path):
    spec = planned(output={"gradients": False})
    assert jaxinv.run(spec, tmp_path).manifest.format_version == 1
    other = spec.replace(plan={"cycle_time": 0.5})
    assert jaxinv.run(other, tmp_path).spec.plan == other.plan


@pytest.mark.filterwarnings("ignore:The stored scenarios were solved by jaxinv")
def test_a_run_of_release_1_goes_on_without_kept_status(cli, tmp_path):
    folder = shutil.copytree(KEPT / "results", tmp_path / "results")
    assert "already complete" in cli("run", KEPT / "spec.toml", "--out", folder).out
    assert contents(folder) == contents(KEPT / "results")

    parts(folder)[0].unlink()
    resumed = jaxinv.run(jaxinv.load_spec(KEPT / "spec.toml").replace(title="Old"), folder)
    assert (resumed.manifest.format_version, resumed.spec.words.title) == (1, "Old")
    assert "kept_status" not in resumed.to_pandas()
    assert any("no kept_status" in note for note in jaxinv.analyze(resumed).notes)

    afresh = jaxinv.run(resumed.spec, folder, overwrite=True)
    assert afresh.manifest.format_version == 2
    assert set(afresh.to_pandas().kept_status) == {"feasible"}
