import shutil
import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("name", "flags", "title"),
    [
        ("grid", "", "Best joint profit"),
        ("grid", "--x P --at demand=1.2 --value cycle_time --retailer r2", "cycle_time_at_r2"),
        ("grid", "--retailer r2", "Best number of shipments for r2"),
        ("grid", "--scenario 2000", "In scenario 2000."),
        ("single", "", "Profit against n for r1"),
        ("one_at_a_time", "", "How far each factor moves joint profit"),
        ("saltelli", "", "What drives joint_profit"),
        ("random", "--value regret", "Regret of keeping"),
        ("random", "--kind policy --x P --y S", "Each dot is a scenario."),
        ("table", "", "Best joint profit in each case"),
    ],
)
def test_plot_picks_the_figure_that_suits_the_design_and_flags(
    cli, run, tmp_path, name, flags, title
):
    path = tmp_path / "new folder" / "figure.svg"
    assert cli("plot", run(name).path, "--out", path, *flags.split()) == (0, f"Wrote {path}\n", "")
    assert title in path.read_text(encoding="utf-8")


def test_plot_speaks_plainly_if_the_spec_has_units(cli, write_spec, tmp_path):
    spec = write_spec('[units]\nmoney = "€"\ntime = "day"\n[sweep.vary]\nP = [7000, 8000]')
    cli("run", spec, "--out", tmp_path / "out")
    cli("plot", tmp_path / "out", "--out", tmp_path / "a.svg")
    figure = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert "joint profit (€ per day)" in figure
    assert "production rate" in figure
    assert "production_rate" not in figure


@pytest.mark.parametrize(("file", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_files_name_picks_the_format(cli, run, tmp_path, file, start):
    assert cli("plot", run("grid").path, "--out", tmp_path / file).status == 0
    assert (tmp_path / file).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("grid", "--x setup_cost", "production_rate, demand_scale, product_deterioration"),
        ("grid", "--at nothing=1", "production_rate, demand_scale, product_deterioration"),
        ("grid", "--value profit", "joint_profit, manufacturer_profit"),
        ("grid", "--value shipments", "shipments_at_r1"),
        ("grid", "--retailer r3", "r1, r2"),
        ("grid", "--retailer r1 --value regret", "not a result of retailer 'r1'"),
        ("grid", "--x P --y production_rate", "Both axes"),
        ("grid", "--x P --at P=8000", "both on an axis and held"),
        ("grid", "--at P=8000 --at D=1 --at theta_v=0.05", "Leave one free"),
        ("grid", "--at P=8000 --at production_rate=9000", "twice"),
        ("grid", "--at P=8000 --at P=9000", "twice"),
        ("grid", "--at demand=2000", "from 0.8 to 1.2"),
        ("grid", "--at demand=nan", "from 0.8 to 1.2"),
        ("grid", "--at demand", "--at setup_cost=500"),
        ("grid", "--at 5", "--at setup_cost=500"),
        ("grid", "--scenario 2775", "from 0 to 2774"),
        ("grid", "--scenario 1 --at P=8000", "not by both"),
        ("grid", "--kind sobol", "saltelli, not grid"),
        ("grid", "--kind tornado --x P", "no use for --x"),
        ("single", "--kind surface", "varies nothing"),
        ("one_at_a_time", "--x P --y S", "never varies two"),
        ("saltelli", "--kind shipments", "shipment_grid = {"),
        ("saltelli", "--value regret", "regret = true"),
        ("saltelli", "--kind sobol --value status", "holds no numbers"),
        ("random", "--kind tornado", "one_at_a_time or grid, not random"),
        ("random", "--at P=8000", "Only a grid"),
        ("table", "--value case", "holds labels"),
        ("infeasible", "--kind distribution", "No scenario"),
        ("infeasible", "--kind tornado", "scenarios with results"),
    ],
)
@pytest.mark.filterwarnings("ignore:The base case")
def test_wrong_input_exits_2_and_writes_nothing(cli, run, tmp_path, name, flags, message):
    status, out, err = cli("plot", run(name).path, "--out", tmp_path / "a.png", *flags.split())
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in err


@pytest.mark.parametrize(
    ("command", "file", "message"),
    [
        ("plot", "figure.gif", ".png, .svg or .pdf"),
        ("plot", "manifest.json/figure.png", "is not a folder"),
        ("report", "manifest.json", ".html"),
    ],
)
def test_a_file_that_cannot_be_the_output_is_refused(cli, run, command, file, message):
    status, _, err = cli(command, run("grid").path, "--out", run("grid").path / file)
    assert status == 2
    assert message in err


def test_an_unfinished_run_is_not_drawn(cli, run, tmp_path):
    folder = shutil.copytree(run("grid").path, tmp_path / "cut")
    next((folder / "scenarios").iterdir()).unlink()
    status, _, err = cli("plot", folder, "--out", tmp_path / "a.png")
    assert status == 2
    assert "unfinished" in err


def test_a_report_needs_neither_jax_nor_a_window_system(run):
    program = (
        "import sys; sys.modules['jax'] = sys.modules['matplotlib.pyplot'] = None\n"
        "from jaxinv.cli.app import main; main()"
    )
    folder = run("table").path
    subprocess.run([sys.executable, "-c", program, "report", folder], check=True)
    assert (folder / "report.html").is_file()
