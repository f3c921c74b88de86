"""Feeding against prey, as a rate or as in a trial, and per-capita growth against abundance."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gause_bayes.base import style
from gause_bayes.base.arrays import Floats, evenly, positions
from gause_bayes.ecology.dynamics import Dynamics
from gause_bayes.ecology.regimes import UNDILUTED
from gause_bayes.observations.core import colours_of
from gause_bayes.observations.plotting import check_log
from gause_bayes.prediction.feeding import Trials, prey_eaten
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.prediction.uncertainty import Uncertainty
from gause_bayes.problem.problem import Problem

_DASHES = ("-", "--", ":", "-.")
#: The abundances of a curve, over the greatest in the data.
_GRID = 1.3 * np.linspace(0.01, 1, 120) ** 1.5


def plot_response(
    scenarios: Sequence[Scenario],
    uncertainty: Uncertainty,
    species: str | Sequence[str] | None,
    prob: float,
    ax: Any,
) -> Figure:
    """Draw each predator's feeding and each other species' growth, under each condition."""
    scenarios[0].refuse_equations("A response curve")
    subjects, fitted = _subjects(scenarios[0], species), _fitted(scenarios)
    equations = [replace(x, whole=uncertainty.draws).dynamics(UNDILUTED) for x in scenarios]
    figure, axes = style.panels(len(subjects), ax)
    for panel, (i, predator) in zip(axes, subjects, strict=True):
        there = np.isfinite(fitted[:, i]) & (fitted[:, i] > 0)
        seen = fitted[there if predator is None else there & (fitted[:, predator] > 0), i]
        N = _GRID * (seen.max() if len(seen) else fitted[there, i].max(initial=0) or 1.0)
        curves = [_rates(dynamics, i, predator, N) for dynamics in equations]
        bands = np.array([uncertainty.limits(values, prob) for values in curves])
        if predator is not None and (curves[0] >= 0).all():
            bands = np.maximum(bands, 0)
        _draw(panel, scenarios, (i, predator), N, bands, seen, prob)
    return figure


def plot_feeding(
    problem: Problem,
    uncertainty: Uncertainty,
    groups: Sequence[Trials],
    prob: float,
    ax: Any,
    log: bool | None,
) -> Figure:
    """Draw prey eaten against prey offered, a panel for each group of like trials."""
    check_log(log)
    figure, axes = style.panels(len(groups), ax)
    name = problem.data.species[groups[0].prey]
    colour = style.colour(colours_of(problem.data)[name])
    offered = np.concatenate([trials.offered for trials in groups])
    grid = np.geomspace(offered.min() / (1.5 if log else 100), 1.05 * offered.max(), 80)
    for panel, trials in zip(axes, groups, strict=True):
        estimate, *limits = prey_eaten(problem, uncertainty, trials, grid, prob)
        panel.fill_between(grid, *limits, color=colour, alpha=0.25, lw=0)
        panel.plot(grid, estimate, color=colour)
        panel.plot(trials.offered, trials.eaten, "o", color=colour, markersize=4, alpha=0.6)
        style.label(panel, f"{name} offered", f"{name} eaten", trials.title)
        if panel is not axes[0]:
            panel.sharey(axes[0])
            panel.autoscale(axis="y")
        if log:
            panel.set_xscale("log")
            panel.tick_params(which="minor", labelbottom=False)
            panel.set_yscale("symlog", linthresh=offered.min() / 10)
    keys: list[Any] = [style.key("trial", colour, "o"), style.key("fitted", colour, line="-")]
    keys.append(style.band_key(prob, "for the curve", 0.25))
    return style.finish(figure, axes[0], ax is None, keys)


def _subjects(scenario: Scenario, species: Any) -> list[tuple[int, int | None]]:
    """For each panel, a prey and its predator, or a species that grows on its own and None."""
    community, asked = scenario.community, positions(species, scenario.community.species, "species")
    eats = scenario.dynamics(UNDILUTED).eats & (scenario.draws.A.mT != 0).any(axis=0)
    # A species that neither grows nor limits itself, as in a feeding trial, has nothing to show.
    moves = (community.r != 0) | (np.diag(community.A) != 0)
    grows = [(i, None) for i in asked if community.r[i] > 0 or (moves[i] and not eats[i].any())]
    feeding = [(int(p), c) for c in asked for p in np.flatnonzero(eats[c])]
    return [*feeding, *grows] or [(i, None) for i in asked]


def _fitted(scenarios: Sequence[Scenario]) -> Floats:
    """Abundances at the times of the counts, in the cultures under these conditions."""
    design, draws = scenarios[0].problem.design, scenarios[0].whole
    kept = {c for scenario in scenarios for c in scenario.cultures} or range(len(design.cultures))
    times = [plan.times if c in kept else plan.times[:0] for c, plan in enumerate(design.cultures)]
    return np.asarray(np.median(trajectories(design, draws.take(evenly(len(draws), 50)), times), 0))


def _rates(dynamics: Dynamics, i: int, predator: int | None, N: Floats) -> Floats:
    """Growth or feeding ``(draws, points)``, with no other species present."""
    x = np.full((len(N), dynamics.n), -np.inf)
    x[:, i] = np.log(N)
    if predator is None:
        return dynamics.rates_on_grid(x)[..., i]
    # With no growth of their own, the prey change only by what one predator takes.
    x[:, predator] = 0.0
    feeding = replace(dynamics, r=0 * dynamics.r, A=dynamics.A * ~np.eye(dynamics.n, dtype=bool))
    return -N * feeding.rates_on_grid(x)[..., i]


def _draw(
    ax: Axes,
    scenarios: Sequence[Scenario],
    subject: tuple[int, int | None],
    N: Floats,
    bands: Floats,
    seen: Floats,
    prob: float,
) -> None:
    """Draw ``bands (conditions, 3, points)``, and shade the range of the abundances ``seen``."""
    data, several, (i, predator) = scenarios[0].problem.data, len(scenarios) > 1, subject
    name, actor = data.species[i], data.species[i if predator is None else predator]
    colour, keys = style.colour(colours_of(data)[actor]), list[Any]()
    remarks = list(scenarios[0].remarks[:1] if several else [scenarios[0].caption])
    shaded = []
    for scenario, (estimate, *limits), dashes in zip(scenarios, bands, itertools.cycle(_DASHES)):
        label = style.plain(scenario.title if several else "estimate")
        keys += ax.plot(N, estimate, dashes, color=colour, label=label)
        if np.isfinite(limits).all():
            look: dict[str, Any] = {"alpha": 0.22, "lw": 0, "label": f"{100 * prob:g}% interval"}
            shaded = [ax.fill_between(N, *limits, color=colour, **look)]
        else:
            remarks.append("The interval is not known.")
    keys += shaded
    if len(seen):
        look = {"fc": "0.94", "ec": "0.7", "ls": ":", "zorder": 0, "label": "range of the data"}
        keys.append(ax.axvspan(seen.min(), seen.max(), **look))
    else:
        remarks.append("No culture informs this.")
    if scenarios[0].shares_only:
        remarks.append("From shares alone: scale and common rate rest on the priors.")
    ax.set_xlim(0, N[-1])
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    if predator is None:
        title, rate = f"Growth of {name} on its own", "per-capita growth"
    else:
        title, rate = f"Feeding of one {actor}", f"{name} eaten"
        title += ", on this prey alone" if len(data.species) > 2 else ""
    lines = "\n".join(dict.fromkeys(filter(None, [title, *remarks])))
    style.label(ax, name, f"{rate} per unit of time", lines)
    style.legend(ax, keys)
