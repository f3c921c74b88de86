"""Feeding trials: prey offered to a known number of predators, and counted once more."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.experiment.design import founding
from gause_bayes.observations.attributes import Condition, describe
from gause_bayes.observations.core import is_direct
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.prediction.uncertainty import Sampled, Uncertainty
from gause_bayes.problem.problem import Problem

#: Trials of more kinds than this have too few in each to draw a curve through.
_MOST_GROUPS = 12
_MOST_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Trials:
    """Trials that differ only in the prey offered. The amounts are on the scale of the counts."""

    prey: int
    predators: float
    duration: float
    condition: Condition
    title: str
    offered: Floats  #: (counts,)
    eaten: Floats  #: (counts,)


def feeding_trials(problem: Problem) -> list[Trials]:
    """The groups of like trials; none unless the model has only feeding, and each has one end."""
    data, signs, plans = problem.data, problem.table.signs, problem.design.cultures
    acting = np.argwhere(signs.A).tolist()
    if problem.model.equations or signs.r.any() or acting not in ([[0, 1]], [[1, 0]]):
        return []
    if len(data.species) > 2 or not is_direct(data) or problem.model.baseline:
        return []
    if any(p.interventions or p.protocol.removes or p.protocol.windows for p in plans):
        return []
    (prey, predator), fraction = acting[0], problem.model.sampled_fraction
    known = {row.index: row.fixed for row in problem.table.rows if row.field == "N0" and row.fixed}
    groups: dict[tuple[Any, ...], list[tuple[float, float]]] = defaultdict(list)
    for c, (culture, plan) in enumerate(zip(data.series, plans, strict=True)):
        starts = np.zeros(2)
        for i in np.flatnonzero(plan.present).tolist():
            times, counts = culture.means(i)
            read = counts[0] if len(times) and times[0] == plan.start else np.nan
            starts[i] = known.get((c, i), read / fraction) * fraction
        later = (culture.times > plan.start) & ~np.isnan(culture.values[:, prey])
        if len(ends := np.unique(culture.times[later])) != 1 or np.isnan(starts).any():
            return []
        treatments = problem.table.variation.attributes.typical
        condition = tuple((name, culture.condition[name]) for name in treatments)
        key = condition, float(starts[predator]), float(f"{ends[0] - plan.start:.9g}")
        groups[key] += [(starts[prey], starts[prey] - left) for left in culture.values[later, prey]]
    trials = []
    for (condition, predators, duration), pairs in groups.items():
        title = f"{data.species[predator]}: {predators:g}; {data.time_name}: {duration:g}"
        title = "; ".join(filter(None, [describe(dict(condition)), title]))
        trials.append(Trials(prey, predators, duration, dict(condition), title, *np.array(pairs).T))
    return trials if len(trials) <= _MOST_GROUPS else []


def prey_eaten(
    problem: Problem, uncertainty: Uncertainty, trials: Trials, offered: Floats, prob: float
) -> Floats:
    """The estimate and the limits ``(3, offered)`` of what is eaten in a typical such trial."""
    draws, fraction = uncertainty.draws, problem.model.sampled_fraction
    if isinstance(uncertainty, Sampled):
        draws = draws.take(evenly(len(draws), _MOST_DRAWS))
    starts = np.full((len(draws), len(offered), 2), trials.predators)
    starts[..., trials.prey] = offered
    draws = problem.table.variation.at(draws, trials.condition).plain()
    draws = replace(draws, N0=starts / fraction, shock=None, process_sigma=None)
    end, present = np.array([trials.duration]), starts[0, 0] > 0
    like = replace(
        problem.design.cultures[0], start=0.0, times=end, present=present, shock_gap=None
    )
    plans = tuple(replace(like, events=(*founding(c, 0.0, present),)) for c in range(len(offered)))
    left = trajectories(replace(problem.design, cultures=plans, own_rates=False), draws)
    return uncertainty.limits(offered - fraction * left[..., trials.prey], prob).clip(0, offered)
