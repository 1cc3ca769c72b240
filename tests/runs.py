"""Specs and checks that the tests of runs and result folders share."""

import dataclasses
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv

EXAMPLE = Path(__file__).parent.parent / "sweeps/example1.toml"

# 60 scenarios, of which the 12 on the slowest line are infeasible.
GRID = """
[sweep.vary]
production_rate = [3000, 6000, 8000, 10000, 16000]
product_deterioration = { from = 0, to = 0.3, steps = 4 }
demand = { values = [0.8, 1.0, 1.2], relative = true }
"""


def sampled(samples, design="sobol", seed=0):
    """Varies the parameters that GRID does, so that both run on the same compiled kernels."""
    return f"""
[sweep]
design = "{design}"
samples = {samples}
seed = {seed}
[sweep.vary]
production_rate = {{ dist = "uniform", low = 3500, high = 12000 }}
product_deterioration = {{ dist = "loguniform", low = 0.01, high = 0.3 }}
demand_at_r1 = {{ dist = "triangular", low = 1800, mode = 2000, high = 2300 }}
"""


def ordinary(samples):
    """Needs only the lean search and no gradients, for processes that must compile their own."""
    return sampled(samples, "random").replace("3500", "9000") + "[output]\ngradients = false"


def spec_in(folder, text):
    """Example 1 with more text, for fixtures that outlive one test."""
    path = folder / "spec.toml"
    path.write_text(f"extends = '{EXAMPLE.as_posix()}'\n{text}", encoding="utf-8")
    return jaxinv.load_spec(path)


def spec_file(results):
    """The file that `spec_in` wrote beside a result folder."""
    return results.path.with_name("spec.toml")


def with_retailers(spec, names):
    """The spec with Example 1's demand shared unevenly among the named retailers."""
    weights = np.linspace(1, 2, len(names))
    values = {key: (column[0],) * len(names) for key, column in spec.retailer_values.items()}
    values["demand"] = tuple((3500 * weights / weights.sum()).tolist())
    return dataclasses.replace(spec, retailer_names=tuple(names), retailer_values=values)


def tables(folder):
    """Every table, read as a user would."""
    names = (name for name in ("scenarios", "retailers", "shipments") if (folder / name).exists())
    return {name: pd.read_parquet(folder / name) for name in names}


def assert_same_tables(folder, expected, rtol=1e-9):
    found, wanted = tables(folder), tables(expected)
    assert found.keys() == wanted.keys()
    for name in wanted:
        pd.testing.assert_frame_equal(found[name], wanted[name], rtol=rtol, atol=1e-9)


def contents(folder):
    """Each file's bytes, to show that nothing has changed."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def parts(folder, table="scenarios"):
    return sorted((folder / table).glob("*"))


def start_run(*arguments, **options):
    command = [sys.executable, "-m", "jaxinv", "run", *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, encoding="utf-8", **options)


def wait_for_parts(process, folder, count):
    while len(parts(folder)) < count:
        assert process.poll() is None, process.communicate()
        time.sleep(0.002)
