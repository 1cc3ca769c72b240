"""What all figures share: colours, the axes to draw on, and where titles and legends go."""

import contextlib
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import offset_copy

from jaxinv.report.fonts import fallback_fonts
from jaxinv.report.wording import distinct_numbers, number

# From Okabe and Ito's palette, whose colours stay apart under every common colour blindness.
BLUE, SKY, ORANGE, VERMILION, GREEN = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73"
INK, MUTED, FAINT = "#1c2430", "#5b6675", "#e3e7ec"

# Inches. At the width of a page of text, a figure's labels match the text's size.
_SIZE = (8.0, 4.8)
# Marks the figures that are ours to lay out. A caller's own figure is left as it is.
_OURS = "jaxinv"

# In points: a subtitle's size and line spacing, and the room for ticks and a label below the axes.
SMALL_TEXT, _LINE, _AXIS_DEPTH = 9, 12, 36
# Of a subtitle, in a wide font such as matplotlib's own.
_LETTERS_PER_INCH = 14.5

_HOUSE_STYLE: dict[Any, Any] = {
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titleweight": "bold",
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "text.color": INK,
    "xtick.color": MUTED,
    "xtick.labelcolor": INK,
    "ytick.color": MUTED,
    "ytick.labelcolor": INK,
}


@contextlib.contextmanager
def house_axes() -> Iterator[Axes]:
    """Axes for a file: in the house style whatever the user's settings, and with no window."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_HOUSE_STYLE)
        yield _lay_out(Figure())


@contextlib.contextmanager
def drawing(ax: Axes | None, names: Iterable[str] = ()) -> Iterator[Axes]:
    """The axes to draw on. Text made meanwhile is never read as TeX, and has fonts for `names`."""
    if ax is None:
        from matplotlib import pyplot  # only here, since it looks for a window system

        ax = _lay_out(pyplot.figure())
    families = [*mpl.rcParams["font.family"], *fallback_fonts(frozenset("".join(names)))]
    with mpl.rc_context({"text.parse_math": False, "text.usetex": False, "font.family": families}):
        # These texts are as old as the axes, and so have the settings of that time.
        for text in (ax.xaxis.label, ax.yaxis.label):
            text.set(**literal())
        yield ax


def literal() -> dict[str, Any]:
    """What makes an existing text behave like one made inside `drawing`."""
    return {"parse_math": False, "usetex": False, "fontfamily": mpl.rcParams["font.family"]}


def _lay_out(figure: Figure) -> Axes:
    figure.set(size_inches=_SIZE, layout_engine="constrained", gid=_OURS)
    return figure.add_subplot()


def figure_of(ax: Axes) -> Figure:
    """The whole figure that the axes are in."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure


def set_height(ax: Axes, inches: float) -> None:
    """Give a figure the height that its content needs, unless it is the caller's own."""
    if figure_of(ax).get_gid() == _OURS:
        figure_of(ax).set_figheight(inches)


def headline(ax: Axes, title: str, remarks: Sequence[str] = ()) -> None:
    """Put a title above the axes, and under it what the reader needs in order to read them."""
    inches = ax.get_position().width * figure_of(ax).get_figwidth()
    letters = max(int(inches * _LETTERS_PER_INCH), 1)
    lines = textwrap.wrap(" ".join(remarks), letters, break_on_hyphens=False)
    ax.set_title(title, loc="left", pad=8 + _LINE * len(lines), **literal())
    for height, line in enumerate(reversed(lines)):
        ax.annotate(
            line,
            (0, 1),
            (0, 7 + _LINE * height),
            xycoords="axes fraction",
            textcoords="offset points",
            color=MUTED,
            fontsize=SMALL_TEXT,
        )


def legend_below(ax: Axes, entries: Mapping[str, Artist]) -> None:
    """Explain the marks under the axes, where the legend can hide no data."""
    if entries:
        ax.legend(
            list(entries.values()),
            list(entries),
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=offset_copy(ax.transAxes, figure_of(ax), y=-_AXIS_DEPTH, units="points"),
            borderaxespad=0,
            borderpad=0,
            columnspacing=1.5,
            fontsize=SMALL_TEXT,
            frameon=False,
            ncols=3 if len(entries) > 4 else 4,
        )


def guide_lines(ax: Axes, along: Literal["x", "y"]) -> None:
    """Faint lines from one axis's ticks, behind the data."""
    ax.grid(True, axis=along, color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)


def number_axis(axis: Axis, label: str, *, whole: bool = False) -> None:
    """Label an axis, and write its ticks in full: an offset or a factor is easily overlooked."""
    axis.set_label_text(label, **literal())
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        # Up to three decades leave room for 2 and 5 between the powers of ten.
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high <= 1000 * low else (1,)))
        axis.set_major_formatter(lambda value, _position: number(value))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(_locator(whole))
        axis.set_major_formatter(_FullNumbers())


def round_numbers(low: float, high: float) -> Sequence[float]:
    """Where an axis from `low` to `high` has its ticks."""
    return _locator(whole=False).tick_values(low, high)


def _locator(whole: bool) -> MaxNLocator:
    return MaxNLocator(8, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1 if whole else 2)


class _FullNumbers(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return number(x, 6)

    def format_ticks(self, values: list[float]) -> list[str]:
        # A tick that is meant to be 0 can be a rounding error away from it.
        noise = 1e-12 * max(map(abs, values), default=0)
        return distinct_numbers([value * (abs(value) > noise) for value in values])
