"""`analyze` and `discover` for twelve shops, and how their results show themselves."""

import pytest

import jaxinv
from tests.conftest import ROOT

SPREAD = {"dist": "uniform", "low": 0.6, "high": 1.4, "relative": True}
NAMES = ["demand", "production_rate", "setup_cost", "material_cost", "defect_rate"]
NAMES += ["product_deterioration", "customer_return_cost_at_Airport Terminal 2"]
SWEEPS = {
    "saltelli": {
        "samples": 16,
        "second_order": True,
        "groups": {"costs": ["setup_cost", "material_cost"]},
        "vary": dict.fromkeys(NAMES, SPREAD),
    },
    "random": {"samples": 300, "vary": dict.fromkeys(NAMES, SPREAD)},
    "one_at_a_time": {
        "vary": {name: {"values": [0.5, 1.2, 2], "relative": True} for name in NAMES}
    },
}
WORDS = {"title": "Salads <b>", "units": {"time": "day", "money": "€", "quantity": "bowl"}}


@pytest.fixture(scope="module", params=SWEEPS)
def run(request, tmp_path_factory):
    keys = {"sweep": {"design": request.param, **SWEEPS[request.param]}}
    keys["output"] = {"regret": True, "gradients": False}
    spec = jaxinv.load_spec({"extends": str(ROOT / "tests/data/salad.toml"), **WORDS, **keys})
    return jaxinv.run(spec, tmp_path_factory.mktemp("salad") / "run")


def assert_fits(text):
    lines = [line.rstrip() for line in text.splitlines()]
    assert lines[0] == WORDS["title"]
    assert len(lines) <= 80
    assert max(map(len, lines)) <= 80


def test_the_commands_fit_a_screen_and_use_the_specs_words(run, cli, monkeypatch):
    monkeypatch.chdir(run.path.parent)
    short, full = (cli("analyze", "run", *flags).out for flags in ([], ["--full"]))
    assert_fits(short)
    assert "in € per day" in " ".join(short.split())
    assert "customer_return_cost_at_Airport Terminal 2" in full
    assert "more row" not in full
    found = cli("discover", "run", "--where", "joint_profit < 15000").out
    assert_fits(found)
    assert "joint profit is under 15,000 € per day" in " ".join(found.split())


@pytest.mark.filterwarnings("ignore:.*Sobol' indices leave out")
def test_results_show_their_status_and_notes(run):
    for result in (jaxinv.analyze(run), jaxinv.discover(run)):
        assert_fits(repr(result))
        assert result.notes[0] in " ".join(repr(result).split())
        page = result._repr_html_()
        assert ("Salads &lt;b&gt;" in page, "<b>" in page) == (True, False)
        assert "infeasible" in page
