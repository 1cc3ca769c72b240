"""The base case's optimum, for the work that cannot do without one."""

from jaxinv.errors import InputError, JaxinvError
from jaxinv.model.status import LAST_WITH_FIGURES, STATUS_MEANINGS, STATUS_NAMES, Status
from jaxinv.solver.batch import Optimum, solve_scenarios
from jaxinv.spec.resolved import Spec, base_values


def base_optimum(spec: Spec, *, needed_by: str, remedy: str) -> Optimum:
    """Solve the base case, or raise an error that says what needs it and what to do instead."""
    best = solve_scenarios(base_values(spec), model=spec.model)
    if (code := best.scenarios["status"].item()) > LAST_WITH_FIGURES:
        status = STATUS_NAMES[code]
        failure = JaxinvError if code == Status.NOT_CONVERGED else InputError
        place = f"{spec.path}: " if spec.path else ""
        raise failure(
            f"{place}{needed_by} needs a best policy, but the base case is {status}: "
            f"{STATUS_MEANINGS[status]}. {remedy}"
        )
    return best
