"""Single scenarios that the page sets out in full."""

from typing import Any, NamedTuple

import numpy as np

from jaxinv.report.views import Grid
from jaxinv.store.extremes import profit_extremes
from jaxinv.store.reading import column_names, take_rows
from jaxinv.store.results import Results


class Case(NamedTuple):
    """A scenario's row in `scenarios`, and its rows in `retailers`."""

    label: str
    scenario: dict[str, Any]
    retailers: list[dict[str, Any]]


def base_case(results: Results) -> Case | None:
    """The base case, or a grid's nearest point. Other designs hold nothing like it."""
    if results.spec.sweep.design == "one_at_a_time":
        return _read_case(results, "base case", 0)
    if results.spec.sweep.design == "grid":
        grid = Grid(results.spec, {})
        label = "base case" if grid.is_base else "scenario nearest the base case"
        return _read_case(results, label, grid.scenario)
    return None


def extreme_cases(results: Results) -> list[Case]:
    """The scenarios with the lowest and the highest joint profit, if there are any."""
    extremes = profit_extremes(results) or ()
    labels = ("lowest profit", "highest profit")
    return [Case(label, *extreme) for label, extreme in zip(labels, extremes, strict=False)]


def _read_case(results: Results, label: str, scenario: int) -> Case:
    def rows(table: str, each: int) -> list[dict[str, Any]]:
        numbers = scenario * each + np.arange(each)
        return take_rows(results, table, column_names(results, table), numbers).to_pylist()

    return Case(label, rows("scenarios", 1)[0], rows("retailers", len(results.spec.retailer_names)))
