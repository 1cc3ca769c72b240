"""`jaxinv analyze` on real runs."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxinv
from tests.sampling import drawn, example_spec, inputs, salib_indices, store_run

UNCERTAIN = """
    [sweep.vary]
    demand_at_r1 = { dist = "normal", mean = 2000, sd = 20 }
    production_cost = { dist = "triangular", low = 0.7, mode = 1, high = 1.6 }
    defect_rate = { dist = "beta", a = 2, b = 5, low = 0.01, high = 0.15 }
"""
SALTELLI = '[sweep]\ndesign = "saltelli"\nsamples = 512\n'
SWEEPS = {
    "base case": "",
    "grid": "[sweep.vary]\nproduction_rate = [RATE, 3100]\nsetup_cost = [1, 500]",
    "one_at_a_time": '[sweep]\ndesign = "one_at_a_time"\n[sweep.vary]\nP = [RATE, 3100]',
    "saltelli": SALTELLI
    + 'second_order = true\n[sweep.vary]\nP = { dist = "uniform", low = 3000, high = RATE }',
    "random": '[sweep]\ndesign = "random"\nsamples = 1\n[sweep.vary]\n'
    'P = { dist = "uniform", low = 3000, high = RATE }',
}


@pytest.fixture
def run(cli, write_spec, tmp_path):
    def run(text):
        assert cli("run", write_spec(text), "--out", tmp_path / "out", "--quiet").status == 0
        return tmp_path / "out"

    return run


def test_json_has_salibs_indices_in_the_promised_shape(cli, run):
    folder = run(SALTELLI + UNCERTAIN + "[output]\nregret = true")
    status, out, err = cli("analyze", folder, "--json")
    assert (status, err) == (0, "")
    document = json.loads(out)
    frame = jaxinv.open_results(folder).to_pandas()
    names = ["demand_at_r1", "production_cost", "defect_rate"]
    assert len(document["indices"]) == 7
    for output, by_factor in document["indices"].items():
        theirs = salib_indices(frame[output].to_numpy(float), names)
        ours = pd.DataFrame(by_factor)[names].T
        assert list(ours) == ["first_order", "first_order_conf", "total_order", "total_order_conf"]
        np.testing.assert_allclose(ours["first_order"], theirs["S1"], atol=1e-9)
        np.testing.assert_allclose(ours["total_order"], theirs["ST"], atol=1e-9)

    # Profit is close to linear in these, so the derivatives tell nearly the same story.
    for row in document["dgsm"]:
        total = document["indices"]["joint_profit"][row["factor"]]["total_order"]
        assert row["importance"] == pytest.approx(total, abs=0.02)
    assert document["risk"][1]["p95"] == pytest.approx(frame["regret"].quantile(0.95))
    assert document["risk"] == jaxinv.analyze(folder).risk.to_dict("records")


def test_a_transfer_price_has_no_effect_on_a_chain_whose_books_balance(cli, run):
    transfer = 'wholesale_price = { dist = "uniform", low = 5, high = 45 }'
    folder = run(f'model = "balanced"\n{SALTELLI}{UNCERTAIN}{transfer}')
    analysis = jaxinv.analyze(folder)
    moved = analysis.indices.query("factor == 'wholesale_price' and effect == 'some'")
    assert list(moved["output"]) == ["manufacturer_profit"]
    out = cli("analyze", folder).out
    assert "No effect on joint_profit at any point: wholesale_price." in out
    assert "No effect on joint_profit, by its derivatives: wholesale_price." in out


@pytest.mark.parametrize("rate", ["9000", "3200"], ids=["partly infeasible", "wholly infeasible"])
@pytest.mark.parametrize("design", SWEEPS)
def test_every_design_is_shown_with_its_infeasible_rows_counted(cli, run, design, rate):
    folder = run(SWEEPS[design].replace("RATE", rate))
    text, as_json = cli("analyze", folder), cli("analyze", folder, "--json")
    assert (text.status, as_json.status) == (0, 0)
    assert "nan" not in text.out.lower().split()
    statuses = pd.read_parquet(folder / "scenarios")["status"].value_counts().to_dict()
    rows = json.loads(as_json.out)["statuses"]
    assert {row["status"]: row["scenarios"] for row in rows} == statuses
    if "infeasible" in statuses:
        assert f"{statuses['infeasible']:,} infeasible" in text.out
    assert ("Warning" in as_json.err) == (design == "saltelli")


def test_long_tables_are_cut_and_names_stay_text(cli, tmp_path):
    spec = example_spec("saltelli", [drawn("[red]x"), drawn("\x1b[2J")], samples=64, retailers=50)
    x, y = inputs(spec)
    store_run(tmp_path, spec, x + y, shipments=1 + 30 * x[:, None])
    out = cli("analyze", tmp_path).out
    assert "[red]x" in out
    assert "\x1b" not in out
    assert "--full shows 100 more results" in out
    assert "shipment_quantity_at_r50" in cli("analyze", tmp_path, "--full").out


def test_a_few_cases_get_a_row_each_and_the_best_box(cli, run, tmp_path):
    rows = "case,P,D_at_r1\ncalm,8000,2000\nrush,8000,9000\nfeast,8000,9500\nslow,3000,2000\n"
    (tmp_path / "cases.csv").write_text(rows + "dull,8000,2000\nfast,9000,2000\n")
    table = '[sweep]\ndesign = "table"\ntable = "cases.csv"\nkeep = ["case"]\n'
    folder = run(table + "[output]\ngradients = false")
    out = cli("analyze", folder).out
    assert ["calm", "optimal", "156,860.07"] in [line.split()[:3] for line in out.splitlines()]
    assert "5% lie" not in out
    found = jaxinv.discover(folder)
    assert (found.box.to_numpy().tolist(), found.density) == ([["demand_at_r1", 9000, 9500]], 1)


def test_a_folder_that_is_no_run_is_wrong_input(cli, tmp_path):
    status, out, err = cli("analyze", tmp_path)
    assert (status, out) == (2, "")
    assert "not a jaxinv result" in err
    with pytest.raises(jaxinv.InputError, match="not a value of type Spec"):
        jaxinv.analyze(example_spec("grid", []))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SALTELLI + 'correlation = [["defect_rate", "c_v", 0.5]]' + UNCERTAIN, "independent"),
        (SALTELLI + UNCERTAIN + "setup_cost = [400, 600]", "distribution"),
        (SALTELLI + UNCERTAIN.replace("mode = 1,", "mode = 2,"), "mode"),
    ],
)
def test_a_sample_that_would_mislead_is_refused(cli, write_spec, tmp_path, text, cause):
    status, _, err = cli("run", write_spec(text), "--out", tmp_path / "out")
    assert status == 2
    assert cause in err


def test_a_scenario_with_one_unbounded_retailer_counts_toward_no_policy(run):
    folder = run("""
        [sweep.vary]
        setup_cost = [0]
        material_order_cost = [0]
        order_cost_at_r2 = [0]
        shipment_cost_at_r2 = [0, 150]
        [output]
        gradients = false
    """)
    assert list(pd.read_parquet(folder / "retailers")["shipments"].isna()) == [0, 1, 0, 0]
    analysis = jaxinv.analyze(folder)
    assert list(analysis.policies["scenarios"]) == [1]
    assert list(analysis.shipments["scenarios"]) == [1, 1]
    assert "1 unbounded" in analysis.notes[0]
