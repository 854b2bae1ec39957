"""The look that all plots share. Colours are Okabe and Ito's, and never the only difference between two marks."""

from collections.abc import Collection
from math import ceil
from textwrap import fill
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure, SubFigure

INK, GREY, FAINT = "#17262e", "#66767f", "#e3e9ec"
BLUE, RED, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
# The first two differ in grey too. Red is kept for thresholds and holds.
GROUP_COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", INK, "#56b4e9", "#8c510a")
_ARM_MARKERS = "osDv<>pX"

WIDTH = 5.4  # inches: with this type, still legible across a phone

STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a label such as "$5 to $10" is text
    "svg.hashsalt": "trialwatch",  # or each drawing has other ids
    "svg.fonttype": "none",
    "font.sans-serif": ["DejaVu Sans", "Segoe UI", "Helvetica", "Arial"],
    "font.size": 10.5,
    "text.color": INK,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.6,
    "lines.markersize": 7,
    "lines.markeredgewidth": 1.4,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
}

_LEGEND_LETTERS = 62  # about as many as fit across
_LEGEND_ROW = 0.215  # inches


def arm_style(place: int) -> tuple[str, str]:
    """The colour and marker of the arm at this place in the protocol, so that it looks the same in every plot."""
    return GROUP_COLOURS[place % len(GROUP_COLOURS)], _ARM_MARKERS[place % len(_ARM_MARKERS)]


def short(text: str, most: int = 24) -> str:
    """A name from the protocol, cut so that it cannot crowd out the picture."""
    return text if len(text) <= most else f"{text[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


def wrapped(text: str, width: int = 26) -> str:
    """As `short`, where there is room for two lines."""
    return fill(text, width, max_lines=2, placeholder="\N{HORIZONTAL ELLIPSIS}")


def legend_label(name: str) -> str:
    """Matplotlib leaves out of a legend any label that begins with an underscore."""
    return f" {short(name)}" if name.startswith("_") else short(name)


def whole_ticks(axes: "Axes", axis: str) -> None:
    from matplotlib.ticker import MaxNLocator

    chosen = axes.xaxis if axis == "x" else axes.yaxis
    chosen.set_major_locator(MaxNLocator(nbins=6, integer=True, steps=[1, 2, 5, 10]))
    chosen.set_major_formatter("{x:,.0f}")


def plain_log_ticks(axis: "Axis") -> None:
    """The usual labels are mathematical text, which these plots do not parse."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    low, high = axis.get_view_interval()
    steps = (1.0,) if high > 100 * low else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=steps) if high > 5 * low else MaxNLocator(5))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter("{x:,.10g}")


def add_legend(figure: "Figure | SubFigure") -> float:
    """Below the picture, where it hides nothing, with each label once. Returns about how many inches it takes."""
    handles = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not handles:
        return 0
    columns = _legend_columns(handles)
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=min(columns, len(handles)))
    return legend_height(handles)


def legend_height(labels: Collection[str]) -> float:
    return _LEGEND_ROW * (ceil(len(labels) / _legend_columns(labels)) + 0.5)


def _legend_columns(labels: Collection[str]) -> int:
    """Long labels are seldom all as long as the longest, so two columns fit if the longest two do."""
    lengths = sorted(map(len, labels), reverse=True)
    return max(2 if sum(lengths[:2]) <= _LEGEND_LETTERS + 4 else 1, _LEGEND_LETTERS // (lengths[0] + 4))
