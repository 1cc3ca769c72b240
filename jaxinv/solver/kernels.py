"""The programs that a batch is put through: three that search, and three that describe."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxinv.model.channel import Values, build_channel
from jaxinv.model.columns import COST_COLUMNS
from jaxinv.model.definition import Model
from jaxinv.model.feasible import can_run, in_domain
from jaxinv.model.profit import channel_profit, itemised_books, policy_figures
from jaxinv.model.status import LAST_WITH_FIGURES, Status
from jaxinv.solver.branches import best_at
from jaxinv.solver.compiled import Kernel
from jaxinv.solver.fusion import together
from jaxinv.solver.implicit import profit_gradient
from jaxinv.solver.lean import Effort, lean_search
from jaxinv.solver.policy import Policy
from jaxinv.solver.thorough import thorough_search


def _screened(values: Values, policy: Policy) -> Policy:
    """Overrule the status of a channel that no policy can serve."""
    status = jnp.where(build_channel(values).line_share < 1, policy.status, Status.INFEASIBLE)
    status = jnp.where(in_domain(values), status, Status.INVALID)
    return policy._replace(status=status.astype(jnp.int8))


def _lean(model: Model, values: Values, effort: Effort) -> Policy:
    return _screened(values, lean_search(model, build_channel(values), effort))


def _thorough(model: Model, values: Values, _: None) -> Policy:
    return _screened(values, thorough_search(model, build_channel(values)))


def _given_shipments(model: Model, values: Values, given: Policy) -> Policy:
    return _screened(values, best_at(model, build_channel(values), given.shipments))


def _given_policy(model: Model, values: Values, given: Policy) -> Policy:
    runs = can_run(model, build_channel(values), given.cycle_time, given.shipments)
    return _screened(
        values, given._replace(status=jnp.where(runs, given.status, Status.INFEASIBLE))
    )


def _figures(model: Model, values: Values, policy: Policy) -> dict[str, Array]:
    channel = build_channel(values)
    figures = policy_figures(model, channel, policy.cycle_time, policy.shipments)
    figures["cycle_time"] = policy.cycle_time
    figures["channel_profit"] = channel_profit(model, values, policy.cycle_time, policy.shipments)
    shipments = jnp.where(policy.status <= LAST_WITH_FIGURES, policy.shipments, 0)
    return _blanked(policy, figures) | {
        "status": policy.status,
        "shipments": shipments.astype(jnp.int32),
        "gross_demand": channel.gross_demand,
    }


def _books(model: Model, values: Values, policy: Policy) -> dict[str, Array]:
    books = itemised_books(model, values, policy.cycle_time, policy.shipments)
    return _blanked(policy, {name: books[name] for name in COST_COLUMNS})


def _derivatives(model: Model, values: Values, policy: Policy, *names: str) -> dict[str, Array]:
    gradient = profit_gradient(model, values, policy)
    return _blanked(policy, {name: gradient[name] for name in names})


def _blanked(policy: Policy, figures: dict[str, Array]) -> dict[str, Array]:
    present = policy.status <= LAST_WITH_FIGURES
    return together({name: jnp.where(present, figure, jnp.nan) for name, figure in figures.items()})


LEAN = Kernel(_lean)
# Its loops run until a tile's slowest channel is done, and hard channels are few.
THOROUGH = Kernel(_thorough, cpu_tile=64)
GIVEN_SHIPMENTS = Kernel(_given_shipments)
GIVEN_POLICY = Kernel(_given_policy)
FIGURES = Kernel(_figures)
BOOKS = Kernel(_books)


def derivatives_kernel(names: Sequence[str]) -> Kernel:
    """The kernel for the best profit's derivatives in these parameters, and no others."""
    return Kernel(_derivatives, settings=tuple(sorted(set(names))))
