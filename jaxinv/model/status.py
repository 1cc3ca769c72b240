"""What became of a scenario, or of one retailer in it."""

from enum import IntEnum


class Status(IntEnum):
    """From best to worst, so that a scenario's status is the largest of its retailers'."""

    OPTIMAL = 0
    AT_CAPACITY = 1
    AT_SHIPMENT_LIMIT = 2
    LINE_OVERLOADED = 3
    INFEASIBLE = 4
    INVALID = 5
    UNBOUNDED = 6
    NOT_CONVERGED = 7


STATUS_NAMES = tuple(status.name.lower() for status in Status)
# Statuses up to this one come with figures; the rest have nulls.
LAST_WITH_FIGURES = Status.LINE_OVERLOADED
# Line utilization above this is an overload. One channel on its bound uses exactly all of the line.
OVERLOADED = 1 + 1e-9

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
