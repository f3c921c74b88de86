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

from gause_bayes.base.arrays import Floats, evenly, positions
from gause_bayes.base.errors import DataError
from gause_bayes.observations.core import ONLY_CULTURE, Observations
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.trajectories import Bands, drawing_times
from gause_bayes.problem.design import CulturePlan, Design
from gause_bayes.problem.problem import Problem
from gause_bayes.views import readings, style
from gause_bayes.views.protocols import Marks
from gause_bayes.views.readings import Look, Points, Scale

#: By default a figure has no more panels, nor more curves unless it has only the fewest panels.
_MOST_PANELS, _MOST_CURVES, _FEWEST_PANELS = 80, 256, 16
#: A figure of many curves uses fewer draws: the eye cannot tell.
_MOST_VALUES, _FEWEST_DRAWS = 10_000_000, 1000
#: Species whose peaks differ by more than this factor cannot share a linear axis.
SCALE_GAP = 15
_CURVE_ALPHA, _COUNT_ALPHA = 0.28, 0.11
#: With more species in a culture, the bands for new counts would hide the curves.
MOST_BANDS = 5
_GREY: dict[str, Any] = {"color": style.GREY, "linestyle": "none"}


def plot_observations(data: Observations, ax: Any = None) -> Figure:
    """The counts alone."""
    scale, shown = Scale(data), shown_cultures(data, None, ax)
    return _draw(scale, [scale.points(data.series[c]) for c in shown], None, None, [], ax)


def shown_cultures(data: Observations, wanted: Any, ax: Any) -> list[int]:
    """Those that a user names, in the order of the data; by default, as many as can be read."""
    if wanted is not None:
        if not (found := sorted(set(positions(wanted, data.cultures, "culture")))):
            raise DataError("cultures is empty. Give names of cultures, or leave it out.")
        return found
    curves = np.cumsum([culture.present.sum() for culture in data.series])
    most = int(np.clip(np.sum(curves <= _MOST_CURVES), _FEWEST_PANELS, _MOST_PANELS))
    return list(range(len(data.series)))[: most if ax is None else None]


def grids_for(design: Design, times: ArrayLike | None, shown: Sequence[int]) -> list[Floats]:
    """The times at which to draw each culture: none, unless it is ``shown``."""
    return [own if c in shown else own[:0] for c, own in enumerate(drawing_times(design, times))]


def plot_curves(problem: Problem, bands: Bands, ax: Any) -> Figure:
    """The counts with the curves and their intervals, in the cultures that have any."""
    scale = Scale(problem.data, problem.model.sampled_fraction, bands.blank)
    return _draw(scale, *_with_bands(scale, problem.design, bands), ax)


def plot_forecast(
    data: Observations,
    forecast: Forecast,
    times: ArrayLike | None,
    new: str,
    prob: float,
    ax: Any,
    cultures: Any = None,
) -> Figure:
    """A posterior's bands, in the cultures of the data or in one with the name ``new``."""
    design, shown = forecast.design, [0] if new else shown_cultures(data, cultures, ax)
    grid, plans = grids_for(design, times, shown), [design.cultures[c] for c in shown]
    size = sum(len(grid[c]) * design.cultures[c].present.sum() for c in shown)
    some = evenly(len(forecast.draws), max(_FEWEST_DRAWS, _MOST_VALUES // size))
    forecast = replace(forecast, draws=forecast.draws.take(some))
    crowded = max(plan.present.sum() for plan in plans) > MOST_BANDS
    bands = forecast.bands(grid, prob, counts=not crowded)
    forecast.warn(bands.blown_up, bands.times, forecast.fate_of_the_blown)
    scale = Scale(data, forecast.fraction, bands.blank)
    if not new:
        return _draw(scale, *_with_bands(scale, design, bands), ax)
    # A new culture has no counts. Only its start is marked.
    (layers,), (plan,) = bands.by_culture(forecast.fraction), plans
    held = design.channels_of(0)[: len(design.columns)]
    # The solver's logarithms leave a rounding error in the numbers that the user gave.
    given = np.array([[float(f"{value:.12g}") for value in layers[0, 0]]])
    start = Points(new, plan.times, np.where(held, given, np.nan), plan.present)
    return _draw(scale, [start], design, bands, [layers], ax, new=True)


def with_curves(scale: Scale, bands: Bands) -> list[tuple[Points, Floats]]:
    """Each culture's points and its ``(layers, grid, columns)``. What is not read has no counts."""
    found = []
    each = zip(scale.data.series, bands.times, bands.by_culture(scale.fraction), strict=True)
    for culture, grid, layers in each:
        if not len(grid):
            continue
        points = scale.points(culture, grid, layers[0])
        layers = points.unblanked(layers, bands.blank).copy()
        layers[3:, :, ~points.read] = np.nan
        found.append((points, layers))
    return found


def _with_bands(
    scale: Scale, design: Design, bands: Bands
) -> tuple[list[Points], Design, Bands, list[Floats]]:
    """Of the cultures that have curves."""
    points, layers = zip(*with_curves(scale, bands), strict=True)
    shown = [c for c, grid in enumerate(bands.times) if len(grid)]
    design = replace(design, cultures=tuple(design.cultures[c] for c in shown))
    return list(points), design, replace(bands, times=[bands.times[c] for c in shown]), list(layers)


def _draw(
    scale: Scale,
    cultures: list[Points],
    design: Design | None,
    bands: Bands | None,
    layers: list[Floats],
    ax: Any,
    new: bool = False,
) -> Figure:
    data, looks, count, marks = scale.data, scale.looks, len(cultures), Marks()
    small, unit = count > 9, scale.unit("abundance", new)
    columns = math.ceil(math.sqrt(count)) if small else 3
    figure, axes = style.panels(count, ax, (2.7, 2.0) if small else (4.6, 3.4), columns)
    layers = layers or [np.zeros((0, 0, len(looks)))] * count
    peaks = [peaks_of(*pair) for pair in zip(cultures, layers, strict=True)]
    # Shares that lack a total are on an axis of their own.
    alike = [own for own, x in zip(peaks, cultures, strict=True) if bands or not x.remark]
    overall = np.max(alike or peaks, axis=0)
    apart = overall.max() > SCALE_GAP * overall.min(where=overall > 0, initial=np.inf)
    log = bool(apart and ((overall > 0).sum() > 2 or data.relative))
    for c, (panel, culture) in enumerate(zip(axes, cultures, strict=True)):
        name = "" if data.cultures == (ONLY_CULTURE,) and not new else culture.name
        remark = culture.remark or ("" if bands else readings.uncounted(looks, culture))
        shared, title = small and ax is None, readings.titled(name, remark)
        own_unit = readings.SHARE if culture.remark and bands is None else unit
        style.label(panel, "" if shared else data.time_name, "" if shared else own_unit, title)
        style.time_ticks(panel)
        grid = np.zeros(0) if bands is None else bands.times[c]
        groups = [(panel, culture.drawn)]
        if apart and not log and (peaks[c][culture.drawn] > 0).tolist() == [True, True]:
            groups = [(panel, culture.drawn[:1]), (panel.twinx(), culture.drawn[1:])]
            for side, (i,) in groups:
                text = "" if shared else style.plain(f"{looks[i].name}: {unit}")
                side.set_ylabel(text, color=looks[i].colour)
                side.tick_params(axis="y", labelcolor=looks[i].colour)
                side.spines["top"].set_visible(False)
        for side, members in groups:
            floor, top = _set_limits(
                side, culture, layers[c], members, log, own_unit == readings.SHARE
            )
            for i in members:
                _draw_counts(side, culture, i, looks[i], floor, bands is None, small)
                _draw_bands(side, grid, layers[c][..., i], looks[i].colour, top)
                readings.draw_errors(side, culture, i, looks[i].colour, floor)
            side.tick_params(labelsize="small" if small else None)
            if small:  # Minor ticks would crowd a small panel, and take most of the time to draw.
                side.minorticks_off()
        if design is not None:
            plan = design.cultures[c]
            end = float(np.max(grid, initial=plan.times[-1]))
            _mark_events(panel, plan, end, looks)
            marks.draw(panel, design, [plan], end)
    if small and ax is None:
        left = len(data.cultures) - count
        more = f" ({left} more cultures are not shown)" if left else ""
        figure.supxlabel(style.plain(data.time_name + more), fontsize="medium")
        figure.supylabel(unit, fontsize="medium")
    keys: list[Any] = readings.column_keys(looks, cultures)
    if bands is None:
        keys = [key for key in keys if key.get_marker()]
    if new:
        keys = [keys[i] for i in sorted(cultures[0].drawn)]
    pulsed = design is not None and any(plan.interventions for plan in design.cultures)
    keys += [*_symbol_keys(cultures, pulsed, log), *marks.keys(), *_band_keys(bands, scale)]
    if ax is None:
        inches = 0.6 + 0.075 * max(len(key.get_label()) for key in keys)
        rows = math.ceil(len(keys) / max(1, figure.get_figwidth() // inches))
        across = math.ceil(len(keys) / rows)
        look = {"frameon": False, "fontsize": "medium" if small else "small"}
        figure.legend(handles=keys, loc="outside upper center", ncols=across, **look)
    else:
        style.legend(axes[0], keys)
    return figure


def highest(values: Floats, axis: int | None = None) -> Any:
    """The highest that is finite, or 0."""
    return np.max(values, axis=axis, where=np.isfinite(values), initial=0)


def peaks_of(culture: Points, layers: Floats) -> Floats:
    """Each column's highest point; its highest estimate if it has only a start, or is hidden."""
    peaks = highest(culture.values, 0)
    if len(layers):
        unseen = [i for i in culture.drawn if len(culture.times) == 1 or not culture.read[i]]
        peaks[unseen] = np.maximum(peaks, highest(layers[0], 0))[unseen]
    return np.asarray(peaks)


def _set_limits(
    ax: Axes, culture: Points, layers: Floats, members: list[int], log: bool, shares: bool
) -> tuple[float, float]:
    """Make room for counts, curves and bands, but not so much that a runaway flattens the rest."""
    top, counts = peaks_of(culture, layers)[members].max(), culture.values[:, members]
    if culture.errors is not None:
        top = max(top, highest(counts + culture.errors[:, members]))
    layers = layers[..., members]
    top = max(top, min(highest(layers[:1]), 5 * top))
    top = min(max(top, min(highest(layers), (10 if log else 2.5) * top)), 1e250)
    top = 1.0 if shares or not top else float(top)
    if not log:
        ax.set_ylim(-0.03 * top, 1.05 * top)
        return 0.0, top
    hidden = highest(layers[0], 0)[~culture.read[members]] if len(layers) else []
    lows = np.append(counts, hidden)
    floor = float(np.min(lows, where=lows > 0, initial=top)) / 3
    ax.set_yscale("log")
    ax.set_ylim(floor / 1.5, 1.5 * top)
    return floor, top


def _draw_counts(
    ax: Axes, culture: Points, i: int, kind: Look, floor: float, joined: bool, small: bool
) -> None:
    """On a log axis, zeros are open markers at ``floor``."""
    if not (seen := ~np.isnan(culture.values[:, i])).any():
        return
    times, counts = culture.times[seen], culture.values[seen, i]
    size = 2 if len(times) > 150 else 3 if small or len(culture.drawn) > MOST_BANDS else 4
    look: dict[str, Any] = {"color": kind.colour, "markersize": size, "zorder": 3}
    if joined:
        distinct, which = np.unique(times, return_inverse=True)
        means = np.bincount(which, counts) / np.bincount(which)
        ax.plot(distinct, np.maximum(means, floor), linewidth=0.8, alpha=0.5, **look)
    low = (counts <= 0) & (floor > 0)
    ax.plot(times[~low], counts[~low], kind.marker, **look)
    if low.any():
        ax.plot(times[low], np.full(low.sum(), floor), kind.marker, mfc="white", **look)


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


def _mark_events(ax: Axes, plan: CulturePlan, end: float, looks: Sequence[Look]) -> None:
    """Pulses, and the last count if the curves go past it."""
    if end > plan.times[-1] > plan.start:
        ax.axvline(plan.times[-1], color=style.GREY, linewidth=0.8, linestyle=":")
    for event in plan.interventions:
        if event.time <= end:
            colour, edge = looks[event.species].colour, ax.get_xaxis_transform()
            ax.plot(event.time, 1, marker=7, color=colour, transform=edge, clip_on=False)
            ax.axvline(event.time, color=colour, linewidth=0.6, alpha=0.35)


def _symbol_keys(cultures: list[Points], pulsed: bool, log: bool) -> list[Line2D]:
    keys = readings.error_keys(cultures)
    if log and any((culture.values <= 0).any() for culture in cultures):
        keys.append(Line2D([], [], marker="o", mfc="white", label="zero", **_GREY))
    if pulsed:
        keys.append(Line2D([], [], marker=7, label="pulse", **_GREY))
    return keys


def _band_keys(bands: Bands | None, scale: Scale) -> list[Any]:
    keys: list[Any] = []
    if bands is None:
        return keys
    for limits, alpha, what in (
        (bands.curve, _CURVE_ALPHA + _COUNT_ALPHA, "the curve"),
        (bands.count, _COUNT_ALPHA, scale.new_reading),
    ):
        if limits is not None and not np.isnan(limits[1]).all():
            text = f"{100 * bands.prob:g}% for {what}"
            keys.append(Patch(facecolor=style.GREY, alpha=alpha, label=text))
    if bands.blown_up:
        keys.append(Line2D([], [], label=f"{100 * bands.blown_up:.2g}% of draws blow up", **_GREY))
    return keys
