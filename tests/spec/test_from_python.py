"""Specs from mappings, `Spec.replace`, and `solve` with a spec or with mappings."""

import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxinv
from jaxinv import InputError, load_spec
from jaxinv.spec.document import from_document, to_document
from tests.runs import GRID, sampled
from tests.specs import EXAMPLE, EXAMPLE_DATA, refusal

BASE = load_spec(EXAMPLE)
RETAILERS = pd.DataFrame(EXAMPLE_DATA["retailers"])


def test_a_mapping_gives_what_its_file_does(write_spec):
    assert load_spec(EXAMPLE_DATA) == BASE
    vary = {
        "P": np.array([3000, 6000, 8000, 10000, 16000]),
        "theta_v": {"from": 0, "to": np.float64(0.3), "steps": np.int8(4)},
        "demand": {"values": (0.8, 1, pd.Series([1.2])[0]), "relative": np.True_},
    }
    assert load_spec({"extends": EXAMPLE, "sweep": {"vary": vary}}) == load_spec(write_spec(GRID))


def test_a_mappings_paths_are_relative_to_the_working_folder(tmp_path, monkeypatch):
    shutil.copy(EXAMPLE, tmp_path / "base.toml")
    RETAILERS[:1].to_csv(tmp_path / "one.csv", index=False)
    monkeypatch.chdir(tmp_path)
    spec = load_spec({"extends": "base.toml", "retailers": {"file": "one.csv"}})
    assert spec.retailer_names == ("r1",)
    with pytest.raises(InputError, match="came from no file"):
        jaxinv.run(spec)


@pytest.mark.parametrize(
    "retailers", [BASE.retailers, RETAILERS, vars(BASE.retailers), RETAILERS.to_dict("list")]
)
def test_the_base_case_as_objects(retailers):
    assert load_spec({"model": BASE.model, "chain": BASE.chain, "retailers": retailers}) == BASE


def test_a_mapping_is_checked_like_a_file_and_left_unchanged():
    keys = {
        "extends": EXAMPLE,
        "chain": {"setup_cost": True, "P": np.ones(2), "defect_rate": 5, "setup_cots": 1},
        "sweep": {"vary": {"demand": np.array([1, np.nan])}},
        "ouput": {},
    }
    before = pickle.dumps(keys)
    message = refusal(keys)
    assert pickle.dumps(keys) == before
    for expected in (
        "\n  chain.setup_cost: must be a number, not true",
        "chain.P: must be a number, not [1.0, 1.0]. To vary it",
        "For 5%, write 0.05",
        "Did you mean 'setup_cost'?",
        "sweep.vary.demand.values, item 2: must be a finite number",
        "Did you mean 'output'?",
    ):
        assert expected in message


def test_what_no_file_could_hold_is_refused():
    loop = {}
    loop["vary"] = loop
    assert "nested too deeply" in refusal({"extends": EXAMPLE, "sweep": loop})
    assert "keys must be text, not 3" in refusal({"extends": EXAMPLE, "chain": {3: 1}})
    swept = BASE.retailers.replace(demand=np.ones((3, 2)))
    assert "demand has the shape (3, 2)" in refusal({"extends": EXAMPLE, "retailers": swept})


def test_replace_changes_what_it_names_and_keeps_the_rest(write_spec):
    output = "[output]\nregret = true\nshipment_grid = { from = 2, to = 3 }\n"
    correlated = sampled(8).replace("seed = 0", 'seed = 3\ncorrelation = [["P", "theta_v", 0.5]]')
    for sweep in (GRID, correlated):
        spec = load_spec(write_spec(sweep + output))
        changed = spec.replace(model="balanced", chain={"S": 650})
        text = f'model = "balanced"\n[chain]\nS = 650\n{sweep}{output}'
        assert changed == load_spec(write_spec(text))
        assert changed.replace(model=spec.model, chain=spec.chain) == spec == spec.replace()
        assert spec.replace(sweep=None, output={}) == BASE


@given(st.floats(0, 1e6), st.floats(1, 1e4))
def test_replacements_in_any_order_give_the_same_spec(setup_cost, demand):
    chain, retailers = {"setup_cost": setup_cost}, [{"name": "r2", "demand": demand}]
    spec = BASE.replace(chain=chain).replace(retailers=retailers)
    assert spec == BASE.replace(retailers={"demand": {"r2": demand, "r1": 2000}}, chain=chain)
    assert (spec.chain.setup_cost, list(spec.retailers.demand)) == (setup_cost, [2000, demand])


@pytest.mark.parametrize(
    "sweep", [{"vary": {"demand_at_r2": [1, 2]}}, {"table": pd.DataFrame({"demand_at_r2": [1, 2]})}]
)
def test_a_factor_follows_its_retailer(sweep):
    spec = BASE.replace(sweep=sweep)
    assert spec.sweep.factors[0].retailer == 1
    assert spec.replace(retailers=RETAILERS[::-1]).sweep.factors[0].retailer == 0
    with pytest.raises(InputError, match="demand_at_r2"):
        spec.replace(retailers=RETAILERS[:1])


def test_under_another_extends_a_specs_own_values_hold(write_spec):
    other = write_spec("[chain]\nP = 9000\nS = 1\nu = 1", name="other.toml")
    spec = load_spec(write_spec(f"[chain]\nS = 2\n{GRID}"), model="balanced")
    changed = spec.replace(chain={"u": 7}).replace(extends=other)
    assert changed.chain == BASE.chain.replace(
        production_rate=9000, setup_cost=2, reject_handling_cost=7
    )
    assert (changed.model, changed.sweep) == ("balanced", spec.sweep)


def test_replace_refuses_an_unknown_key_and_serves_a_stored_spec():
    with pytest.raises(InputError, match=r"setup_cost: .* belongs in \[chain\]"):
        BASE.replace(setup_cost=3)
    stored = from_document(to_document(BASE))
    assert stored.replace(chain={"S": 3}) == BASE.replace(chain={"S": 3})
    assert pickle.loads(pickle.dumps(BASE)).replace(chain={"S": 3}).chain.setup_cost == 3


def test_solve_takes_a_specs_base_case(write_spec):
    for spec in (BASE, EXAMPLE, load_spec(write_spec(GRID))):
        best = jaxinv.solve(spec)
        assert (best.model, best.names, list(best.shipments)) == (BASE.model, ("r1", "r2"), [13, 9])
    balanced = jaxinv.solve(BASE.chain, BASE.retailers, model="balanced")
    assert jaxinv.solve(BASE, model="balanced").joint_profit == balanced.joint_profit
    with pytest.raises(InputError, match="its own retailers"):
        jaxinv.solve(BASE, BASE.retailers)


def test_solve_takes_mappings_for_a_built_in_model():
    rates = np.array([7000.0, 8000.0, 9000.0])
    wanted = jaxinv.solve(
        BASE.chain.replace(production_rate=rates), BASE.retailers, model=BASE.model
    )
    chain = {key: value for key, value in vars(BASE.chain).items() if key != "production_rate"}
    for retailers in (RETAILERS, RETAILERS.drop(columns="name").to_dict("list"), BASE.retailers):
        best = jaxinv.solve(chain | {"P": rates}, retailers, model=BASE.model)
        assert best.names == ("r1", "r2")
        np.testing.assert_array_equal(best.cycle_time, wanted.cycle_time)
    for wrong, message in (
        (chain, "also needs production_rate"),
        (chain | {"P": 1, "production_rate": 1}, "twice"),
        (chain | {"production_rat": 1}, "Did you mean 'production_rate'"),
        (chain | {"demand": 1}, "belongs in retailers"),
    ):
        with pytest.raises(InputError, match=message):
            jaxinv.solve(wrong, BASE.retailers, model=BASE.model)
