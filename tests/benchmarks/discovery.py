"""`discover` beside EMA Workbench's PRIM, if that is installed, and its memory on a large run.

The comparison favours EMA Workbench, which gets its rows in memory. `discover` reads the Parquet
files three times, and also ranks the drivers.
"""

import importlib.util
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxinv
from tests.benchmarks.harness import Result, best_times, peak_memory
from tests.sampling import drawn, example_spec, inputs, listed, store_run

FACTORS, ROWS, MOST_ROWS = 10, 10**6, 10**7
CHOSEN = "joint_profit > 0.5"
SHAPES = {
    "box": lambda x: (x[0] > 0.6) & (x[1] < 0.5) & (x[2] > 0.2) & (x[2] < 0.8),
    "slant": lambda x: x[0] - x[1] > 0.4,
    "ball": lambda x: ((x[:3] - 0.5) ** 2).sum(axis=0) < 0.1,
    "two boxes": lambda x: ((x[0] > 0.7) & (x[1] > 0.6)) | ((x[2] < 0.2) & (x[3] < 0.4)),
    "corner": lambda x: x[:5].sum(axis=0) > 3.3,
    "rare": lambda x: (x[0] > 0.85) & (x[1] < 0.15),
    "common": lambda x: x[0] * x[1] < 0.4,
}
SMALL_SIZES, FLIPPED_SHARES, SEEDS = (200, 1000, 5000), (0, 0.02, 0.1), range(8)


def measure(device):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if importlib.util.find_spec("ema_workbench"):
            yield from _against_ema_on_small_runs(folder)
            yield from _against_ema(folder / "large")
        else:
            print("To compare with EMA Workbench: pip install ema_workbench", file=sys.stderr)
        _planted(folder / "largest", _sample(MOST_ROWS), SHAPES["box"], 0.02)
        command = [sys.executable, "-m", "jaxinv", "discover", folder / "largest"]
        seconds, peak = peak_memory([*command, "--where", CHOSEN])
    yield Result(f"jaxinv discover, seconds for {MOST_ROWS:,} scenarios", seconds)
    yield Result("its peak memory, GB", peak / 1e9, "< 1.5")


def _against_ema(folder):
    run, values, chosen = _planted(folder, _sample(ROWS), SHAPES["box"], 0.02)
    scores = {}
    contenders = {
        "ours": lambda: scores.update(ours=_our_score(run)),
        "theirs": lambda: scores.update(theirs=_their_score(values, chosen)),
    }
    seconds = best_times(contenders, rounds=2)
    yield Result(f"discover, seconds for {ROWS:,} scenarios", seconds["ours"])
    yield Result("discover against EMA Workbench", seconds["theirs"] / seconds["ours"], ">= 20")
    yield Result("its score less EMA's best", scores["ours"] - scores["theirs"], ">= -0.01")


def _against_ema_on_small_runs(folder):
    grid = example_spec("grid", [listed(f"x{at}", 0, 0.25, 0.5, 0.75, 1) for at in range(5)])
    specs = [grid, *(_sample(size, seed) for size in SMALL_SIZES for seed in SEEDS)]
    cases = [(a, b, c) for a in specs for b in SHAPES.values() for c in FLIPPED_SHARES]
    runs = (_planted(folder / str(number), *case) for number, case in enumerate(cases))
    leads = [_our_score(run) - _their_score(values, chosen) for run, values, chosen in runs]
    yield Result(f"score less EMA's best, mean of {len(cases)} small runs", np.mean(leads))
    yield Result("  the worst of them", min(leads), ">= -0.01")
    yield Result("  the number under -0.01", sum(lead < -0.01 for lead in leads))


def _sample(size, seed=0):
    factors = [drawn(f"x{number}") for number in range(FACTORS)]
    return example_spec("random", factors, retailers=1, samples=size, seed=seed)


def _planted(folder, spec, shape, flipped):
    values = inputs(spec)
    chosen = shape(values) ^ (np.random.default_rng(1).random(values.shape[1]) < flipped)
    return store_run(folder, spec, chosen * 1.0, part_size=2**20), values, chosen


def _our_score(run):
    found = jaxinv.discover(run.path, CHOSEN)
    return 2 / (1 / found.coverage + 1 / found.density)


def _their_score(values, chosen):
    with warnings.catch_warnings(action="ignore"):
        from ema_workbench.analysis import prim

        frame = pd.DataFrame(values.T).add_prefix("x")
        # A row counts as chosen from the threshold up, and a last box under it is discarded.
        boxes = prim.Prim(frame, chosen, threshold=1e-9).find_box().peeling_trajectory
    return (2 / (1 / boxes["coverage"] + 1 / boxes["density"])).max()
