"""The compiled local search: Levenberg–Marquardt trust-region steps, within bounds."""

import math
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.compilation import compiled
from gause_bayes.solver.derivatives import sensitivities
from gause_bayes.solver.schedule import Schedule
from gause_bayes.solver.taylor import Solution, record

CONVERGED, OUT_OF_STEPS, AT_AN_EDGE = 0, 1, 2


class Layout(NamedTuple):
    """A sum of squares: what to solve, what to compare it with, and where a point's entries go.

    A point holds ``rates`` rates and then logs. The Jacobian is compact, in that all cultures use
    the same few columns for their own logs; ``place`` maps a culture's columns to the point's.
    """

    schedule: Schedule
    observed: Floats  #: (rows, species): 0 where there is no count
    weight: Floats  #: (rows, species): 0 where there is no count
    r_column: Ints
    A_column: Ints
    compact_column: Ints  #: (segments, species)
    place: Ints  #: (cultures, compact columns): -1 where unused
    known_added: Floats
    rates: int
    max_steps: int
    magnification: float  #: a curve more sensitive to a parameter than this is a knife edge


@compiled
def evaluate(
    layout: Layout, point: Floats, tolerance: float
) -> tuple[float, Floats, Floats, Solution]:
    """The objective (inf after a blow-up), the solver's ``A`` and ``added``, and the solution."""
    schedule, n = layout.schedule, len(layout.r_column)
    r, A, added = np.zeros(n), np.zeros((n, n)), layout.known_added.copy()
    keep = np.empty(added.shape)
    for i in range(n):
        if layout.r_column[i] >= 0:
            r[i] = point[layout.r_column[i]]
        for j in range(n):
            if layout.A_column[i, j] >= 0:
                A[i, j] = point[layout.A_column[i, j]]
        for c in range(len(schedule.size)):
            for s in range(schedule.first_segment[c], schedule.first_segment[c + 1]):
                keep[s, i] = 1.0
                if layout.compact_column[s, i] >= 0:
                    added[s, i] = point[layout.place[c, layout.compact_column[s, i]]]
    shift = np.zeros(added.shape)
    finite, solution = record(schedule, r, A, added, keep, shift, tolerance, layout.max_steps)
    total = 0.0
    for row in range(len(layout.weight)):
        for i in range(n):
            if layout.weight[row, i] > 0:
                error = math.exp(solution.x[row, i]) - layout.observed[row, i]
                total += (layout.weight[row, i] * error) ** 2
    return (total if finite and total < np.inf else np.inf), A, added, solution


@compiled
def normal_equations(
    layout: Layout, A: Floats, added: Floats, solution: Solution, size: int
) -> tuple[Floats, Floats]:
    """``JᵀJ`` and ``Jᵀe``, for the errors ``e`` of a finite solution and their Jacobian ``J``."""
    schedule, place, width = layout.schedule, layout.place, layout.place.shape[1]
    columns = layout.r_column, layout.A_column, layout.compact_column
    J = sensitivities(schedule, A, added, solution, *columns, width)
    H, g, block = np.zeros((size, size)), np.zeros(size), np.zeros((width, width))
    for c in range(len(place)):
        low = schedule.first_row[schedule.first_segment[c]]
        for row in range(low, schedule.first_row[schedule.first_segment[c + 1]]):
            for i in range(len(A)):
                if layout.weight[row, i] == 0:
                    continue
                slope = layout.weight[row, i] * math.exp(solution.x[row, i])
                error = slope - layout.weight[row, i] * layout.observed[row, i]
                for p in range(width):
                    entry = slope * J[row, i, p]
                    if entry != 0 and place[c, p] >= 0:
                        g[place[c, p]] += entry * error
                        entry *= slope
                        for q in range(p + 1):
                            block[p, q] += entry * J[row, i, q]
        for p in range(width):
            for q in range(p + 1):
                if block[p, q] != 0:
                    H[place[c, p], place[c, q]] += block[p, q]
                    H[place[c, q], place[c, p]] = H[place[c, p], place[c, q]]
                    block[p, q] = 0.0
    return H, g


@compiled
def _solve(M: Floats, b: Floats) -> bool:
    """Overwrite ``b`` with ``M⁻¹ b``, using the lower triangle; false unless positive definite.

    Elimination runs from the last row and skips zeros, so each culture's own entries cost little.
    """
    for k in range(len(b) - 1, -1, -1):
        if not M[k, k] > 0:
            return False
        for p in range(k):
            if M[k, p] != 0:
                factor = M[k, p] / M[k, k]
                b[p] -= factor * b[k]
                for q in range(p + 1):
                    M[p, q] -= factor * M[k, q]
    for k in range(len(b)):
        for p in range(k):
            b[k] -= M[k, p] * b[p]
        b[k] /= M[k, k]
    return True


@compiled
def _step(
    H: Floats, g: Floats, damping: Floats, point: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, float]:
    """The damped step's end, with entries that cross a bound held there, and its promised gain."""
    size = len(point)
    trial, free = point.copy(), np.empty(size, np.bool_)
    M, b = np.empty((size, size)), np.empty(size)
    for p in range(size):
        free[p] = not (point[p] <= lower[p] and g[p] >= 0) and not (
            point[p] >= upper[p] and g[p] <= 0
        )
    for _ in range(6):
        for p in range(size):
            b[p] = -g[p] if free[p] else 0.0
            for q in range(size):
                M[p, q] = H[p, q] if free[p] and free[q] else 0.0
                if free[p] and not free[q]:
                    b[p] -= H[p, q] * (trial[q] - point[q])
            M[p, p] += damping[p]
        if not _solve(M, b):
            return trial, -1.0
        crossed = False
        for p in range(size):
            if free[p]:
                trial[p] = min(max(point[p] + b[p], lower[p]), upper[p])
                if trial[p] != point[p] + b[p]:
                    free[p], crossed = False, True
        if not crossed:
            break
    gain = 0.0
    for p in range(size):
        total = 2 * g[p]
        for q in range(size):
            total += H[p, q] * (trial[q] - point[q])
        gain -= total * (trial[p] - point[p])
    return trial, gain


@compiled
def descend(
    layout: Layout,
    start: Floats,
    lower: Floats,
    upper: Floats,
    tie: tuple[int, int, float],
    tolerance: float,
    least_gain: float,
    most_steps: int,
    ridge: float,
) -> tuple[Floats, float, int, int]:
    """Go downhill until steps gain less than the share ``least_gain`` of the objective.

    ``tie`` is ``(follower, leader, factor)``: one entry is kept a multiple of another, unless
    ``follower`` is -1. ``ridge`` times the squared rates is added to the objective.
    Returns the point, its objective, a status, and the solver steps spent.
    """
    size, (follower, leader, factor) = len(start), tie
    point, reach, damping = start.copy(), np.empty(size), np.empty(size)
    H, g = np.zeros((size, size)), np.zeros(size)
    trial, value, promised = start.copy(), np.inf, 0.0
    strength, growth, small, spent, edge = -1.0, 2.0, 0, 0, 0
    limit = layout.magnification**2 * len(layout.weight)
    for _ in range(most_steps):
        accepted = False
        if promised >= 0:
            if follower >= 0:
                trial[follower] = factor * trial[leader]
            found, A, added, solution = evaluate(layout, trial, tolerance)
            spent += solution.first_step[-1] // 4 + 4
            for p in range(layout.rates):
                found += ridge * trial[p] ** 2
            edge = 8 if found == np.inf else edge - 1
            if found < value:
                spent += solution.first_step[-1]
                new_H, new_g = normal_equations(layout, A, added, solution, size)
                accepted = True
                for p in range(size):
                    if not new_H[p, p] * (trial[p] ** 2 if p < layout.rates else 1.0) < limit:
                        accepted, edge = False, 8
                for p in range(layout.rates):
                    new_H[p, p] += ridge
                    new_g[p] += ridge * trial[p]
                if accepted:
                    H, g, gain = new_H, new_g, value - found
                    point, value = trial, found
                    if strength > 0:
                        strength *= max(0.2, 1 - (2 * min(gain / promised, 1.0) - 1) ** 3)
                    growth, small = 2.0, small + 1 if gain < least_gain * value else 0
        if value == np.inf:
            return point, value, AT_AN_EDGE, spent
        if accepted:
            if follower >= 0:
                for p in range(size):
                    H[leader, p] += factor * H[follower, p]
                    H[follower, p] = 0.0
                for p in range(size):
                    H[p, leader] += factor * H[p, follower]
                    H[p, follower] = 0.0
                g[leader] += factor * g[follower]
                g[follower] = 0.0
            # The trust region is relative for large rates, and absolute for small ones and logs.
            for p in range(size):
                reach[p] = abs(point[p]) + 0.3 if p < layout.rates else 2.0
            if strength < 0:
                strength = value + 1e-12
        else:
            strength, growth = strength * growth, growth * 2
        if small >= 3 or value < 1e-20 or growth > 2000:
            return point, value, AT_AN_EDGE if edge > 0 else CONVERGED, spent
        strength = max(strength, 1e-14 * value)
        for p in range(size):
            damping[p] = strength / reach[p] ** 2
        trial, promised = _step(H, g, damping, point, lower, upper)
        if not accepted and 0 <= promised < least_gain * value:
            return point, value, AT_AN_EDGE if edge > 0 else CONVERGED, spent
    return point, value, OUT_OF_STEPS, spent
