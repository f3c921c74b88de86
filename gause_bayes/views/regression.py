"""The straight lines and parabolas behind the regression and Gause's estimators."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import stdtrit

from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.labels import label
from gause_bayes.classical.linearised import LinearisedFit, model_terms
from gause_bayes.views import style

if TYPE_CHECKING:
    from gause_bayes.fits.gause import GauseFit
    from gause_bayes.fits.regression import RegressionFit

_MOST_SPECIES = 4


def plot_regression(fit: "RegressionFit", prob: float = 0.95, ax: Any = None) -> Figure:
    """A panel for each ``a``; with many species, one for each of observed against fitted growth."""
    names, prob = fit.data.species, check_prob(prob)
    r, A, lagged = fit.parameters.r[0], fit.parameters.A[0], np.nan_to_num(fit.lagged)
    pairs = [term.index for term in model_terms(fit.data, fit.model) if term.field == "A"]
    rate = f"growth per capita and {fit.data.time_name}"
    if len(names) > _MOST_SPECIES or not pairs:
        figure, axes = style.panels(len(names), ax, size=(3.4, 2.8), columns=4)
        for i, panel in enumerate(axes):
            _scatter(panel, r[i] + lagged @ A[i], fit.growth[:, i], i)
            panel.axline((r[i], r[i]), slope=1, color=style.GREY, linewidth=0.8)
            style.label(panel, "fitted growth", rate, names[i])
        return figure
    figure, axes = style.panels(len(pairs), ax, size=(4.2, 3.2), columns=max(len(names), 2))
    for (i, j), panel in zip(pairs, axes, strict=True):
        used = np.isfinite(fit.growth[:, i])
        N, others = lagged[used], np.arange(len(names)) != j
        mean = N.mean(axis=0)
        _scatter(panel, N[:, j], fit.growth[used, i] - (N - mean)[:, others] @ A[i, others], i)
        grid = np.tile(mean, (50, 1))
        grid[:, j] = np.linspace(0, 1.05 * N[:, j].max(), len(grid))
        _draw_line(panel, grid[:, j], *_growth(fit, i, grid, prob), i)
        title = f"{label('a', names[i], names[j])} = {A[i, j]:.3g}"
        if A[i, others].any():
            title += "\nother species at their means"
        else:
            title += _mark_intercepts(panel, r[i], A[i, j]) if i == j else ""
        style.label(panel, f"{names[j]}, one count earlier", f"{names[i]}: {rate}", title)
    return figure


def plot_gause(fit: "GauseFit", prob: float = 0.95, ax: Any = None) -> Figure:
    """Each species' first stage, and below it any second."""
    names, frame, prob = fit.data.species, fit.by_time, check_prob(prob)
    staged, n = fit.model.kind != "logistic", len(names)
    figure, axes = style.panels(n * (1 + staged), ax, size=(4.2, 3.2))
    alone = [culture.name for culture in fit.data.series if culture.present.sum() == 1]
    for i, name in enumerate(names):
        own = frame[frame.species == name]
        points = own[own.culture.isin(alone) & (own.abundance > 0)]
        N, slope = points.abundance.to_numpy(), points.slope.to_numpy()
        r, a = fit.parameters.r[0, i], fit.parameters.A[0, i, i]
        grid = np.zeros((100, n))
        grid[:, i] = np.linspace(0, 1.05 * N.max(), len(grid))
        growth, reach = _growth(fit, i, grid, prob)
        per_capita = fit.growth == "line"
        factor = 1 if per_capita else grid[:, i]
        _scatter(axes[i], N, slope / N if per_capita else slope, i)
        _draw_line(axes[i], grid[:, i], growth * factor, reach * factor, i)
        title = f"{name} alone: r = {r:.3g}, K = {-r / a:.4g}"
        style.label(axes[i], f"N, {name}", "slope / N" if per_capita else "slope, dN/dt", title)
        if staged:
            panel, row = axes[n + i], label("alpha", name, names[1 - i])
            estimate, lower, upper = fit.summary(prob).loc[row, ["estimate", "lower", "upper"]]
            _scatter(panel, own.time.to_numpy(), own.alpha.to_numpy(), i)
            panel.axhline(estimate, color=style.colour(i))
            if np.isfinite(upper - lower):
                panel.axhspan(lower, upper, color=style.colour(i), alpha=0.18, linewidth=0)
            style.label(panel, fit.data.time_name, row, f"in the mixture: median {estimate:.3g}")
    return figure


def _growth(fit: LinearisedFit, i: int, N: Floats, prob: float) -> tuple[Floats, Floats]:
    """Species ``i``'s fitted growth at abundances ``(points, species)``, and its band's reach."""
    design, dof = np.zeros((len(N), len(fit.spread))), 1.0
    for k, term in enumerate(model_terms(fit.data, fit.model)):
        if term.field in ("r", "A") and term.index[0] == i:
            design[:, k], dof = 1 if term.field == "r" else N[:, term.index[1]], fit.dof[k]
    reach = stdtrit(dof, (1 + prob) / 2) * np.linalg.norm(design @ fit.spread, axis=1)
    return fit.parameters.r[0, i] + N @ fit.parameters.A[0, i], reach


def _scatter(ax: Axes, x: Floats, y: Floats, i: int) -> None:
    ax.plot(x, y, style.marker(i), color=style.colour(i), markersize=4, alpha=0.8)


def _draw_line(ax: Axes, x: Floats, y: Floats, reach: Floats, i: int) -> None:
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.fill_between(x, y - reach, y + reach, color=style.colour(i), alpha=0.18, linewidth=0)
    ax.plot(x, y, color=style.colour(i))


def _mark_intercepts(ax: Axes, r: float, a: float) -> str:
    """Mark ``r`` and ``K`` where the line meets the axes, and give them for the title."""
    if not r > 0 > a:
        return ""
    for name, point in (("r", (0, r)), ("K", (-r / a, 0))):
        if point[0] <= ax.get_xlim()[1]:
            ax.plot(*point, "o", color="black", markerfacecolor="white")
            ax.annotate(name, point, xytext=(5, 5), textcoords="offset points")
    return f"\nr = {r:.3g}, K = {-r / a:.4g}"
