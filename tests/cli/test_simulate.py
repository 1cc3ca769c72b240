import json

import pytest


def test_the_text_sets_both_profits_beside_the_units_and_books(cli, write_spec):
    status, out, err = cli("simulate", write_spec())
    assert (status, err) == (0, "")
    for expected in ("158,808.8", "156,860.07", "made", "returned", "manufacturer_setup"):
        assert expected in out


def test_json_holds_the_given_policy_under_the_given_model(cli, write_spec):
    policy = ["--shipments", "13, 9", "--cycle-time", "0.2,0.32"]
    overrides = ["--model", "balanced", "--set", "demand_at_r2=1200"]
    document = json.loads(cli("simulate", write_spec(), *policy, *overrides, "--json").out)
    assert document["model"] == "balanced"
    assert document["joint_profit"] == pytest.approx(document["model_joint_profit"], rel=1e-11)
    assert [row["shipments"] for row in document["policy"]] == [13, 9]
    assert [row["sold"] for row in document["units"]] == [2000, 1200]
    profits = [row["channel_profit"] for row in document["books"]]
    assert sum(profits) == pytest.approx(document["joint_profit"])


def test_the_plot_is_of_the_named_retailer_and_leaves_the_json_whole(cli, write_spec, tmp_path):
    path = tmp_path / "stock.svg"
    outcome = cli("simulate", write_spec(), "--json", "--plot", path, "--retailer", "r2")
    assert json.loads(outcome.out)["model"] == "paper_tables"
    figure = path.read_text(encoding="utf-8")
    for expected in ("run for r2", "9 shipments of 532.6 units", "material", "at the factory"):
        assert expected in figure


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shipments 2,2 --cycle-time 30,1", "longest cycle time that works is 25.97"),
        ("--shipments 13;9 --cycle-time 1,1", "not a list of numbers"),
        ("--shipments 13,9", "needs both"),
        ("--plot stock.gif", ".png, .svg or .pdf"),
        ("--plot stock.png --retailer r3", "r1, r2"),
        ("--retailer r2", "goes with --plot"),
        ("--set P=100", "production_rate"),
    ],
)
def test_wrong_input_exits_2_and_prints_no_result(cli, write_spec, flags, message):
    status, out, err = cli("simulate", write_spec(), *flags.split())
    assert (status, out) == (2, "")
    assert message in err
