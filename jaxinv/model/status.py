"""What became of a scenario, or of one retailer in it."""

from enum import IntEnum


class Status(IntEnum):
    """From best to worst, so that a scenario's status is the largest of its retailers'."""

    OPTIMAL = 0
    AT_CAPACITY = 1
    AT_SHELF_LIFE = 2
    AT_SHIPMENT_LIMIT = 3
    AT_BOUND = 4
    LINE_OVERLOADED = 5
    INFEASIBLE = 6
    INVALID = 7
    UNBOUNDED = 8
    NOT_CONVERGED = 9


STATUS_NAMES = tuple(status.name.lower() for status in Status)
# Statuses up to this one come with a policy and its results; the rest have nulls.
LAST_SOLVED = Status.LINE_OVERLOADED
# Line utilization above this is an overload. One channel on its bound uses exactly all of the line.
OVERLOADED = 1 + 1e-9
# Whether a given policy can be run in a scenario, from best to worst.
KEPT_STATUSES = ("feasible", "line_overloaded", "infeasible")

STATUS_MEANINGS = {
    "optimal": "the best policy, inside the feasible set",
    "at_capacity": "the best policy, on a production bound",
    "at_shelf_life": "the best policy, whose last unit is sold just as its shelf life ends",
    "at_shipment_limit": "profit still rises at the largest shipment count searched",
    "line_overloaded": (
        "the retailers' best runs together need more than the line's time. "
        "The model shared_run, with one run for all of them, never does"
    ),
    "infeasible": "production cannot meet demand",
    "invalid": "a value is outside its parameter's domain",
    "unbounded": "no finite, positive cycle time is best",
    "not_converged": "the solver failed, which is a bug in jaxinv",
}
SHARED_RUN_STATUS_MEANINGS = {
    "infeasible": "production cannot meet demand, or no policy fits the shelf life and calendar",
    "not_converged": (
        "so many policies nearly tie that none was proved to be within a millionth of the best. "
        "A shelf_life leaves fewer"
    ),
}
# A user's own model has bounds and constraints of its own, and no promise of a smooth profit.
OWN_STATUS_MEANINGS = {
    "optimal": "the best policy, inside the bounds and constraints",
    "at_bound": "the best policy, on a bound or a constraint",
    "infeasible": "no policy was found that meets the constraints",
    "invalid": STATUS_MEANINGS["invalid"],
    "unbounded": "profit has no finite maximum",
    "not_converged": "the search did not settle on a best policy",
}
