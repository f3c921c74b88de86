"""Curves grouped by treatment: the cultures that share some attributes, in one panel."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.observations.attributes import describe, names_in
from gause_bayes.observations.core import attribute_levels
from gause_bayes.prediction.trajectories import Bands
from gause_bayes.problem.problem import Problem
from gause_bayes.views import framing, readings, style
from gause_bayes.views.protocols import Marks
from gause_bayes.views.trajectories import SCALE_GAP, peaks_of, with_curves

MOST_GROUPS = 36


def groups_of(problem: Problem, by: Any) -> dict[str, list[int]]:
    """The cultures with each combination of the attributes that ``by`` names, under its title."""
    data, names, found = problem.data, names_in(by), dict[tuple[int, ...], list[int]]()
    levels = {name: [*attribute_levels(data, name), "missing"] for name in names}
    for c, culture in enumerate(data.series):
        places = (levels[name].index(culture.condition.get(name, "missing")) for name in names)
        found.setdefault(tuple(places), []).append(c)
    return {
        describe({name: levels[name][k] for name, k in zip(names, places, strict=True)}): own
        for places, own in sorted(found.items())
    }


def plot_groups(problem: Problem, bands: Bands, by: Any, ax: Any) -> Figure:
    """All panels have the same axes, so that the groups can be compared by eye."""
    data, groups = problem.data, groups_of(problem, by)
    if len(groups) > MOST_GROUPS:
        raise DataError(
            f"by={by!r} makes {len(groups)} groups, and a figure holds {MOST_GROUPS}. Leave it "
            "out, or name an attribute with fewer levels."
        )
    small, marks = len(groups) > 6, Marks()
    columns = math.ceil(math.sqrt(len(groups))) if small else 3
    figure, axes = style.panels(len(groups), ax, (2.9, 2.2) if small else (4.2, 3.2), columns)
    scale = readings.Scale(data, problem.model.sampled_fraction, bands.blank)
    drawn = with_curves(scale, bands)
    cultures = [points for points, _ in drawn]
    counts = np.concatenate([culture.values for culture in cultures])
    peaks = np.max([peaks_of(*pair) for pair in drawn], axis=0)
    top, lowest = 1.0 if scale.only_shares else peaks.max(), peaks[peaks > 0].min()
    log = top > SCALE_GAP * lowest
    floor = min(counts[counts > 0].min(), lowest) / 3 if log else 0.0
    reach = np.concatenate(bands.times)
    for panel, (title, own) in zip(axes, groups.items(), strict=True):
        faint = 1 / math.sqrt(len(own))
        for i, (_, colour, marker) in reversed(list(enumerate(scale.looks))):
            if not (holders := [c for c in own if i in cultures[c].drawn]):
                continue
            # One artist for all of a panel's cultures keeps hundreds of them quick.
            grid = _end_to_end([bands.times[c] for c in holders])
            layers = _end_to_end([drawn[c][1][:3, :, i] for c in holders])
            curve, lower, upper = layers.clip(floor / 100, 100 * top)
            panel.fill_between(grid, lower, upper, color=colour, alpha=0.2 * faint, lw=0)
            panel.plot(grid, curve, color=colour, linewidth=1.1, alpha=0.4 + 0.6 * faint)
            look: dict[str, Any] = {"color": colour, "markersize": 2 + 2 * faint, "alpha": 0.7}
            look["mew"] = 0.8 if i == len(data.species) else 0
            times = np.concatenate([cultures[c].times for c in holders])
            seen = np.concatenate([cultures[c].values[:, i] for c in holders])
            if np.isfinite(seen).any():
                panel.plot(times, np.maximum(seen, floor), marker, **look)
            for c in holders:
                readings.draw_errors(panel, cultures[c], i, colour, floor)
        marks.draw(panel, problem.design, [problem.design.cultures[c] for c in own], reach.max())
        remarks = [cultures[c].remark for c in own]
        remark = remarks[0] if len(set(remarks)) == 1 else readings.SOME_FITTED
        style.label(panel, data.time_name, scale.unit("count"), readings.titled(title, remark))
        style.time_ticks(panel)
        panel.set_yscale("log" if log else "linear")
        panel.set_ylim(floor / 1.5 if log else -0.03 * top, (1.6 if log else 1.1) * top)
        panel.set_xlim(reach.min() - 0.03 * np.ptp(reach), reach.max() + 0.03 * np.ptp(reach))
    band = Patch(facecolor=style.GREY, alpha=0.2, label=f"{100 * bands.prob:g}% for each curve")
    keys = [*readings.column_keys(scale.looks, cultures, "none"), *readings.error_keys(cultures)]
    return framing.finish(figure, axes[0], ax is None, [*keys, *marks.keys(), band])


def _end_to_end(arrays: list[Floats]) -> Floats:
    """Joined along the last axis, with a gap after each."""
    gap = np.full((*arrays[0].shape[:-1], 1), np.nan)
    return np.concatenate([part for array in arrays for part in (array, gap)], axis=-1)
