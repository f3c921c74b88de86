"""Checks of predictions against the counts: predictive bands, residuals and left-out cultures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from gause_bayes.base import style
from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.experiment.likelihood import NONE
from gause_bayes.observations import plotting
from gause_bayes.observations.core import Observations, scale_of
from gause_bayes.observations.series import Scale, Series, highest
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.trajectories import blown_up, usual_blank, with_jumps
from gause_bayes.problem.problem import Problem
from gause_bayes.views.trajectories import Marks, scale_for, shown_cultures

Names = str | Sequence[str] | None
_MOST_CULTURES, _GRID, _SAMPLE_CURVES = 12, 150, 24
#: With more series, lines between the residuals would hide them.
_MOST_JOINED = 6
#: With more species, a key to them would be larger than the figure.
_MOST_KEYS = 12


class _Predictive(NamedTuple):
    """The prediction for one culture, on the scale of its readings."""

    series: Series  #: with the median and the limits of a new reading as its curves
    finite: Bools  #: (draws,): which do not blow up
    curves: Floats  #: (draws, grid, columns): the expected readings in those draws


def plot_prior_counts(forecast: Forecast, cultures: Names, prob: float, ax: Any) -> Figure:
    """Draw bands and a few single curves, on a log axis above the smallest counts."""
    prob, (scale, chosen, rest) = check_prob(prob), _chosen(forecast, cultures)
    figure, axes = style.panels(len(chosen), ax, (4.0, 3.1))
    looks, shown, lost = plotting.looks_of(scale), [], np.zeros(len(forecast.draws), dtype=bool)
    for panel, c in zip(axes, chosen, strict=True):
        series, finite, curves = _predictive(scale, forecast, c, prob, fitted=False)
        reach, seen = highest(series.curves), series.values[series.values > 0]
        top = highest(seen) or reach or 1.0
        height = 1.5 * np.clip(reach, top, 1e4 * top)
        for i in series.drawn:
            plotting.draw_curve(panel, series, i, looks[i].colour, height)
            plotting.draw_points(panel, series, i, looks[i])
            few = curves[: max(_SAMPLE_CURVES // len(series.drawn), 2), :, i]
            panel.plot(series.grid, few.T, color=looks[i].colour, linewidth=0.5, alpha=0.45)
        if scale.only_shares:
            plotting.set_height(panel, 1.0)
        else:
            plotting.set_height(panel, height, seen.min() if len(seen) else top / 1e4)
        plotting.label_panel(panel, scale, series, scale.unit("count"))
        lost |= ~finite
        shown.append(series)
    fate = ", or are too fast to solve, and are left out" if lost.any() else ""
    remark = f"Prior predictive: {lost.sum()} of {len(lost)} draws blow up{fate}.{rest}"
    keys = plotting.series_keys(looks, shown) + _mark(axes, scale, forecast, chosen, shown, prob)
    keys.append(style.key("single draws", line="-", linewidth=0.5))
    return style.finish(figure, axes[0], ax is None, keys, remark)


def plot_posterior_counts(forecast: Forecast, cultures: Names, prob: float, ax: Any) -> Figure:
    """Draw bands for new counts, with a ring about each real count that falls outside."""
    prob, (scale, chosen, rest) = check_prob(prob), _chosen(forecast, cultures)
    shown = [_predictive(scale, forecast, c, prob, fitted=True).series for c in chosen]
    figure, axes, keys = plotting.draw_panels(scale, shown, scale.unit("count"), ax, "check")
    keys += _mark(axes, scale, forecast, chosen, shown, prob)
    # Where the rows differ in their precision, each reading is judged by an interval of its own.
    unlike = scale.relative or scale.has_errors or scale.has_fractions
    by_row, looks = _limits_by_row(forecast, prob) if unlike else [], plotting.looks_of(scale)
    ring: dict[str, Any] = {"marker": "o", "markersize": 10, "markerfacecolor": "none"}
    missed, total = 0, 0
    for panel, c, series in zip(axes, chosen, shown, strict=True):
        limits = series.curves[1:, np.searchsorted(series.grid, series.times)]
        if unlike:
            limits = scale.rescaled(scale.cultures[c], by_row[c])
            if scale.relative:
                sums = scale.sums(scale.cultures[c], series.grid, series.curves)[0]
                limits[..., : len(scale.places)] *= sums[:, None]
            for i in np.flatnonzero(series.read).tolist():
                ends, colour = limits[..., i], looks[i].colour
                panel.vlines(series.times, *ends, color=colour, lw=0.8, alpha=0.6, gid="own")
        rows, columns = np.nonzero((series.values < limits[0]) | (series.values > limits[1]))
        heights = np.maximum(series.values[rows, columns], 1.5 * panel.get_ylim()[0])
        panel.plot(series.times[rows], heights, color=style.ALARM, ls="none", gid="outside", **ring)
        missed, total = missed + len(rows), total + np.isfinite(series.values + limits[0]).sum()
    where = f"their own {100 * prob:g}% intervals" if unlike else f"the {100 * prob:g}% band"
    remark = (
        f"Posterior predictive: {total - missed} of {total} counts "
        f"({1 - missed / max(total, 1):.0%}) lie in {where}.{rest}"
    )
    remark += " The bands follow the estimated shocks." * forecast.problem.model.has_shocks
    if unlike:
        keys.append(style.key("a count's own interval", marker="|"))
    keys.append(style.key("outside it" if unlike else "outside the band", style.ALARM, **ring))
    return style.finish(figure, axes[0], ax is None, keys, remark)


def _chosen(forecast: Forecast, wanted: Names) -> tuple[Scale, list[int], str]:
    """The scale, the cultures to draw, and a remark if the default leaves some out."""
    data = forecast.problem.data
    scale = scale_for(forecast.problem, 1.0, usual_blank(forecast.design, forecast.draws), False)
    total = len(data.series)
    if wanted is not None:
        return scale, shown_cultures(data, wanted, None), ""
    rest = f" The first {_MOST_CULTURES} of {total} cultures are shown."
    return scale, list(range(total))[:_MOST_CULTURES], rest if total > _MOST_CULTURES else ""


def _predictive(scale: Scale, forecast: Forecast, c: int, prob: float, fitted: bool) -> _Predictive:
    """Predict one culture. Only ``fitted`` curves may stand in for a total that a sample lacks."""
    plan, held = forecast.design.cultures[c], forecast.columns_of(c)
    size = _GRID // 3 if scale.drawn_of(plan.present).sum() > plotting.MOST_BANDS else _GRID
    size = min(max(size, 10 * len(plan.protocol.times)), 4 * _GRID)
    grid = np.union1d(with_jumps(np.linspace(plan.start, plan.times[-1], size), plan), plan.times)
    with np.errstate(all="ignore"):
        abundance, readings = forecast.alone(c).run(grid, forecast.rng(3, c), read=True)
        finite = np.asarray(~blown_up(forecast.design, abundance).any(axis=(1, 2)))
        curves, counts = np.zeros((2, finite.sum(), len(grid), len(held)))
        curves[..., held] = abundance[finite] * forecast.problem.model.sampled_fraction
        counts[..., held] = readings[finite]
        curves, counts = forecast.as_asked(curves), forecast.as_asked(counts)
    series = scale.series(scale.cultures[c])
    if scale.relative and fitted and finite.any():
        series = scale.series(scale.cultures[c], grid, np.median(curves, axis=0)[None])
    elif series.remark:  # Shares with no total have no place among abundances.
        series = replace(series, values=series.values * np.nan)
    if (blanks := forecast.draws.baseline) is not None:
        curves += blanks[finite, None, : len(held)] * series.read
    band = np.full((3, len(grid), len(held)), np.nan)
    if finite.any():
        counts = np.nan_to_num(np.where(series.read, counts, curves)).clip(max=1e100)
        band = np.quantile(counts, [0.5, 0.5 - prob / 2, 0.5 + prob / 2], axis=0)
    series = replace(series, errors=series.errors * np.nan, grid=grid, curves=band)
    return _Predictive(series, finite, curves)


def _limits_by_row(forecast: Forecast, prob: float) -> list[Floats]:
    """Each culture's ``(2, rows, columns)``: the limits of new readings made just like its own."""
    problem, measured = forecast.problem, forecast.problem.measurements
    new = expected_counts(problem, forecast.draws).replicates(forecast.rng(4))
    ends = np.cumsum([len(culture.times) for culture in problem.data.series])
    limits = np.full((2, ends[-1], len(problem.design.columns)), np.nan)
    limits[:, measured.row, measured.column] = np.quantile(new, [0.5 - prob / 2, 0.5 + prob / 2], 0)
    return np.split(limits, ends[:-1], axis=1)


def _mark(
    axes: list[Axes],
    scale: Scale,
    forecast: Forecast,
    chosen: list[int],
    shown: list[Series],
    prob: float,
) -> list[Any]:
    """Mark what was done to the cultures, and return the keys to that and to the bands."""
    marks, meaning = Marks(), f"for {scale.new_reading}"
    for panel, plan in zip(axes, (forecast.design.cultures[c] for c in chosen), strict=True):
        marks.draw(panel, forecast.design, [plan], plan.times[-1])
    if any(not series.read[series.drawn].all() for series in shown):
        meaning += ", or for an uncounted curve"
    band = style.band_key(prob, meaning, plotting.ALPHAS[0])
    return [*marks.keys(), style.key("median", line="-"), band]


def _looks_in(table: pd.DataFrame, data: Observations) -> list[plotting.Look]:
    return [
        look for look in plotting.looks_of(scale_of(data)) if (table.species == look.name).any()
    ]


def plot_residuals(
    problem: Problem, fitted: Floats, residuals: Floats, prob: float, ax: Any
) -> Figure:
    """Draw the residuals of a problem's measurements, which should be standard normal."""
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
        fitted = fitted / np.where(is_share, problem.likelihood.depth, largest)
        unit += "" if is_share.all() else ", or total ÷ the largest"
    frame = problem.frame().assign(
        fitted=fitted, residual=residuals, normal=normal[np.argsort(np.argsort(residuals))]
    )
    joined = frame.groupby(["culture", "species"]).ngroups <= _MOST_JOINED
    looks, size = _looks_in(frame, data), 3.8 if n < 300 else 2.2
    for name, colour, marker in looks:
        rows = frame[frame.species == name]
        for panel, x in ((by_time, rows.time), (by_fit, rows.fitted), (by_rank, rows.normal)):
            panel.plot(x, rows.residual, marker, color=colour, markersize=size, alpha=0.8)
        for _, series in rows.groupby("culture") if joined else ():
            by_time.plot(series.time, series.residual, color=colour, linewidth=0.6, alpha=0.5)
    style.label(by_time, data.time_name, "residual", "Runs or waves?")
    style.time_ticks(by_time)
    style.label(by_fit, unit, "residual", "A funnel or a bend?")
    style.label(by_rank, "normal quantile", "residual", "Heavy tails?")
    band = style.band_key(prob, "if the model is right", shade["alpha"])
    return style.finish(figure, by_time, ax is None, [*(x.key("none") for x in looks), band])


def plot_validation(table: pd.DataFrame, data: Observations, remark: str, ax: Any) -> Figure:
    """Draw left-out readings against their forecasts, in square roots so that zeros show."""
    figure, (panel,) = style.panels(1, ax, (4.2, 4.2))
    values = table[["observed", "estimate", "lower", "upper"]].to_numpy(dtype=float)
    seen = float(np.max(values[:, 0], initial=0)) or 1.0
    top = 1.05 * float(np.clip(np.nanmax(values[:, 1], initial=0), seen, 2 * seen))
    observed, estimate, lower, upper = values.clip(0, top).T
    missed = (observed < lower) | (observed > upper)
    faint = float(np.clip(30 / max(len(table), 1), 0.03, 0.35))
    for rows, colour, alpha in ((~missed, style.GREY, faint), (missed, style.ALARM, 0.5)):
        panel.vlines(estimate[rows], lower[rows], upper[rows], colour, linewidth=0.7, alpha=alpha)
    looks = _looks_in(table, data)
    for name, colour, marker in looks:
        rows, size = (table.species == name).to_numpy(), 4 if len(table) < 300 else 2
        panel.plot(estimate[rows], observed[rows], marker, color=colour, markersize=size)
    panel.plot([0, top], [0, top], color=style.GREY, linewidth=0.8)
    roots = (lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda x: np.sign(x) * x**2)
    panel.set_xscale("function", functions=roots)
    panel.set_yscale("function", functions=roots)
    ticks = [float(f"{x:.1g}") for x in top * np.array([0, 0.03, 0.12, 0.3, 0.55, 0.85])]
    ticks = sorted({x for x in ticks if x <= top})
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_ticks(ticks, [f"{x:g}" for x in ticks])
    panel.set(xlim=(-top / 2000, top), ylim=(-top / 2000, top))
    unit = "share" if data.relative else "reading"
    style.label(panel, f"forecast {unit}", f"observed {unit}")
    keys = [look.key("none") for look in looks] if len(looks) <= _MOST_KEYS else []
    keys += [style.key("interval", style.GREY, "|"), style.key("misses", style.ALARM, "|")]
    return style.finish(figure, panel, ax is None, keys, remark)
