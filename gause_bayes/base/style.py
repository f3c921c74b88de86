"""One look for every figure, set on the artists so that the user's settings stay as they are."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from gause_bayes.base.errors import DataError

# Okabe and Ito's palette, then colours from Paul Tol's muted one: safe for colour-blind readers.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#000000", "#882255", "#999933", "#332288", "#44AA99", "#AA4499"),
    *("#117733", "#CC6677", "#661100", "#6699CC"),
)
MARKERS = "os^Dv<>PXph*d"
GREY = "#555555"
#: No species has these colours.
INK, ALARM = "#33415C", "#E4002B"


def colour(index: int) -> str:
    """The colour of the species at ``index`` of the data's or the community's species."""
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    """The marker of the species at ``index``."""
    return MARKERS[index % len(MARKERS)]


def plain(text: str) -> str:
    """Escape a user's text, so that matplotlib reads no mathematics in it and hides no label."""
    text = str(text).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def panels(
    count: int = 1, ax: Any = None, size: tuple[float, float] = (4.6, 3.4), columns: int = 3
) -> tuple[Figure, list[Axes]]:
    """A figure with ``count`` panels of ``size`` inches, or the user's own ``ax`` for them."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) < count:
            raise DataError(
                f"This figure has {count} panels, but ax holds {len(given)} axes. Give an axis "
                "for each, or leave out ax."
            )
        return given[0].get_figure(root=True), given[:count]
    columns = 2 if count == 4 and columns == 3 else min(columns, count)
    rows, grow = math.ceil(count / columns), 1.35 if count == 1 else 1
    figure = plt.figure(
        figsize=(size[0] * columns * grow, size[1] * rows * grow), layout="constrained"
    )
    grid = figure.add_gridspec(rows, columns)
    return figure, add_panels(figure, [grid[k] for k in range(count)])


def add_panels(figure: Figure, cells: Iterable[Any]) -> list[Axes]:
    """A panel without a top or a right edge in each of these cells of a figure's grid."""
    axes = [figure.add_subplot(cell) for cell in cells]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def label(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Label a panel, as plain text that is wrapped to its size."""
    width, height = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    ax.set_xlabel(_wrapped(x, width))
    ax.set_ylabel(_wrapped(y, height))
    ax.set_title(_wrapped(title, width), fontsize="medium", loc="left")


def _wrapped(text: str, inches: float) -> str:
    letters = max(int(14 * inches), 28)
    return plain("\n".join(textwrap.fill(line, letters) for line in str(text).split("\n")))


def time_ticks(ax: Axes) -> None:
    """Ticks without steps of 2.5, which would halve the years."""
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))


def legend(ax: Axes, handles: Sequence[Any] | None = None) -> None:
    """Add a legend of ``handles``, or of the panel's labelled artists."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        ax.legend(handles=handles, frameon=False, fontsize="small", ncols=1 + len(handles) // 9)


def folded(name: str, width: int = 26) -> str:
    """A long label on several lines, broken after its commas first."""
    if len(name) <= width:
        return name
    parts = name.replace(",", ",\n").split("\n")
    return "\n".join(line for part in parts for line in textwrap.wrap(part, width))


def number(value: float, digits: int = 6) -> str:
    """A number with a true minus sign."""
    return f"{value:.{digits}g}".replace("-", "−")


def key(name: str, colour: str = GREY, marker: Any = "", line: Any = "none", **look: Any) -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], label=plain(name), color=colour, marker=marker, linestyle=line, **look)


def band_key(prob: float, meaning: str, alpha: float) -> Patch:
    """The entry of a legend for a band of this probability."""
    return Patch(facecolor=GREY, alpha=alpha, label=f"{100 * prob:g}% {meaning}")


def finish(
    figure: Figure, first: Axes, ours: bool, keys: Sequence[Any], remark: str = "", **look: Any
) -> Figure:
    """Add the legend and a remark: outside the panels if the figure is ``ours``, else in one."""
    width = figure.get_figwidth() * (1 if ours else first.get_position().width)
    title = plain(textwrap.fill(remark, max(int(width * 12), 30)))
    look |= {"handles": keys, "frameon": False, "fontsize": "small"}
    if not ours:
        if keys or remark:
            look |= {"title": title, "title_fontsize": "small", "alignment": "left"}
            first.legend(ncols=1 + len(keys) // 9, **look)
        return figure
    if remark:
        figure.suptitle(title, fontsize="medium")
    if keys:
        inches = (
            0.1 * look.get("handlelength", 2) + 0.4 + 0.075 * max(len(x.get_label()) for x in keys)
        )
        rows = math.ceil(len(keys) / max(1, width // inches))
        figure.set_figheight(figure.get_figheight() + 0.2 * max(rows - 3, 0))
        place: Any = "outside lower center" if remark else "outside upper center"
        figure.legend(loc=place, ncols=math.ceil(len(keys) / rows), **look)
    return figure
