"""A policy that the user gives, checked before it is played."""

import decimal
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxinv.analysis.simulator.cycle import Values, longest_cycle_time
from jaxinv.errors import InputError
from jaxinv.model.catalog import MAX_SHIPMENTS
from jaxinv.spec.resolved import Floats, Integers

# A policy on the bound must pass although the bound is itself integrated, and so inexact.
_BOUND_SLACK = 1e-9
# Rounded down, so that the cycle time which a message offers does work.
_OFFERED = decimal.Context(prec=9, rounding=decimal.ROUND_DOWN)
# Enough to show a pattern, and few enough to read when there are 10,000 retailers.
_MOST_COMPLAINTS = 10


def check_policy(
    names: Sequence[str], values: Values, shipments: ArrayLike | None, cycle_time: ArrayLike | None
) -> tuple[Integers, Floats]:
    """The policy as arrays, or an InputError that lists what keeps it from being run."""
    if shipments is None or cycle_time is None:
        raise InputError(
            "A policy needs both the shipments and the cycle time, one of each per retailer. "
            "Give neither to play the best policy."
        )
    counts = _per_retailer("shipments", shipments, len(names))
    times = _per_retailer("cycle time", cycle_time, len(names))

    complaints = []
    for name, count, time, longest in zip(
        names, counts, times, longest_cycle_time(values), strict=True
    ):
        if not (1 <= count <= MAX_SHIPMENTS and count.is_integer()):
            complaints.append(
                f"Retailer {name!r}: the shipments must be a whole number from 1 to "
                f"{MAX_SHIPMENTS:,}, not {count:.15g}."
            )
        if not 0 < time < np.inf:
            complaints.append(
                f"Retailer {name!r}: the cycle time must be a finite number above 0, "
                f"not {time:.15g}."
            )
        elif time > longest * (1 + _BOUND_SLACK):
            complaints.append(
                f"Retailer {name!r}: with a cycle time of {time:.15g}, a shipment would not be "
                "ready in time. That breaks the bound T_p <= T: the line must make a shipment "
                "within one cycle time. The longest cycle time that works is "
                f"{_OFFERED.create_decimal_from_float(longest):g}."
            )
    if complaints:
        unlisted = len(complaints) - _MOST_COMPLAINTS
        listed = complaints[:_MOST_COMPLAINTS] + [f"And {unlisted:,} more."] * (unlisted > 0)
        raise InputError("\n  ".join(["The policy cannot be run.", *listed]))
    return counts.astype(np.int64), times


def _per_retailer(what: str, given: ArrayLike, retailers: int) -> Floats:
    try:
        numbers = np.array(given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {what} must be numbers, one per retailer, not {given!r}.") from None
    if numbers.shape != (retailers,):
        found = len(numbers) if numbers.ndim == 1 else f"an array of shape {numbers.shape}"
        raise InputError(
            f"The {what} must have one value per retailer, in the spec's order: "
            f"that is {retailers:,}, not {found}."
        )
    return numbers
