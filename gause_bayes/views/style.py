"""One look for every figure, set on the artists so that the user's settings stay as they are."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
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
            raise DataError(f"This figure has {count} panels, but ax holds {len(given)} axes.")
        return given[0].get_figure(root=True), given[:count]
    columns = 2 if count == 4 and columns == 3 else min(columns, count)
    rows, grow = math.ceil(count / columns), 1.35 if count == 1 else 1
    figure = plt.figure(
        figsize=(size[0] * columns * grow, size[1] * rows * grow), layout="constrained"
    )
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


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
