"""A spec that names a user's own model: its file, its parameters, and names that collide."""

import sys

import pandas as pd
import pytest

import jaxinv
from jaxinv import InputError, load_spec
from jaxinv.spec.document import from_document, to_document
from tests.lot_sizing import ALONE, LOTS_FILE, SHOPS
from tests.specs import EXAMPLE, EXAMPLE_DATA, refusal


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "lots.py").write_text(LOTS_FILE, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def model(parameters=(), per_retailer=(), decisions=("x",), outputs=(), **more):
    return jaxinv.Model(
        parameters={name: jaxinv.Parameter() for name in parameters}
        | {name: jaxinv.Parameter(per_retailer=True) for name in per_retailer},
        decisions=dict.fromkeys(decisions, jaxinv.Real(0, 1)),
        profit=lambda x, p: getattr(x, decisions[0]),
        outputs=lambda x, p: dict.fromkeys(outputs, 1.0),
        **more,
    )


def test_the_file_is_relative_to_the_spec_that_names_it(folder):
    (folder / "models").mkdir()
    (folder / "lots.py").rename(folder / "models/lots.py")
    values = "\n".join(f"{name} = {value}" for name, value in ALONE["chain"].items())
    (folder / "models/base.toml").write_text(f'model = "lots.py:alone"\n[chain]\n{values}')
    spec = load_spec({"extends": "models/base.toml"})
    assert isinstance(spec.model, jaxinv.Model)
    assert (spec.chain, spec.chain.setup, spec.retailers) == (ALONE["chain"], 400, None)
    assert from_document(to_document(spec)).declaration == spec.declaration


def test_the_file_and_its_neighbours_are_read_afresh_and_leave_nothing_behind(folder):
    (folder / "lots.py").write_text(LOTS_FILE.replace("SCALE = 1.0", "from rates import SCALE"))
    prints, path = [], list(sys.path)
    for text in ("SCALE = 1.0", "SCALE = 2.0", "SCALE = 1.0  # as before"):
        (folder / "rates.py").write_text(text)
        prints.append(load_spec(ALONE).declaration.fingerprint)
    assert prints[0] == prints[2] != prints[1]
    assert (sys.path, "rates" in sys.modules) == (path, False)
    assert sorted(file.name for file in folder.iterdir()) == ["lots.py", "rates.py"]


@pytest.mark.parametrize(
    ("written", "source", "expected"),
    [
        ("lots.py", None, 'as in "carbon.py:model"'),
        ("lot.py:alone", None, "Did you mean 'lots.py'?"),
        ("lots.py:alon", None, "defines no 'alon'. Did you mean 'alone'?"),
        ("lots.py:profit", None, "is a function, not a Model. Its models are: alone, shops."),
        ("lots.py:alone", "x = 1", "Write alone = jaxinv.Model(...)"),
        ("lots.py:alone", "x = 1\ny = (", "lots.py:2 raised SyntaxError"),
        ("lots.py:alone", "def f():\n    1 / 0\nf()", "lots.py:2 raised ZeroDivisionError"),
        ("lots.py:alone", "raise SystemExit(3)", "lots.py:1 raised SystemExit"),
    ],
)
def test_a_file_that_gives_no_model(folder, written, source, expected):
    if source:
        (folder / "lots.py").write_text(source)
    message = refusal(ALONE | {"model": written})
    assert message.startswith("model: ")
    assert expected in message


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (ALONE | {"chain": {}}, "chain: missing setup, h, g, room, demand, freight"),
        (ALONE | {"chain": ALONE["chain"] | {"h": -1}}, "chain.h: must be a finite number 0 or"),
        (ALONE | {"chain": ALONE["chain"] | {"P": 1}}, "chain.P: unknown key"),
        (ALONE | {"retailers": [{"name": "a"}]}, "takes no retailers"),
        (SHOPS | {"retailers": None}, "retailers: there are none"),
        (SHOPS | {"chain": ALONE["chain"]}, "chain.demand: unknown key here. It belongs in [[ret"),
        (SHOPS | {"sweep": {"vary": {"n": [1, 2]}}}, "It is a decision"),
        (SHOPS | {"sweep": {"table": pd.DataFrame({"H": [1]})}}, "Did you mean 'h'?"),
        (ALONE | {"sweep": {"table": pd.DataFrame({"h": [1], "t": [1]}), "keep": ["t"]}}, "output"),
        (SHOPS | {"output": {"costs": True}}, "output.costs: lots.py:shops has no itemised costs"),
        (SHOPS | {"output": {"shipment_grid": {"to": 3}}}, "needs a built-in model"),
    ],
)
def test_the_spec_is_held_to_the_models_declaration(keys, expected):
    assert expected in refusal(keys)


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ({"outputs": ["Status"]}, "output 'Status' collides with the results' own column 'status'"),
        ({"parameters": ["regret"]}, "parameter 'regret' collides"),
        ({"decisions": ["d_joint_profit_d_a"]}, "results' own column"),
        ({"outputs": ["x"]}, "output 'x' collides with the decision of that name"),
        ({"outputs": ["X"]}, "ignore a column's case"),
        ({"parameters": ["x"]}, "decision 'x' collides with the parameter"),
        ({"per_retailer": ["name"]}, "'name' collides"),
        ({"per_retailer": ["a"], "parameters": ["a_scale"]}, "scales a in a sweep"),
        ({"outputs": ["two words"]}, "letters, digits and _"),
        ({"extends": "balanced", "decisions": ["retail_price"]}, "a parameter of balanced"),
        ({"extends": "balanced", "parameters": ["beta"]}, "may give false_accept_rate"),
    ],
)
def test_a_name_that_collides_is_refused_with_its_line(names, expected):
    with pytest.raises(InputError, match=r"test_own_models\.py:\d+") as caught:
        load_spec({"model": model(**names)})
    assert expected in str(caught.value)


def test_parameters_may_differ_in_case_until_they_are_columns_together():
    spec = load_spec({"model": model(["P", "p", "X"]), "chain": {"P": 1, "p": 2, "X": 3}})
    assert spec.replace(sweep={"vary": {"p": [1]}}).sweep.factors[0].parameter == "p"
    for vary in ({"p": [1], "P": [1]}, {"X": [1]}):
        with pytest.raises(InputError, match="ignore a column's case"):
            spec.replace(sweep={"vary": vary})


def test_a_name_may_hold_at_unless_a_retailer_makes_it_ambiguous():
    keys = {"model": model(per_retailer=["cost_at_dock"], outputs=["x_at_end"])}
    spec = load_spec(keys | {"retailers": [{"name": "a", "cost_at_dock": 1}]})
    for sweep in (
        {"vary": {"cost_at_dock_at_a": [1]}},
        {"table": pd.DataFrame({"Cost at dock at A": [1]})},
    ):
        (factor,) = spec.replace(sweep=sweep).sweep.factors
        assert (factor.parameter, factor.retailer) == ("cost_at_dock", 0)
    retailers = [{"name": "end", "cost_at_dock": 1}]
    assert "'x_at_end' would name two things" in refusal(keys | {"retailers": retailers})


def test_an_extending_models_values_are_added_to_an_inherited_table(folder):
    pd.DataFrame(EXAMPLE_DATA["retailers"]).to_csv("shops.csv", index=False)
    (folder / "base.toml").write_text(f"extends = '{EXAMPLE}'\n[retailers]\nfile = 'shops.csv'")
    own = model(["tax"], ["km"], extends="balanced")
    keys = {"extends": "base.toml", "model": own, "chain": {"tax": 2}}
    assert "retailers.r2: missing km" in refusal(keys)
    spec = load_spec(keys | {"retailers": [{"name": "r2", "km": 9}, {"name": "r1", "km": 4}]})
    assert (list(spec.retailers.km), list(spec.retailers.demand)) == ([4, 9], [2000, 1500])
    assert spec.replace(model="paper_tables") == load_spec(EXAMPLE)


def test_a_full_list_of_retailers_replaces_under_an_extending_model_too(folder):
    first = "\n".join(f"{key} = {value!r}" for key, value in EXAMPLE_DATA["retailers"][0].items())
    (folder / "one.toml").write_text(f"extends = '{EXAMPLE}'\n[[retailers]]\n{first}")
    own = model(per_retailer=["km"], extends="balanced")
    spec = load_spec({"extends": "one.toml", "model": own, "retailers": {"km": 4}})
    assert spec.retailer_names == ("r1",)
