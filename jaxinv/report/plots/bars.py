"""What charts of named, level bars share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxinv.report.labels import shortened
from jaxinv.report.plots import canvas
from jaxinv.spec.resolved import Floats

# As many as fit on a page.
MOST_BARS = 30
# Inches: for the title, the axis and the legend, and then for each bar, by its lines of text.
_FRAME, _BAR, _LINE = 2.0, 0.3, 0.14
# On a phone each name stands above its bar, and takes this share of a bar's room.
_NAME_ROOM = 0.7
_CLEAR = {"facecolor": "white", "linewidth": 0, "pad": 0.5}


def give_rows(ax: Axes, names: Sequence[str], kind: str, *, lines: int = 1) -> Floats:
    """Give each name a row, from the top. Returns their places, which are at least 1 apart."""
    is_narrow = canvas.is_narrow(ax)
    pitch = 1 + _NAME_ROOM * is_narrow / lines
    rows, labels = np.arange(len(names), dtype=np.float64) * pitch, list(map(shortened, names))
    canvas.set_height(
        ax, _FRAME + 0.5 * is_narrow + (_BAR + _LINE * (lines - 1)) * pitch * len(rows)
    )
    if is_narrow:
        ax.set_yticks([])
        for row, label in zip(rows, labels, strict=True):
            ax.text(
                0, row - 0.42, label, va="bottom", transform=ax.get_yaxis_transform(), bbox=_CLEAR
            )
    else:
        ax.set_yticks(rows, labels, **canvas.literal())
        ax.set_ylabel(kind)
    ax.set_ylim(rows[-1] + 0.6, 0.4 - pitch)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    canvas.guide_lines(ax, "x")
    return rows


def note(
    ax: Axes, text: str, x: float, row: float, *, side: int, colour: str = canvas.MUTED
) -> None:
    """Write beside a bar's end: to its right if `side` is 1, and to its left if that is −1."""
    ax.annotate(
        text,
        (x, row),
        (4 * side, 0),
        textcoords="offset points",
        ha="left" if side > 0 else "right",
        va="center" if "\n" in text else "center_baseline",
        color=colour,
        fontsize=canvas.SMALL_TEXT,
    )
