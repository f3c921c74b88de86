"""What the checks' figures share: folded labels, and a key above the panels."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gause_bayes.views import style

#: No species has these colours.
INK, ALARM = "#33415C", "#E4002B"


def folded(name: str, width: int = 26) -> str:
    """A long label on several lines, broken after its commas first."""
    if len(name) <= width:
        return name
    parts = name.replace(",", ",\n").split("\n")
    return "\n".join(line for part in parts for line in textwrap.wrap(part, width))


def key(name: str, colour: str, marker: str = "", line: Any = "none") -> Line2D:
    """An entry of a legend."""
    return Line2D([], [], label=style.plain(name), color=colour, marker=marker, linestyle=line)


def finish(figure: Figure, first: Axes, own: bool, keys: Sequence[Any], remark: str = "") -> Figure:
    """Add the legend and a remark: above a figure of our ``own``, else within the first panel."""
    width = figure.get_figwidth() * (1 if own else first.get_position().width)
    title = style.plain(textwrap.fill(remark, max(int(width * 12), 30)))
    look: dict[str, Any] = {"handles": keys, "frameon": False, "fontsize": "small"}
    if not own:
        if keys or remark:
            first.legend(title=title, title_fontsize="small", alignment="left", **look)
        return figure
    if remark:
        figure.suptitle(title, fontsize="medium")
    if keys:
        longest = max(len(entry.get_label()) for entry in keys)
        columns = int(np.clip(width * 15 // (longest + 9), 1, len(keys)))
        figure.legend(loc="outside lower center", ncols=columns, **look)
    return figure
