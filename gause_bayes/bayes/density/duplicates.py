"""Cultures that are bound to follow the same curve, of which only one need be solved.

Replicates are identical if their starts are known or shared, and they have no rates of their own.
"""

import numpy as np

from gause_bayes.base.arrays import Ints
from gause_bayes.bayes.density.log_posterior import Packed
from gause_bayes.classical.objective import Piece, lay_out
from gause_bayes.problem.problem import Problem
from gause_bayes.solver.schedule import split


def without_duplicates(problem: Problem, packed: Packed) -> Packed:
    """The same density, in which identical cultures share the curve of the first of them."""
    first = first_identical(problem)
    solved = np.unique(first)
    if len(solved) == len(first) or len(packed.shocks):
        return packed
    rows = packed.schedule.culture_rows
    schedule, layout, parameter_map, influences, _ = lay_out(
        problem, [Piece(c, rows[c]) for c in solved]
    )
    first_row = schedule.first_row[schedule.first_segment][np.searchsorted(solved, first)]
    counts = packed.counts.copy()
    counts["row"] += (first_row - [span.start for span in rows])[problem.measurements.culture]
    return packed._replace(
        schedule=schedule,
        layout=layout,
        parameter_map=parameter_map,
        influences=influences,
        counts=counts,
    )


def first_identical(problem: Problem) -> Ints:
    """For each culture, the first one of which the solver is asked exactly the same."""
    timeline, schedule = problem.timeline, problem.timeline.schedule
    added = split(np.arange(len(problem.parameter_map)), timeline.layout)[-1]
    own_values = np.asarray(np.isin(added, problem.influences.place).any(axis=1))
    own_values[timeline.cells.segment] = True
    first: dict[object, int] = {}
    firsts = []
    for c, rows in enumerate(schedule.culture_rows):
        segments = slice(*schedule.first_segment[c : c + 2])
        arrays = [
            problem.design.cultures[c].present,
            schedule.times[rows],
            schedule.read[rows],
            problem.parameter_map[added[segments]],
        ]
        arrays += [
            x[segments]
            for x in (schedule.begin, schedule.regime, timeline.late, timeline.layout.shift)
        ]
        key = c if own_values[segments].any() else tuple(array.tobytes() for array in arrays)
        firsts.append(first.setdefault(key, c))
    return np.array(firsts)
