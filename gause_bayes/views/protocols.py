"""Marks for what was done to a culture: transfers, and the windows of perturbations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gause_bayes.problem.design import CulturePlan, Design
from gause_bayes.views import style

#: From Paul Tol's light palette, which no species has.
_SHADES = ("#EEDD88", "#BBBBBB", "#FFAABB", "#99DDFF", "#BBCC33", "#EE8866")
_TRANSFER: dict[str, Any] = {"color": "#999999", "linewidth": 0.6, "linestyle": (0, (4, 3))}
#: More transfers than this are ticks at the top, since lines would hide the curves.
_MOST_LINES = 20


class Marks:
    """Marks panels, and remembers what the legend has to explain."""

    def __init__(self) -> None:
        self._perturbations: dict[str, str] = {}
        self._transfers = False

    def draw(self, ax: Axes, design: Design, plans: Sequence[CulturePlan], end: float) -> None:
        """Whatever was done to any of these cultures up to ``end``."""
        windows = {
            (window.effect, max(window.start, plan.start), min(window.end, end))
            for plan in plans
            for window in plan.protocol.windows
        }
        for effect, low, high in sorted(windows):
            if low < high:
                shade = self._shade(design.effects[effect])
                ax.axvspan(low, high, color=shade, alpha=0.35, lw=0, zorder=0, gid="perturbation")
        times = np.unique(np.concatenate([plan.protocol.times for plan in plans]))
        if len(times := times[times <= end]):
            bottom, edge = 0.96 * (len(times) > _MOST_LINES), ax.get_xaxis_transform()
            ax.vlines(times, bottom, 1, transform=edge, zorder=0.5, gid="transfers", **_TRANSFER)
            self._transfers = True

    def _shade(self, name: str) -> str:
        return self._perturbations.setdefault(
            name, _SHADES[len(self._perturbations) % len(_SHADES)]
        )

    def keys(self) -> list[Any]:
        keys: list[Any] = [
            Patch(facecolor=shade, alpha=0.35, label=style.plain(name))
            for name, shade in self._perturbations.items()
        ]
        return keys + [Line2D([], [], label="transfer", **_TRANSFER)] * self._transfers
