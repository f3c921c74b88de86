"""A forest plot of several fits' estimates, and their trajectories on top of each other."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gause_bayes.base.arrays import Floats
from gause_bayes.base.labels import Label, chosen_labels, group_of
from gause_bayes.observations.core import Observations, colours_of
from gause_bayes.prediction.trajectories import (
    only_in,
    trajectories,
    usual_blank,
    with_jumps,
    with_total,
)
from gause_bayes.problem.design import CulturePlan
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem
from gause_bayes.views import framing, readings, style
from gause_bayes.views.protocols import Marks
from gause_bayes.views.trajectories import highest, peaks_of

#: Each fit's problem and estimate, by its name.
Curves = Mapping[str, tuple[Problem, Parameters]]
_MOST_PARAMETERS, _MOST_CULTURES = 24, 6
# Colours belong to species, so fits differ by marker and dashes.
_DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 2.5)))
_INKS = ("#000000", "#666666")


class _Drawn(NamedTuple):
    """One fit in one culture."""

    k: int  #: the fit's place
    problem: Problem
    plan: CulturePlan
    scale: readings.Scale
    points: readings.Points
    grid: Floats
    curves: Floats


def plot_comparison(
    table: pd.DataFrame,
    labels: Sequence[Label],
    fits: Curves,
    prob: float,
    parameters: str | Sequence[str] | None,
    ax: Any,
) -> Figure:
    """The forest plot, and beside it a panel for each of the first few cultures."""
    rows, cultures = _rows(table, labels, parameters), _cultures(fits)
    if ax is None:
        figure, (forest, *axes) = _layout(len(rows), len(fits), len(cultures))
    else:
        figure, (forest, *axes) = style.panels(min(np.size(ax), 1 + len(cultures)), ax)
    _forest(forest, table.loc[rows], len(fits), prob)
    places = colours_of(*(problem.data for problem, _ in fits.values()))
    marks, looks = Marks(), dict[str, readings.Look]()
    for problem, _ in fits.values():
        looks |= {look.name: look for look in readings.looks_of(problem.data, places)}
    for panel, (culture, data) in zip(axes, cultures.items(), strict=False):
        unit, remark = _overlay(panel, fits, data, culture, looks, marks)
        title = readings.titled(culture if len(cultures) > 1 else "", remark)
        if panel is axes[-1] and len(axes) < len(cultures):
            title += f" ({len(cultures) - len(axes)} more cultures not shown)"
        style.label(panel, data.time_name, unit, title)
        style.time_ticks(panel)
    keys: list[Any] = [
        Line2D([], [], label=style.plain(name), linestyle=_DASHES[k % len(_DASHES)], **_look(k))
        for k, name in enumerate(fits)
    ]
    if axes:
        keys += [*(look.key() for look in looks.values()), *marks.keys()]
    look = {"handles": keys, "frameon": False, "fontsize": "small", "handlelength": 4.5}
    if ax is None:
        figure.legend(loc="outside upper center", ncols=min(len(keys), 4), **look)
    else:
        forest.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, **look)
    return figure


def _look(k: int) -> dict[str, Any]:
    ink = _INKS[k % 2]
    face = "white" if k % 2 else ink
    return {"color": ink, "marker": style.marker(k), "markerfacecolor": face, "markersize": 4.5}


def _rows(
    table: pd.DataFrame, labels: Sequence[Label], wanted: str | Sequence[str] | None
) -> list[str]:
    if wanted is None:
        have = table.xs("estimate", axis=1, level=1).notna().sum(axis=1)
        rows = list(have.index[have > 1]) or list(table.index)
        # The starts are many, and must not crowd out effects and blanks.
        kept = sorted(rows, key=lambda row: group_of(row) == "N0")[:_MOST_PARAMETERS]
        return [row for row in rows if row in kept]
    return [str(label) for label in chosen_labels(wanted, labels)]


def _cultures(fits: Curves) -> dict[str, Observations]:
    """Each culture's name, and the data that hold the most species of it."""
    found: dict[str, Observations] = {}
    for data in sorted((p.data for p, _ in fits.values()), key=lambda data: -len(data.species)):
        found |= {name: data for name in data.cultures if name not in found}
    return found


def _layout(rows: int, fits: int, cultures: int) -> tuple[Figure, list[Axes]]:
    shown = min(cultures, _MOST_CULTURES)
    columns = 1 + (shown > 3)
    down = math.ceil(shown / columns)
    height = max(1.3 + rows * (0.16 + 0.11 * fits), 0.8 + 2.3 * down, 4)
    figure = plt.figure(figsize=(5.8 + 4.8 * columns, height), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(4.2, 4.6 * columns))
    # A lone panel as tall as a long forest plot would distort the curves.
    grid = halves[1].subgridspec(max(down, round(height / 4.5)), columns)
    axes = [figure.add_subplot(halves[0])]
    axes += [figure.add_subplot(grid[divmod(k, columns)]) for k in range(shown)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _forest(ax: Axes, table: pd.DataFrame, count: int, prob: float) -> None:
    """Parameters differ by orders of magnitude, so each row has a scale of its own."""
    rows = list(table.index)
    for y, row in enumerate(rows):
        values = table.loc[row].to_numpy(dtype=float).reshape(count, 4)[:, [0, 2, 3]]
        low, high = _range(values)
        if y % 2 == 0:
            ax.axhspan(y - 0.5, y + 0.5, color="#f2f2f2", linewidth=0)
        if low < 0 < high:
            ax.plot([-low / (high - low)] * 2, [y - 0.5, y + 0.5], color="#999999", linewidth=0.7)
        for x, value, side in ((-0.03, low, "right"), (1.03, high, "left")):
            text = f"{value:.4g}".replace("-", "−")
            ax.text(x, y, text, ha=side, va="center", fontsize="x-small", color=style.GREY)
        for k, (estimate, lower, upper) in enumerate((values - low) / (high - low)):
            at, look = y + 0.8 * ((k + 0.5) / count - 0.5), _look(k)
            ax.plot(np.clip([lower, upper], 0, 1), [at, at], color=look["color"], linewidth=1.1)
            for end, cut, arrow in ((0, lower < -1e-9, 4), (1, upper > 1 + 1e-9, 5)):
                if cut:
                    ax.plot(end, at, marker=arrow, color=look["color"], markersize=4)
            if np.isfinite(estimate):
                ax.plot(estimate, at, linestyle="none", **look)
    names = [style.plain(framing.folded(row, 34)) for row in rows]
    ax.set_yticks(range(len(rows)), names, fontsize="small")
    ax.set(xlim=(-0.25, 1.25), ylim=(max(len(rows), 1) - 0.5, -0.5), xticks=[])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    style.label(ax, f"estimate and {100 * prob:g}% interval;\neach row has its own scale")


def _range(values: Floats) -> tuple[float, float]:
    """A span for rows of ``estimate, lower, upper``. One huge interval may not squash the rest."""
    estimates = values[np.isfinite(values[:, 0]), 0]
    if not len(estimates):
        return 0.0, 1.0
    widths = values[:, 2] - values[:, 1]
    widths = np.sort(widths[np.isfinite(widths) & (widths > 0)])
    typical = widths[(len(widths) - 1) // 2] if len(widths) else 0.0
    reach = max(2 * typical, np.ptp(estimates)) or abs(estimates[0]) or 1.0
    shown = np.clip(values[~np.isnan(values)], estimates.min() - reach, estimates.max() + reach)
    low, high = float(shown.min()), float(shown.max())
    return (low, high) if high > low else (low - reach, high + reach)


def _curves(problem: Problem, estimate: Parameters, c: int) -> tuple[Floats, Floats]:
    """A grid, and on it a culture's expected readings ``(grid, columns)``, with their blank."""
    design, plan = problem.design, problem.design.cultures[c]
    points = min(max(300, 4 * len(plan.times), 20 * len(plan.protocol.times)), 3000)
    grid = with_jumps(np.linspace(plan.start, plan.times[-1], points), plan)
    curves = trajectories(design, estimate, only_in(design, c, grid))[0]
    if design.only_shares:
        return grid, curves / curves.sum(axis=1, keepdims=True)
    curves, blank = with_total(design, curves), usual_blank(design, estimate)
    return grid, curves * problem.model.sampled_fraction + (0.0 if blank is None else blank)


def _overlay(
    ax: Axes,
    fits: Curves,
    data: Observations,
    name: str,
    looks: Mapping[str, readings.Look],
    marks: Marks,
) -> tuple[str, str]:
    """One culture's counts and every fit's curves. Gives the unit, and any remark on the scale."""
    each = []
    for k, (problem, estimate) in enumerate(fits.values()):
        if name in problem.data.cultures:
            c, blank = problem.data.cultures.index(name), usual_blank(problem.design, estimate)
            grid, curves = _curves(problem, estimate, c)
            scale = readings.Scale(problem.data, blank=blank)
            points = scale.points(problem.data.series[c], grid, curves)
            plan, curves = problem.design.cultures[c], points.unblanked(curves, blank)
            each.append(_Drawn(k, problem, plan, scale, points, grid, curves))
    first = next(one for one in each if one.problem.data is data)
    counted = first.points
    for j in np.flatnonzero(counted.read)[::-1].tolist():
        _, colour, marker = looks[first.scale.looks[j].name]
        ax.plot(counted.times, counted.values[:, j], marker, c=colour, markersize=3.5, alpha=0.7)
        readings.draw_errors(ax, counted, j, colour)
    peaks = peaks_of(counted, first.curves[None])[counted.drawn]
    top = most = peaks.max()
    for one in each:
        # Shares and abundances cannot be set on one axis.
        if one.scale.only_shares == first.scale.only_shares:
            for j in one.points.drawn:
                colour, dashes = (
                    looks[one.scale.looks[j].name].colour,
                    _DASHES[one.k % len(_DASHES)],
                )
                ax.plot(one.grid, one.curves[:, j], color=colour, linestyle=dashes)
            top = max(top, highest(one.curves[:, one.points.drawn]))
    # Of models that differ in what they say was done, the fullest is marked.
    fullest = max(each, key=lambda one: len([*one.plan.protocol.times, *one.plan.protocol.windows]))
    marks.draw(ax, fullest.problem.design, [fullest.plan], fullest.plan.times[-1])
    # A curve that blows up would flatten everything else.
    top, rarest = min(top, 1.6 * most), peaks[peaks > 0].min(initial=most)
    if most > 10 * rarest:
        # On a linear axis, the rarer species would lie flat.
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(rarest / 3)))
        ax.set_ylim(0, 1.3 * top)
    else:
        ax.set_ylim(-0.03 * top, 1.05 * top)
    # The default ticks run into each other when the times are years.
    ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])
    return first.scale.unit("abundance"), counted.remark
