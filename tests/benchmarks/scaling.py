"""How the memory and time of `jaxinv run` grow with scenarios, retailers and the shipment grid."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import jaxinv
from tests.benchmarks.harness import Result, peak_memory
from tests.benchmarks.surfaces import SWEEPS, run_command, write_surface


class Cost(NamedTuple):
    seconds: float
    gigabytes: float


def cost(device, *surface, spec=None):
    """The peak memory of one command, and its time as the manifest has it, without imports."""
    with tempfile.TemporaryDirectory() as name:
        out = Path(name, "out")
        _, peak = peak_memory(run_command(spec or write_surface(out.parent, *surface), out, device))
        return Cost(jaxinv.open_results(out).manifest.seconds, peak / 1e9)


def measure(device, scenarios=3_000_000):
    # Also fills the compile cache, so that the first timed run starts as the others do.
    surface = cost(device, spec=SWEEPS / "surface.toml")
    yield Result("peak GB, sweeps/surface.toml", surface.gigabytes, "< 1.5")

    small, large = cost(device, scenarios), cost(device, 10 * scenarios)
    yield Result(f"peak GB, {scenarios:,} scenarios", small.gigabytes)
    yield Result(f"peak GB, {10 * scenarios:,} scenarios", large.gigabytes, "< 1.5")
    yield Result("memory for 10 times the scenarios", large.gigabytes / small.gigabytes, "<= 1.2")
    yield Result("time for 10 times the scenarios", large.seconds / small.seconds, "<= 11")

    sweep = max(scenarios // 1000, 200)
    some, many = cost(device, sweep, 1000), cost(device, sweep, 10_000)
    yield Result(f"peak GB, {sweep:,} scenarios of 10,000 retailers", many.gigabytes, "< 1.5")
    yield Result("time for 10,000 retailers / 1,000", many.seconds / some.seconds, "<= 11")

    wide = cost(device, 200, 5, "shipment_grid = { from = 1, to = 10_000 }")
    yield Result("peak GB, shipment grid from 1 to 10,000", wide.gigabytes, "< 1.5")
