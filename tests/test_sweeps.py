"""The ready specs in sweeps/."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest

import jaxinv
from jaxinv.sweep.designs.build import build_design
from tests.conftest import ROOT

SWEEPS = ROOT / "sweeps"


def printed(name):
    with resources.files("jaxinv.analysis.paper").joinpath(name).open(encoding="utf-8") as file:
        return pd.read_csv(file)


def results_of(name, folder):
    return jaxinv.run(jaxinv.load_spec(SWEEPS / name), folder / "out").to_pandas()


@pytest.mark.parametrize("path", sorted(SWEEPS.glob("*.toml")), ids=lambda path: path.name)
def test_a_ready_spec_loads_without_a_warning_and_gives_rows(path, tmp_path):
    spec = jaxinv.load_spec(path)
    design = build_design(spec, tmp_path)
    last = design.rows(design.size - 1, design.size).factors
    assert list(last) == [factor.column for factor in spec.sweep.factors]
    assert np.isfinite(list(last.values())).all()


def test_example_2_gives_table_5(tmp_path):
    frame, table = results_of("example2.toml", tmp_path), printed("table5.csv")
    np.testing.assert_array_equal(
        frame[["situation", "shipments_at_r1", "shipments_at_r2", "joint_profit"]].round(),
        table[["situation", "n1", "n2", "JTP"]],
    )


def test_example_3_gives_table_6_with_its_errata_mended(tmp_path):
    frame, table = results_of("example3.toml", tmp_path).iloc[1:], printed("table6.csv")
    assert list(frame["factor"]) == list(table["parameter"])
    np.testing.assert_array_equal(
        frame[["shipments_at_r1", "shipments_at_r2", "joint_profit"]].round(4),
        table[["best_n1", "best_n2", "best_JTP"]],
    )
