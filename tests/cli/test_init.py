import dataclasses

import pandas as pd

from jaxinv import load_spec
from jaxinv.spec.resolved import Sweep
from tests.specs import EXAMPLE


def test_the_first_spec_is_example_1_under_shared_run(cli, tmp_path):
    path = tmp_path / "new" / "plan.toml"
    assert cli("init", path).status == 0
    spec = load_spec(path)
    assert dataclasses.replace(spec, sweep=Sweep()) == load_spec(EXAMPLE, model="shared_run")
    assert all(model in path.read_text("ascii") for model in ("paper_tables", "paper_equations"))


def test_the_first_spec_runs_and_is_never_overwritten(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "jaxinv run spec.toml" in cli("init").out
    assert cli("run", "spec.toml").status == 0
    assert pd.read_parquet("results/spec/scenarios")["joint_profit"].notna().all()
    (tmp_path / "spec.toml").write_text("mine", "utf-8")
    refused = cli("init")
    assert (refused.status, "already exists" in refused.err) == (2, True)
    assert (tmp_path / "spec.toml").read_text("utf-8") == "mine"
