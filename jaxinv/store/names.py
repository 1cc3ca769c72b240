"""Column names in which retailers stand side by side, such as `shipments_at_r1`."""

from collections.abc import Sequence

from jaxinv.errors import InputError, did_you_mean
from jaxinv.spec.resolved import Spec
from jaxinv.store.tables import table_columns
from jaxinv.store.wording import listed

# Enough to list every column of an ordinary run.
_LISTED_COLUMNS = 80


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
