"""Figures of individual-based simulations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gause_bayes.base.arrays import Floats
from gause_bayes.ecology.community import Community
from gause_bayes.views import style

MOST_RUNS = 30


def draw_runs(community: Community, times: Floats, runs: Floats, ax: Any) -> Figure:
    """Some ``runs (runs, times, species)``, the mean of all, and the equations."""
    figure, (panel,) = style.panels(1, ax)
    fine = np.linspace(times[0], times[-1], 600)
    curve, handles = community.solve(runs[0, 0], fine), []
    for i, name in enumerate(community.species):
        colour = style.colour(i)
        panel.plot(times, runs[:MOST_RUNS, :, i].T, color=colour, lw=0.6, alpha=0.25)
        handles += panel.plot(fine, curve[:, i], color=colour, lw=2.2, label=style.plain(name))
    handles.append(Line2D([], [], color=style.GREY, lw=2.2, label="equations"))
    if len(runs) > 1:
        mean = panel.plot(times, runs.mean(axis=0), color="black", lw=1, ls="--", zorder=3)[0]
        mean.set_label(f"mean of {len(runs)} runs")
        handles.append(mean)
    # A blow-up of the equations must not flatten the runs.
    top = max(runs.max(), 1)
    panel.set_ylim(0, max(min(panel.get_ylim()[1], 2 * top), 1))
    style.label(panel, "time", "individuals")
    style.legend(panel, handles)
    return figure


def draw_means(community: Community, means: Mapping[str, Floats], after: int, ax: Any) -> Figure:
    """A histogram of each chain's ``means (runs, species)``."""
    n = len(community.species)
    figure, axes = style.panels(n, ax)
    for i, panel in enumerate(axes):
        pooled = np.concatenate([values[:, i] for values in means.values()])
        bins = np.histogram_bin_edges(pooled, int(np.clip(np.sqrt(len(pooled)), 8, 40)))
        for k, (name, values) in enumerate(means.items()):
            # The species own the first colours, so the chains take the next.
            colour, shares = style.colour(n + k), np.histogram(values[:, i], bins)[0] / len(values)
            label = f"{style.plain(name)}: {values[:, i].mean():.1f}"
            panel.stairs(shares, bins, fill=True, color=colour, alpha=0.35, label=label)
            panel.stairs(shares, bins, color=colour)
        if community.feasible():
            level = community.equilibrium()[i]
            panel.axvline(level, color="black", ls="--", lw=1, label=f"equations: {level:.1f}")
        panel.set_ylim(0, 1.35 * panel.dataLim.y1)
        style.label(
            panel, f"mean count from step {after} on", "share of runs", community.species[i]
        )
        style.legend(panel)
    return figure


def draw_extinction(species: Sequence[str], lost: Floats, horizon: float, ax: Any) -> Figure:
    """The share of runs in which each species has died out, from ``lost (runs, species)``."""
    figure, (panel,) = style.panels(1, ax)
    for i, name in enumerate(species):
        at = np.sort(lost[np.isfinite(lost[:, i]), i])
        share = np.append(np.arange(len(at) + 1), len(at)) / len(lost)
        at = np.concatenate([[0], at, [horizon]])
        panel.step(at, share, where="post", color=style.colour(i), label=style.plain(name))
    panel.set_ylim(-0.02, 1.02)
    style.label(panel, "time from the start", "probability of extinction")
    style.legend(panel)
    return figure
