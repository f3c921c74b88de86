"""Residuals that should be standard normal, seen three ways."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import special

from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.problem.counting import NONE
from gause_bayes.problem.problem import Problem
from gause_bayes.views import framing, readings, style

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
    unit, measured = "fitted count", problem.measurements
    if data.relative:
        is_share, unit = measured.sample != NONE, "fitted share"
        largest = np.nanmax(fitted[~is_share], initial=0)
        fitted = fitted / np.where(is_share, problem.counting.depth, largest)
        unit += "" if is_share.all() else ", or total ÷ the largest"
    frame = problem.frame().assign(
        fitted=fitted, residual=residuals, normal=normal[np.argsort(np.argsort(residuals))]
    )
    joined = frame.groupby(["culture", "species"]).ngroups <= _MOST_JOINED
    looks = [look for look in readings.looks_of(data) if (frame.species == look.name).any()]
    for name, colour, marker in looks:
        own = frame[frame.species == name]
        look: dict[str, Any] = {
            "color": colour,
            "markersize": 3.8 if n < 300 else 2.2,
            "alpha": 0.8,
        }
        for panel, x in ((by_time, own.time), (by_fit, own.fitted), (by_rank, own.normal)):
            panel.plot(x, own.residual, marker, **look)
        for _, series in own.groupby("culture") if joined else ():
            by_time.plot(series.time, series.residual, color=colour, linewidth=0.6, alpha=0.5)
    style.label(by_time, data.time_name, "residual", "Runs or waves?")
    style.time_ticks(by_time)
    style.label(by_fit, unit, "residual", "A funnel or a bend?")
    style.label(by_rank, "normal quantile", "residual", "Heavy tails?")
    band = Patch(label=f"{100 * prob:g}% if the model is right", **shade)
    return framing.finish(figure, by_time, ax is None, [*(x.key("none") for x in looks), band])
