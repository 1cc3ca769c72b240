"""A spec's solver, and its base case's optimum for the work that cannot do without one."""

from jaxinv.errors import InputError, JaxinvError
from jaxinv.model.declaration import Declaration
from jaxinv.model.protocol import Optimum, Solver
from jaxinv.model.status import LAST_SOLVED, STATUS_NAMES, Status
from jaxinv.solver.built_in import BuiltInSolver
from jaxinv.solver.shared.coupled import SharedRunSolver
from jaxinv.spec.resolved import Spec, base_values


def solver_of(declaration: Declaration, own: Solver | None) -> Solver:
    """The solver that an own model brings, or else that of the built-in model."""
    if declaration.is_coupled:
        return SharedRunSolver(declaration)
    return own or BuiltInSolver(declaration)


def solver_for(spec: Spec) -> Solver:
    """The solver of the spec's model, which has been tried on the base case."""
    solver = solver_of(spec.declaration, spec.own_solver)
    solver.check(base_values(spec))
    return solver


def base_optimum(spec: Spec, solver: Solver, *, needed_by: str, remedy: str) -> Optimum:
    """Solve the base case, or raise an error that says what needs it and what to do instead."""
    best, declaration = solver.solve(base_values(spec)), spec.declaration
    if (code := best.scenarios["status"].item()) > LAST_SOLVED:
        status = STATUS_NAMES[code]
        is_our_fault = code == Status.NOT_CONVERGED and declaration.is_built_in
        place = f"{spec.path}: " if spec.path else ""
        raise (JaxinvError if is_our_fault else InputError)(
            f"{place}{needed_by} needs a best policy, but the base case is {status}: "
            f"{declaration.meaning_of(status)}. {remedy}"
        )
    return best
