"""Scenario tables stream: ten times the rows take the same memory."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from tests.benchmarks.harness import Result, peak_memory
from tests.specs import EXAMPLE

FEW, MANY = 10**6, 10**7
WRITERS = {"csv": pyarrow.csv.write_csv, "parquet": pyarrow.parquet.write_table}


def scenarios(rows):
    random = np.random.default_rng(0)
    return pa.table(
        {
            "case": np.arange(rows),
            "production_rate": random.uniform(6000, 12000, rows).round(1),
            "setup_cost": random.uniform(400, 600, rows).round(2),
            "defect_rate": random.uniform(0.01, 0.1, rows).round(5),
            "demand_at_r1": random.uniform(1500, 2500, rows).round(),
        }
    )


def run(folder, kind, rows, device):
    """The seconds and peak bytes of `jaxinv run` on a table of this many rows."""
    WRITERS[kind](scenarios(rows), folder / f"table.{kind}")
    spec, out = folder / "spec.toml", folder / "out"
    spec.write_text(
        f"extends = '{EXAMPLE.as_posix()}'\n"
        f"[sweep]\ndesign = 'table'\ntable = 'table.{kind}'\nkeep = ['case']\n",
        encoding="utf-8",
    )
    options = ["--device", device] if device else []
    cost = peak_memory(
        [sys.executable, "-m", "jaxinv", "run", spec, "--out", out, "--quiet", *options]
    )
    shutil.rmtree(out)
    return cost


def measure(device):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(folder, "csv", FEW, device)  # fills the compile cache, since compiling takes memory
        for kind in WRITERS:
            _, few_bytes = run(folder, kind, FEW, device)
            seconds, many_bytes = run(folder, kind, MANY, device)
            label = f"{kind} table of {MANY:,} rows"
            yield Result(
                f"{label}: peak memory over that of {FEW:,}", many_bytes / few_bytes, "<= 1.2"
            )
            yield Result(f"{label}: peak memory, GB", many_bytes / 1e9, "< 1.5")
            yield Result(f"{label}: scenarios a second", MANY / seconds)
