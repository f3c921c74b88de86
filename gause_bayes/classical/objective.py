"""gauseR's objective for a problem, over whole cultures or over pieces of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records
from gause_bayes.classical import descent
from gause_bayes.model.model import FREE
from gause_bayes.problem.influences import Influences, moved_influences
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.products import Product, pack
from gause_bayes.solver.schedule import Schedule, make_schedule, slots_by_culture, split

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
    the problem's own entries in a point, and ``states`` gives the row and species of each.
    """

    squares: descent.Squares
    lower: Floats
    upper: Floats
    states: Ints  #: (extra entries, 2)

    def descend(
        self, start: Floats, effort: Effort, tie: tuple[int, int, float] = NO_TIE
    ) -> Optimum:
        """The local optimum below ``start``. Its value is inf if ``start`` cannot be solved."""
        start = np.clip(start, self.lower, self.upper)
        squares = self._at(effort.tolerance)
        return Optimum(*descent.descend(squares, start, self.lower, self.upper, tie, *effort))

    def curvature(self, point: Floats, tolerance: float) -> Floats:
        """``JᵀJ`` at a point with a finite objective."""
        _, inputs, solution = descent.evaluate(self._at(tolerance), point, tolerance)
        return descent.normal_equations(self.squares, inputs, solution, point)[0]

    def log_curve(self, point: Floats, tolerance: float) -> Floats:
        """Log scaled abundance, ``(rows, species)``."""
        return descent.evaluate(self._at(tolerance), point, tolerance)[2].x

    def _at(self, tolerance: float) -> descent.Squares:
        # A curve that a rough solve could follow must not run out of steps in an exact one.
        return self.squares._replace(
            max_steps=int(self.squares.max_steps * (1e-6 / tolerance) ** 0.15)
        )


class Piece(NamedTuple):
    """Some consecutive rows of one culture."""

    culture: int
    rows: slice


def make_objective(problem: Problem, pieces: Sequence[Piece] | None = None) -> Objective:
    """The objective of a problem ``for_curves``, over ``pieces``; by default, whole cultures."""
    whole, measured = problem.timeline.schedule, problem.measurements
    if pieces is None:
        pieces = [Piece(c, rows) for c, rows in enumerate(whole.culture_rows)]
    schedule, wiring, influences, states = _lay_out(problem, pieces)
    varies = wiring["first"] >= 0
    varies[influences.place] = True
    means, observed, parts = _culture_means(problem), problem.scaling.observed, []
    for (c, rows), placed in zip(pieces, schedule.culture_rows, strict=True):
        own = slice(*np.searchsorted(measured.row, [rows.start, rows.stop]))
        row, species = measured.row[own], measured.species[own]
        counts = np.empty(len(row), descent.WEIGHTED)
        counts["row"], counts["species"] = row - rows.start + placed.start, species
        counts["value"], counts["weight"] = observed[row, species], 1 / means[c, species]
        parts.append(counts)
    squares = descent.Squares(
        schedule=schedule,
        wiring=wiring,
        influences=influences,
        slots=slots_by_culture(schedule, varies),
        counts=np.concatenate(parts, dtype=descent.WEIGHTED),
        first_count=np.cumsum([0, *map(len, parts)]),
        rates=problem.table.rates,
        max_steps=problem.max_steps,
        # An error in a rate shifts the phase ever more, so a long series is rightly more sensitive.
        magnification=max(1500.0, 30 * float(whole.end.max())),
    )
    lower, upper = _bounds(problem, means)
    extra = np.full(len(states), np.log(AMOUNT_RANGE))
    return Objective(squares, np.append(lower, -5 * extra), np.append(upper, extra), states)


def _lay_out(
    problem: Problem, pieces: Sequence[Piece]
) -> tuple[Schedule, Records, Influences, Ints]:
    """The schedule, wiring and influences in which each piece is a culture, and the ``states``."""
    whole, size = problem.timeline.schedule, len(problem.table.estimated)
    slots = len(problem.wiring)
    r, A, added = split(np.arange(slots), len(whole.begin), len(problem.data.species))
    arrives = problem.wiring["coefficient"][added] > -np.inf
    first_rows = whole.first_row[whole.first_segment]
    jumps, additions, regimes = [], [], []
    states: list[tuple[int, int]] = []
    for c, rows in pieces:
        own = np.arange(whole.first_segment[c], whole.first_segment[c + 1])
        later = rows.start > first_rows[c]
        first, last = whole.times[rows.start] if later else 0.0, whole.times[rows.stop - 1]
        past = own[whole.begin[own] <= first]
        inside = own[(whole.begin[own] > first) & (whole.begin[own] <= last)]
        opening = added[own[0]]
        if later:
            opening = np.full(len(opening), slots)
            for i in np.flatnonzero(arrives[past].any(axis=0)).tolist():
                opening[i] = slots + 1 + len(states)
                states.append((rows.start, i))
        jumps.append(np.append(first, whole.begin[inside]))
        additions += [opening, added[inside].ravel()]
        regimes.append(whole.regime[np.append(past[-1], inside)])
    times = [whole.times[rows] for _, rows in pieces]
    present = [problem.design.cultures[c].present for c, _ in pieces]
    # After the problem's own slots come an empty one, and then one for each state.
    more = pack([Product(-np.inf), *(Product(1.0, (size + k,)) for k in range(len(states)))])
    sources = np.concatenate([r, A, *additions], axis=None)
    return (
        make_schedule(times, jumps, present, np.concatenate(regimes)),
        np.append(problem.wiring, more)[sources],
        moved_influences(problem.influences, sources),
        np.array(states, dtype=np.int64).reshape(-1, 2),
    )


def _culture_means(problem: Problem) -> Floats:
    """Each species' mean scaled count in each culture; 1 where it is absent."""
    means = np.ones(problem.table.shapes["N0"])
    for c, rows in enumerate(problem.timeline.schedule.culture_rows):
        present = problem.design.cultures[c].present
        means[c, present] = np.nanmean(problem.scaling.observed[rows, present], axis=0)
    return means


def _bounds(problem: Problem, means: Floats) -> tuple[Floats, Floats]:
    rows = problem.table.estimated
    lower = np.array([-FASTEST if row.sign == FREE else 0.0 for row in rows])
    upper, reach = np.full(len(rows), FASTEST), np.log(AMOUNT_RANGE)
    for k, c, event in problem.estimated_additions():
        centre = np.log(means[c, event.species])
        lower[k], upper[k] = centre - reach, centre + reach
    for k, row in enumerate(rows):
        if row.parent and row.parent.sign != FREE:
            upper[k] = reach * problem.table.variation.columns[row.index[0]].overlap
            lower[k] = -upper[k]
    return lower, upper
