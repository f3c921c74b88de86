"""The compiled local search: Levenberg–Marquardt trust-region steps, within bounds."""

import math
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records, record_type
from gause_bayes.base.compilation import compiled, inlined, linked
from gause_bayes.problem.influences import Influences, influence
from gause_bayes.problem.products import values_at
from gause_bayes.solver.driving import Solution
from gause_bayes.solver.kernels import derivatives_of, record
from gause_bayes.solver.schedule import Inputs, Layout, Schedule, inputs_of

CONVERGED, OUT_OF_STEPS, AT_AN_EDGE = 0, 1, 2


#: A measurement: its place in the solver's output, its scaled value and the weight of its error.
#: Scaled abundance times ``factor`` is fitted to it, plus the entry ``blank`` unless that is -1.
WEIGHTED = record_type(row=int, column=int, value=float, weight=float, factor=float, blank=int)


class Squares(NamedTuple):
    """A sum of squares: what to solve, and what to compare it with."""

    schedule: Schedule
    layout: Layout
    wiring: Records  #: (slots,): each is known, or a multiple of one entry of the point
    influences: Influences
    slots: Ints  #: (cultures, most): those that vary, from ``slots_by_culture``
    counts: Records  #: of ``WEIGHTED``, culture after culture
    units: Floats  #: (species,): of abundance, by which they weigh in a total
    first_count: Ints  #: (cultures + 1,)
    rates: int  #: how many entries of the point are rates; the rest are logs
    max_steps: int
    magnification: float  #: a curve more sensitive to a parameter than this is a knife edge


@inlined
def _part(count: Any, x: Floats, units: Floats, i: int) -> float:
    """What species ``i`` adds to a measurement's fitted value, times its weight."""
    weight = count["weight"] * count["factor"] * (1.0 if count["column"] == i else units[i])
    return float(weight * math.exp(x[count["row"], i]))


@inlined
def _members(count: Any, species: int) -> range:
    """The species that a measurement reads."""
    column = count["column"]
    return range(column, column + 1) if column < species else range(species)


@inlined
def _error(count: Any, x: Floats, units: Floats, point: Floats) -> float:
    """Weighted."""
    blank = point[count["blank"]] if count["blank"] >= 0 else 0.0
    error = count["weight"] * (blank - count["value"])
    for i in _members(count, len(units)):
        error += _part(count, x, units, i)
    return float(error)


@compiled
def evaluate(squares: Squares, point: Floats, tolerance: float) -> tuple[float, Inputs, Solution]:
    """The objective (inf after a blow-up), the solver's inputs, and the solution."""
    schedule, slots = squares.schedule, values_at(squares.wiring, point)
    influence(squares.influences, point, slots)
    inputs = inputs_of(slots, squares.layout)
    finite, solution = record(squares.layout, schedule, inputs, tolerance, squares.max_steps)
    total = 0.0
    for count in squares.counts:
        total += _error(count, solution.x, squares.units, point) ** 2
    return (total if finite and total < np.inf else np.inf), inputs, solution


@linked
def _slot_slopes(squares: Squares, point: Floats) -> tuple[Ints, Ints, Floats]:
    """Each slot's slopes in the entries of the point: where its own begin, entries and slopes."""
    wiring, (sizes, places, in_exponent) = squares.wiring, squares.influences
    values = values_at(wiring, point)
    factors = influence(squares.influences, point, values)
    first, room = np.empty(len(wiring) + 1, np.int64), len(wiring) + 2 * len(sizes)
    entries, slopes, used, k = np.empty(room, np.int64), np.empty(room), 0, 0
    for slot in range(len(wiring)):
        first[slot], factor = used, factors[slot] if len(factors) else 1.0
        if wiring[slot]["first"] >= 0:
            entries[used], slopes[used] = (
                wiring[slot]["first"],
                wiring[slot]["coefficient"] * factor,
            )
            used += 1
        while k < len(sizes) and places[k] == slot:
            slope = sizes[k]["coefficient"] * (values[slot] if in_exponent[k] else factor)
            one, other = sizes[k]["first"], sizes[k]["second"]
            if one >= 0:
                entries[used], slopes[used] = one, slope * (point[other] if other >= 0 else 1.0)
                used += 1
            if other >= 0:
                entries[used], slopes[used] = other, slope * point[one]
                used += 1
            k += 1
    first[len(wiring)] = used
    return first, entries, slopes


@compiled
def normal_equations(
    squares: Squares, inputs: Inputs, solution: Solution, point: Floats
) -> tuple[Floats, Floats]:
    """``JᵀJ`` and ``Jᵀe``, for the errors ``e`` of a finite solution and their Jacobian ``J``."""
    J = derivatives_of(squares.layout).sensitivities(
        squares.schedule, inputs, solution, squares.slots
    )
    H, g, most = np.zeros((len(point), len(point))), np.zeros(len(point)), squares.slots.shape[1]
    first, entries, slopes = _slot_slopes(squares, point)
    # Each culture is summed in its own few slots, which are then spread over the point's entries.
    block, by_slot, slope = np.zeros((most, most)), np.zeros(most), np.empty(most)
    for c in range(len(squares.slots)):
        slots, width = squares.slots[c], 0
        while width < most and slots[width] >= 0:
            width += 1
        for k in range(squares.first_count[c], squares.first_count[c + 1]):
            count = squares.counts[k]
            error, blank = _error(count, solution.x, squares.units, point), count["blank"]
            slope[:width] = 0.0
            for i in _members(count, len(squares.units)):
                part = _part(count, solution.x, squares.units, i)
                for p in range(width):
                    slope[p] += part * J[count["row"], i, p]
            for p in range(width):
                by_slot[p] += slope[p] * error
                for q in range(p + 1):
                    block[p, q] += slope[p] * slope[q]
            if blank >= 0:
                g[blank] += count["weight"] * error
                H[blank, blank] += count["weight"] ** 2
                for p in range(width):
                    for u in range(first[slots[p]], first[slots[p] + 1]):
                        H[blank, entries[u]] += count["weight"] * slope[p] * slopes[u]
                        H[entries[u], blank] += count["weight"] * slope[p] * slopes[u]
        for p in range(width):
            for u in range(first[slots[p]], first[slots[p] + 1]):
                g[entries[u]] += by_slot[p] * slopes[u]
                for q in range(p + 1):
                    for v in range(first[slots[q]], first[slots[q] + 1]):
                        share = block[p, q] * slopes[u] * slopes[v]
                        H[entries[u], entries[v]] += share
                        if q < p:
                            H[entries[v], entries[u]] += share
            by_slot[p] = 0.0
            for q in range(p + 1):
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
    squares: Squares,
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
    limit = squares.magnification**2 * len(squares.schedule.times)
    for _ in range(most_steps):
        accepted = False
        if promised >= 0:
            if follower >= 0:
                trial[follower] = factor * trial[leader]
            found, inputs, solution = evaluate(squares, trial, tolerance)
            spent += solution.first_step[-1] // 4 + 4
            for p in range(squares.rates):
                found += ridge * trial[p] ** 2
            edge = 8 if found == np.inf else edge - 1
            if found < value:
                spent += solution.first_step[-1]
                new_H, new_g = normal_equations(squares, inputs, solution, trial)
                accepted = True
                for p in range(size):
                    if not new_H[p, p] * (trial[p] ** 2 if p < squares.rates else 1.0) < limit:
                        accepted, edge = False, 8
                for p in range(squares.rates):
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
                reach[p] = abs(point[p]) + 0.3 if p < squares.rates else 2.0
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
