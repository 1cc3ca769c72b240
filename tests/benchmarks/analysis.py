"""`analyze` beside SALib's `sobol.analyze`, and the rate at which sampled designs build rows.

The comparison favours SALib. It gets one output, already in memory. `analyze` reads the Parquet
files and gives indices for five outputs, as well as DGSM, quantiles and policy counts.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv.spec.resolved import SAMPLED_DESIGNS
from jaxinv.sweep.designs.build import build_design
from tests.benchmarks.harness import Result, best_times
from tests.sampling import salib_indices

SPEC = Path(__file__).parents[2] / "sweeps/drivers.toml"
# With the spec's five factors and a sixth, a base point has 8 rows, which makes 2^20 outputs.
SAMPLES = 2**17
CHUNK = 2**15


def measure(device):
    spec = jaxinv.load_spec(SPEC)
    sixth = replace(spec.sweep.factors[-1], column="order_cost_scale", parameter="order_cost")
    factors = (*spec.sweep.factors, sixth)
    sweep = replace(spec.sweep, factors=factors, samples=SAMPLES, second_order=False)
    yield from _against_salib(replace(spec, sweep=sweep), device)
    for kind in SAMPLED_DESIGNS:
        yield _row_rate(replace(spec, sweep=replace(sweep, design=kind, samples=2**30)))


def _against_salib(spec, device):
    names = [factor.column for factor in spec.sweep.factors]
    answers = {}
    with tempfile.TemporaryDirectory() as folder:
        results = jaxinv.run(spec, Path(folder) / "run", device=device)
        outputs = results.to_pandas(["joint_profit"])["joint_profit"].to_numpy(float)
        contenders = {
            "ours": lambda: answers.update(ours=jaxinv.analyze(results)),
            "theirs": lambda: answers.update(theirs=salib_indices(outputs, names)),
        }
        seconds = best_times(contenders, rounds=3)
    ours = answers["ours"].indices.query("output == 'joint_profit'").set_index("factor").loc[names]
    for order, key in (("first_order", "S1"), ("total_order", "ST")):
        np.testing.assert_allclose(ours[order], answers["theirs"][key], atol=1e-9)
        np.testing.assert_allclose(
            ours[f"{order}_conf"], answers["theirs"][f"{key}_conf"], rtol=0.3
        )
    yield Result(f"analyze, seconds for {len(outputs):,} scenarios", seconds["ours"])
    yield Result(
        "analyze against SALib's sobol.analyze", seconds["theirs"] / seconds["ours"], ">= 5"
    )


def _row_rate(spec):
    design = build_design(spec)
    seconds = best_times({"rows": lambda: design.rows(design.size - CHUNK, design.size)})["rows"]
    return Result(f"{spec.sweep.design} rows a second, one core", CHUNK / seconds)
