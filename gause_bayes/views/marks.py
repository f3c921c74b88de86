"""The arrows and diamonds of every phase plane."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gause_bayes.base.arrays import Floats


def draw_arrows(ax: Axes, growth: Callable[[Floats], Floats], top: Floats) -> None:
    """From per-capita growth: arrows of one length on the page, whatever the species' units."""
    side = (np.arange(16) + 0.5) / 16
    N = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2) * top
    step = N * growth(N) / top
    step *= 0.035 * top / np.maximum(np.hypot(*step.T), 1e-300)[:, None]
    look: dict[str, Any] = {"color": "#c4c4c4", "pivot": "mid", "width": 0.003, "headwidth": 4}
    ax.quiver(*N.T, *step.T, angles="xy", scale_units="xy", scale=1, **look)


def draw_equilibrium(ax: Axes, N: Floats, kind: str) -> Line2D:
    """Filled if it is stable, open if it is unstable, and otherwise half filled."""
    fill = {"stable": "full", "unstable": "none"}.get(kind, "left")
    look: dict[str, Any] = {"fillstyle": fill, "label": f"{kind} equilibrium", "zorder": 5}
    return ax.plot(*N, "D", color="black", markersize=7, **look)[0]
