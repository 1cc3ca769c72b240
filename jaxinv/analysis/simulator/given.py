"""A policy that the user gives, checked before it is played."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxinv.analysis.simulator.cycle import Values, longest_cycle_time
from jaxinv.model.catalog import MAX_SHIPMENTS
from jaxinv.spec.resolved import Floats
from jaxinv.store.phrases import at_most

# A policy on the bound must pass although the bound is itself integrated, and so inexact.
_BOUND_SLACK = 1e-9


def wrong_numbers(names: Sequence[str], counts: Floats, times: Floats) -> Iterator[str]:
    """A sentence for each number that no policy can have."""
    for name, count, time in zip(names, counts, times, strict=True):
        if not (1 <= count <= MAX_SHIPMENTS and count.is_integer()):
            yield (
                f"Retailer {name!r}: the shipments must be a whole number from 1 to "
                f"{MAX_SHIPMENTS:,}, not {count:.15g}."
            )
        if not 0 < time < np.inf:
            yield (
                f"Retailer {name!r}: the cycle time must be a finite number above 0, "
                f"not {time:.15g}."
            )


def late_shipments(names: Sequence[str], values: Values, times: Floats) -> Iterator[str]:
    """A sentence for each retailer whose own run could not keep up with its shipments."""
    for name, time, longest in zip(names, times, longest_cycle_time(values), strict=True):
        if longest * (1 + _BOUND_SLACK) < time < np.inf:
            yield (
                f"Retailer {name!r}: with a cycle time of {time:.15g}, a shipment would not be "
                "ready in time. That breaks the bound T_p <= T: the line must make a shipment "
                "within one cycle time. The longest cycle time that works is "
                f"{at_most(longest)}."
            )
