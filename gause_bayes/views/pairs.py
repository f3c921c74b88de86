"""The draws of each pair of parameters, in a triangle of panels."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import Label, chosen_labels
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.problem.rows import TEXTBOOK
from gause_bayes.views import framing, style

_DEFAULT, _MOST, _POINTS = 6, 12, 2000


def plot_pairs(posterior: Posterior, parameters: str | Sequence[str] | None, ax: Any) -> Figure:
    """Scatter plots, each with its rank correlation, and every divergence on top."""
    values = posterior.values
    labels = _default(posterior) if parameters is None else chosen_labels(parameters, list(values))
    if not 2 <= len(labels) <= _MOST:
        raise DataError(
            f"A plot of pairs takes 2 to {_MOST} parameters, not {len(labels)}. Give labels of "
            f"the summary, such as parameters={list(map(str, values))[:2]!r}."
        )
    side = len(labels) - 1
    places = [(row, column) for row in range(side) for column in range(row + 1)]
    figure, axes = _triangle(side, places, ax)
    diverging = posterior.draws.diverging.ravel()
    some = slice(None, None, max(len(diverging) // _POINTS, 1))
    size, width = (2.5, 18) if side > 2 else (4.5, 28)
    correlation = _correlations(posterior, labels)
    for panel, (row, column) in zip(axes, places, strict=True):
        across, up = labels[column], labels[row + 1]
        x, y = values[across], values[up]
        panel.plot(x[some], y[some], ".", color=framing.INK, markersize=size, mew=0, alpha=0.35)
        if diverging.any():
            look: dict[str, Any] = {"color": framing.ALARM, "markersize": 4, "gid": "divergences"}
            panel.plot(x[diverging], y[diverging], "x", **look)
        style.label(panel, framing.folded(str(across), width), framing.folded(str(up), width))
        text = f"ρ = {correlation[row + 1, column]:.2f}".replace("-", "−")
        panel.set_title(text, fontsize="x-small", loc="right", color=style.GREY, pad=2)
        panel.tick_params(labelsize="x-small")
        panel.tick_params(axis="x", labelrotation=30)
        for axis, inner in ((panel.xaxis, row < side - 1), (panel.yaxis, column > 0)):
            axis.set_major_locator(MaxNLocator(3))
            axis.set_major_formatter(lambda value, _: f"{value:.6g}".replace("-", "−"))
            axis.label.set_fontsize("small")
            if inner and ax is None:
                axis.label.set_visible(False)
                axis.set_tick_params(label1On=False)
    keys = [
        framing.key("draws (ρ: rank correlation)", framing.INK, "."),
        framing.key(f"divergences ({diverging.sum()})", framing.ALARM, "x"),
    ]
    return framing.finish(figure, axes[0], ax is None, keys)


def _correlations(posterior: Posterior, labels: Sequence[Label]) -> np.ndarray:
    ranks = pd.DataFrame(np.transpose([posterior.values[label] for label in labels])).rank()
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(np.corrcoef(ranks.to_numpy().T))


def _default(posterior: Posterior) -> list[Label]:
    """Rates before other terms; of too many rates, the pairs that trade off most."""
    rates = [label for label in posterior.values if label.group in ("r", "a")]
    if len(rates) <= _DEFAULT:
        return [label for label in posterior.values if label.group not in TEXTBOOK][:_DEFAULT]
    rows, columns = np.triu_indices(len(rates), 1)
    order = np.argsort(-np.abs(_correlations(posterior, rates)[rows, columns]))
    ranked = dict.fromkeys(np.column_stack([rows, columns])[order].ravel().tolist())
    return [rates[k] for k in sorted(list(ranked)[:_DEFAULT])]


def _triangle(side: int, places: list[tuple[int, int]], ax: Any) -> tuple[Figure, list[Axes]]:
    if ax is not None:
        if np.shape(ax) == (side, side):
            grid = np.asarray(ax)
            for unused in grid[np.triu_indices(side, 1)]:
                unused.set_axis_off()
            ax = [grid[place] for place in places]
        return style.panels(len(places), ax)
    inches = max(1.6 * side + 0.8, 5)
    figure = plt.figure(figsize=(inches, inches), layout="constrained")
    cells = figure.add_gridspec(side, side)
    axes = [figure.add_subplot(cells[place]) for place in places]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes
