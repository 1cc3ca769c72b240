"""The scenarios with the lowest and the highest joint profit, found from the files' statistics."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxinv.store.layout import Span
from jaxinv.store.reading import column_names, opened, take_rows
from jaxinv.store.results import Results


class Extreme(NamedTuple):
    """One scenario's row in `scenarios`, and its rows in `retailers`."""

    scenario: dict[str, Any]
    retailers: list[dict[str, Any]]


class _Group(NamedTuple):
    lowest: float
    highest: float
    span: Span
    position: int


def profit_extremes(results: Results) -> tuple[Extreme, Extreme] | None:
    """The first worst and the first best scenario; None if no scenario has figures."""
    groups = list(_profit_bounds(results))
    if not groups:
        return None
    low = min(groups, key=lambda group: group.lowest)
    high = max(groups, key=lambda group: group.highest)
    return _scenario_with(results, low, low.lowest), _scenario_with(results, high, high.highest)


def _profit_bounds(results: Results) -> Iterator[_Group]:
    for part in results._survey.parts:
        with opened(results, "scenarios", part.span) as file:
            footer = file.parquet.metadata
        column = footer.schema.names.index("joint_profit")
        for position in range(footer.num_row_groups):
            bounds = footer.row_group(position).column(column).statistics
            if bounds is not None and bounds.has_min_max:
                yield _Group(bounds.min, bounds.max, part.span, position)


def _scenario_with(results: Results, group: _Group, profit: float) -> Extreme:
    with opened(results, "scenarios", group.span) as file:
        rows = file.parquet.read_row_group(group.position)
    scenario = rows.slice(rows["joint_profit"].to_pylist().index(profit), 1).to_pylist()[0]

    count = len(results.spec.retailer_names)
    numbers = scenario["scenario"] * count + np.arange(count)
    retailers = take_rows(results, "retailers", column_names(results, "retailers"), numbers)
    return Extreme(scenario, retailers.to_pylist())
