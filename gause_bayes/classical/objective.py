"""gauseR's objective for a problem, over whole cultures or over pieces of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.classical import descent
from gause_bayes.problem.problem import Problem
from gause_bayes.solver.schedule import make_schedule

#: ``N0`` and pulses stay within this factor of the species' mean in the culture.
AMOUNT_RANGE = 0.999e6
#: No scaled rate goes past this.
FASTEST = 1e4
NO_TIE = (-1, -1, 0.0)


class Effort(NamedTuple):
    """How far a local search goes."""

    tolerance: float
    least_gain: float
    most_steps: int
    ridge: float = 0.0  #: a penalty on the squares of the scaled rates


class Optimum(NamedTuple):
    """Where a local search ended."""

    point: Floats
    value: float
    status: int
    spent: int  #: solver steps, which measure work the same way on every machine


@dataclass(frozen=True, eq=False)
class Objective:
    """The sum of squares over some pieces of the cultures.

    A piece that begins after its culture does has a starting state of its own. Those logs follow
    the problem's terms in a point, and ``states`` gives the row and species of each.
    """

    layout: descent.Layout
    lower: Floats
    upper: Floats
    states: Ints  #: (extra entries, 2)

    def descend(
        self, start: Floats, effort: Effort, tie: tuple[int, int, float] = NO_TIE
    ) -> Optimum:
        """The local optimum below ``start``. Its value is inf if ``start`` cannot be solved."""
        start = np.clip(start, self.lower, self.upper)
        layout = self._layout(effort.tolerance)
        return Optimum(*descent.descend(layout, start, self.lower, self.upper, tie, *effort))

    def curvature(self, point: Floats, tolerance: float) -> Floats:
        """``JᵀJ`` at a point with a finite objective."""
        _, A, added, solution = descent.evaluate(self._layout(tolerance), point, tolerance)
        return descent.normal_equations(self.layout, A, added, solution, len(point))[0]

    def log_curve(self, point: Floats, tolerance: float) -> Floats:
        """Log scaled abundance, ``(rows, species)``."""
        return descent.evaluate(self._layout(tolerance), point, tolerance)[3].x

    def _layout(self, tolerance: float) -> descent.Layout:
        # A curve that a rough solve could follow must not run out of steps in an exact one.
        return self.layout._replace(
            max_steps=int(self.layout.max_steps * (1e-6 / tolerance) ** 0.15)
        )


def culture_rows(problem: Problem) -> list[tuple[int, int]]:
    """Each culture's first row, and the row after its last."""
    schedule = problem.timeline.schedule
    edges = schedule.first_row[schedule.first_segment].tolist()
    return list(pairwise(edges))


def make_objective(
    problem: Problem, pieces: Sequence[tuple[int, int, int]] | None = None
) -> Objective:
    """The objective over ``pieces``, each ``(culture, first row, end row)``; by default, all."""
    whole, bounds = problem.timeline.schedule, culture_rows(problem)
    pieces = [(c, *rows) for c, rows in enumerate(bounds)] if pieces is None else pieces
    n, rates, size = len(problem.scale), problem.rates, len(problem.terms)
    present = np.array([culture.present for culture in problem.data.series])
    means = np.ones(present.shape)
    for c, (low, high) in enumerate(bounds):
        means[c, present[c]] = np.nanmean(problem.observed[low:high, present[c]], axis=0)
    arrives = (problem.added_column >= 0) | np.isfinite(problem.known_added)
    jumps, columns, known = [], [], []
    states: list[tuple[int, int]] = []
    for c, low, high in pieces:
        own = np.arange(whole.first_segment[c], whole.first_segment[c + 1])
        first, last = whole.times[low], whole.times[high - 1]
        inside = own[(whole.begin[own] > first) & (whole.begin[own] <= last)]
        opening = problem.added_column[own[0]]
        if low > bounds[c][0]:
            alive = np.flatnonzero(arrives[own[whole.begin[own] <= first]].any(axis=0))
            opening = np.full(n, -1)
            opening[alive] = size + len(states) + np.arange(len(alive))
            states += [(low, int(i)) for i in alive]
        jumps.append(np.append(first, whole.begin[inside]))
        columns.append(np.vstack([opening, problem.added_column[inside]]))
        known.append(np.vstack([np.full(n, -np.inf), problem.known_added[inside]]))
    rows = np.concatenate([np.arange(low, high) for _, low, high in pieces])
    culture = np.repeat([c for c, _, _ in pieces], [high - low for _, low, high in pieces])
    observed = problem.observed[rows]
    times = [whole.times[low:high] for _, low, high in pieces]
    layout = descent.Layout(
        make_schedule(times, jumps, [present[c] for c, _, _ in pieces]),
        np.nan_to_num(observed),
        np.where(np.isnan(observed), 0.0, 1 / means[culture]),
        *(problem.r_column, problem.A_column, *compact_columns(columns, rates)),
        *(np.concatenate(known), rates, problem.max_steps),
        # An error in a rate shifts the phase ever more, so a long series is rightly more sensitive.
        max(1500.0, 30 * float(whole.end.max())),
    )
    lower, upper = _bounds(problem, means)
    extra = np.full(len(states), np.log(AMOUNT_RANGE))
    places = np.array(states, dtype=np.int64).reshape(-1, 2)
    return Objective(layout, np.append(lower, -5 * extra), np.append(upper, extra), places)


def compact_columns(columns: Sequence[Ints], rates: int) -> tuple[Ints, Ints]:
    """A layout's ``compact_column`` and ``place``, from each culture's ``added_column``."""
    place = np.full((len(columns), rates + max((own >= 0).sum() for own in columns)), -1)
    place[:, :rates] = np.arange(rates)
    compact = [np.full(own.shape, -1) for own in columns]
    for c, own in enumerate(columns):
        used = rates + np.arange((own >= 0).sum())
        compact[c][own >= 0], place[c, used] = used, own[own >= 0]
    return np.concatenate(compact), place


def _bounds(problem: Problem, means: Floats) -> tuple[Floats, Floats]:
    signs = np.array([term.sign for term in problem.terms])
    lower, upper = np.where(signs == 1, 0, -FASTEST), np.where(signs == -1, 0, FASTEST)
    segment, species = np.nonzero(problem.added_column >= 0)
    culture = np.searchsorted(problem.timeline.schedule.first_segment, segment, "right") - 1
    column, centre = problem.added_column[segment, species], np.log(means[culture, species])
    lower[column], upper[column] = centre - np.log(AMOUNT_RANGE), centre + np.log(AMOUNT_RANGE)
    return lower, upper
