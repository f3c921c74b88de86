"""The phase plane of two species: isoclines, flow, counts and posterior draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gause_bayes.base.arrays import Floats, evenly, positions
from gause_bayes.base.errors import DataError
from gause_bayes.ecology import capacities, equilibria
from gause_bayes.ecology.community import Community
from gause_bayes.observations.core import colours_of
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.trajectories import drawing_times, trajectories
from gause_bayes.views import style

_MOST_DRAWS, _MOST_PATHS = 80, 25


def choose_pair(species: Sequence[str], wanted: Sequence[str] | None) -> list[int]:
    """The positions of the two species that a plane shows."""
    if len(species) < 2:
        raise DataError("A plane needs two species, and there is only one. Use plot().")
    pair = positions(wanted, species, "species")
    if len(pair) != 2 or pair[0] == pair[1]:
        raise DataError(f"A plane shows two species. Give species= two of: {', '.join(species)}.")
    return pair


def pair_title(species: Sequence[str], scenario: Scenario | None = None) -> str:
    """Says, where it is not obvious, under which condition, and that other species are left out."""
    parts = [
        "The pair on its own" if len(species) > 2 else "",
        scenario.caption if scenario else "",
    ]
    return "; ".join(filter(None, parts))


def plot_plane(
    community: Community,
    species: Sequence[str] | None,
    ax: Any,
    scenario: Scenario | None = None,
) -> Figure:
    """The plane of ``community``; for a fit, with its counts and its one or more draws."""
    pair = choose_pair(community.species, species)
    names = [community.species[i] for i in pair]
    places = [colours_of(scenario.problem.data)[name] for name in names] if scenario else pair
    r, A = community.r[None, pair], community.A[None, pair][..., pair]
    counts, curves = _cultures(scenario, pair) if scenario else ([], [])
    top = _extent(r[0], A[0], counts)
    figure, (panel,) = style.panels(1, ax, (4.4, 4.0))
    draw_flow(panel, r[0], A[0], top)
    keys = []
    if scenario and len(scenario.draws) > 1:
        some = scenario.draws.take(evenly(len(scenario.draws), _MOST_DRAWS))
        draw_isoclines(panel, some.r[:, pair], some.A[:, pair][..., pair], top, places, faint=True)
        keys.append(Line2D([], [], color=style.GREY, linewidth=0.6, alpha=0.5, label="draws"))
    draw_isoclines(panel, r, A, top, places, faint=False)
    keys[:0] = [
        Line2D([], [], color=style.colour(i), linewidth=2, label=style.plain(f"{name} isocline"))
        for i, name in zip(places, names, strict=True)
    ]
    for k, (points, paths) in enumerate(zip(counts, curves, strict=True)):
        dots = panel.plot(*points.T, "o", color="black", markersize=3, alpha=0.6, label="counts")
        panel.add_collection(LineCollection(list(paths[1:]), colors="k", lw=0.5, alpha=0.1))
        line = panel.plot(*paths[0].T, color="black", linewidth=1.1, label="fitted path")
        if k == 0:
            keys += [*dots, *line]
    keys += draw_equilibria(panel, r[0], A[0], top)
    panel.set(xlim=(-0.025 * top[0], top[0]), ylim=(-0.025 * top[1], top[1]))
    style.label(panel, names[0], names[1], pair_title(community.species, scenario))
    if ax is None:
        look = {"frameon": False, "fontsize": "small"}
        figure.legend(handles=keys, loc="outside upper center", ncols=3, **look)
    else:
        style.legend(panel, keys)
    return figure


def _cultures(scenario: Scenario, pair: list[int]) -> tuple[list[Floats], list[Floats]]:
    """For each culture of the pair alone: its counts, and its paths with the median first."""
    problem, draws = scenario.problem, scenario.whole
    series, grids = problem.data.series, drawing_times(problem.design, None)
    own = [c for c in scenario.cultures if set(np.flatnonzero(series[c].present)) == set(pair)]
    if not own:
        return [], []
    times = [grid if c in own else grid[:0] for c, grid in enumerate(grids)]
    paths = trajectories(problem.design, draws.take(evenly(len(draws), 200)), times)
    if len(draws) > 1:
        # The path of the median parameters need not lie among the paths of the draws.
        faint = paths[evenly(len(paths), max(1, _MOST_PATHS // len(own)))]
        paths = np.concatenate([np.median(paths, axis=0)[None], faint])
    counts = [series[c].values[:, pair] / problem.model.sampled_fraction for c in own]
    return counts, np.split(paths[..., pair], np.cumsum([len(grids[c]) for c in own])[:-1], axis=1)


def _extent(r: Floats, A: Floats, counts: list[Floats]) -> Floats:
    """Room for the counts, for an isocline, and for crossings that are not far off."""
    with np.errstate(divide="ignore", invalid="ignore"):
        marks = np.vstack([-r[:, None] / A, 1.5 * equilibria.equilibrium(r[None], A[None])])
    marks[~(np.isfinite(marks) & (marks > 0))] = np.nan
    seen = np.nanmax(np.vstack([np.zeros(2), *counts]), axis=0)
    top = 1.1 * np.maximum(seen, np.max(marks, axis=0, where=marks < 2.5 * seen, initial=0))
    if counts and not np.isnan([isocline(r[i], A[i], top) for i in (0, 1)]).all():
        return np.asarray(top)
    least = np.min(marks, axis=0, where=marks > 0, initial=np.inf)
    near = np.maximum(seen, np.max(marks, axis=0, where=marks < 5 * least, initial=0))
    return np.where(near > 0, 1.25 * near, 1.0)


def draw_flow(ax: Axes, r: Floats, A: Floats, top: Floats) -> None:
    """Arrows of one length on the page, whatever the species' units."""
    side = (np.arange(16) + 0.5) / 16
    N = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2) * top
    step = N * (r + N @ A.T) / top
    step *= 0.035 * top / np.maximum(np.hypot(*step.T), 1e-300)[:, None]
    look: dict[str, Any] = {"color": "#c4c4c4", "pivot": "mid", "width": 0.003, "headwidth": 4}
    ax.quiver(*N.T, *step.T, angles="xy", scale_units="xy", scale=1, **look)


def isocline(rate: float, effects: Floats, top: Floats) -> Floats:
    """The ends ``(2, 2)`` of the part of ``rate + effects · N = 0`` in the panel; NaN if none."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * top
    growth = rate + corners @ effects
    edges = np.flatnonzero((growth[:-1] > 0) != (growth[1:] > 0))
    if len(edges) < 2:
        return np.full((2, 2), np.nan)
    along = growth[edges] / (growth[edges] - growth[edges + 1])
    return np.asarray(corners[edges] + along[:, None] * (corners[edges + 1] - corners[edges]))


def draw_isoclines(
    ax: Axes, r: Floats, A: Floats, top: Floats, places: Sequence[int], faint: bool
) -> None:
    look: dict[str, Any] = {"lw": 0.6, "alpha": 0.16} if faint else {"lw": 2}
    for i, place in enumerate(places):
        lines = [isocline(r[d, i], A[d, i], top) for d in range(len(r))]
        ax.add_collection(LineCollection(lines, colors=style.colour(place), **look))
    if faint:
        N = equilibria.equilibrium(r, A)
        ax.plot(*N[(N > 0).all(axis=1)].T, ".", color=style.GREY, markersize=3, alpha=0.5)


def draw_equilibria(ax: Axes, r: Floats, A: Floats, top: Floats) -> list[Line2D]:
    """Mark the rest points: filled if they attract, half filled if neutral, else open."""
    with np.errstate(divide="ignore", invalid="ignore"):
        points = [np.zeros(2), *np.diag(capacities.capacity(r, np.diag(A)))]
    keys = {}
    for N in (*points, equilibria.equilibrium(r[None], A[None])[0]):
        if ((N >= 0) & (top >= N)).all():
            values = np.linalg.eigvals(np.diag(r + A @ N) + N[:, None] * A)
            lead, noise = values.real.max(), 1e-9 * np.abs(values).max()
            kind = "stable" if lead < -noise else "unstable" if lead > noise else "neutral"
            fill = {"stable": "full", "neutral": "left", "unstable": "none"}[kind]
            look: dict[str, Any] = {"fillstyle": fill, "label": f"{kind} equilibrium", "zorder": 5}
            (keys[kind],) = ax.plot(*N, "D", color="black", markersize=7, **look)
    return list(keys.values())
