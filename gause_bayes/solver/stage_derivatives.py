"""Exact derivatives of the Runge–Kutta steps: a reverse pass, and forward sensitivities."""

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Matrix
from gause_bayes.base.compilation import compiled, inlined, linked
from gause_bayes.solver.curved import gather, prepare, pull_growth, term_count
from gause_bayes.solver.derivatives import pull_lead, shares
from gause_bayes.solver.driving import Solution
from gause_bayes.solver.runge_kutta import LAST, NODES, STAGES, WEIGHTS, list_alive, output_weights
from gause_bayes.solver.schedule import Inputs, Schedule, enters, layout_of, slot_count, split
from gause_bayes.solver.taylor import BEGIN, END, moved


@inlined
def _unwind(
    m: int,
    terms: Floats,
    t: float,
    h: float,
    stages: Floats,
    first: int,
    top: int,
    by_stage: Floats,
    by_state: Floats,
    by_x: Floats,
    by_terms: Floats,
    scratch: Floats,
) -> None:
    """Run a step's stages backward from ``top``, given the gradient in the growth of each."""
    for k in range(top, -1, -1):
        at, when = np.uint64(first + k), t + NODES[k] * h
        pull_growth(m, terms, when, stages, at, by_stage[k], by_x, by_terms, scratch)  # type: ignore[arg-type]
        for i in range(m):
            by_state[i] += by_x[i]
            for j in range(k):
                by_stage[j, i] += h * WEIGHTS[k, j] * by_x[i]


@linked
def _gather_numbers(
    numbers: Floats, inputs: Inputs, regime: int, alive: Ints, m: int, found: Floats
) -> None:
    """Lay out a number for each slot as the equations' terms are. The other places get -1."""
    r, A, extra, _ = split(numbers, layout_of(inputs))
    found[:] = -1.0
    gather(r, A, extra, regime, alive, m, found)


@linked
def slot_numbers(inputs: Inputs) -> Floats:
    """0, 1, 2 and so on, in the type of the values that they stand for."""
    numbers = np.empty(slot_count(layout_of(inputs)))
    for slot in range(len(numbers)):
        numbers[slot] = slot
    return numbers


@linked
def add_to_slots(
    numbers: Floats,
    inputs: Inputs,
    regime: int,
    alive: Ints,
    m: int,
    slot_of: Floats,
    by_terms: Floats,
    d_slots: Floats,
) -> None:
    """Empty the gradient in the equations' terms into that in the slots. ``slot_of`` is scratch."""
    _gather_numbers(numbers, inputs, regime, alive, m, slot_of)
    for i in range(m):
        for column in range(term_count(m)):
            if slot_of[i, column] >= 0:
                d_slots[int(slot_of[i, column])] += by_terms[i, column]
            by_terms[i, column] = 0.0


@compiled
def pull_back(
    schedule: Schedule, inputs: Inputs, solution: Solution, d_x: Matrix, d_arrival: Matrix
) -> tuple[Floats, Matrix]:
    """Gradients in the slots and in ``shift``, from those in ``x`` and ``arrival``.

    The gradient in ``keep`` is that in ``shift`` times ``arrival``.
    """
    _, size, first_segment, _, _, regime, first_row, times = schedule
    r, A, extra, added, keep, _, _ = inputs
    _, arrival, first_step, clock, stages = solution
    d_slots, d_shift = np.zeros(slot_count(layout_of(inputs))), np.zeros(added.shape)
    d_added, n = split(d_slots, layout_of(inputs))[3], r.shape[1]
    numbers, shape = slot_numbers(inputs), (n, term_count(n))
    terms, by_terms, slot_of = np.empty(shape), np.zeros(shape), np.empty(shape)
    alive, weights, scratch = np.empty(n, np.int64), np.empty(STAGES), np.empty((2, n))
    by_species, by_state, by_x = np.empty(n), np.empty(n), np.empty(n)
    by_stage = np.empty((STAGES, n))
    for c in range(len(size)):
        by_species[:] = 0.0
        fresh = True
        for s in range(first_segment[c + 1] - 1, first_segment[c] - 1, -1):
            m, row = list_alive(schedule, inputs, arrival, c, s, alive), first_row[s + 1] - 1
            if fresh:
                gather(r, A, extra, regime[s], alive, m, terms)
                prepare(m, terms)
            for i in range(m):
                by_state[i] = by_species[alive[i]]
            for step in range(first_step[s + 1] - 1, first_step[s] - 1, -1):
                t, first, top = clock[step, BEGIN], step * STAGES, LAST - 1
                h = clock[step, END] - t
                for i in range(m):
                    for k in range(STAGES):
                        by_stage[k, i] = h * WEIGHTS[LAST, k] * by_state[i]
                while row >= first_row[s] and (times[row] > t or step == first_step[s]):
                    output_weights(times[row] - t, h, weights)
                    top = LAST if weights[LAST] else top
                    for i in range(m):
                        by_output = d_x[row, alive[i]]
                        by_state[i] += by_output
                        for k in range(STAGES):
                            by_stage[k, i] += weights[k] * by_output
                    row -= 1
                work = by_stage, by_state, by_x, by_terms, scratch
                if m == 1:
                    _unwind(1, terms, t, h, stages, first, top, *work)
                elif m == 2:
                    _unwind(2, terms, t, h, stages, first, top, *work)
                else:
                    _unwind(m, terms, t, h, stages, first, top, *work)
            fresh = enters(schedule, c, s)
            for i in range(m):
                p = alive[i]
                old, new = shares(moved(inputs, arrival, s, p), added[s, p])
                d_added[s, p], d_shift[s, p] = by_state[i] * new, by_state[i] * old
            pull_lead(inputs, arrival, s, d_shift)
            for i in range(m):
                p = alive[i]
                by_species[p] = d_shift[s, p] * keep[s, p] + d_arrival[s, p]
                fresh = fresh or arrival[s, p] == -np.inf
            if fresh:
                add_to_slots(numbers, inputs, regime[s], alive, m, slot_of, by_terms, d_slots)
    return d_slots, d_shift


@compiled
def sensitivities(schedule: Schedule, inputs: Inputs, solution: Solution, slots: Ints) -> Floats:
    """The Jacobian ``(rows, species, columns)`` of log abundance.

    Each culture has columns of its own: its row of ``slots``, from ``slots_by_culture``.
    """
    _, size, first_segment, _, _, regime, first_row, times = schedule
    r, A, extra, added, keep, _, _ = inputs
    _, arrival, first_step, clock, stages = solution
    n, columns = r.shape[1], slots.shape[1]
    out = np.zeros((len(times), n, columns))
    numbers = np.empty(slot_count(layout_of(inputs)))
    numbers[:] = -1.0
    added_column, shape = split(numbers, layout_of(inputs))[3], (n, term_count(n))
    terms, by_terms, column_of = np.empty(shape), np.zeros(shape), np.empty(shape)
    alive, weights, scratch = np.empty(n, np.int64), np.empty(STAGES), np.empty((2, n))
    by_g, by_x = np.zeros(n), np.empty(n)
    x, d_x, d_g = np.empty((n, columns)), np.empty((n, columns)), np.zeros((STAGES, n, columns))
    for c in range(len(size)):
        width = 0
        while width < columns and slots[c, width] >= 0:
            numbers[slots[c, width]] = width
            width += 1
        x[:] = 0.0
        for s in range(first_segment[c], first_segment[c + 1]):
            m, row = list_alive(schedule, inputs, arrival, c, s, alive), first_row[s]
            gather(r, A, extra, regime[s], alive, m, terms)
            prepare(m, terms)
            _gather_numbers(numbers, inputs, regime[s], alive, m, column_of)
            for i in range(m):
                p = alive[i]
                old, new = shares(moved(inputs, arrival, s, p), added[s, p])
                for q in range(width):
                    x[p, q] *= old * keep[s, p]
                if added_column[s, p] >= 0:
                    x[p, int(added_column[s, p])] += new
            for step in range(first_step[s], first_step[s + 1]):
                t, h = clock[step, BEGIN], clock[step, END] - clock[step, BEGIN]
                for k in range(STAGES):
                    for i in range(m):
                        for q in range(width):
                            total = 0.0
                            for j in range(k):
                                total += WEIGHTS[k, j] * d_g[j, i, q]
                            d_x[i, q] = x[alive[i], q] + h * total
                    at, when = np.uint64(step * STAGES + k), t + NODES[k] * h
                    # The reverse pass of the equations gives one species' slopes at a time.
                    for i in range(m):
                        by_g[i] = 1.0
                        pull_growth(m, terms, when, stages, at, by_g, by_x, by_terms, scratch)  # type: ignore[arg-type]
                        by_g[i] = 0.0
                        for q in range(width):
                            d_g[k, i, q] = 0.0
                        for j in range(m):
                            for q in range(width):
                                d_g[k, i, q] += by_x[j] * d_x[j, q]
                            for term in range(term_count(m)):
                                if column_of[j, term] >= 0:
                                    d_g[k, i, int(column_of[j, term])] += by_terms[j, term]
                                    by_terms[j, term] = 0.0
                while row < first_row[s + 1] and times[row] <= clock[step, END]:
                    output_weights(times[row] - t, h, weights)
                    for i in range(m):
                        for q in range(width):
                            total = x[alive[i], q]
                            for k in range(STAGES):
                                total += weights[k] * d_g[k, i, q]
                            out[row, alive[i], q] = total
                    row += 1
                for i in range(m):
                    for q in range(width):
                        x[alive[i], q] = d_x[i, q]
            by_terms[:] = 0.0
    return out
