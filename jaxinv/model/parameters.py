"""What a parameter is, and those of the built-in models, each declared once."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Domain:
    """The finite values that a parameter may take: `lowest <= value <= highest`."""

    lowest: float
    highest: float
    description: str

    @classmethod
    def between(cls, low: float | None, high: float | None) -> "Domain":
        """From `low` to `high`, both included. None or an infinity leaves that end open."""
        largest = sys.float_info.max
        lowest = -largest if low is None else max(float(low), -largest)
        highest = largest if high is None else min(float(high), largest)
        words = {
            (True, True): f"from {lowest:.15g} to {highest:.15g}",
            (True, False): f"{lowest:.15g} or more",
            (False, True): f"{highest:.15g} or less",
        }
        return cls(lowest, highest, words.get((lowest > -largest, highest < largest), ""))

    def contains(self, value: Any) -> Any:
        """Elementwise, for a number or a NumPy or JAX array. NaN is outside."""
        return (value >= self.lowest) & (value <= self.highest)


POSITIVE = Domain(sys.float_info.min, sys.float_info.max, "above 0")
NON_NEGATIVE = Domain(0.0, sys.float_info.max, "0 or more")
PROPER_SHARE = Domain(0.0, math.nextafter(1.0, 0.0), "from 0 to below 1")
SHARE = Domain(0.0, 1.0, "from 0 to 1")


@dataclass(frozen=True)
class NamedParameter:
    """One input of a model.

    `symbols` are the paper's, and count only in their exact case. `example` holds the paper's
    Example 1: one value for the chain, or one for each of its two retailers.
    """

    name: str
    symbols: tuple[str, ...]
    domain: Domain
    meaning: str
    example: tuple[float, ...] = ()

    def complaint(self, value: float) -> str | None:
        """Why `value` is outside the domain and what would be right, or None if it is inside."""
        if self.domain.contains(value):
            return None
        wanted = f"a finite number {self.domain.description}".rstrip()
        message = f"must be {wanted}, not {value:.15g}."
        if 0 < self.domain.highest <= 1 and self.domain.contains(value / 100):
            message += f" For {value:.15g}%, write {value / 100:.15g}."
        return message


# fmt: off
CHAIN_PARAMETERS = (
    NamedParameter("production_rate", ("P",), POSITIVE,
                   "units that the line makes per unit time", (8000,)),
    NamedParameter("material_order_cost", ("A_M",), NON_NEGATIVE,
                   "cost of ordering the material for one run", (300,)),
    NamedParameter("setup_cost", ("S",), NON_NEGATIVE,
                   "cost of setting up one production run", (500,)),
    NamedParameter("material_holding_cost", ("h_m",), NON_NEGATIVE,
                   "cost of holding a unit of material per unit time", (0.1,)),
    NamedParameter("product_holding_cost", ("h_v",), NON_NEGATIVE,
                   "factory's cost of holding a unit of product per unit time", (0.3,)),
    NamedParameter("reject_handling_cost", ("u",), NON_NEGATIVE,
                   "factory's cost for each unit that a retailer rejects", (3,)),
    NamedParameter("material_cost", ("c_m",), NON_NEGATIVE,
                   "price of a unit of material", (0.5,)),
    NamedParameter("production_cost", ("c_v",), NON_NEGATIVE,
                   "cost of making a unit of product", (1,)),
    NamedParameter("material_per_unit", ("r",), NON_NEGATIVE,
                   "units of material in a unit of product", (1,)),
    NamedParameter("material_deterioration", ("theta_m", "θ_m"), NON_NEGATIVE,
                   "rate at which material decays, per unit time", (0.05,)),
    NamedParameter("product_deterioration", ("theta_v", "θ_v"), NON_NEGATIVE,
                   "rate at which product decays, per unit time", (0.05,)),
    NamedParameter("defect_rate", ("lambda", "λ"), PROPER_SHARE,
                   "share of the product that is defective", (0.05,)),
    NamedParameter("retail_price", ("p",), NON_NEGATIVE,
                   "price that customers pay for a unit", (50,)),
    NamedParameter("wholesale_price", ("v",), NON_NEGATIVE,
                   "price that a retailer pays for a unit that passes inspection", (20,)),
)

RETAILER_PARAMETERS = (
    NamedParameter("demand", ("D",), POSITIVE,
                   "units that customers buy per unit time", (2000, 1500)),
    NamedParameter("order_cost", ("A_R",), NON_NEGATIVE,
                   "cost of ordering, paid for each shipment", (100, 150)),
    NamedParameter("shipment_cost", ("C_T",), NON_NEGATIVE,
                   "fixed freight cost of one shipment", (100, 150)),
    NamedParameter("unit_freight_cost", ("C_t",), NON_NEGATIVE,
                   "freight cost of a unit", (0.6, 0.9)),
    NamedParameter("holding_cost", ("h_b",), NON_NEGATIVE,
                   "retailer's cost of holding a unit per unit time", (0.4, 0.6)),
    NamedParameter("inspection_cost", ("s",), NON_NEGATIVE,
                   "cost of inspecting a unit", (0.2, 0.3)),
    NamedParameter("customer_return_cost", ("w",), NON_NEGATIVE,
                   "cost of a customer's return, on top of the refund", (10, 15)),
    NamedParameter("false_reject_rate", ("alpha", "α"), PROPER_SHARE,
                   "share of good units that inspection rejects", (0.04, 0.06)),
    NamedParameter("false_accept_rate", ("beta", "β"), SHARE,
                   "share of defective units that inspection passes", (0.08, 0.12)),
)

# The rules that a shared run may have to keep to. They belong to the chain, and are optional.
RULE_PARAMETERS = (
    NamedParameter("shelf_life", (), POSITIVE,
                   "time from a run's start within which all of it must be sold", (1.5,)),
    NamedParameter("time_step", (), POSITIVE,
                   "the calendar's step: every cycle is a whole number of them", (0.25,)),
)
# fmt: on

PARAMETERS = {parameter.name: parameter for parameter in CHAIN_PARAMETERS + RETAILER_PARAMETERS}
CHAIN_NAMES = tuple(parameter.name for parameter in CHAIN_PARAMETERS)
RETAILER_NAMES = tuple(parameter.name for parameter in RETAILER_PARAMETERS)
RULE_NAMES = tuple(parameter.name for parameter in RULE_PARAMETERS)
SHARED_RUN_NAMES = (*CHAIN_NAMES, *RULE_NAMES, *RETAILER_NAMES)
# In an array of an optional parameter, marks a scenario that does without it.
LEFT_OUT = -math.inf
ALIASES = {symbol: name for name, parameter in PARAMETERS.items() for symbol in parameter.symbols}


def pass_rate(values: Mapping[str, Any]) -> Any:
    """g, the share of a shipment that passes inspection. For numbers or any arrays, by name."""
    defects = values["defect_rate"]
    return (1 - values["false_reject_rate"]) * (1 - defects) + values["false_accept_rate"] * defects


def gross_demand(values: Mapping[str, Any]) -> Any:
    """D/g, the units to ship per unit time. The line must outrun their sum over the retailers."""
    return values["demand"] / pass_rate(values)


def line_rate(values: Mapping[str, Any]) -> Any:
    """P, which must be above the sum of `gross_demand`."""
    return values["production_rate"]


def revenue(values: Mapping[str, Any]) -> Any:
    """pD, from which a channel's costs are taken, and which so sets its profit's rounding."""
    return values["retail_price"] * values["demand"]
