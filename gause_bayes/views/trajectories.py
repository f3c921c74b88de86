"""Counts over time, with a fit's curves and bands: a panel for each culture."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.observations.core import ONLY_CULTURE, Culture, Observations, colours_of
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.trajectories import Bands, drawing_times
from gause_bayes.problem.design import CulturePlan, Design
from gause_bayes.problem.problem import Problem
from gause_bayes.views import style

_MOST_PANELS = 80
#: A figure of many curves uses fewer draws: the eye cannot tell.
_MOST_VALUES, _FEWEST_DRAWS = 10_000_000, 1000
#: Species whose peaks differ by more than this factor cannot share a linear axis.
SCALE_GAP = 15
_CURVE_ALPHA, _COUNT_ALPHA = 0.28, 0.11


def plot_observations(data: Observations, ax: Any = None) -> Figure:
    """The counts alone."""
    return draw_cultures(data, None, 1.0, None, ax)


def plot_curves(problem: Problem, bands: Bands, ax: Any) -> Figure:
    """The counts with the curves and their intervals."""
    return draw_cultures(problem.data, problem.design, problem.model.sampled_fraction, bands, ax)


def plot_forecast(
    data: Observations, forecast: Forecast, times: ArrayLike | None, new: str, prob: float, ax: Any
) -> Figure:
    """A posterior's bands, in the cultures of the data or in one with the name ``new``."""
    fraction = forecast.counting.fraction
    if new:
        # A new culture has no counts. Only its start is marked.
        forecast = forecast.alone(0)
        start = Culture(new, forecast.design.cultures[0].times, forecast.draws.N0[0] * fraction)
        palette = data.palette or data.species
        data = replace(data, species=forecast.design.species, series=(start,), palette=palette)
    grid = drawing_times(forecast.design, times)
    size = sum(len(own) * c.present.sum() for own, c in zip(grid, data.series, strict=True))
    some = evenly(len(forecast.draws), max(_FEWEST_DRAWS, _MOST_VALUES // size))
    forecast = replace(forecast, draws=forecast.draws.take(some))
    bands = forecast.bands(grid, prob, counts=True)
    forecast.warn(bands.blown_up, bands.times, "From then on they count as infinite.")
    return draw_cultures(data, forecast.design, fraction, bands, ax)


def draw_cultures(
    data: Observations, design: Design | None, fraction: float, bands: Bands | None, ax: Any
) -> Figure:
    """Draw on the scale of the counts."""
    cultures = data.series[: _MOST_PANELS if ax is None else None]
    count, colours = len(cultures), list(colours_of(data).values())
    small = count > 9
    columns = math.ceil(math.sqrt(count)) if small else 3
    figure, axes = style.panels(count, ax, (2.7, 2.0) if small else (4.6, 3.4), columns)
    unit = "abundance" if fraction == 1 else f"count in {100 * fraction:.3g}% of the culture"
    layers = [np.zeros((0, 0, len(data.species)))] * count
    if bands is not None:
        layers = bands.by_culture(fraction)
    peaks = [_peaks(culture, own) for culture, own in zip(cultures, layers, strict=False)]
    overall = np.max(peaks, axis=0)
    apart = overall.max() > SCALE_GAP * overall.min(where=overall > 0, initial=np.inf)
    log = bool(apart and len(data.species) > 2)
    for c, (panel, culture) in enumerate(zip(axes, cultures, strict=True)):
        title = "" if data.cultures == (ONLY_CULTURE,) else culture.name
        shared = small and ax is None
        style.label(panel, "" if shared else data.time_name, "" if shared else unit, title)
        style.time_ticks(panel)
        present: list[int] = np.flatnonzero(culture.present).tolist()
        grid = np.zeros(0) if bands is None else bands.times[c]
        groups = [(panel, present)]
        if apart and not log and len(present) == 2:
            groups = [(panel, present[:1]), (panel.twinx(), present[1:])]
            for side, (i,) in groups:
                text = "" if shared else style.plain(f"{data.species[i]}: {unit}")
                side.set_ylabel(text, color=style.colour(colours[i]))
                side.tick_params(axis="y", labelcolor=style.colour(colours[i]))
                side.spines["top"].set_visible(False)
        for side, members in groups:
            limits = _set_limits(side, culture.values[:, members], layers[c][..., members], log)
            for i in members:
                _draw_counts(side, culture, i, colours[i], limits[0] * log, bands is None, small)
                _draw_bands(side, grid, layers[c][..., i], style.colour(colours[i]), limits[1])
            side.tick_params(labelsize="small" if small else None)
        if design is not None:
            _mark_events(panel, design.cultures[c], grid, colours)
    if small and ax is None:
        left = len(data.cultures) - count
        more = f" ({left} more cultures are not shown)" if left else ""
        figure.supxlabel(style.plain(data.time_name + more), fontsize="medium")
        figure.supylabel(unit, fontsize="medium")
    pulsed = design is not None and any(plan.interventions for plan in design.cultures)
    keys = _keys(data, pulsed, bands, colours, log)
    if ax is None:
        inches = 0.6 + 0.075 * max(len(key.get_label()) for key in keys)
        rows = math.ceil(len(keys) / max(1, figure.get_figwidth() // inches))
        across = math.ceil(len(keys) / rows)
        look = {"frameon": False, "fontsize": "medium" if small else "small"}
        figure.legend(handles=keys, loc="outside upper center", ncols=across, **look)
    else:
        style.legend(axes[0], keys)
    return figure


def _peaks(culture: Culture, layers: Floats) -> Floats:
    """Each species' highest count; in a culture that has only a start, its highest estimate."""
    shown = layers[0] if len(layers) and len(culture.times) == 1 else culture.values
    return np.asarray(np.max(shown, axis=0, where=np.isfinite(shown), initial=0))


def _set_limits(ax: Axes, counts: Floats, layers: Floats, log: bool) -> tuple[float, float]:
    """Make room for counts, curves and bands, but not so much that a runaway flattens the rest."""

    def highest(values: Floats) -> float:
        return float(np.max(values, where=np.isfinite(values), initial=0))

    top, curve = highest(counts), highest(layers[:1])
    top = max(top, curve if len(counts) == 1 else min(curve, 5 * top))
    top = min(max(top, min(highest(layers), (10 if log else 2.5) * top)), 1e250)
    if not log:
        ax.set_ylim(-0.03 * top, 1.05 * top)
        return 0.0, top
    floor = float(np.min(counts, where=counts > 0, initial=top)) / 3
    ax.set_yscale("log")
    ax.set_ylim(floor / 1.5, 1.5 * top)
    return floor, top


def _draw_counts(
    ax: Axes, culture: Culture, i: int, place: int, floor: float, joined: bool, small: bool
) -> None:
    """On a log axis, zeros are open markers at ``floor``."""
    seen = ~np.isnan(culture.values[:, i])
    times, counts = culture.times[seen], culture.values[seen, i]
    size = 2 if len(times) > 150 else 3 if small else 4
    look: dict[str, Any] = {"color": style.colour(place), "markersize": size, "zorder": 3}
    if joined:
        distinct, which = np.unique(times, return_inverse=True)
        means = np.bincount(which, counts) / np.bincount(which)
        ax.plot(distinct, np.maximum(means, floor), linewidth=0.8, alpha=0.5, **look)
    low = (counts == 0) & (floor > 0)
    ax.plot(times[~low], counts[~low], style.marker(place), **look)
    if low.any():
        ax.plot(times[low], np.full(low.sum(), floor), style.marker(place), mfc="white", **look)


def _draw_bands(ax: Axes, grid: Floats, layers: Floats, colour: str, top: float) -> None:
    if not len(layers):
        return
    # An infinite limit runs off the top of the panel; matplotlib would leave a gap.
    curve, *limits = np.minimum(layers, 100 * top)
    for lower, upper, alpha in zip(
        limits[::2], limits[1::2], (_CURVE_ALPHA, _COUNT_ALPHA), strict=False
    ):
        ax.fill_between(grid, lower, upper, color=colour, alpha=alpha, linewidth=0)
    ax.plot(grid, curve, color=colour, linewidth=1.5)


def _mark_events(ax: Axes, plan: CulturePlan, grid: Floats, colours: Sequence[int]) -> None:
    """Pulses, and the last count if the curves go past it."""
    end = np.max(grid, initial=plan.times[-1])
    if end > plan.times[-1] > plan.start:
        ax.axvline(plan.times[-1], color=style.GREY, linewidth=0.8, linestyle=":")
    for event in plan.interventions:
        if event.time <= end:
            colour, edge = style.colour(colours[event.species]), ax.get_xaxis_transform()
            ax.plot(event.time, 1, marker=7, color=colour, transform=edge, clip_on=False)
            ax.axvline(event.time, color=colour, linewidth=0.6, alpha=0.35)


def _keys(
    data: Observations, pulsed: bool, bands: Bands | None, colours: Sequence[int], log: bool
) -> list[Any]:
    keys: list[Any] = [
        Line2D([], [], color=style.colour(i), marker=style.marker(i), label=style.plain(name))
        for i, name in zip(colours, data.species, strict=True)
    ]
    grey: dict[str, Any] = {"color": style.GREY, "linestyle": "none"}
    if log and any((culture.values == 0).any() for culture in data.series):
        keys.append(Line2D([], [], marker="o", mfc="white", label="zero", **grey))
    if pulsed:
        keys.append(Line2D([], [], marker=7, label="pulse", **grey))
    if bands is None:
        return keys
    for limits, alpha, what in (
        (bands.curve, _CURVE_ALPHA + _COUNT_ALPHA, "the curve"),
        (bands.count, _COUNT_ALPHA, "a new count"),
    ):
        if limits is not None and not np.isnan(limits[1]).all():
            text = f"{100 * bands.prob:g}% for {what}"
            keys.append(Patch(facecolor=style.GREY, alpha=alpha, label=text))
    if bands.blown_up:
        keys.append(Line2D([], [], label=f"{100 * bands.blown_up:.2g}% of draws blow up", **grey))
    return keys
