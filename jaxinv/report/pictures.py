"""The figures that suit a run's design, drawn for the page."""

import base64
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from jaxinv.analysis.findings import Analysis
from jaxinv.report.columns import STATUS, Column, Readings, retailer_column
from jaxinv.report.distribution import plot_distribution
from jaxinv.report.explorer import Explorer
from jaxinv.report.rankings import plot_sobol, plot_tornado
from jaxinv.report.saving import render
from jaxinv.report.shipments import plot_shipments
from jaxinv.report.surface import columns_for, draw_view
from jaxinv.report.views import Grid, View, choose_view, varied_factors
from jaxinv.spec.resolved import Factor, Spec
from jaxinv.store.results import Results

# A figure for each of 50 retailers or 30 factors would bury the findings.
_FEATURED = 2
# Finer than this, a map's borders look no smoother at the page's width.
_MOST_LEVELS = 500
_PROFIT = Column("joint_profit", "joint_profit")


class Picture(NamedTuple):
    """A figure as a data address, and what it shows, for those who cannot see it."""

    source: str
    description: str


@dataclass
class Gallery:
    """A page's figures, by section. `surface` stands in for the explorer where scripts are off."""

    drivers: list[Picture] = field(default_factory=list)
    policy: list[Picture] = field(default_factory=list)
    explorer: dict[str, Any] | None = None
    surface: Picture | None = None


def distributions(analysis: Analysis) -> Iterator[Picture]:
    """Histograms of joint profit and regret, wherever they have more than one bar."""
    for output, bins in analysis.histograms.groupby("output", sort=False):
        if len(bins) > 1:
            yield _picture(partial(plot_distribution, analysis, value=output))


def draw_gallery(results: Results, analysis: Analysis) -> Gallery:
    """The figures of a finished run in which some scenario has figures."""
    spec, gallery = results.spec, Gallery()
    factors = _by_effect(spec, analysis)
    retailers = np.argsort(np.negative(spec.retailer_values["demand"]), kind="stable").tolist()
    featured = [retailer_column(spec, "shipments", i) for i in sorted(retailers[:_FEATURED])]

    if len(analysis.indices):
        varying = set(analysis.indices["output"][analysis.indices["effect"] == "some"])
        for column in (_PROFIT, *featured):
            if column.name in varying:
                section = gallery.drivers if column is _PROFIT else gallery.policy
                section.append(_picture(partial(plot_sobol, analysis, value=column.name)))
    elif len(factors) > 1 and (
        len(analysis.main_effects) or len(analysis.swings.dropna(how="any"))
    ):
        gallery.drivers.append(_picture(partial(plot_tornado, analysis)))

    if factors and spec.sweep.design == "grid":
        _add_slices(gallery, results, factors, retailers, featured)
    elif factors:
        views = [choose_view(spec, f.column, None, None, _MOST_LEVELS) for f in factors[:_FEATURED]]
        columns = [column for view in views for column in columns_for(view, _PROFIT)]
        readings = Readings(results, columns, [view.scenarios for view in views])
        gallery.drivers += [_view_picture(view, _PROFIT, readings) for view in views]

    if spec.output.shipment_grid:
        for position in sorted(retailers[:_FEATURED]):
            name = spec.retailer_names[position]
            gallery.policy.append(_picture(partial(plot_shipments, results, retailer=name)))
    return gallery


def _add_slices(
    gallery: Gallery,
    results: Results,
    factors: list[Factor],
    retailers: list[int],
    featured: list[Column],
) -> None:
    """The explorer and the policy maps, which share one pass over the rows."""
    spec, grid = results.spec, Grid(results.spec, {})
    explorer = Explorer(spec, grid, factors, retailers)
    # The two leading factors, but a map needs more than a few levels to show its regions.
    view = grid.slice(factors[:2], _MOST_LEVELS)
    scenarios = [each.scenarios for each in (view, *explorer.views)]
    readings = Readings(results, [STATUS, *featured, *explorer.outputs], scenarios)
    gallery.explorer = explorer.document(readings)
    gallery.surface = _view_picture(view, _PROFIT, readings)
    gallery.policy += [_view_picture(view, column, readings) for column in featured]


def _by_effect(spec: Spec, analysis: Analysis) -> list[Factor]:
    """The factors that vary, with those first that move joint profit most."""
    rankings = (analysis.indices, analysis.variance_shares, analysis.swings, analysis.dgsm)
    ranked = next((table["factor"] for table in rankings if len(table)), ())
    places = {name: place for place, name in enumerate(dict.fromkeys(ranked))}
    return sorted(varied_factors(spec), key=lambda factor: places.get(factor.column, 0))


def _view_picture(view: View, column: Column, readings: Readings) -> Picture:
    return _picture(partial(draw_view, view, column, readings))


def _picture(plot: Callable[..., Axes]) -> Picture:
    drawn: list[Axes] = []
    svg = render(lambda ax: drawn.append(plot(ax=ax)), "svg")
    ax = drawn[0]
    description = f"{ax.get_title('left')}: {ax.get_ylabel()} against {ax.get_xlabel()}"
    return Picture(f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}", description)
