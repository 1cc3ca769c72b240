"""The report on ten million scenarios, beside the sweep that made them. Both are whole commands."""

import sys
import tempfile
from pathlib import Path

from tests.benchmarks.harness import Result, peak_memory

EXAMPLE = Path(__file__).parents[2] / "sweeps/example1.toml"
# The README's surface, with ten times its levels of demand.
SWEEP = """
[sweep.vary]
production_rate = {{ from = 5000, to = 16000, steps = 500 }}
product_deterioration = {{ from = 0, to = 0.3, steps = 400 }}
demand = {{ from = 0.8, to = 1.2, steps = {levels}, relative = true }}
"""
# The first round fills the compile and font caches, so the best round is one with both warm.
ROUNDS = 3


def measure(device, levels=50):
    jaxinv = [sys.executable, "-m", "jaxinv"]
    with tempfile.TemporaryDirectory() as scratch:
        spec, out = Path(scratch, "surface.toml"), Path(scratch, "surface")
        text = f"extends = '{EXAMPLE.as_posix()}'\n{SWEEP.format(levels=levels)}"
        spec.write_text(text, encoding="utf-8")
        sweep = [*jaxinv, "run", spec, "--out", out, "--overwrite", "--quiet"]
        sweep += ["--device", device] if device else []
        rounds = [
            (peak_memory(sweep)[0], *peak_memory([*jaxinv, "report", out])) for _ in range(ROUNDS)
        ]
        size = (out / "report.html").stat().st_size
    sweep_seconds, report_seconds, peaks = zip(*rounds, strict=True)
    yield Result("report: seconds", min(report_seconds))
    yield Result("report: time / the sweep's", min(report_seconds) / min(sweep_seconds), "<= 1")
    yield Result("report: peak memory, GB", max(peaks) / 1e9, "< 1.5")
    yield Result("report: size, MB", size / 1e6, "< 10")
