"""The counts that prior or posterior draws predict, over the real ones."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError
from gause_bayes.observations.core import Culture, Observations, colours_of
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.trajectories import only_in, trajectories, with_jumps
from gause_bayes.views import framing, style

_MOST_CULTURES, _GRID, _SAMPLE_CURVES = 12, 150, 24
_SIZE = (4.0, 3.1)


def plot_prior_counts(
    data: Observations,
    forecast: Forecast,
    cultures: str | Sequence[str] | None,
    prob: float,
    ax: Any,
) -> Figure:
    """Bands and a few single curves, on an axis that is logarithmic above the smallest counts."""
    prob, (shown, rest) = check_prob(prob), _cultures(data, cultures)
    figure, axes = style.panels(len(shown), ax, _SIZE)
    places = list(colours_of(data).values())
    lost = np.zeros(len(forecast.draws), dtype=bool)
    for panel, (culture, times, curves, counts) in zip(
        axes, _predictions(data, forecast, shown), strict=True
    ):
        finite = np.isfinite(curves).all(axis=(1, 2))
        lost |= ~finite
        floor, top = culture.values[culture.values > 0].min(), np.nanmax(culture.values)
        highest = _bands(panel, culture, places, times, counts[finite], prob)[2].max(initial=top)
        for i in np.flatnonzero(culture.present).tolist():
            few = curves[finite][: max(_SAMPLE_CURVES // culture.present.sum(), 3), :, i]
            panel.plot(times, few.T, color=style.colour(places[i]), linewidth=0.5, alpha=0.45)
        panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(floor)), linscale=0.5)
        panel.set_ylim(0, 2 * np.clip(highest, top, 1e4 * top))
        _label(panel, data, culture)
    fate = ", or are too fast to solve, and are left out" if lost.any() else ""
    remark = f"Prior predictive: {lost.sum()} of {len(lost)} draws blow up{fate}.{rest}"
    single = Line2D([], [], color=style.GREY, linewidth=0.5, label="single draws")
    return framing.finish(figure, axes[0], ax is None, [*_keys(data, prob), single], remark)


def plot_posterior_counts(
    data: Observations,
    forecast: Forecast,
    cultures: str | Sequence[str] | None,
    prob: float,
    ax: Any,
) -> Figure:
    """Bands for new counts, with a ring about each real count that falls outside."""
    prob, (shown, rest) = check_prob(prob), _cultures(data, cultures)
    figure, axes = style.panels(len(shown), ax, _SIZE)
    ring: dict[str, Any] = {"marker": "o", "markersize": 10, "linestyle": "none"}
    ring |= {"color": framing.ALARM, "markerfacecolor": "none"}
    missed, total, places = 0, 0, list(colours_of(data).values())
    for panel, (culture, times, curves, counts) in zip(
        axes, _predictions(data, forecast, shown), strict=True
    ):
        finite = np.isfinite(curves).all(axis=(1, 2))
        band = _bands(panel, culture, places, times, counts[finite], prob)
        lower, _, upper = band[:, np.searchsorted(times, culture.times)]
        rows, species = np.nonzero((culture.values < lower) | (culture.values > upper))
        panel.plot(culture.times[rows], culture.values[rows, species], gid="outside", **ring)
        missed, total = missed + len(rows), total + int(np.isfinite(culture.values).sum())
        top = np.nanmax(culture.values)
        top = np.clip(band[2].max(), top, 3 * top)
        panel.set_ylim(-0.04 * top, 1.06 * top)
        _label(panel, data, culture)
    remark = (
        f"Posterior predictive: {total - missed} of {total} counts ({1 - missed / total:.0%}) lie "
        f"in the {100 * prob:g}% band.{rest}"
    )
    keys = [*_keys(data, prob), Line2D([], [], label="outside the band", **ring)]
    return framing.finish(figure, axes[0], ax is None, keys, remark)


def _cultures(data: Observations, wanted: str | Sequence[str] | None) -> tuple[list[Culture], str]:
    """The cultures to draw, and a remark if the default leaves some out."""
    if wanted is None:
        total = len(data.series)
        rest = f" The first {_MOST_CULTURES} of {total} cultures are shown."
        return list(data.series[:_MOST_CULTURES]), rest if total > _MOST_CULTURES else ""
    names = list(dict.fromkeys(map(str, np.atleast_1d(np.array(wanted, dtype=object)))))
    if not names:
        raise DataError("cultures is empty. Give names of cultures, or leave it out.")
    return [data.series[data.cultures.index(n)] for n in data.select(names).cultures], ""


def _predictions(
    data: Observations,
    forecast: Forecast,
    shown: Sequence[Culture],
) -> Iterator[tuple[Culture, Floats, Floats, Floats]]:
    """Each culture, its times, and its expected and new counts ``(draws, times, species)``."""
    for culture in shown:
        c = data.cultures.index(culture.name)
        plan = forecast.design.cultures[c]
        grid = with_jumps(np.linspace(plan.start, plan.times[-1], _GRID), plan)
        times = np.union1d(grid, plan.times)
        wanted = only_in(forecast.design, c, times)
        paths = trajectories(forecast.design, forecast.draws, wanted, forecast.rng(3, c))
        yield culture, times, paths * forecast.counting.fraction, forecast.new_counts(paths, c)


def _bands(
    ax: Axes, culture: Culture, places: Sequence[int], times: Floats, counts: Floats, prob: float
) -> Floats:
    """Draw the real counts and the band, which is returned: ``(3, times, species)``."""
    band = np.zeros((3, *counts.shape[1:]))
    if len(counts):
        shares = [0.5 - prob / 2, 0.5, 0.5 + prob / 2]
        band = np.quantile(counts.clip(max=1e100), shares, axis=0) * culture.present
    for i in np.flatnonzero(culture.present).tolist():
        colour, (lower, median, upper) = style.colour(places[i]), band[..., i]
        if len(counts):
            ax.fill_between(times, lower, upper, color=colour, alpha=0.17, linewidth=0)
            ax.plot(times, median, color=colour, linewidth=1.4)
        look: dict[str, Any] = {"markersize": 5, "mec": "white", "mew": 0.5, "zorder": 3}
        ax.plot(
            culture.times,
            culture.values[:, i],
            style.marker(places[i]),
            c=colour,
            clip_on=False,
            **look,
        )
    return band


def _label(ax: Axes, data: Observations, culture: Culture) -> None:
    style.label(ax, data.time_name, "count", culture.name if len(data.cultures) > 1 else "")
    style.time_ticks(ax)


def _keys(data: Observations, prob: float) -> list[Any]:
    band = Patch(color=style.GREY, alpha=0.25, linewidth=0, label=f"{100 * prob:g}% of new counts")
    return [*framing.species_keys(data), framing.key("median", style.GREY, line="-"), band]
