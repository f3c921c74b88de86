"""The readings of left-out cultures, against their forecasts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gause_bayes.observations.core import Observations
from gause_bayes.views import framing, readings, style

#: With more species, a key to them would be larger than the figure.
_MOST_KEYS = 12


def plot_validation(table: pd.DataFrame, data: Observations, verdict: str, ax: Any) -> Figure:
    """The axes are of square roots, so that rare species show and zeros have a place."""
    figure, (panel,) = style.panels(1, ax, (4.2, 4.2))
    values = table[["observed", "estimate", "lower", "upper"]].to_numpy(dtype=float)
    seen = float(np.max(values[:, 0], initial=0)) or 1.0
    top = 1.05 * float(np.clip(np.nanmax(values[:, 1], initial=0), seen, 2 * seen))
    observed, estimate, lower, upper = values.clip(0, top).T
    missed = (observed < lower) | (observed > upper)
    faint = float(np.clip(30 / max(len(table), 1), 0.03, 0.35))
    for own, colour, alpha in ((~missed, style.GREY, faint), (missed, framing.ALARM, 0.5)):
        panel.vlines(estimate[own], lower[own], upper[own], colour, linewidth=0.7, alpha=alpha)
    looks = [look for look in readings.looks_of(data) if (table.species == look.name).any()]
    for name, colour, marker in looks:
        own, size = (table.species == name).to_numpy(), 4 if len(table) < 300 else 2
        panel.plot(estimate[own], observed[own], marker, color=colour, markersize=size)
    panel.plot([0, top], [0, top], color=style.GREY, linewidth=0.8)
    roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * x**2)
    panel.set_xscale("function", functions=roots)
    panel.set_yscale("function", functions=roots)
    ticks = [float(f"{x:.1g}") for x in top * np.array([0, 0.03, 0.12, 0.3, 0.55, 0.85])]
    ticks = sorted({x for x in ticks if x <= top})
    panel.set_xticks(ticks, [f"{x:g}" for x in ticks])
    panel.set_yticks(ticks, [f"{x:g}" for x in ticks])
    panel.set(xlim=(-top / 2000, top), ylim=(-top / 2000, top))
    unit = "share" if data.relative else "reading"
    style.label(panel, f"forecast {unit}", f"observed {unit}")
    keys = [look.key("none") for look in looks] if len(looks) <= _MOST_KEYS else []
    keys += [framing.key("interval", style.GREY, "|"), framing.key("misses", framing.ALARM, "|")]
    return framing.finish(figure, panel, ax is None, keys, verdict)
