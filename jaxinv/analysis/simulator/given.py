"""A policy that the user gives, checked before it is played."""

import decimal
from collections.abc import Sequence

import numpy as np

from jaxinv.analysis.simulator.cycle import Values, longest_cycle_time
from jaxinv.errors import InputError
from jaxinv.model.catalog import MAX_SHIPMENTS
from jaxinv.spec.resolved import Floats

# A policy on the bound must pass although the bound is itself integrated, and so inexact.
_BOUND_SLACK = 1e-9
# Rounded down, so that the cycle time which a message offers does work.
_OFFERED = decimal.Context(prec=9, rounding=decimal.ROUND_DOWN)
# Enough to show a pattern, and few enough to read when there are 10,000 retailers.
_MOST_COMPLAINTS = 10


def check_policy(names: Sequence[str], values: Values, counts: Floats, times: Floats) -> None:
    """Raise an InputError that lists what keeps the policy from being run, if anything does."""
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
