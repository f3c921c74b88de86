"""Residuals that should be standard normal, seen three ways."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import special

from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.observations.core import colours_of
from gause_bayes.problem.problem import Problem
from gause_bayes.views import framing, style

#: With more series than this, lines between the residuals would hide them.
_MOST_JOINED = 6


def plot_residuals(
    problem: Problem, fitted: Floats, residuals: Floats, prob: float, ax: Any
) -> Figure:
    """``fitted`` and ``residuals`` are those of the problem's measurements."""
    data, tail, n = problem.data, (1 - check_prob(prob)) / 2, len(residuals)
    figure, (by_time, by_fit, by_rank) = style.panels(3, ax, (3.3, 3.3))
    shade: dict[str, Any] = {"color": style.GREY, "alpha": 0.12, "linewidth": 0}
    rank = np.arange(1, n + 1)
    normal = special.ndtri((rank - 0.5) / n)
    # The k-th smallest of n uniform values has a beta distribution.
    limits = special.ndtri(special.betaincinv(rank, n + 1 - rank, [[tail], [1 - tail]]))
    by_rank.fill_between(normal, *limits, **shade)
    by_rank.plot(normal, normal, color=style.GREY, linewidth=0.8)
    for panel in (by_time, by_fit):
        panel.axhspan(special.ndtri(tail), -special.ndtri(tail), **shade)
        panel.axhline(0, color=style.GREY, linewidth=0.8)
    frame = problem.frame().assign(
        fitted=fitted, residual=residuals, normal=normal[np.argsort(np.argsort(residuals))]
    )
    joined = frame.groupby(["culture", "species"]).ngroups <= _MOST_JOINED
    for name, i in colours_of(data).items():
        own, colour = frame[frame.species == name], style.colour(i)
        look: dict[str, Any] = {
            "color": colour,
            "markersize": 3.8 if n < 300 else 2.2,
            "alpha": 0.8,
        }
        for panel, x in ((by_time, own.time), (by_fit, own.fitted), (by_rank, own.normal)):
            panel.plot(x, own.residual, style.marker(i), **look)
        for _, series in own.groupby("culture") if joined else ():
            by_time.plot(series.time, series.residual, color=colour, linewidth=0.6, alpha=0.5)
    style.label(by_time, data.time_name, "residual", "Runs or waves?")
    style.time_ticks(by_time)
    style.label(by_fit, "fitted count", "residual", "A funnel or a bend?")
    style.label(by_rank, "normal quantile", "residual", "Heavy tails?")
    band = Patch(label=f"{100 * prob:g}% if the model is right", **shade)
    return framing.finish(figure, by_time, ax is None, [*framing.species_keys(data), band])
