"""The built-in models as solvers: the tuned search, behind the protocol that all models share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from jaxinv.model.declaration import Declaration
from jaxinv.model.protocol import BatchValues, Columns, Device, Optimum
from jaxinv.solver import batch


@dataclass(frozen=True)
class BuiltInSolver:
    """See `Solver`."""

    declaration: Declaration

    def check(self, base: BatchValues) -> None:
        """A built-in model is never at fault."""

    def solve(self, values: BatchValues, **settings: Any) -> Optimum:
        """Each scenario's best policy."""
        return batch.solve_scenarios(values, model=self.declaration.name, **settings)

    def evaluate(
        self, values: BatchValues, policy: Mapping[str, ArrayLike], **settings: Any
    ) -> Optimum:
        """The results of a given policy."""
        given = (policy["cycle_time"], policy["shipments"])
        return batch.evaluate_policy(values, *given, model=self.declaration.name, **settings)

    def slopes(self, values: BatchValues, optimum: Optimum) -> Columns:
        """Derivatives of each channel's best profit, T and q."""
        return batch.slopes_at(values, optimum, model=self.declaration.name)

    def recheck(self, values: BatchValues, *, device: Device | None = None) -> None:
        """The search already looks wherever these models' profit can peak."""
