"""Panels of readings over time, with any curves and bands, drawn from plain arrays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gause_bayes.base import style
from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.observations.culture import means_by_time
from gause_bayes.observations.series import SHARE, Scale, Series, highest, pooled

#: By default a figure has no more panels, nor more curves unless it has only the fewest panels.
_MOST_PANELS, _MOST_CURVES, _FEWEST_PANELS = 80, 256, 16
#: A figure of more panels than this has small ones, which share their labels.
_MOST_LARGE = 9
#: Species whose peaks differ by more than this factor cannot share a linear axis.
SCALE_GAP = 15
#: The same where all panels share one axis, whose top is then far above most curves.
_SHARED_GAP = 8
#: A species whose counts span this factor needs a log axis by itself.
_WIDE_SPAN = 1000
#: The opacity of the inner and the outer band.
ALPHAS = 0.28, 0.11
#: With more species in a culture, bands would hide the curves.
MOST_BANDS = 5
#: A hidden curve is rescaled unless its peak is within these multiples of the highest reading.
_HIDDEN_HEIGHTS = 0.12, 1.3


class Look(NamedTuple):
    """How a species, or the total, is drawn."""

    name: str
    colour: str
    marker: str

    def key(self, line: str = "-") -> Line2D:
        """The entry of this species in a legend."""
        return style.key(*self, line)


def looks_of(scale: Scale) -> list[Look]:
    """The look of each column."""
    looks = [Look(name, style.colour(k), style.marker(k)) for name, k in scale.places.items()]
    return looks + [Look(total, "#444444", "x") for total in scale.columns[len(looks) :]]


def first_cultures(scale: Scale, ax: Any) -> list[int]:
    """The cultures that are drawn by default: as many as can be read, or all on a user's axes."""
    curves = np.cumsum([culture.present.sum() for culture in scale.cultures])
    most = int(np.clip(np.sum(curves <= _MOST_CURVES), _FEWEST_PANELS, _MOST_PANELS))
    return list(range(len(curves)))[: most if ax is None else None]


def plot_readings(scale: Scale, ax: Any, log: bool | None = None) -> Figure:
    """Draw the readings alone."""
    shown = [scale.series(scale.cultures[c]) for c in first_cultures(scale, ax)]
    figure, axes, keys = draw_panels(scale, shown, scale.unit("abundance"), ax, log=log)
    return style.finish(figure, axes[0], ax is None, [key for key in keys if key.get_marker()])


def draw_panels(
    scale: Scale,
    shown: Sequence[Series],
    unit: str,
    ax: Any,
    purpose: Literal["overview", "comparison", "check"] = "overview",
    log: bool | None = None,
) -> tuple[Figure, list[Axes], list[Any]]:
    """Draw a panel for each series, and return the keys for a legend too.

    Unless ``log`` says otherwise, species of very different abundance share a log axis, but in an
    overview two get an axis each. In a comparison all panels have the same axes. Those of a check
    are never small.
    """
    check_log(log)
    looks, small = looks_of(scale), len(shown) > _MOST_LARGE and purpose != "check"
    columns = math.ceil(math.sqrt(len(shown))) if small else 3
    figure, axes = style.panels(len(shown), ax, (2.7, 2.0) if small else (4.6, 3.4), columns)
    # Shares that lack a total, and a curve to stand in for it, are on an axis of their own.
    alike = [series for series in shown if len(series.curves) or not series.remark]
    peaks = np.max([series.peaks for series in alike or shown], axis=0)
    hidden = np.isin(np.arange(len(peaks)), scale.hidden)
    peaks = peaks * ~hidden
    apart = peaks.max() > SCALE_GAP * peaks.min(where=peaks > 0, initial=np.inf)
    if log is None:
        log = apart and ((peaks > 0).sum() > 2 or scale.relative or purpose != "overview")
        log = bool(log or _needs_log(alike or shown, hidden, purpose == "comparison"))
    everything = pooled("", shown) if purpose == "comparison" else None
    bare = small and ax is None
    # Hidden curves go on the left axis, which is the first species' if each has its own.
    left = np.flatnonzero(peaks)[: 1 if apart and not log else None]
    factors = _factors(np.array([series.peaks for series in shown]), hidden, left)
    for panel, whole in zip(axes, shown, strict=True):
        y_label = unit if whole in alike else SHARE
        label_panel(panel, scale, whole, "" if bare else y_label)
        series = replace(whole, curves=whole.curves * factors, values=whole.values * factors)
        seen = [i for i in series.drawn if not hidden[i]]
        sides = [(panel, seen or series.drawn)]
        if (
            apart
            and not log
            and everything is None
            and (series.peaks[seen] > 0).tolist() == [True, True]
        ):
            sides = [(panel, seen[:1]), (panel.twinx(), seen[1:])]
            for side, (i,) in sides:
                text = "" if bare else style.plain(f"{looks[i].name}: {unit}")
                side.set_ylabel(text, color=looks[i].colour)
                side.tick_params(axis="y", labelcolor=looks[i].colour)
                side.spines["top"].set_visible(False)
        for side, members in sides:
            fitting = (series, members) if everything is None else (everything, everything.drawn)
            dashed = [i for i in series.drawn if hidden[i] and side is panel]
            floor, top = _set_limits(side, *fitting, log, y_label == SHARE, dashed)
            for i in dashed:
                draw_curve(side, series, i, looks[i].colour, top, hidden=True)
            for i in (i for i in members if not hidden[i]):
                draw_points(side, series, i, looks[i], floor, small)
                draw_curve(side, series, i, looks[i].colour, top)
            if small:  # Minor ticks would crowd a small panel, and take most of the time to draw.
                side.tick_params(labelsize="small")
                side.minorticks_off()
        if everything is not None:
            first, last = np.nanmin(everything.grid), np.nanmax(everything.grid)
            panel.set_xlim(first - 0.03 * (last - first), last + 0.03 * (last - first))
    if bare:
        rest = len(scale.cultures) - sum(series.cultures for series in shown)
        more = f" ({rest} more cultures are not shown)" if rest else ""
        figure.supxlabel(style.plain(scale.time_name + more), fontsize="medium")
        figure.supylabel(unit, fontsize="medium")
    keys = series_keys(looks, shown, log, scale.hidden)
    for i in (i for i in scale.hidden if i not in scale.omitted):
        size = f" ÷ {1 / factors[i]:g}" if factors[i] < 1 else f" × {factors[i]:g}"
        name = f"{looks[i].name}{size * bool(factors[i] != 1)} (hidden)"
        keys.append(style.key(name, looks[i].colour, "", "--"))
    return figure, axes, keys


def check_log(log: object) -> None:
    """Refuse a value of ``log`` that is no choice of axis."""
    if log not in (None, True, False):
        raise DataError(f"log is {log!r}. Give True or False, or leave it out.")


def _needs_log(shown: Sequence[Series], hidden: Bools, shared: bool) -> bool:
    """Whether a linear axis would hide part of a species' range or, if ``shared``, a rare one."""
    for counts in np.concatenate([series.values for series in shown]).T:
        seen = counts[counts > 0]
        # A few stray counts near 0 are no reason.
        if len(seen) and seen.max() >= _WIDE_SPAN * np.quantile(seen, 0.05, method="lower"):
            return True
    peaks = np.array([series.peaks * ~hidden for series in shown])
    in_company = peaks[(peaks > 0).sum(axis=1) > 1]
    rarest = in_company.min(where=in_company > 0, initial=np.inf)
    return shared and bool(peaks.max() > _SHARED_GAP * rarest)


def _factors(peaks: Floats, hidden: Bools, read: Ints) -> Floats:
    """The power of ten that fits each hidden curve under the ``read`` columns of every panel.

    ``peaks`` is ``(panels, columns)``. A panel whose readings are very low does not set it.
    """
    if not len(read):
        return np.ones(len(hidden))
    heights = np.maximum(peaks[:, read].max(axis=1), peaks[:, read].max() / 10)
    ratio, (low, high) = (peaks / heights[:, None]).max(axis=0), _HIDDEN_HEIGHTS
    ratio = np.where(hidden & (ratio > 0), ratio, 1.0)
    return np.where((ratio < low) | (ratio > high), 10 ** np.floor(np.log10(high / ratio)), 1.0)


def label_panel(ax: Axes, scale: Scale, series: Series, unit: str) -> None:
    """Give a panel its title and, if there is a ``unit``, the labels of its axes."""
    name, remark = series.name, series.remark
    hidden = [scale.columns[i] for i in series.drawn if not series.read[i]]
    if hidden and series.present.sum() > 1 and not (remark or len(series.curves)):
        remark = f"not counted: {some_of(hidden, 3)}"
    title = f"{name} ({remark})" if name and remark else name or remark
    style.label(ax, scale.time_name if unit else "", unit, title)
    style.time_ticks(ax)


def set_height(ax: Axes, top: float, rarest: float = 0.0) -> None:
    """Show abundance from 0 to ``top``: linearly, or on a log scale from about ``rarest`` up."""
    if rarest:
        linear = 10 ** np.floor(np.log10(rarest))
        ax.set_yscale("symlog", linthresh=linear, linscale=0.5)
        ax.set_ylim(-0.2 * linear, 1.3 * top)
    else:
        ax.set_ylim(-0.03 * top, 1.05 * top)


def _set_limits(
    ax: Axes, series: Series, members: list[int], log: bool, shares: bool, dashed: list[int]
) -> tuple[float, float]:
    """Make room for counts, curves and bands, but not so much that a runaway flattens the rest.

    The ``dashed`` curves are hidden, and get no room for their bands.
    """
    counts, layers = series.values[:, members], series.curves[..., members]
    top = max(series.peaks[members].max(), highest(counts + series.errors[:, members]))
    top = max(top, min(highest(layers[:1]), 5 * top))
    top = min(max(top, min(highest(layers), (10 if log else 2.5) * top)), 1e250)
    lines = series.curves[:1, :, members + dashed]
    top = max(top, min(highest(lines), 2 * top))
    top = 1.0 if shares or not top else float(top)
    if not log:
        set_height(ax, top)
        if (depth := min(highest(-lines), 2 * top)) > 0.03 * top:
            ax.set_ylim(bottom=-1.05 * depth)
        return 0.0, top
    hidden = highest(layers[0], 0)[~series.read[members]] if len(layers) else []
    lows = np.append(counts, hidden)
    if len(layers) and len(series.times) == 1:  # A new culture has only its start for a count.
        lows = np.append(lows, layers[0][layers[0] > top / 1e6])
    floor = float(np.min(lows, where=lows > 0, initial=top)) / 3
    ax.set_yscale("log")
    ax.set_ylim(floor / 1.5, 1.5 * top)
    return floor, top


def draw_points(
    ax: Axes, series: Series, i: int, look: Look, floor: float = 0.0, small: bool = False
) -> None:
    """Draw a column's readings, and any known errors. On a log axis, zeros lie at ``floor``."""
    if not (seen := ~np.isnan(series.values[:, i])).any():
        return
    times, counts, errors = series.times[seen], series.values[seen, i], series.errors[seen, i]
    crowded = small or len(series.drawn) > MOST_BANDS or series.cultures > 1
    size = 2 if len(times) > 150 else 3 if crowded else 4
    marks: dict[str, Any] = {"color": look.colour, "markersize": size, "zorder": 3}
    if not len(series.curves):
        distinct, means = means_by_time(times, counts)
        ax.plot(distinct, np.maximum(means, floor), linewidth=0.8, alpha=0.5, **marks)
    low = (counts <= 0) & (floor > 0)
    ax.plot(times[~low], counts[~low], look.marker, **marks)
    if low.any():
        ax.plot(times[low], np.full(low.sum(), floor), look.marker, mfc="white", **marks)
    if (known := np.isfinite(errors)).any():
        ends = np.maximum([counts - errors, counts + errors], floor)[:, known]
        ax.vlines(times[known], *ends, color=look.colour, linewidth=0.8, zorder=2.5, gid="errors")


def draw_curve(
    ax: Axes, series: Series, i: int, colour: str, top: float, hidden: bool = False
) -> None:
    """Draw a column's curve and bands, if it has any. The more overlap, the fainter they are."""
    if not len(series.curves):
        return
    # An infinite limit runs off the top of the panel; matplotlib would leave a gap.
    curve, *limits = np.minimum(series.curves[..., i], 100 * top)
    faint = 1 / math.sqrt(series.cultures)
    share = faint * min(MOST_BANDS / len(series.drawn), 1) * (0.45 if hidden else 1)
    for lower, upper, alpha in zip(limits[::2], limits[1::2], ALPHAS, strict=False):
        ax.fill_between(series.grid, lower, upper, color=colour, alpha=share * alpha, linewidth=0)
    look: dict[str, Any] = {"ls": "--", "lw": 1.1} if hidden else {"lw": 0.8 + 0.7 * faint}
    ax.plot(series.grid, curve, color=colour, alpha=0.4 + 0.6 * faint, **look)


def series_keys(
    looks: list[Look], shown: Sequence[Series], log: bool = False, hidden: Sequence[int] = ()
) -> list[Any]:
    """A key to each column but the ``hidden``, and to error bars and zeros if there are any."""
    read, keys = np.any([series.read for series in shown], axis=0), []
    for i in sorted({i for series in shown for i in series.drawn} - set(hidden)):
        name, colour, _ = looks[i]
        keys.append(
            looks[i].key() if read[i] else style.key(f"{name} (not counted)", colour, "", "-")
        )
    if any(np.isfinite(series.errors + series.values).any() for series in shown):
        keys.append(style.key("± known error", marker="|", markersize=10))
    if log and any((series.values <= 0).any() for series in shown):
        keys.append(style.key("zero", marker="o", markerfacecolor="white"))
    return keys
