"""Curves grouped by treatment: the cultures that share some attributes, in one panel."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from gause_bayes.base.errors import DataError
from gause_bayes.observations.attributes import describe, names_in
from gause_bayes.observations.core import attribute_levels, colours_of
from gause_bayes.prediction.trajectories import Bands
from gause_bayes.problem.problem import Problem
from gause_bayes.views import framing, style
from gause_bayes.views.trajectories import SCALE_GAP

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
    small, colours = len(groups) > 6, list(colours_of(data).values())
    columns = math.ceil(math.sqrt(len(groups))) if small else 3
    figure, axes = style.panels(len(groups), ax, (2.9, 2.2) if small else (4.2, 3.2), columns)
    layers = bands.by_culture(problem.model.sampled_fraction)
    counts = np.concatenate([culture.values for culture in data.series])
    peaks = np.nanmax(counts, axis=0)
    log = peaks.max() > SCALE_GAP * peaks.min()
    floor = counts[counts > 0].min() / 3 if log else 0.0
    reach = np.concatenate(bands.times)
    for panel, (title, own) in zip(axes, groups.items(), strict=True):
        faint = 1 / math.sqrt(len(own))
        for c in own:
            culture, grid = data.series[c], bands.times[c]
            for i in np.flatnonzero(culture.present):
                colour = style.colour(colours[i])
                curve, lower, upper = layers[c][:3, :, i].clip(floor / 100, 100 * peaks.max())
                panel.fill_between(grid, lower, upper, color=colour, alpha=0.2 * faint, lw=0)
                panel.plot(grid, curve, color=colour, linewidth=1.1, alpha=0.4 + 0.6 * faint)
                look: dict[str, Any] = {"color": colour, "markersize": 2 + 2 * faint, "mew": 0}
                seen = np.maximum(culture.values[:, i], floor)
                panel.plot(culture.times, seen, style.marker(colours[i]), alpha=0.7, **look)
        style.label(panel, data.time_name, "count", title)
        style.time_ticks(panel)
        panel.set_yscale("log" if log else "linear")
        panel.set_ylim(
            floor / 1.5 if log else -0.03 * peaks.max(), (1.6 if log else 1.1) * peaks.max()
        )
        panel.set_xlim(reach.min() - 0.03 * np.ptp(reach), reach.max() + 0.03 * np.ptp(reach))
    band = Patch(facecolor=style.GREY, alpha=0.2, label=f"{100 * bands.prob:g}% for each curve")
    return framing.finish(figure, axes[0], ax is None, [*framing.species_keys(data), band])
