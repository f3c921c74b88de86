"""The straight lines and parabolas behind the regression and Gause's estimators."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gause_bayes.base import style
from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.labels import Label
from gause_bayes.classical.intervals import Linearised
from gause_bayes.classical.regression import is_ordinary
from gause_bayes.ecology import capacities
from gause_bayes.observations.core import colours_of

_MOST_SPECIES = 4


def plot_regression(
    fit: Linearised, growth: Floats, lagged: Floats, prob: float, ax: Any
) -> Figure:
    """A panel for each ``a``; with many species, one for each of observed against fitted growth."""
    names, prob = fit.problem.data.species, check_prob(prob)
    r, A, lagged = fit.parameters.r[0], fit.parameters.A[0], np.nan_to_num(lagged)
    pairs = [row.index for row in fit.problem.table.terms if row.group == "a"]
    places = list(colours_of(fit.problem.data).values())
    rate = f"growth per capita and {fit.problem.data.time_name}"
    if len(names) > _MOST_SPECIES or not pairs:
        figure, axes = style.panels(len(names), ax, size=(3.4, 2.8), columns=4)
        for i, panel in enumerate(axes):
            _scatter(panel, r[i] + lagged @ A[i], growth[:, i], places[i])
            panel.axline((r[i], r[i]), slope=1, color=style.GREY, linewidth=0.8)
            style.label(panel, "fitted growth", rate, names[i])
        return figure
    figure, axes = style.panels(len(pairs), ax, size=(4.2, 3.2), columns=max(len(names), 2))
    for (i, j), panel in zip(pairs, axes, strict=True):
        used = np.isfinite(growth[:, i])
        N, others = lagged[used], np.arange(len(names)) != j
        mean = N.mean(axis=0)
        _scatter(panel, N[:, j], growth[used, i] - (N - mean)[:, others] @ A[i, others], places[i])
        grid = np.tile(mean, (50, 1))
        grid[:, j] = np.linspace(0, 1.05 * N[:, j].max(), len(grid))
        _draw_line(panel, grid[:, j], *fit.growth(i, grid, prob), places[i])
        title = f"{Label('a', names[i], names[j])} = {A[i, j]:.3g}"
        if A[i, others].any():
            title += "\nother species at their means"
        else:
            title += _mark_intercepts(panel, r[i], A[i, j]) if i == j else ""
        when = "one count earlier" if is_ordinary(fit.problem.model) else "mean over the step"
        style.label(panel, f"{names[j]}, {when}", f"{names[i]}: {rate}", title)
    return figure


def plot_gause(
    fit: Linearised,
    frame: pd.DataFrame,
    summary: pd.DataFrame,
    per_capita: bool,
    prob: float,
    ax: Any,
) -> Figure:
    """Each species' first stage, and below it any second."""
    names = fit.problem.data.species
    staged, n = fit.problem.model.kind != "logistic", len(names)
    figure, axes = style.panels(n * (1 + staged), ax, size=(4.2, 3.2))
    alone = [culture.name for culture in fit.problem.data.series if culture.present.sum() == 1]
    for i, (name, place) in enumerate(colours_of(fit.problem.data).items()):
        rows = frame[frame.species == name]
        points = rows[rows.culture.isin(alone) & (rows.abundance > 0)]
        N, slope = points.abundance.to_numpy(), points.slope.to_numpy()
        r, a = fit.parameters.r[0, i], fit.parameters.A[0, i, i]
        grid = np.zeros((100, n))
        grid[:, i] = np.linspace(0, 1.05 * N.max(), len(grid))
        growth, reach = fit.growth(i, grid, prob)
        factor = 1 if per_capita else grid[:, i]
        _scatter(axes[i], N, slope / N if per_capita else slope, place)
        _draw_line(axes[i], grid[:, i], growth * factor, reach * factor, place)
        title = f"{name} alone: r = {r:.3g}, K = {capacities.capacity(r, a):.4g}"
        style.label(axes[i], f"N, {name}", "slope / N" if per_capita else "slope, dN/dt", title)
        if staged:
            panel, row = axes[n + i], str(Label("alpha", name, names[1 - i]))
            estimate, lower, upper = summary.loc[row, ["estimate", "lower", "upper"]]
            _scatter(panel, rows.time.to_numpy(), rows.alpha.to_numpy(), place)
            panel.axhline(estimate, color=style.colour(place))
            if np.isfinite(upper - lower):
                panel.axhspan(lower, upper, color=style.colour(place), alpha=0.18, linewidth=0)
            style.label(
                panel, fit.problem.data.time_name, row, f"in the mixture: median {estimate:.3g}"
            )
    return figure


def _scatter(ax: Axes, x: Floats, y: Floats, place: int) -> None:
    ax.plot(x, y, style.marker(place), color=style.colour(place), markersize=4, alpha=0.8)


def _draw_line(ax: Axes, x: Floats, y: Floats, reach: Floats, place: int) -> None:
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.fill_between(x, y - reach, y + reach, color=style.colour(place), alpha=0.18, linewidth=0)
    ax.plot(x, y, color=style.colour(place))


def _mark_intercepts(ax: Axes, r: float, a: float) -> str:
    """Mark ``r`` and ``K`` where the line meets the axes, and give them for the title."""
    if not r > 0 > a:
        return ""
    K = capacities.capacity(r, a)
    for name, point in (("r", (0, r)), ("K", (K, 0))):
        if point[0] <= ax.get_xlim()[1]:
            ax.plot(*point, "o", color="black", markerfacecolor="white")
            ax.annotate(name, point, xytext=(5, 5), textcoords="offset points")
    return f"\nr = {r:.3g}, K = {K:.4g}"
