"""How many scenarios a sweep has, and whether that is within the limits."""

import math
from collections.abc import Sized

from jaxinv.spec.limits import MAX_SCENARIOS, MAX_SOBOL_DIMENSIONS, MAX_SOBOL_POINTS
from jaxinv.spec.problems import Place
from jaxinv.spec.resolved import SOBOL_DESIGNS, Spec, Sweep


def scenario_count(spec: Spec) -> int:
    """The number of rows that a run of `spec` has."""
    return _count(spec.sweep)


def check_size(sweep: Sweep, place: Place) -> None:
    """Record a sweep that is beyond the limits, and warn of a Sobol sample that is unbalanced."""
    if sweep.design in SOBOL_DESIGNS and sweep.samples is not None:
        _check_sobol(sweep, sweep.samples, place)
    count = _count(sweep)
    if count > MAX_SCENARIOS:
        place.problem(
            f"about 10^{math.log10(count):.1f} scenarios are over the limit of {MAX_SCENARIOS:,}. "
            "Take fewer steps or samples."
        )


def _count(sweep: Sweep) -> int:
    if sweep.table is not None:
        return sweep.table.rows
    if sweep.samples is not None:
        if sweep.design != "saltelli":
            return sweep.samples
        return sweep.samples * (len(sweep.factors) * (2 if sweep.second_order else 1) + 2)
    lengths = [len(factor.values) for factor in sweep.factors if isinstance(factor.values, Sized)]
    return 1 + sum(lengths) if sweep.design == "one_at_a_time" else math.prod(lengths)


def _check_sobol(sweep: Sweep, samples: int, place: Place) -> None:
    most_factors = MAX_SOBOL_DIMENSIONS // (2 if sweep.design == "saltelli" else 1)
    if len(sweep.factors) > most_factors:
        place.key("vary").problem(
            f"{len(sweep.factors):,} factors are over the limit of {most_factors:,} "
            f"for a {sweep.design} design."
        )
    below = 1 << (samples.bit_length() - 1)
    if samples > MAX_SOBOL_POINTS:
        place.key("samples").problem(
            f"{samples:,} is over the limit of 2^{MAX_SOBOL_POINTS.bit_length() - 1} "
            f"({MAX_SOBOL_POINTS:,}) Sobol points."
        )
    elif samples != below:
        nearest = below if samples - below < 2 * below - samples else 2 * below
        place.key("samples").warn(
            f"{samples} is not a power of two, so the Sobol points are not evenly spread and "
            f"estimates are less accurate. The nearest is {nearest}."
        )
