"""Whether the line can meet the base case's demand."""

from jaxinv.errors import InputError
from jaxinv.model.parameters import pass_rate
from jaxinv.spec.resolved import Spec, base_values


def require_feasible_base(spec: Spec) -> None:
    """Raise an InputError that gives the production rate needed, if the spec's is too low."""
    values = base_values(spec)
    passing = pass_rate(
        values["defect_rate"], values["false_reject_rate"], values["false_accept_rate"]
    )
    # Python's floats overflow to infinity in silence, where NumPy's warn.
    needed = sum(
        demand / share
        for demand, share in zip(spec.retailer_values["demand"], passing[0].tolist(), strict=True)
    )
    rate = spec.chain_values["production_rate"]
    if not needed < rate:
        place = f"{spec.path}: " if spec.path else ""
        raise InputError(
            f"{place}the base case is infeasible: a production_rate of {rate:.15g} cannot meet "
            f"demand. With the units that inspection rejects, it must be above {needed:.10g}."
        )
