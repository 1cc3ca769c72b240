"""Cells of a slice, drawn as regions: hatched, outlined and labelled."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Transform
from numpy.typing import NDArray
from scipy import ndimage

from jaxinv.report.plots.canvas import MUTED, figure_of
from jaxinv.report.plots.views import Axis
from jaxinv.spec.resolved import Floats

# In points: how finely a label's place is sought, and the room that a digit needs on each side.
_SEARCH_STEP, _DIGIT_REACH = 2.0, 3.0
# The axes shrink by up to about this factor when a colour bar and a legend are laid out.
_SHRINKAGE = 0.85
# As many labels as fit side by side.
_MOST_LEVEL_TICKS = 8


def cell_edges(axis: Axis) -> Floats:
    """Where the cells of an axis meet: halfway between its values."""
    values = np.log(axis.values) if axis.log else axis.values
    if len(values) == 1:
        edges = values + np.array([-0.05, 0.05]) * (abs(values[0]) or 1)
    else:
        middles = (values[:-1] + values[1:]) / 2
        edges = np.array([2 * values[0] - middles[0], *middles, 2 * values[-1] - middles[-1]])
    return np.exp(edges) if axis.log else edges


def level_ticks(axis: Axis) -> list[float]:
    """A coarse axis's own values, if their labels have room. Others would name no scenario."""
    if not 0 < len(axis.values) <= _MOST_LEVEL_TICKS:
        return []
    places = np.log(axis.values) if axis.log else axis.values
    roomy = np.all(np.diff(places) * _MOST_LEVEL_TICKS >= np.ptp(places))
    return axis.values.tolist() if roomy else []


def hatch(
    ax: Axes, cells: NDArray[np.bool_], pattern: str, x: Floats, y: Floats, transform: Transform
) -> tuple[Patch, ...]:
    """Hatch the chosen cells, whose edges are `x` and `y`. Returns the same layers for a legend."""
    steps = np.diff(cells.astype(np.int8), prepend=0, append=0)
    (rows, starts), (_, stops) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    left, right, bottom, top = x[starts], x[stops], y[rows], y[rows + 1]
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    shape = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
    style: dict[str, Any] = {"facecolor": "none", "hatch": pattern, "linewidth": 0, "zorder": 1.5}
    # A white rim keeps the pattern visible on a cell of any colour.
    layers = []
    for colour, width in (("white", 2.0), (MUTED, 0.8)):
        patch = PathPatch(shape, transform=transform, edgecolor=colour, rasterized=True, **style)
        layers.append(Patch(edgecolor=colour, **style))
        for each in (patch, layers[-1]):
            each.set_hatch_linewidth(width)
        ax.add_artist(patch)
    return tuple(layers)


def outline(ax: Axes, values: Floats, x: Floats, y: Floats) -> None:
    """Draw a line wherever neighbouring cells differ."""
    rows, columns = np.nonzero(np.abs(np.diff(values, axis=1)) > 0)
    upright = [[x[columns + 1], y[rows]], [x[columns + 1], y[rows + 1]]]
    rows, columns = np.nonzero(np.abs(np.diff(values, axis=0)) > 0)
    level = [[x[columns], y[rows + 1]], [x[columns + 1], y[rows + 1]]]
    ends = np.concatenate([upright, level], axis=2).transpose(2, 0, 1).reshape(-1, 2)
    # One path with gaps, since a path for each of 10,000 short strokes is slow to make.
    borders = Path(ends, np.resize([Path.MOVETO, Path.LINETO], len(ends)))
    ax.add_artist(PathPatch(borders, fill=False, color="white", linewidth=0.6, rasterized=True))


def label_places(
    ax: Axes, values: Floats, x: Floats, y: Floats, avoid: tuple[float, ...] | None
) -> dict[int, tuple[float, float]]:
    """For each whole value whose region has room for it, the point that is deepest inside.

    A label then touches no border, and so no other label. Places are fractions of the axes.
    """
    points = np.array(ax.get_position().size) * figure_of(ax).get_size_inches() * 72 * _SHRINKAGE
    across, up = ((np.arange(count) + 0.5) / count for count in np.ceil(points / _SEARCH_STEP))
    to_data = ax.transAxes + ax.transData.inverted()
    columns = np.searchsorted(x, to_data.transform(np.c_[across, across])[:, 0]) - 1
    rows = np.searchsorted(y, to_data.transform(np.c_[up, up])[:, 1]) - 1
    lowest = int(np.nanmin(values))  # counted from 1, so that 0 stands for no value
    picture = np.nan_to_num(values[np.ix_(rows, columns)] - lowest + 1).astype(np.int64)

    inside = ndimage.maximum_filter(picture, 3) == ndimage.minimum_filter(picture, 3)
    if avoid is not None:
        left, bottom = to_data.inverted().transform(avoid)
        offsets = np.hypot(*np.meshgrid((across - left) * points[0], (up - bottom) * points[1]))
        inside &= offsets > 3 * _DIGIT_REACH
    depth = ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1] * _SEARCH_STEP

    places = {}
    for shade in np.unique(picture[(picture > 0) & (depth >= _DIGIT_REACH)]):
        value, room = int(shade) + lowest - 1, np.where(picture == shade, depth, 0)
        if room.max() >= _DIGIT_REACH * max(len(f"{value:,}"), 2):
            deepest = np.argwhere(room == room.max())
            row, column = deepest[len(deepest) // 2]
            places[value] = across[column], up[row]
    return places
