"""A problem's weighted sum of squares, over whole cultures or over pieces of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records
from gause_bayes.base.interrupts import interruptible
from gause_bayes.classical.descent import Effort, Region, descend, normal_equations
from gause_bayes.classical.jacobian import (
    WEIGHTED,
    Squares,
    jacobian_at,
    residuals,
    solve,
    with_sparsity,
)
from gause_bayes.equations.declarations import Holder
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.model.model import FREE
from gause_bayes.problem.influences import Influences, moved_influences
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.products import Product, pack
from gause_bayes.solver.schedule import Layout, Schedule, Solution, make_schedule, split

#: ``N0`` and pulses stay within this factor of the species' mean in the culture.
AMOUNT_RANGE = 0.999e6
#: No scaled rate goes past this.
FASTEST = 1e4
#: These terms have a meaning only while ``r`` and ``a_ii`` stay off 0.
_NEED_CAPACITY = {name for name, term in TERMS.items() if term.holder is Holder.LIMITED}
_SLOWEST = 1e-9
#: The solver's tolerance for final estimates and their Jacobians.
EXACT = 1e-10
#: With more entries in the Jacobian than these, a whole descent, or even one evaluation, may take
#: too long for Ctrl-C to wait for it.
_QUICK_DESCENT, _QUICK_JACOBIAN = 2000, 100_000


class Optimum(NamedTuple):
    """Where a local search ended."""

    point: Floats
    value: float
    status: int
    spent: int  #: solver steps, which measure work the same way on every machine


class Piece(NamedTuple):
    """Some consecutive rows of one culture."""

    culture: int
    rows: slice


@dataclass(frozen=True, eq=False)
class Objective:
    """The sum of squares over some pieces of the cultures.

    A piece that begins after its culture does has a starting state of its own. Those logs follow
    the problem's own parameters in a point, and ``states`` gives the row and species of each.
    """

    squares: Squares
    region: Region
    states: Ints  #: (extra entries, 2)

    def descend(self, start: Floats, effort: Effort) -> Optimum:
        """The local optimum below ``start``. Its value is inf if ``start`` cannot be solved."""
        start, stop = np.clip(start, self.region.lower, self.region.upper), np.zeros(1, dtype=bool)
        squares = self._at(effort.tolerance)
        if self._size < _QUICK_DESCENT:
            return Optimum(*descend(squares, self.region, start, effort, stop))
        descend(squares, self.region, start, effort._replace(most_steps=0), stop)  # Compiles it.
        try:
            return Optimum(*interruptible(descend, squares, self.region, start, effort, stop))
        finally:
            stop[0] = True

    def solution(self, point: Floats, tolerance: float = EXACT) -> Solution:
        """The solution at a point, in scaled units."""
        return solve(self._at(tolerance), point, tolerance)[2]

    def residuals(self, point: Floats) -> Floats:
        """The weighted residuals. They are NaN after a blow-up."""
        return np.asarray(residuals(self.squares, self.solution(point).x, point))

    def jacobians(self, point: Floats, by_adjoints: bool = False) -> list[tuple[Ints, Floats]]:
        """For each culture, the entries that its weighted residuals depend on, and the Jacobian."""
        parts = np.split(self._jacobian(point, by_adjoints), self.squares.first_count[1:-1])
        pairs = zip(self.squares.entries, parts, strict=True)
        return [(entries[entries >= 0], J[:, entries >= 0]) for entries, J in pairs]

    def jacobian(self, point: Floats, by_adjoints: bool = False) -> Floats:
        """The weighted residuals' Jacobian, ``(counts, parameters)``. A blow-up gives NaN."""
        columns = np.repeat(self.squares.entries, np.diff(self.squares.first_count), axis=0)
        dense = np.zeros((len(columns), len(point) + 1))  # The last column takes the padding.
        np.put_along_axis(dense, columns, self._jacobian(point, by_adjoints), axis=1)
        return dense[:, :-1]

    def curvature(self, point: Floats) -> Floats:
        """The Gauss–Newton matrix ``JᵀJ``. It is 0 after a blow-up."""
        J = np.nan_to_num(self._jacobian(point, False))
        return normal_equations(self.squares, J, np.zeros(len(J)), len(point))[0]

    def bounded(self, entries: Any, lower: Any, upper: Any) -> "Objective":
        """The objective with other bounds on some entries. Equal bounds hold an entry still."""
        lowest, highest = self.region.lower.copy(), self.region.upper.copy()
        lowest[entries], highest[entries] = lower, upper
        return replace(self, region=self.region._replace(lower=lowest, upper=highest))

    def remapped(self, parameter_map: Records, influences: Influences) -> "Objective":
        """The objective with another map from the parameters to the solver's inputs."""
        squares = self.squares._replace(parameter_map=parameter_map, influences=influences)
        return replace(self, squares=with_sparsity(squares))

    def extended(self, basis: Floats) -> "Objective":
        """The objective with further entries ``z``, which add ``basis @ z`` to the effects.

        ``basis`` has a row for each present entry, and then a row of zeros.
        """
        sizes, *others = self.squares.influences
        parts, size = [(sizes, *others)], len(basis) - 1
        for field in ("first", "second"):
            links, columns = np.nonzero(basis[sizes[field]])
            copies = sizes[links]
            copies["coefficient"] *= basis[copies[field], columns]
            copies[field] = size + columns
            parts.append((copies, *(array[links] for array in others)))
        sizes, place, in_exponent = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(place)
        influences = Influences(sizes[order], place[order], in_exponent[order])
        region = _with_more_entries(self.region, basis.shape[1])
        return replace(self, region=region).remapped(self.squares.parameter_map, influences)

    @property
    def _size(self) -> int:
        return len(self.squares.counts) * self.squares.positions.shape[1]

    def _jacobian(self, point: Floats, by_adjoints: bool) -> Floats:
        arguments = self._at(EXACT), point, EXACT, by_adjoints
        quick = self._size < _QUICK_JACOBIAN
        return jacobian_at(*arguments) if quick else interruptible(jacobian_at, *arguments)

    def _at(self, tolerance: float) -> Squares:
        # A curve that a rough solve could follow must not run out of steps in an exact one.
        steps = self.squares.max_steps * (1e-6 / tolerance) ** 0.15
        return self.squares._replace(max_steps=int(steps))


def make_objective(
    problem: Problem, pieces: Sequence[Piece] | None = None, weights: Floats | None = None
) -> Objective:
    """The objective of a problem ``for_curves``, over ``pieces``; by default, whole cultures.

    ``weights`` multiply each measurement's residual, in the user's units. By default they are
    gauseR's, and only then are curves refused for being too sensitive.
    """
    whole, measured = problem.timeline.schedule, problem.measurements
    if pieces is None:
        pieces = [Piece(c, rows) for c, rows in enumerate(whole.culture_rows)]
    schedule, layout, parameter_map, influences, states = lay_out(problem, pieces)
    # An error in a rate shifts the phase ever more, so a long series is rightly more sensitive.
    most_sensitivity = max(1500.0, 30 * float(whole.end.max())) if weights is None else np.inf
    weighted = _weighted(problem, default_weights(problem) if weights is None else weights)
    parts = []
    for (_, rows), placed in zip(pieces, schedule.culture_rows, strict=True):
        counts = weighted[slice(*np.searchsorted(measured.row, [rows.start, rows.stop]))].copy()
        counts["row"] += placed.start - rows.start
        parts.append(counts)
    squares = Squares(
        schedule=schedule,
        layout=layout,
        parameter_map=parameter_map,
        influences=influences,
        counts=np.concatenate(parts, dtype=WEIGHTED),
        first_count=np.cumsum([0, *map(len, parts)]),
        units=problem.scaling.abundance,
        max_steps=problem.max_steps,
    )
    region = Region(*_bounds(problem), problem.table.rates, most_sensitivity)
    # Deviations of random effects, and then the pieces' states, follow the estimated rows.
    region = _with_more_entries(region, len(problem.table.variation.deviations) + len(states))
    return Objective(with_sparsity(squares), region, states)


def _with_more_entries(region: Region, count: int) -> Region:
    reach = np.full(count, np.log(AMOUNT_RANGE))
    lower, upper = np.append(region.lower, -5 * reach), np.append(region.upper, reach)
    return region._replace(lower=lower, upper=upper)


def lay_out(
    problem: Problem, pieces: Sequence[Piece]
) -> tuple[Schedule, Layout, Records, Influences, Ints]:
    """The solver's description of the pieces as separate cultures, and ``Objective.states``."""
    timeline, size, positions = problem.timeline, problem.table.size, len(problem.parameter_map)
    whole, (r, A, extra, added) = timeline.schedule, split(np.arange(positions), timeline.layout)
    arrives = problem.parameter_map["coefficient"][added] > -np.inf
    if isinstance(timeline.system, UserSystem):
        arrives |= timeline.system.linear
    first_rows = whole.first_row[whole.first_segment]
    jumps, additions, regimes, late, shifts = [], [], [], [], []
    states: list[tuple[int, int]] = []
    for c, rows in pieces:
        first, last = np.searchsorted(whole.first_row, [rows.start, rows.stop - 1], "right") - 1
        opening, begin = np.full(added.shape[1], positions), whole.times[rows.start]
        if rows.start == first_rows[c]:
            first = whole.first_segment[c]
            opening, begin = added[first], 0.0
        else:
            for i in np.flatnonzero(
                arrives[whole.first_segment[c] : first + 1].any(axis=0)
            ).tolist():
                opening[i] = positions + 1 + len(states)
                states.append((rows.start, i))
        inside = slice(first + 1, last + 1)
        jumps.append(np.append(begin, whole.begin[inside]))
        late.append(np.append(False, timeline.late[inside]))
        shifts += [np.zeros((1, len(opening))), timeline.layout.shift[inside]]
        additions += [opening, added[inside].ravel()]
        regimes.append(whole.regime[first : last + 1])
    times = [whole.times[rows] for _, rows in pieces]
    present = [problem.design.cultures[c].present for c, _ in pieces]
    # After the problem's own solver inputs come an empty one, and then one for each state.
    more = pack([Product(-np.inf), *(Product(1.0, (size + k,)) for k in range(len(states)))])
    sources = np.concatenate([r, A, extra, *additions], axis=None)
    schedule = make_schedule(times, jumps, present, np.concatenate(regimes), late)
    return (
        schedule._replace(read=np.concatenate([whole.read[rows] for _, rows in pieces])),
        timeline.layout._replace(shift=np.concatenate(shifts)),
        np.append(problem.parameter_map, more)[sources],
        moved_influences(problem.influences, sources),
        np.array(states, dtype=np.int64).reshape(-1, 2),
    )


def _weighted(problem: Problem, weights: Floats) -> Records:
    """The measurements in scaled units, as records of ``WEIGHTED``."""
    measured, counts = problem.measurements, np.empty(len(problem.measurements), WEIGHTED)
    unit, blanks = (
        problem.observation_model.mean[measured.column],
        problem.baselines[measured.column],
    )
    known_blanks = np.where(blanks["first"] < 0, blanks["coefficient"], 0)
    abundance = np.append(problem.scaling.abundance, 1.0)[measured.column]
    counts["row"], counts["column"] = measured.row, measured.column
    counts["value"], counts["blank"] = measured.value / unit - known_blanks, blanks["first"]
    counts["factor"], counts["weight"] = abundance * measured.fraction / unit, unit * weights
    return counts


def default_weights(problem: Problem) -> Floats:
    """One over each measurement's known error, or else over its column's mean in its culture."""
    measured = problem.measurements
    tables = [c.readings / (1 if c.fraction is None else c.fraction) for c in problem.data.series]
    share_read = measured.fraction / problem.model.sampled_fraction
    errors = _means(tables)[measured.culture, measured.column] * share_read
    errors = np.where(errors > 0, errors, problem.observation_model.mean[measured.column])
    if (known := ~np.isnan(measured.sd)).any():
        errors = np.where(known, measured.sd, errors * np.median((measured.sd / errors)[known]))
    return np.asarray(1 / errors)


def _means(tables: Sequence[Floats]) -> Floats:
    """The mean of each column of each table, or 0 where it is empty."""
    return np.array([np.nansum(x, axis=0) / np.sum(~np.isnan(x), axis=0).clip(1) for x in tables])


def _bounds(problem: Problem) -> tuple[Floats, Floats]:
    """The lower and upper bound of each estimated row."""
    means = _means([problem.scaling.observed[x] for x in problem.timeline.schedule.culture_rows])
    rows = problem.table.estimated
    lower = np.array([-FASTEST if row.sign == FREE else 0.0 for row in rows])
    upper, reach = np.full(len(rows), FASTEST), np.log(AMOUNT_RANGE)
    for k, c, event in problem.estimated_additions():
        centre = np.log(means[c, event.species] or 1.0)
        lower[k], upper[k] = centre - reach, centre + reach
    for k in problem.table.further:
        lower[k], upper[k] = TERMS[rows[k].group].limits(problem.timeline.schedule.end.max())
    limited = {row.species for row in problem.table.rows if row.group in _NEED_CAPACITY}
    for k, row in enumerate(rows):
        if row.system and row.logged:
            lower[k], upper[k] = -reach, reach
        if row.species in limited and (row.group == "r" or row.own):
            lower[k] = _SLOWEST
        if row.group == "coefficient" and row.parent and row.parent.sign != FREE:
            upper[k] = reach * problem.table.variation.columns[row.index[0]].overlap
            lower[k] = -upper[k]
    return lower, upper
