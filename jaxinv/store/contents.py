"""The tables that a spec gives: their columns, their rows, and their names side by side."""

from collections.abc import Container, Sequence

from jaxinv.errors import InputError, did_you_mean
from jaxinv.model.columns import COST_COLUMNS, RETAILER_FIGURES, SCENARIO_FIGURES
from jaxinv.spec.resolved import Spec
from jaxinv.store.layout import TABLES
from jaxinv.store.phrases import listed

SHIPMENT_VALUES = ("cycle_time", "shipment_quantity", "channel_profit")

# The stored size of a value, rounded up from what `staging` achieves. A float takes its 8 bytes,
# since the digits of solved values do not compress.
_FLOAT_BYTES = 8.1
_PACKED_BYTES = {"scenario": 4.1, "retailer": 2.0, "shipments": 2.0, "status": 0.4}

# Stored profits are good to this share of their size, so a smaller difference is rounding.
PROFIT_ACCURACY = 1e-11
# Enough to list every column of an ordinary run.
_LISTED_COLUMNS = 80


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
        return ["scenario", "retailer", "shipments", "status", *SHIPMENT_VALUES]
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
        rows * _PACKED_BYTES.get(column, _FLOAT_BYTES)
        for table, rows in rows_per_scenario(spec).items()
        if table in tables
        for column in table_columns(spec, table)
    )


class WideNames:
    """The names of a run's columns when each scenario has one row."""

    def __init__(self, spec: Spec) -> None:
        self.of_scenario = table_columns(spec, "scenarios")
        self.of_retailer = table_columns(spec, "retailers")[2:]  # after `scenario` and `retailer`
        self._retailers = spec.retailer_names
        self._known_retailers = frozenset(spec.retailer_names)
        self._known_scenario_columns = frozenset(self.of_scenario)

    def every(self) -> list[str]:
        """The scenario's columns, then each retailer's column at each retailer."""
        at_each = (name for column in self.of_retailer for name in self._at_each(column))
        return [*self.of_scenario, *at_each]

    def expand(self, names: Sequence[str]) -> list[str]:
        """The names, with a bare retailer's column spelt out at each retailer, and no repeats."""
        expanded: list[str] = []
        for name in names:
            is_bare = name in self.of_retailer and name not in self._known_scenario_columns
            expanded += self._at_each(name) if is_bare else [name]
        return list(dict.fromkeys(expanded))

    def split(self, name: str) -> tuple[str, str | None]:
        """The stored column, and the retailer, which is None for a column of `scenarios`."""
        if name in self._known_scenario_columns:
            return name, None
        column, _, retailer = str(name).partition("_at_")
        if column in self.of_retailer and retailer in self._known_retailers:
            return column, retailer
        if name in self.of_retailer:
            raise InputError(
                f"Each retailer has its own {name!r}. Name one, as in {self._at_each(name)[0]!r}."
            )
        raise InputError(
            f"The results have no column {name!r}.{did_you_mean(str(name), self.every())}\n"
            f"Columns: {listed(self.of_scenario, _LISTED_COLUMNS)}.\n"
            f"With _at_<retailer>: {listed(self.of_retailer, _LISTED_COLUMNS)}.\n"
            f"Retailers: {listed(self._retailers)}."
        )

    def _at_each(self, column: str) -> list[str]:
        return [f"{column}_at_{retailer}" for retailer in self._retailers]
