"""The tables that a spec gives: their columns, and their rows for each scenario."""

from collections.abc import Container

from jaxinv.model.columns import COST_COLUMNS, RETAILER_FIGURES, SCENARIO_FIGURES
from jaxinv.spec.resolved import Spec
from jaxinv.store.layout import TABLES

SHIPMENT_FIGURES = ("cycle_time", "shipment_quantity", "channel_profit")

# The stored size of a value, rounded up from what `writing` achieves. A figure takes its 8 bytes,
# since the digits of solved values do not compress.
_FIGURE_BYTES = 8.1
_PACKED_BYTES = {"scenario": 4.1, "retailer": 2.0, "shipments": 2.0, "status": 0.4}

# Stored profits are good to this share of their size, so a smaller difference is rounding.
PROFIT_ACCURACY = 1e-11


def gradient_column(factor: str) -> str:
    """The name of the best joint profit's derivative with respect to a factor's column."""
    return f"d_joint_profit_d_{factor}"


def shipment_counts(spec: Spec) -> range:
    """The values of n in the `shipments` table; empty if there is none."""
    first, last = spec.output.shipment_grid or (1, 0)
    return range(first, last + 1)


def rows_per_scenario(spec: Spec) -> dict[str, int]:
    """The spec's tables, each with the number of rows that one scenario has in it."""
    retailers = len(spec.retailer_names)
    rows = {"scenarios": 1, "retailers": retailers}
    if spec.output.shipment_grid:
        rows["shipments"] = retailers * len(shipment_counts(spec))
    return rows


def table_columns(spec: Spec, table: str) -> list[str]:
    """A table's columns, in order."""
    if table == "shipments":
        return ["scenario", "retailer", "shipments", "status", *SHIPMENT_FIGURES]
    if table == "retailers":
        costs = COST_COLUMNS if spec.output.costs else ()
        return ["scenario", "retailer", "status", *RETAILER_FIGURES, *costs]
    factors = [factor.column for factor in spec.sweep.factors]
    return [
        "scenario",
        *(["factor"] if spec.sweep.design == "one_at_a_time" else spec.sweep.keep),
        *factors,
        "status",
        *SCENARIO_FIGURES,
        *(map(gradient_column, factors) if spec.output.gradients else ()),
        *(["regret"] if spec.output.regret else ()),
    ]


def bytes_per_scenario(spec: Spec, tables: Container[str] = TABLES) -> float:
    """About the most disk space that one scenario takes, in the given tables together."""
    return sum(
        rows * _PACKED_BYTES.get(column, _FIGURE_BYTES)
        for table, rows in rows_per_scenario(spec).items()
        if table in tables
        for column in table_columns(spec, table)
    )
