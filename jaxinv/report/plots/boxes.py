"""A discovery: its box over the scenarios, and beside it the trade-off among all the boxes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter

from jaxinv.analysis.discovery.discover import Discovery, discover
from jaxinv.errors import InputError
from jaxinv.report.labels import shortened
from jaxinv.report.plots import canvas
from jaxinv.report.plots.readings import Source
from jaxinv.store.phrases import percent
from jaxinv.store.reading.filters import Filter

# So few dots are drawn large.
_FEW_DOTS = 200


def plot_discovery(
    results: Source | Discovery,
    *,
    where: Filter | str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the box in which the chosen scenarios lie, and what a wider or narrower one would give.

    Args:
        results: A finished run, its folder, or what `discover` returned.
        where: Chooses the run's scenarios, as in `discover`.
        ax: The axes to draw on, which are returned. They give a third to the trade-off.
    """
    if isinstance(results, Discovery) and where is not None:
        raise InputError("A Discovery has its condition already. Leave out where=.")
    found = results if isinstance(results, Discovery) else discover(results, where)
    names = list(found._dots)
    remarks = [found.sentence]
    if len(found.box) > len(names):
        remarks.append("The dots lie within the limits of the factors that are not drawn.")
    if len(found._dots) < found.scenarios:
        remarks.append(f"Shows {len(found._dots):,} of {found.scenarios:,} scenarios.")
    with canvas.drawing(ax, [found.sentence, *names]) as ax:
        marks = _draw_dots(ax, found)
        if len(found.box):
            marks["the box"] = _draw_box(ax, found)
        canvas.legend_below(ax, marks)
        canvas.headline(ax, "Where the chosen scenarios lie", remarks)
        for line in ax.texts:  # they run on above the trade-off
            line.set_in_layout(False)
        _draw_trade_off(_axes_beside(ax), found)
    return ax


def _axes_beside(ax: Axes) -> Axes:
    """New axes in a third of the room of `ax`, which makes way as it would for a colour bar."""
    if (room := ax.get_subplotspec()) is None:
        return ax.inset_axes((1.2, 0, 0.5, 1))
    halves = room.subgridspec(1, 2, width_ratios=(2, 1))
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1])


def _draw_dots(ax: Axes, found: Discovery) -> dict[str, Artist]:
    """With one factor, the chosen scenarios stand in a row above the others."""
    dots, (across, *upwards) = found._dots, list(found._dots)
    chosen = dots.index.to_numpy(bool)
    x, y = dots[across].to_numpy(), dots[upwards[0]].to_numpy() if upwards else chosen * 1.0
    size = 36 if len(dots) <= _FEW_DOTS else 7
    others = ax.scatter(x[~chosen], y[~chosen], size, canvas.SKY, alpha=0.6, linewidths=0)
    picked = ax.scatter(x[chosen], y[chosen], size, canvas.VERMILION, marker="x", linewidths=0.9)
    canvas.number_axis(ax.xaxis, shortened(across))
    if upwards:
        canvas.number_axis(ax.yaxis, shortened(upwards[0]))
    else:
        ax.set_yticks([0, 1], ["no", "yes"])
        ax.set(ylim=(-0.5, 1.5), ylabel="chosen")
    return {"chosen": picked, "others": others}


def _draw_box(ax: Axes, found: Discovery) -> Artist:
    ends = np.array([ax.get_xlim(), ax.get_ylim()])
    box = found.box.set_index("factor")
    for axis, name in enumerate(found._dots):
        if name in box.index:
            ends[axis] = box.loc[name]
    outline = Rectangle(tuple(ends[:, 0]), *np.diff(ends).ravel(), fill=False, color=canvas.INK)
    outline.set_linewidth(1.5)
    return ax.add_patch(outline)


def _draw_trade_off(ax: Axes, found: Discovery) -> None:
    boxes = found.trajectory
    ax.plot(boxes["coverage"], boxes["density"], ".-", color=canvas.MUTED, linewidth=0.8, ms=3)
    ax.plot(found.coverage, found.density, "s", color=canvas.INK, markerfacecolor="white", mew=1.5)
    is_right = found.coverage > 0.5
    ax.annotate(
        f"the box: {percent(found.coverage, 0)}, {percent(found.density, 0)}",
        (found.coverage, found.density),
        (-7 if is_right else 7, -7),
        textcoords="offset points",
        ha="right" if is_right else "left",
        va="top",
        fontsize=canvas.SMALL_TEXT,
    )
    ax.set(xlim=(0, 1.05), ylim=(0, 1.05), xticks=[0, 0.5, 1])
    ax.set_xlabel("coverage: of the chosen,\nthe share in the box")
    ax.set_ylabel("density: of the box, the share chosen")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    canvas.guide_lines(ax, "y")
