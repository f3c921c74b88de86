"""How a fit's readings respond to shocks of process noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.classical.objective import make_objective
from gause_bayes.experiment.design import Action, CulturePlan, Event
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.products import Product, pack
from gause_bayes.solver.schedule import split

#: The log of a share of a population that is too small to change its curve.
_LOG_TRACE = -25.0


class Responses(NamedTuple):
    """How one culture's weighted residuals respond to its shocks."""

    species: Ints  #: (shocks,)
    jacobian: Floats  #: (measurements, shocks)


def cell_edges(plan: CulturePlan, most: int) -> Floats:
    """The times that part a culture's shocks: those of its counts, thinned to ``most`` cells."""
    times = np.union1d(plan.times, plan.start)
    return times[np.unique(np.linspace(0, len(times) - 1, most + 1).round().astype(int))]


def shock_responses(
    problem: Problem, point: Floats, weights: Floats, most: int, by_adjoints: bool = False
) -> list[Responses]:
    """The responses to a shock in the middle of each cell, of variance 1 for a unit of time.

    The solver has sensitivities to additions. To first order, adding a trace of a population
    is a shock of that size. The few shocks that coincide with a pulse are left out.
    """
    shocked = problem.design.system.shocked(len(problem.design.species))
    shocked[list(problem.steady)] = False
    plans, lengths = [], list[float]()
    for plan in problem.design.cultures:
        edges, events = cell_edges(plan, most), list(plan.events)
        for middle, length in zip((edges[:-1] + edges[1:]) / 2, np.diff(edges), strict=True):
            for i in np.flatnonzero(plan.present & shocked).tolist():
                events.append(Event(Action.MULTIPLY, middle, i, "shock", (len(lengths), i)))
                lengths.append(length)
        plans.append(replace(plan, events=tuple(events)))
    shaken = replace(problem, design=replace(problem.design, cultures=tuple(plans)))
    objective, size = make_objective(shaken, weights=weights), len(point)
    if not lengths:
        counts = np.diff(objective.squares.first_count)
        return [Responses(np.zeros(0, np.int64), np.zeros((count, 0))) for count in counts]
    shocks, inputs = shaken.timeline.jumps["shock"], objective.squares.parameter_map.copy()
    at = shocks.segment, shocks.species
    places = split(np.arange(len(inputs)), objective.squares.layout)[-1][at]
    vacant = np.flatnonzero(inputs["coefficient"][places] == -np.inf)
    inputs[places[vacant]] = pack(Product(1.0, (size + k,)) for k in vacant.tolist())
    point = np.append(point, objective.solution(point).arrival[at] + _LOG_TRACE)
    objective, responses = objective.remapped(inputs, objective.squares.influences), []
    sizes = np.sqrt(lengths) / np.exp(_LOG_TRACE)
    for entries, J in objective.jacobians(point, by_adjoints):
        own = entries[entries >= size] - size
        jacobian = np.nan_to_num(J[:, entries >= size]) * sizes[own]
        responses.append(Responses(shocks.species[own], jacobian))
    return responses
