"""No search proves an own model's optimum global, so a sample is solved again with more starts."""

import math

import numpy as np

from jaxinv.model.protocol import BatchValues, Solver
from jaxinv.spec.resolved import Spec, base_values
from jaxinv.store.layout import Span
from jaxinv.store.phrases import counted
from jaxinv.sweep.designs.rows import Design
from jaxinv.sweep.values import parameter_values

# A fault in one scenario of twenty shows in 96% of such samples.
_SAMPLED = 64


def doubt_about_sample(spec: Spec, solver: Solver, design: Design, share: Span) -> str | None:
    """A warning, if more starts improve any answer in a sample of the scenarios in `share`."""
    if spec.declaration.is_built_in or not share.size:
        return None
    numbers = share.start + np.random.default_rng(0).choice(
        share.size, min(_SAMPLED, share.size), replace=False
    )
    rows = [design.rows(number, number + 1).factors for number in numbers.tolist()]
    columns = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    values = parameter_values(base_values(spec), spec.sweep.factors, columns)
    return _doubt(solver, values, [f"scenario {number}" for number in numbers])


def doubt_about_base_case(spec: Spec, solver: Solver) -> str | None:
    """Likewise, for the base case."""
    return _doubt(solver, base_values(spec), ["the base case"])


def _doubt(solver: Solver, values: BatchValues, names: list[str]) -> str | None:
    found = solver.recheck(values)
    if found is None or not (improved := np.count_nonzero(found.gains > 0)):
        return None
    most = int(np.nanargmax(found.gains))
    gain = found.gains[most]
    outcome = f"earns {gain:.6g} more" if math.isfinite(gain) else "has a policy after all"
    among = f" in {improved} of {counted(len(found.gains), 'scenario')} tried" * (len(names) > 1)
    return (
        f"The search misses the best policy{among}: with far more starts, {names[most]} "
        f"{outcome}. {found.remedy}"
    )
