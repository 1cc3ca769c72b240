"""Indices for any output, from any rows and for groups; and the table of variations."""

import csv
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from SALib.analyze import sobol

import jaxinv
from jaxinv import InputError, analyze
from tests.conftest import ROOT
from tests.runs import EXAMPLE
from tests.sampling import ANGLES, TRUTH, drawn, example_spec, inputs, ishigami, store_run

NO_GRADIENTS = {"gradients": False}  # whose kernels would have to be compiled


def example_1(**sweep):
    return jaxinv.load_spec({"extends": str(EXAMPLE), "sweep": sweep, "output": NO_GRADIENTS})


def first_order(analysis, output="joint_profit"):
    table = analysis.first_order.query("output == @output")
    return table.set_index("factor")["first_order"].sort_index()


@pytest.mark.parametrize("design", ["random", "latin_hypercube", "sobol", "saltelli"])
def test_first_order_recovers_ishigamis(tmp_path, design):
    spec = example_spec(design, ANGLES, samples=2**14)
    run = store_run(tmp_path, spec, 157_000 + ishigami(*inputs(spec)), part_size=9973)
    np.testing.assert_allclose(first_order(analyze(run)), TRUTH["first_order"], atol=0.015)


def test_a_small_sample_gives_idle_factors_no_share(tmp_path):
    spec = example_spec("random", [drawn(f"x{at:02}") for at in range(40)], samples=200)
    analysis = analyze(store_run(tmp_path, spec, inputs(spec)[0]))
    leader, *idle = first_order(analysis)
    assert leader > 0.98
    assert np.mean(idle) < 0.02  # uncorrected, it is 13 / 199
    assert any("From only 200" in note for note in analysis.notes)


def test_a_users_own_sample_is_ranked_and_its_correlation_named(tmp_path):
    a, b, c = np.random.default_rng(0).normal(size=(3, 2000))
    table = pd.DataFrame({"p": 50 + a, "S": 500 + 0.8 * a + 0.6 * b, "P": 8000 + c})
    spec = example_1(design="table", table=table)
    analysis = analyze(jaxinv.run(spec, tmp_path / "run"))
    shares = first_order(analysis)[["retail_price", "setup_cost", "production_rate"]]
    np.testing.assert_allclose(shares, [1, 0.8**2, 0], atol=0.03)
    assert any("correlated: retail_price with setup_cost." in note for note in analysis.notes)


@pytest.mark.parametrize("second_order", [False, True])
def test_groups_agree_with_salib_and_with_ishigamis_parts(tmp_path, second_order):
    groups = (("ends", ("x", "z")),)
    spec = example_spec("saltelli", ANGLES, samples=2**11, groups=groups, second_order=second_order)
    profit = ishigami(*inputs(spec))
    analysis = analyze(store_run(tmp_path, spec, profit, part_size=997), ["joint_profit"])
    ours = analysis.indices.set_index("factor").loc[["ends", "y"]]
    problem = {"num_vars": 3, "names": list("xyz"), "groups": ["ends", "y", "ends"]}
    theirs = sobol.analyze(problem, profit, second_order, num_resamples=2, seed=1)
    np.testing.assert_allclose(ours["first_order"], theirs["S1"], atol=1e-9)
    np.testing.assert_allclose(ours["total_order"], theirs["ST"], atol=1e-9)
    np.testing.assert_allclose(ours["first_order"], TRUTH["total_order"][:2], atol=0.02)
    assert len(first_order(analysis)) == 3


@pytest.mark.parametrize("design", ["sobol", "saltelli"])
def test_any_column_of_numbers_gets_indices(tmp_path, design):
    spec = example_spec(design, ANGLES, samples=1024)
    x, y, z = inputs(spec)
    run = store_run(tmp_path, spec, x, line_utilization=y, quantity=np.column_stack([z, x]))
    analysis = analyze(run, ["line_utilization", "retailer_profit"])
    table = analysis.indices if design == "saltelli" else analysis.first_order
    assert table.groupby("output")["factor"].first().to_dict() == {
        "line_utilization": "y",
        "retailer_profit_at_r1": "z",
        "retailer_profit_at_r2": "x",
    }
    with pytest.raises(InputError, match="Did you mean 'line_utilization'"):
        analyze(run, ["line_utilisation"])
    with pytest.raises(InputError, match="holds no numbers"):
        analyze(run, ["status"])


def test_example_3s_variations_are_table_6(tmp_path):
    spec = jaxinv.load_spec(ROOT / "sweeps/example3.toml").replace(output=NO_GRADIENTS)
    table = analyze(jaxinv.run(spec, tmp_path / "run")).variations
    text = resources.files("jaxinv.analysis.paper").joinpath("table6.csv").read_text("utf-8")
    printed = {
        (row["parameter"], float(row["value"])): row for row in csv.DictReader(text.split("\n"))
    }
    assert list(table["percent_change"]) == [-20, -10, 0, 10, 20] * 14
    names = {"n": "shipments", "q": "shipment_quantity", "qm": "material_quantity"}
    names = {
        f"{h}{r}": f"{n}_at_r{r}"
        for h, n in (names | {"Q": "order_quantity"}).items()
        for r in "12"
    }
    compared = 0
    for row in table.to_dict("records"):
        paper = printed.pop((row["factor"], row["value"]))
        best = int(paper["best_n1"]), int(paper["best_n2"])
        assert (row["shipments_at_r1"], row["shipments_at_r2"]) == best
        assert row["joint_profit"] == pytest.approx(float(paper["best_JTP"]), abs=1e-4)
        if best == (int(paper["n1"]), int(paper["n2"])):
            for heading, name in names.items():
                if not paper["misprint"].startswith(f"{heading} "):
                    decimals = len(paper[heading].partition(".")[2])
                    assert f"{row[name]:.{decimals}f}" == paper[heading]
            compared += 1
    assert (compared, printed) == (60, {})


def test_demand_is_varied_at_all_retailers_beside_one(tmp_path):
    vary = {"demand_at_r1": [1000], "demand": {"values": [1.1], "relative": True}}
    spec = example_1(design="one_at_a_time", vary=vary)
    table = analyze(jaxinv.run(spec, tmp_path / "run")).variations
    first, second = spec.retailers.demand
    demands = [[1000, second], [1.1 * first, 1.1 * second]]
    best = jaxinv.solve(spec.chain, spec.retailers.replace(demand=demands), model=spec.model)
    np.testing.assert_allclose(table["joint_profit"], best.joint_profit, rtol=1e-12)
    assert list(table["percent_change"]) == [-50, 10]
