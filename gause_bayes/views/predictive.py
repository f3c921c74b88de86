"""The counts that prior or posterior draws predict, over the real ones."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError
from gause_bayes.observations.core import Culture, Observations
from gause_bayes.prediction.forecasts import Forecast
from gause_bayes.prediction.rows import counting_by_row
from gause_bayes.prediction.trajectories import (
    trajectories,
    usual_blank,
    with_jumps,
    with_total,
)
from gause_bayes.problem.counting import NONE
from gause_bayes.views import framing, readings, style
from gause_bayes.views.protocols import Marks
from gause_bayes.views.readings import Points, Scale
from gause_bayes.views.trajectories import MOST_BANDS, highest, peaks_of

_MOST_CULTURES, _GRID, _SAMPLE_CURVES = 12, 150, 24
_SIZE = (4.0, 3.1)


class _Prediction(NamedTuple):
    """In one culture. The arrays hold the draws that do not blow up, on the scale of the points."""

    c: int
    points: Points
    times: Floats
    finite: Bools  #: (draws,): those draws
    paths: Floats  #: (draws, times, columns): true abundance
    curves: Floats  #: (draws, times, columns)
    counts: Floats  #: the same for new readings; for what is not read, the curves again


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
    scale, marks, drawn = _scale(data, forecast), Marks(), []
    lost = np.zeros(len(forecast.draws), dtype=bool)
    for panel, one in zip(axes, _predictions(scale, forecast, shown, False), strict=True):
        lost |= ~one.finite
        points, reach = one.points, highest(_bands(panel, scale, one, prob))
        for i in points.drawn:
            few = one.curves[: max(_SAMPLE_CURVES // len(points.drawn), 2), :, i]
            panel.plot(one.times, few.T, color=scale.looks[i].colour, linewidth=0.5, alpha=0.45)
        top = highest(points.values) or reach or 1.0
        seen = points.values[points.values > 0]
        floor = seen.min() if len(seen) else top / 1e4
        if scale.only_shares:
            panel.set_ylim(-0.03, 1.03)
        else:
            panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(floor)), linscale=0.5)
            panel.set_ylim(0, 2 * np.clip(reach, top, 1e4 * top))
        _label(panel, scale, forecast, one, marks)
        drawn.append(points)
    fate = ", or are too fast to solve, and are left out" if lost.any() else ""
    remark = f"Prior predictive: {lost.sum()} of {len(lost)} draws blow up{fate}.{rest}"
    single = Line2D([], [], color=style.GREY, linewidth=0.5, label="single draws")
    keys = [*_keys(scale, drawn, marks, prob), single]
    return framing.finish(figure, axes[0], ax is None, keys, remark)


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
    scale, marks, drawn, missed, total = _scale(data, forecast), Marks(), [], 0, 0
    unlike = data.relative or scale.own_errors or scale.own_fractions
    for panel, one in zip(axes, _predictions(scale, forecast, shown, True), strict=True):
        band, points = _bands(panel, scale, one, prob), one.points
        lower, _, upper = band[:, np.searchsorted(one.times, points.times)]
        if unlike:
            lower, upper = _own_limits(scale, forecast, one, prob)
            for i in np.flatnonzero(points.read).tolist():
                look: dict[str, Any] = {"color": scale.looks[i].colour, "lw": 0.8, "alpha": 0.6}
                panel.vlines(points.times, lower[:, i], upper[:, i], gid="own", **look)
        rows, columns = np.nonzero((points.values < lower) | (points.values > upper))
        panel.plot(points.times[rows], points.values[rows, columns], gid="outside", **ring)
        missed, total = missed + len(rows), total + int(np.isfinite(points.values + lower).sum())
        _set_limits(panel, points, band, highest(upper), scale.only_shares)
        _label(panel, scale, forecast, one, marks)
        drawn.append(points)
    where = f"their own {100 * prob:g}% intervals" if unlike else f"the {100 * prob:g}% band"
    remark = (
        f"Posterior predictive: {total - missed} of {total} counts "
        f"({1 - missed / max(total, 1):.0%}) lie in {where}.{rest}"
    )
    keys = _keys(scale, drawn, marks, prob)
    if unlike:
        keys.append(framing.key("a count's own interval", style.GREY, "|"))
    keys.append(Line2D([], [], label="outside it" if unlike else "outside the band", **ring))
    return framing.finish(figure, axes[0], ax is None, keys, remark)


def _scale(data: Observations, forecast: Forecast) -> Scale:
    return Scale(data, blank=usual_blank(forecast.design, forecast.draws))


def _set_limits(ax: Axes, points: Points, band: Floats, reach: float, shares: bool) -> None:
    peaks = peaks_of(points, band[1:2])[points.drawn]
    most = highest(points.values) or peaks.max() or 1.0
    top = 1.0 if shares else np.clip(max(highest(band), reach), most, 3 * most)
    if len(peaks) > MOST_BANDS:  # On a linear axis, the rarer species would lie flat.
        rarest = peaks[peaks > 0].min(initial=top)
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(rarest / 3)), linscale=0.5)
        ax.set_ylim(0, 1.3 * top)
    else:
        ax.set_ylim(-0.04 * top, 1.06 * top)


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
    scale: Scale, forecast: Forecast, shown: Sequence[Culture], fitted: bool
) -> Iterator[_Prediction]:
    """Only ``fitted`` curves may stand in for the total that a sample lacks."""
    for culture in shown:
        c, design = scale.data.cultures.index(culture.name), forecast.design
        plan = design.cultures[c]
        size = _GRID // 3 if plan.present.sum() > MOST_BANDS else _GRID
        size = min(max(size, 10 * len(plan.protocol.times)), 4 * _GRID)
        grid = with_jumps(np.linspace(plan.start, plan.times[-1], size), plan)
        times = np.union1d(grid, plan.times)
        # By itself, a culture pays for neither the other cultures nor their species.
        alone, held = forecast.alone(c), design.channels_of(c)[: len(design.columns)]
        own = trajectories(alone.design, alone.draws, [times], forecast.rng(3, c))
        finite = np.asarray(np.isfinite(own).all(axis=(1, 2)))
        paths, counts = np.zeros((2, finite.sum(), len(times), len(held)))
        with np.errstate(all="ignore"):
            paths[..., held] = with_total(alone.design, own[finite])
            curves = forecast.as_asked(paths * forecast.fraction)
            counts[..., held] = alone.new_counts(own)[finite]
        points = scale.points(culture)
        if scale.data.relative and fitted and finite.any():
            points = scale.points(culture, times, np.median(curves, axis=0))
        elif points.remark:  # Shares with no total have no place among abundances.
            points = replace(points, values=points.values * np.nan)
        if (blanks := forecast.draws.baseline) is not None:
            curves += blanks[finite, None, : len(points.read)] * points.read
        counts = np.where(points.read, counts, curves)
        yield _Prediction(c, points, times, finite, paths, curves, counts)


def _own_limits(scale: Scale, forecast: Forecast, one: _Prediction, prob: float) -> Floats:
    """``(2, rows, columns)``: those of new readings with each row's error, fraction and depth."""
    culture, draws = scale.data.series[one.c], forecast.draws.plain(one.c).take(one.finite)
    width, n = len(scale.looks), len(scale.data.species)
    observed, at = culture.readings[:, :width], np.searchsorted(one.times, culture.times)
    read = ~np.isnan(observed)
    if scale.data.relative:  # A lone share is 1, whatever the model.
        read[read[:, :n].sum(axis=1) < 2, :n] = False
    limits = np.full((2, *read.shape), np.nan)
    if not (read.any() and len(draws)):
        return limits
    expected = one.paths[:, at] * forecast.fraction
    if culture.fraction is not None:
        is_share = forecast.counting.sample != NONE
        expected *= np.where(is_share, 1.0, culture.fraction[:, :width])
    if draws.baseline is not None:
        expected += draws.baseline[:, None, :width]
    depth = np.nansum(culture.values, axis=1)
    counting = counting_by_row(forecast.counting, read, observed, culture.sd, depth)
    channel = np.where(counting.sample == NONE, np.nonzero(read)[1], -1)
    sigma = np.zeros((len(draws), len(channel))) if draws.sigma is None else draws.sigma[:, channel]
    new = counting.draw(expected[:, read], counting.sigma(sigma), forecast.rng(4, one.c))
    limits[:, read] = np.quantile(new, [0.5 - prob / 2, 0.5 + prob / 2], axis=0)
    limits = scale.rescaled(culture, limits)
    if scale.data.relative:
        limits[..., :n] *= scale.sums(culture, one.times, np.median(one.curves, axis=0))[0][:, None]
    return limits


def _bands(ax: Axes, scale: Scale, one: _Prediction, prob: float) -> Floats:
    """Draw the real counts and the band, which is returned: ``(3, times, columns)``."""
    band, points = np.zeros((3, *one.counts.shape[1:])), one.points
    if len(one.counts):
        shares = [0.5 - prob / 2, 0.5, 0.5 + prob / 2]
        counts = np.nan_to_num(one.counts[..., points.drawn]).clip(max=1e100)
        band[..., points.drawn] = np.quantile(counts, shares, axis=0)
    crowded = len(points.drawn) > MOST_BANDS
    for i in points.drawn:
        (_, colour, marker), (lower, median, upper) = scale.looks[i], band[..., i]
        if len(one.counts):
            alpha = 0.6 / len(points.drawn) if crowded else 0.17
            ax.fill_between(one.times, lower, upper, color=colour, alpha=alpha, linewidth=0)
            ax.plot(one.times, median, color=colour, linewidth=1.4)
        look: dict[str, Any] = {"markersize": 4 if crowded else 5, "zorder": 3, "clip_on": False}
        if i < len(points.present):
            look |= {"mec": "white", "mew": 0.5}
        if points.read[i]:
            ax.plot(points.times, points.values[:, i], marker, c=colour, **look)
    return band


def _label(ax: Axes, scale: Scale, forecast: Forecast, one: _Prediction, marks: Marks) -> None:
    name = one.points.name if len(scale.data.cultures) > 1 else ""
    title = readings.titled(name, one.points.remark)
    style.label(ax, scale.data.time_name, scale.unit("count"), title)
    style.time_ticks(ax)
    marks.draw(ax, forecast.design, [forecast.design.cultures[one.c]], one.times[-1])


def _keys(scale: Scale, drawn: list[Points], marks: Marks, prob: float) -> list[Any]:
    text = f"{100 * prob:g}% for {scale.new_reading}"
    if any(not points.read[points.drawn].all() for points in drawn):
        text += ", or for an uncounted curve"
    band = Patch(color=style.GREY, alpha=0.25, linewidth=0, label=text)
    species = readings.column_keys(scale.looks, drawn, "none")
    return [*species, *marks.keys(), framing.key("median", style.GREY, line="-"), band]
