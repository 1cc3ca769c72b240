"""What became of a scenario, or of one retailer in it."""

from enum import IntEnum


class Status(IntEnum):
    """From best to worst, so that a scenario's status is the largest of its retailers'."""

    OPTIMAL = 0
    AT_CAPACITY = 1
    AT_SHIPMENT_LIMIT = 2
    AT_BOUND = 3
    LINE_OVERLOADED = 4
    INFEASIBLE = 5
    INVALID = 6
    UNBOUNDED = 7
    NOT_CONVERGED = 8


STATUS_NAMES = tuple(status.name.lower() for status in Status)
# Statuses up to this one come with a policy and its results; the rest have nulls.
LAST_SOLVED = Status.LINE_OVERLOADED
LAST_WITH_FIGURES = LAST_SOLVED
# Line utilization above this is an overload. One channel on its bound uses exactly all of the line.
OVERLOADED = 1 + 1e-9
# Whether a given policy can be run in a scenario, from best to worst.
KEPT_STATUSES = ("feasible", "line_overloaded", "infeasible")

STATUS_MEANINGS = {
    "optimal": "the best policy, inside the feasible set",
    "at_capacity": "the best policy, on a production bound",
    "at_shipment_limit": "profit still rises at the largest shipment count searched",
    "line_overloaded": "the retailers' best runs together need more than the line's time",
    "infeasible": "production cannot meet demand",
    "invalid": "a value is outside its parameter's domain",
    "unbounded": "no finite, positive cycle time is best",
    "not_converged": "the solver failed, which is a bug in jaxinv",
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
