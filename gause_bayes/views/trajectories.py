"""A fit's curves and bands over the counts, with marks for what was done to the cultures."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from gause_bayes.base import style
from gause_bayes.base.arrays import Floats, evenly, positions
from gause_bayes.base.errors import DataError
from gause_bayes.base.progress import long_call, stage
from gause_bayes.equations.expressions import names_in as symbols_in
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import CulturePlan, Design
from gause_bayes.observations import plotting
from gause_bayes.observations.attributes import describe, names_in
from gause_bayes.observations.core import ONLY_CULTURE, Observations, attribute_levels, scale_of
from gause_bayes.observations.series import Scale, Series, pooled
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.left_out import LeftOut, bands_left_out
from gause_bayes.prediction.trajectories import Bands, drawing_times, helpers
from gause_bayes.prediction.uncertainty import Uncertainty
from gause_bayes.problem.problem import Problem

#: A figure of many curves uses fewer draws: the eye cannot tell.
_MOST_VALUES, _FEWEST_DRAWS = 10_000_000, 1000
_MOST_GROUPS = 36
#: From Paul Tol's light palette, which no species has.
_SHADES = ("#EEDD88", "#BBBBBB", "#FFAABB", "#99DDFF", "#BBCC33", "#EE8866")
_GREY, _DASHES = "#999999", (0, (4, 3))
#: More transfers than this are ticks at the top, since lines would hide the curves.
_MOST_LINES = 20


class Marks:
    """Marks panels, and remembers what the legend has to explain."""

    def __init__(self) -> None:
        self._perturbations: dict[str, str] = {}
        self._transfers = False

    def draw(self, ax: Axes, design: Design, plans: Sequence[CulturePlan], end: float) -> None:
        """Mark the perturbations and transfers of any of these cultures, up to ``end``."""
        windows = {
            (window.effect, max(window.start, plan.start), min(window.end, end))
            for plan in plans
            for window in plan.protocol.windows
        }
        for effect, low, high in sorted(windows):
            if low < high:
                unused = _SHADES[len(self._perturbations) % len(_SHADES)]
                shade = self._perturbations.setdefault(design.effects[effect], unused)
                ax.axvspan(low, high, color=shade, alpha=0.35, lw=0, zorder=0, gid="perturbation")
        times = np.unique(np.concatenate([plan.protocol.times for plan in plans]))
        if len(times := times[times <= end]):
            bottom, edge = 0.96 * (len(times) > _MOST_LINES), ax.get_xaxis_transform()
            look: dict[str, Any] = {"lw": 0.6, "transform": edge, "zorder": 0.5, "gid": "transfers"}
            ax.vlines(times, bottom, 1, _GREY, _DASHES, **look)
            self._transfers = True

    def keys(self) -> list[Any]:
        keys: list[Any] = [
            Patch(facecolor=shade, alpha=0.35, label=style.plain(name))
            for name, shade in self._perturbations.items()
        ]
        return keys + [style.key("transfer", _GREY, "", _DASHES, linewidth=0.6)] * self._transfers


def shown_cultures(data: Observations, wanted: Any, ax: Any) -> list[int]:
    """The cultures that a user names, or else as many as can be read."""
    if wanted is None:
        return plotting.first_cultures(scale_of(data), ax)
    if not (named := list(dict.fromkeys(positions(wanted, data.cultures, "culture")))):
        raise DataError("cultures is empty. Give names of cultures, or leave it out.")
    return named


def grids_for(design: Design, times: ArrayLike | None, shown: Sequence[int]) -> list[Floats]:
    """The times at which to draw each culture: none, unless it is ``shown``."""
    return [grid if c in shown else grid[:0] for c, grid in enumerate(drawing_times(design, times))]


def scale_for(problem: Problem, fraction: float, blank: Floats | None, hidden: bool) -> Scale:
    """The scale of a fit's figure. Of what the user's equations hide, it draws some or none.

    A shorthand that only serves other lines is never drawn, nor a state that only adds up a column.
    """
    scale, system = scale_of(problem.data, fraction, blank), problem.design.system
    if not isinstance(system, UserSystem):
        return scale
    unread = ~np.isin(system.species, system.observed)
    equations = system.equations
    counters = symbols_in(equations.changes) - symbols_in(equations.rates.values())
    omitted = unread & (helpers(system) | np.isin(system.species, list(counters)) | (not hidden))
    return replace(
        scale, hidden=np.flatnonzero(unread).tolist(), omitted=np.flatnonzero(omitted).tolist()
    )


def with_bands(
    problem: Problem, bands: Bands, hidden: bool = False
) -> tuple[Scale, dict[int, Series]]:
    """The scale, and the series of each culture that has curves, by its number."""
    scale, shown = scale_for(problem, problem.model.sampled_fraction, bands.blank, hidden), {}
    for c, layers in enumerate(bands.by_culture(scale.fraction)):
        if len(bands.times[c]):
            series = scale.series(scale.cultures[c], bands.times[c], layers)
            # What is not read has no blank, and no new counts.
            curves = layers - (0.0 if bands.blank is None else bands.blank) * ~series.read
            curves[3:, :, ~series.read] = np.nan
            shown[c] = replace(series, curves=curves)
    return scale, shown


def plot_curves(problem: Problem, bands: Bands, ax: Any, log: bool | None) -> Figure:
    """Draw the counts with the curves and their intervals, in the cultures that have any."""
    scale, shown = with_bands(problem, bands, hidden=True)
    return _draw(scale, shown, scale.unit("abundance"), problem.design, bands, ax, log)


def plot_against(
    fitted: Problem,
    uncertainty: Uncertainty,
    new: Sequence[LeftOut],
    shown: Sequence[int],
    times: ArrayLike | None,
    prob: float,
    ax: Any,
    log: bool | None,
) -> Figure:
    """Draw some of the ``new`` cultures, each under its forecast from its first sample."""
    whole, rng, parts = new[0].whole, np.random.default_rng(0), []
    grids = grids_for(whole.design, times, shown)
    with stage("forecasting", len(shown)) as bar:
        for c in sorted(shown):
            parts.append(bands_left_out(new[c], fitted, uncertainty, grids[c], prob, rng))
            grids[c] = parts[-1].times[0]
            bar.advance()
    counts = [part.count for part in parts if part.count is not None]
    bands = replace(
        parts[0],
        times=grids,
        curve=np.concatenate([part.curve for part in parts], axis=1),
        count=np.concatenate(counts, axis=1) if counts else None,
        blown_up=max(part.blown_up for part in parts),
    )
    scale, series = with_bands(whole, bands, hidden=True)
    scale = replace(scale, cultures=scale.cultures[: len(new)])
    for c, one in series.items():
        name = "" if one.name == ONLY_CULTURE else f" of {one.name}"
        series[c] = replace(one, name=f"forecast{name}")
    return _draw(scale, series, scale.unit("abundance"), whole.design, bands, ax, log)


def plot_forecast(
    data: Observations,
    forecast: Forecast,
    times: ArrayLike | None,
    new: str,
    prob: float,
    ax: Any,
    cultures: Any = None,
    log: bool | None = None,
) -> Figure:
    """Draw a posterior's bands, in the cultures of the data or in one with the name ``new``."""
    design, shown = forecast.design, [0] if new else shown_cultures(data, cultures, ax)
    grids, richness = grids_for(design, times, shown), [p.present.sum() for p in design.cultures]
    size = sum(len(grids[c]) * richness[c] for c in shown)
    some = evenly(len(forecast.draws), max(_FEWEST_DRAWS, _MOST_VALUES // size))
    forecast = replace(forecast, draws=forecast.draws.take(some))
    with long_call():
        few = max(richness[c] for c in shown) <= plotting.MOST_BANDS
        bands = forecast.bands(grids, prob, few or isinstance(design.system, UserSystem))
    forecast.warn(bands.blown_up, bands.times)
    if not new:
        return plot_curves(replace(forecast.problem, design=design), bands, ax, log)
    problem = forecast.problem
    scale = scale_for(problem, problem.model.sampled_fraction, bands.blank, hidden=True)
    (layers,), (plan,) = bands.by_culture(scale.fraction), design.cultures
    # Only the start is marked. The solver's logarithms have left a rounding error in it.
    start = np.array([[float(f"{value:.12g}") for value in layers[0, 0]]])
    start[:, ~forecast.columns_of(0)] = np.nan
    start[:, list(scale.hidden)] = np.nan
    present = scale.drawn_of(plan.present)
    series = Series(new, plan.times, start, start * np.nan, present, grids[0], layers)
    return _draw(scale, {0: series}, scale.unit("abundance", new=True), design, bands, ax, log)


def _draw(
    scale: Scale,
    shown: dict[int, Series],
    unit: str,
    design: Design,
    bands: Bands,
    ax: Any,
    log: bool | None,
) -> Figure:
    figure, axes, keys = plotting.draw_panels(scale, list(shown.values()), unit, ax, log=log)
    marks, looks = Marks(), plotting.looks_of(scale)
    for panel, (c, series) in zip(axes, shown.items(), strict=True):
        plan, edge = design.cultures[c], panel.get_xaxis_transform()
        end = float(np.max(series.grid, initial=plan.times[-1]))
        if end > plan.times[-1] > plan.start:
            panel.axvline(plan.times[-1], color=style.GREY, linewidth=0.8, linestyle=":")
        for pulse in [event for event in plan.interventions if event.time <= end]:
            colour = looks[pulse.species].colour
            panel.plot(pulse.time, 1, marker=7, color=colour, transform=edge, clip_on=False)
            panel.axvline(pulse.time, color=colour, linewidth=0.6, alpha=0.35)
        marks.draw(panel, design, [plan], end)
    if any(design.cultures[c].interventions for c in shown):
        keys.append(style.key("pulse", marker=7))
    keys += marks.keys()
    shocks = ", with its shocks" if design.cultures[0].shock_gap is not None else ""
    for limits, alpha, what in (
        (bands.curve, sum(plotting.ALPHAS), f"the curve{shocks}"),
        (bands.count, plotting.ALPHAS[1], scale.new_reading),
    ):
        if limits is not None and not np.isnan(limits[1]).all():
            keys.append(style.band_key(bands.prob, f"for {what}", alpha))
    if bands.blown_up:
        keys.append(style.key(f"{100 * bands.blown_up:.2g}% of draws blow up"))
    return style.finish(figure, axes[0], ax is None, keys)


def plot_groups(problem: Problem, bands: Bands, by: Any, ax: Any, log: bool | None) -> Figure:
    """Draw the cultures that share some attributes in one panel. All have the same axes."""
    data, names, groups = problem.data, names_in(by), dict[tuple[int, ...], list[int]]()
    levels = {name: [*attribute_levels(data, name), "missing"] for name in names}
    for c, culture in enumerate(data.series):
        places = (levels[name].index(culture.condition.get(name, "missing")) for name in names)
        groups.setdefault(tuple(places), []).append(c)
    if len(groups) > _MOST_GROUPS:
        raise DataError(
            f"by={by!r} makes {len(groups)} groups, and a figure holds {_MOST_GROUPS}. Leave it "
            "out, or name an attribute with fewer levels."
        )
    (scale, series), shown, marks = with_bands(problem, bands), [], Marks()
    for group in sorted(groups):
        title = describe({name: levels[name][k] for name, k in zip(names, group, strict=True)})
        shown.append(pooled(title, [series[c] for c in groups[group]]))
    figure, axes, keys = plotting.draw_panels(
        scale, shown, scale.unit("count"), ax, "comparison", log
    )
    end = np.concatenate(bands.times).max()
    for panel, group in zip(axes, sorted(groups), strict=True):
        marks.draw(panel, problem.design, [problem.design.cultures[c] for c in groups[group]], end)
    keys += [*marks.keys(), style.band_key(bands.prob, "for each curve", 0.2)]
    return style.finish(figure, axes[0], ax is None, keys)
