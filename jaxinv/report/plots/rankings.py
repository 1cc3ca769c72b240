"""Factors ranked by their effect: the tornado chart and the Sobol bars."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from jaxinv.analysis.analyze import Analysis, analyze
from jaxinv.analysis.measures.section import ranked, rounding_error
from jaxinv.errors import InputError
from jaxinv.report.labels import number, shortened
from jaxinv.report.plots import canvas
from jaxinv.report.plots.readings import Source
from jaxinv.store.phrases import unknown

# As many bars as fit on a page.
_MOST_BARS = 30
# More factors without effect than this are counted, and not each given an empty row.
_MOST_INERT = 3
# Inches: for the title, the axis and the legend, and then for each factor.
_FRAME, _BAR = 2.0, 0.3


class _Tornado(NamedTuple):
    """`bars` has the columns of `Analysis.swings`."""

    bars: pd.DataFrame
    centre_label: str
    remark: str


def analysed(source: Source | Analysis) -> Analysis:
    """The analysis, which is made now unless it is given."""
    return source if isinstance(source, Analysis) else analyze(source)


def plot_tornado(results: Source | Analysis, *, ax: Axes | None = None) -> Axes:
    """Draw how far each factor moves the best joint profit, with the widest swing on top.

    Args:
        results: A finished `one_at_a_time` or `grid` run, its folder, or its analysis. A grid's
            bars are its main effects: means over all the other factors' values.
        ax: The axes to draw on, which are returned. Default: a new figure's.
    """
    analysis = analysed(results)
    if (tornado := _tornado(analysis)) is None:
        raise _unsuited(analysis, "A tornado chart needs", ("one_at_a_time", "grid"))
    bars, centre_label, remark = tornado
    centre = bars["base_profit"].iloc[0]
    with canvas.drawing(ax, bars["factor"]) as ax:
        bars, remarks = _rank(ax, bars, [remark])
        rows, low, high = bars.index, bars["lowest_profit"], bars["highest_profit"]
        split = low if np.isnan(centre) else np.clip(centre, low, high)
        marks: dict[str, Artist] = {}
        below = ax.barh(rows, split - low, 0.66, low, color=canvas.ORANGE)
        above = ax.barh(rows, high - split, 0.66, split, color=canvas.BLUE)
        if not np.isnan(centre):
            line = ax.axvline(centre, color=canvas.INK, linewidth=1)
            marks = {
                f"{centre_label}: {number(centre, 6)}": line,
                "lower": below[0],
                "higher": above[0],
            }
        for row, bar in bars.iterrows():
            if bar["swing"] > rounding_error(bar["lowest_profit"], bar["highest_profit"]):
                _note(ax, _level(bar["value_at_lowest"]), bar["lowest_profit"], row, side=-1)
                _note(ax, _level(bar["value_at_highest"]), bar["highest_profit"], row, side=1)
            else:
                _note(ax, "no swing", bar["highest_profit"], row, side=1)
        ax.use_sticky_edges = False
        ax.margins(x=0.16)  # room for the notes at the bars' ends
        canvas.number_axis(ax.xaxis, "joint_profit")
        canvas.legend_below(ax, marks)
        canvas.headline(ax, "How far each factor moves joint profit", remarks)
    return ax


def plot_sobol(
    results: Source | Analysis, *, value: str = "joint_profit", ax: Axes | None = None
) -> Axes:
    """Draw each factor's first-order and total Sobol index, with their 95% intervals.

    Args:
        results: A finished `saltelli` run, its folder, or its analysis.
        value: The output whose variance is shared out, such as `shipments_at_r1`.
        ax: The axes to draw on, which are returned. Default: a new figure's.
    """
    analysis = results if isinstance(results, Analysis) else analyze(results, [value])
    if analysis.indices.empty:
        raise _unsuited(analysis, "Sobol indices need", ("saltelli",))
    if value not in (outputs := list(analysis.indices["output"].unique())):
        raise unknown("output", value, outputs)
    bars = analysis.indices[analysis.indices["output"] == value]

    remarks = ["Lines are 95% intervals."]
    if (bars["effect"] == "constant output").all():
        remarks = ["It is the same in every scenario, so there is no variance to share out."]
    if (bars["effect"] == "unknown").all():
        remarks = ["Too few scenarios have results to estimate the indices."]
    inert = bars["effect"] == "none"
    if _MOST_INERT < inert.sum() < len(bars):
        bars = bars[~inert]
        remarks.append(f"The other {inert.sum():,} factors have no effect.")
    if analysis.risk["null_share"].iloc[0]:
        remarks.append("Base points with a scenario that has no results are left out.")
    with canvas.drawing(ax, [value, *bars["factor"]]) as ax:
        bars, remarks = _rank(ax, bars, remarks)
        marks: dict[str, Artist] = {}
        for order, label, shift, colour in (
            ("first_order", "first order: alone", -0.19, canvas.SKY),
            ("total_order", "total: with its interactions", 0.19, canvas.BLUE),
        ):
            lines = {"ecolor": canvas.INK, "elinewidth": 1}
            marks[label] = ax.barh(
                bars.index + shift,
                bars[order],
                0.38,
                xerr=bars[f"{order}_conf"],
                color=colour,
                error_kw=lines,
            )[0]
        for row in bars.index[bars["effect"] == "none"]:
            _note(ax, "no effect", 0, row, side=1)
        ax.axvline(0, color=canvas.MUTED, linewidth=0.8)
        ax.set_xlim(min(ax.dataLim.x0, 0), max(ax.get_xlim()[1], 0.1))
        canvas.number_axis(ax.xaxis, "Sobol index: share of the variance")
        canvas.legend_below(ax, marks)
        canvas.headline(ax, f"What drives {shortened(value)}", remarks)
    return ax


def has_tornado(analysis: Analysis) -> bool:
    """Whether `plot_tornado` has anything to draw."""
    return _tornado(analysis) is not None


def _tornado(analysis: Analysis) -> _Tornado | None:
    ends, partial = "A bar's ends give the factor's value.", analysis.risk["null_share"].iloc[0]
    if partial:
        ends += " Scenarios with no results are left out."
    if len(swings := analysis.swings) and len(bars := swings.dropna(subset="swing")):
        return _Tornado(bars, "base case", f"With all else as in the base case. {ends}")
    if len(effects := analysis.main_effects):
        varied = effects[effects.duplicated("factor", keep=False)].dropna(subset="effect")
        by_factor = varied.sort_values("joint_profit", kind="stable").groupby("factor")
        bars = by_factor.agg(
            lowest_profit=("joint_profit", "first"),
            highest_profit=("joint_profit", "last"),
            value_at_lowest=("value", "first"),
            value_at_highest=("value", "last"),
        )
        bars["swing"] = bars["highest_profit"] - bars["lowest_profit"]
        bars["base_profit"] = analysis.risk.set_index("output").loc["joint_profit", "mean"]
        if len(bars):
            ends += " That can mix one factor's effect into another's." * bool(partial)
            widest_first = ranked(bars.reset_index(), "swing")
            return _Tornado(widest_first, "mean", f"Means over the other factors. {ends}")
    return None


def _unsuited(analysis: Analysis, what_needs: str, designs: tuple[str, ...]) -> InputError:
    if analysis.design in designs:
        return InputError(
            f"{what_needs} factors, and scenarios with results. This run has too few."
        )
    return InputError(
        f"{what_needs} a run whose design is {' or '.join(designs)}, not {analysis.design}."
    )


def _rank(ax: Axes, factors: pd.DataFrame, remarks: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Give each of the first factors a row, from the top. Returns them, indexed by their rows."""
    bars = factors.head(_MOST_BARS).reset_index(drop=True)
    if len(bars) < len(factors):
        remarks = [*remarks, f"Shows the first {len(bars)} of {len(factors):,} factors."]
    canvas.set_height(ax, _FRAME + _BAR * len(bars))
    ax.set_yticks(bars.index, map(shortened, bars["factor"]), **canvas.literal())
    ax.set(ylim=(len(bars) - 0.4, -0.6), ylabel="factor")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    canvas.guide_lines(ax, "x")
    return bars, remarks


def _level(value: float) -> str:
    """A factor has no one value in a base case whose retailers differ."""
    return "base" if np.isnan(value) else number(value)


def _note(ax: Axes, text: str, x: float, row: int, *, side: int) -> None:
    ax.annotate(
        text,
        (x, row),
        (4 * side, 0),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        va="center_baseline",
        color=canvas.MUTED,
        fontsize=canvas.SMALL_TEXT,
    )
