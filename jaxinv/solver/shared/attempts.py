"""The searches that a scenario is put through, each only if those before have not done as well."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinv.model.channel import Values
from jaxinv.model.shared_run import can_share_run
from jaxinv.model.status import Status
from jaxinv.numerics.fusion import together
from jaxinv.solver.shared.guess import Lead
from jaxinv.solver.shared.march import march
from jaxinv.solver.shared.polish import Candidate
from jaxinv.solver.shared.reduced import Plant, Shops, reduce_values
from jaxinv.solver.shared.stages import verdict
from jaxinv.solver.shared.tiling import CPU_TILE_CHANNELS
from jaxinv.solver.shared.tree import MOST_BOXES, search

# Tolerances, as shares of max(ΣpD, |JTP|): the one that is aimed at, and the loosest with which a
# policy is reported.
EXACT = 1e-12
GUARANTEE = 1e-6
# The columns that each attempt hands to the next, as they are before the first. Those with a value
# for each retailer start at 1.
AT_FIRST = {"proved": math.inf, "cost": math.inf, "status": float(Status.NOT_CONVERGED)}
AT_FIRST |= dict.fromkeys(("cycle", "lot", "rent", "lead", "visits"), 0.0)
FOR_EACH = ("shipments", "cycle_time", "lead_shipments")


class Attempt(NamedTuple):
    """A stage, the tolerance that it tries to prove, and its most strides or boxes."""

    stage: Callable[[Values], dict[str, Array]]
    tolerance: float
    patience: float

    @property
    def cpu_channels(self) -> int:
        """The channels in a tile. Few scenarios need branching, and their needs differ widely."""
        return CPU_TILE_CHANNELS // (8 if self.stage is branched else 1)


def marched(values: Values) -> dict[str, Array]:
    """The columns after a march."""
    shops, plant, status, best, patience = _prepared(values)
    lead = Lead(values["lead"], jnp.maximum(values["lead_shipments"], 1.0))
    best, is_proved, visits, lead = march(shops, plant, best, lead, values["tolerance"], patience)
    found = _columns(values, plant, status, best, is_proved, visits)
    return found | {"lead": lead.cycle, "lead_shipments": lead.shipments}


def branched(values: Values) -> dict[str, Array]:
    """The columns after branch and bound."""
    shops, plant, status, best, patience = _prepared(values)
    best, is_proved, visits = search(shops, plant, best, values["tolerance"], patience)
    return _columns(values, plant, status, best, is_proved, visits)


# After the first, a march is made only where the one before left a lead. Many retailers make many
# small peaks, and it may take a dozen marches to reach the highest.
MARCHES = tuple(Attempt(marched, EXACT, patience) for patience in (18, 24, *[40] * 30))
# The scenarios of a tile wait for its slowest, so the hard ones are left over and put together. A
# loose tolerance then finds a good policy soon, and with that a tight one has less to do.
BRANCHINGS = (
    Attempt(branched, EXACT, 80),
    Attempt(branched, EXACT, 500),
    Attempt(branched, 1e-4, 2_000),
    Attempt(branched, GUARANTEE, MOST_BOXES),
    Attempt(branched, 1e-9, 5_000),
    Attempt(branched, EXACT, 5_000),
)


def _prepared(values: Values) -> tuple[Shops, Plant, Array, Candidate, Array]:
    """The scenarios, the status of those with no best policy, the best so far, and the patience."""
    shops, plant = reduce_values(values)
    shops, plant = together(shops), together(plant)
    has_calendar, ones = plant.step > 0, jnp.ones_like(shops.share)
    # With no fixed cost ever shorter cycles are better, and with no cost of stock ever longer ones.
    shrinks = (plant.setup + shops.delivery.sum(axis=0) == 0) & ~has_calendar
    keeping = plant.keeping + plant.material_keeping + values["holding_cost"].sum(axis=0)
    grows = (plant.decay == 0) & (keeping == 0) & ~(values["shelf_life"] > 0)
    status = jnp.where(shrinks | grows, Status.UNBOUNDED, Status.OPTIMAL)
    # No policy has lower loads than a run and a shipment at every step.
    fits = can_share_run(values, plant.step * ones, ones) | ~has_calendar
    status = jnp.where(fits, status, Status.INFEASIBLE)
    status = jnp.where((first := verdict(values)) == Status.OPTIMAL, status, first)

    scalars = (values[name] for name in ("cost", "cycle", "lot", "rent"))
    best = Candidate._make([*scalars, jnp.where(values["present"] > 0, values["shipments"], 1.0)])
    is_wanted = (status == Status.OPTIMAL) & (values["proved"] > values["tolerance"])
    return shops, plant, status, best, jnp.where(is_wanted, values["patience"], 0.0)


def _columns(
    values: Values, plant: Plant, status: Array, best: Candidate, is_proved: Array, visits: Array
) -> dict[str, Array]:
    proved = jnp.where(is_proved, values["tolerance"], values["proved"])
    proved = jnp.where(status == Status.OPTIMAL, proved, 0.0)
    shipments = jnp.where(values["present"] > 0, best.shipments, best.shipments[0])
    time, step = best.cycle / shipments, plant.step
    return {
        "status": jnp.where(proved > GUARANTEE, Status.NOT_CONVERGED, status).astype(float),
        "shipments": shipments,
        "cycle_time": jnp.where(step > 0, step * jnp.round(time / step), time),
        "proved": proved,
        "visits": values["visits"] + visits,
        **{name: getattr(best, name) for name in ("cost", "cycle", "lot", "rent")},
    }
