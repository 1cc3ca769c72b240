"""Whether the line can meet the base case's demand."""

import numpy as np

from jaxinv.errors import InputError
from jaxinv.model.parameters import gross_demand
from jaxinv.spec.resolved import Spec, base_values


def require_feasible_base(spec: Spec) -> None:
    """Raise an InputError that gives the production rate needed, if the spec's is too low."""
    if not spec.declaration.has_line:
        return
    with np.errstate(over="ignore"):
        needed = gross_demand(base_values(spec)).sum()
    rate = spec.chain_values["production_rate"]
    if not needed < rate:
        place = f"{spec.path}: " if spec.path else ""
        raise InputError(
            f"{place}the base case is infeasible: a production_rate of {rate:.15g} cannot meet "
            f"demand. With the units that inspection rejects, it must be above {needed:.10g}."
        )
