"""The programs that a batch is put through. Each returns columns by name.

A search's columns describe the policy that it found, and two more kernels can add to them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxinv.model.channel import Channel, Values, build_channel
from jaxinv.model.definition import Model
from jaxinv.model.feasible import can_run, in_domain
from jaxinv.model.profit import channel_cost, itemised_books, policy_figures
from jaxinv.model.status import LAST_WITH_FIGURES, Status
from jaxinv.solver.branches import best_at
from jaxinv.solver.compiled import Kernel
from jaxinv.solver.fusion import together
from jaxinv.solver.implicit import profit_gradient
from jaxinv.solver.lean import lean_search
from jaxinv.solver.policy import Policy
from jaxinv.solver.thorough import thorough_search

_Search = Callable[[Model, Channel, Any], Policy]


def _search_and_describe(
    model: Model, values: Values, argument: Any, search: _Search
) -> dict[str, Array]:
    channel = together(build_channel(values))
    found = search(model, channel, argument)
    status = jnp.where(channel.line_share < 1, found.status, Status.INFEASIBLE)
    status = jnp.where(in_domain(values), status, Status.INVALID)
    # A missing T makes every figure that follows from it NaN.
    present = status <= LAST_WITH_FIGURES
    status, time, shipments = together(
        (
            status.astype(float),
            jnp.where(present, found.cycle_time, jnp.nan),
            jnp.where(present, found.shipments, 0.0),
        )
    )
    figures = policy_figures(model, channel, time, shipments)
    figures["channel_profit"] = channel.revenue - channel_cost(model, channel, time, shipments)
    return together(figures) | {
        "status": status,
        "shipments": shipments,
        "cycle_time": time,
        "gross_demand": channel.gross_demand,
    }


def _thorough(model: Model, channel: Channel, _: None) -> Policy:
    return thorough_search(model, channel)


def _given_shipments(model: Model, channel: Channel, given: Policy) -> Policy:
    return best_at(model, channel, given.shipments)


def _given_policy(model: Model, channel: Channel, given: Policy) -> Policy:
    runs = can_run(model, channel, given.cycle_time, given.shipments)
    return given._replace(status=jnp.where(runs, given.status, Status.INFEASIBLE))


def _books(model: Model, values: Values, policy: Policy) -> dict[str, Array]:
    books = itemised_books(model, values, policy.cycle_time, policy.shipments)
    return _blanked(policy, books)


def _derivatives(model: Model, values: Values, policy: Policy, *names: str) -> dict[str, Array]:
    gradient = profit_gradient(model, values, policy)
    return _blanked(policy, {name: gradient[name] for name in names})


def _blanked(policy: Policy, figures: dict[str, Array]) -> dict[str, Array]:
    present = policy.status <= LAST_WITH_FIGURES
    return together({name: jnp.where(present, figure, jnp.nan) for name, figure in figures.items()})


LEAN = Kernel(_search_and_describe, (lean_search,))
# Its loops run until a tile's slowest channel is done, and hard channels are few.
THOROUGH = Kernel(_search_and_describe, (_thorough,), cpu_tile=64)
GIVEN_SHIPMENTS = Kernel(_search_and_describe, (_given_shipments,))
GIVEN_POLICY = Kernel(_search_and_describe, (_given_policy,))
BOOKS = Kernel(_books)


def derivatives_kernel(names: Sequence[str]) -> Kernel:
    """The kernel for the best profit's derivatives in these parameters, and no others."""
    return Kernel(_derivatives, tuple(sorted(set(names))))
