"""Exact derivatives of the Taylor steps: the discrete adjoint, and forward sensitivities."""

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Matrix
from gause_bayes.compiler.compilation import compiled, inlined, unrolled
from gause_bayes.compiler.scratch import scratch
from gause_bayes.equations.system import FORCING
from gause_bayes.solver.jumps import jump_adjoint, shares
from gause_bayes.solver.schedule import (
    BEGIN,
    END,
    Inputs,
    Schedule,
    Solution,
    enters,
    input_count,
    layout_of,
    split,
)
from gause_bayes.solver.simd import (
    LANES,
    add_combination,
    add_product,
    load,
    padded,
    product,
    spread,
    store,
)
from gause_bayes.solver.taylor import (
    INVERSE,
    OF_G,
    OF_N,
    ORDER,
    SPARE,
    place,
)

#: The rows of the adjoint's ``state``: the gradients in the state, in an output and in ``r``.
D_STATE, D_OUTPUT, D_R = 0, 1, 2


@inlined
def _seed(m: int, state: Floats, row: int, h: float, d_series: Floats) -> None:
    """Set the gradient in a step's ``g`` from ``D_STATE``, or add that from ``D_OUTPUT``.

    The ``row`` is the gradient in the state a time ``h`` into the step.
    """
    for b in range(0, m, LANES):
        weight, power = load(state, row, b), 1.0
        for k in range(ORDER):
            power *= h
            total = load(d_series, 0, place(m, OF_G, k, b)) if row == D_OUTPUT else spread(0.0)
            store(d_series, 0, place(m, OF_G, k, b), add_product(total, weight, power * INVERSE[k]))


@inlined
def _unwind(back: int, m: int, A: Floats, series: Floats, step: int, d_series: Floats) -> None:
    """Run a step's recurrence backward by one order, which is so far ``back`` from the last."""
    k = ORDER - 1 - back
    for b in range(0, m, LANES):
        d_g, d_N = load(d_series, 0, place(m, OF_G, k, b)), spread(0.0)
        for j in range(ORDER - 1):
            if j < back:
                later, lag = load(d_series, 0, place(m, OF_N, ORDER - 1 - j, b)), back - 1 - j
                d_g = add_product(d_g, later, load(series, step, place(m, OF_N, lag, b)))
                d_N = add_product(d_N, later, load(series, step, place(m, OF_G, lag, b)))
        store(d_series, 0, place(m, OF_G, k, b), d_g)
        store(d_series, 0, place(m, OF_N, k, b), d_N)
    N, weights = place(m, OF_N, k, 0), (d_series, 0, place(m, OF_G, k, 0), 1)
    add_combination(m, m, (A, 0, 0, A.shape[1]), weights, d_series, 0, N)
    if k:  # It is stored with the recurrence's 1/k already applied.
        for b in range(0, m, LANES):
            store(d_series, 0, N + b, product(load(d_series, 0, N + b), INVERSE[k - 1]))


_unwind_fully = unrolled(_unwind, ORDER)


@inlined
def _add_effects_adjoint(m: int, series: Floats, step: int, d_series: Floats, d_A: Floats) -> None:
    """Add an unwound step's part of the gradient in ``A``."""
    stride = place(m, OF_N, 1, 0)
    for i in range(m):
        weights = d_series, 0, place(m, OF_G, 0, i), stride
        add_combination(m, ORDER, (series, step, 0, stride), weights, d_A, i, 0)


@compiled
def adjoint(
    schedule: Schedule, inputs: Inputs, solution: Solution, d_x: Matrix, d_arrival: Matrix
) -> tuple[Floats, Matrix]:
    """Gradients in the flat inputs and in ``shift``, from those in ``x`` and ``arrival``.

    The gradient in ``keep`` is that in ``shift`` times ``arrival``.
    """
    members, size, first_segment, _, _, regime, first_row, times, _ = schedule
    r, A = inputs.r, inputs.A
    _, arrival, first_step, clock, series, _ = solution
    d_inputs, d_shift = np.zeros(input_count(layout_of(inputs))), np.zeros(arrival.shape)
    d_r, d_A, d_extra, d_added = split(d_inputs, layout_of(inputs))
    width = padded(r.shape[1])
    state, d_series = scratch((3, width)), scratch((1, series.shape[1]))
    d_species = scratch(width)
    a, d_a = scratch((width, width + SPARE)), scratch((width, width + SPARE))
    for c in range(len(size)):
        m, first, last = size[c], first_segment[c], first_segment[c + 1] - 1
        state[:] = 0.0
        for s in range(last, first - 1, -1):
            g, row = regime[s], first_row[s + 1] - 1
            if s == last or g != regime[s + 1]:
                for i in range(padded(m)):
                    for j in range(padded(m)):
                        a[i, j] = A[g, members[c, i], members[c, j]] if i < m and j < m else 0.0
                        d_a[i, j] = 0.0
            for step in range(first_step[s + 1] - 1, first_step[s] - 1, -1):
                t = clock[step, BEGIN]
                _seed(m, state, D_STATE, clock[step, END] - t, d_series)
                while row >= first_row[s] and (times[row] > t or step == first_step[s]):
                    for i in range(m):
                        state[D_OUTPUT, i] = d_x[row, members[c, i]]
                    _seed(m, state, D_OUTPUT, times[row] - t, d_series)
                    for b in range(0, m, LANES):
                        total = add_product(load(state, D_STATE, b), load(state, D_OUTPUT, b), 1.0)
                        store(state, D_STATE, b, total)
                    row -= 1
                if m <= 2:
                    _unwind_fully((2, a, series, step, d_series))
                    _add_effects_adjoint(2, series, step, d_series, d_a)
                elif m <= LANES:
                    _unwind_fully((LANES, a, series, step, d_series))
                    _add_effects_adjoint(LANES, series, step, d_series, d_a)
                else:
                    for back in range(ORDER):
                        _unwind(back, m, a, series, step, d_series)
                    _add_effects_adjoint(m, series, step, d_series, d_a)
                for b in range(0, m, LANES):
                    d_N, d_g = load(d_series, 0, b), load(d_series, 0, place(m, OF_G, 0, b))
                    total = add_product(load(state, D_STATE, b), d_N, load(series, step, b))
                    store(state, D_STATE, b, total)
                    store(state, D_R, b, add_product(load(state, D_R, b), d_g, 1.0))
            for i in range(m):
                d_species[members[c, i]] = state[D_STATE, i]
            jump_adjoint(schedule, inputs, arrival, c, s, d_arrival, d_added, d_shift, d_species)
            for i in range(m):
                state[D_STATE, i] = d_species[members[c, i]]
            if enters(schedule, c, s):
                for i in range(m):
                    d_r[g, members[c, i]] += state[D_R, i]
                    d_extra[g, members[c, i], FORCING] += state[D_R, i]
                    state[D_R, i] = 0.0
                    for j in range(m):
                        d_A[g, members[c, i], members[c, j]] += d_a[i, j]
    return d_inputs, d_shift


@compiled
def sensitivities(
    schedule: Schedule, inputs: Inputs, solution: Solution, positions: Ints
) -> Floats:
    """The Jacobian ``(rows, species, columns)`` of log abundance.

    Each culture has columns of its own: its row of ``positions``, from ``inputs_by_culture``.
    """
    members, size, first_segment, _, _, regime, first_row, times, _ = schedule
    r, A, keep = inputs.r, inputs.A, inputs.keep
    _, arrival, first_step, clock, series, _ = solution
    n, columns = r.shape[1], positions.shape[1]
    out = np.zeros((len(times), n, columns))
    column_of = np.empty(input_count(layout_of(inputs)), np.int64)
    column_of[:] = -1
    r_column, A_column, extra_column, added_column = split(column_of, layout_of(inputs))
    x = np.empty((n, columns))
    d_N, d_g = np.empty((ORDER, n, columns)), np.empty((ORDER, n, columns))
    for c in range(len(size)):
        m, width = size[c], 0
        while width < columns and positions[c, width] >= 0:
            column_of[positions[c, width]] = width
            width += 1
        x[:] = 0.0
        for s in range(first_segment[c], first_segment[c + 1]):
            g = regime[s]
            for i in range(m):
                p = members[c, i]
                old, new = shares(inputs, arrival, s, p)
                for q in range(width):
                    x[i, q] *= old * keep[s, p]
                if added_column[s, p] >= 0:
                    x[i, added_column[s, p]] += new
            row = first_row[s]
            for step in range(first_step[s], first_step[s + 1]):
                for i in range(m):
                    for q in range(width):
                        d_N[0, i, q] = series[step, i] * x[i, q]
                for k in range(ORDER):
                    for i in range(m):
                        p = members[c, i]
                        for q in range(width):
                            d_g[k, i, q] = 0.0
                        if k == 0 and r_column[g, p] >= 0:
                            d_g[k, i, r_column[g, p]] = 1.0
                        if k == 0 and extra_column[g, p, FORCING] >= 0:
                            d_g[k, i, extra_column[g, p, FORCING]] = 1.0
                        for j in range(m):
                            effect, column = A[g, p, members[c, j]], A_column[g, p, members[c, j]]
                            for q in range(width):
                                d_g[k, i, q] += effect * d_N[k, j, q]
                            if column >= 0:
                                d_g[k, i, column] += series[step, place(m, OF_N, k, j)]
                    if k + 1 < ORDER:
                        for i in range(m):
                            for q in range(width):
                                d_N[k + 1, i, q] = 0.0
                            for j in range(k + 1):
                                u = series[step, place(m, OF_N, k - j, i)] * INVERSE[k]
                                v = series[step, place(m, OF_G, j, i)] * INVERSE[k]
                                for q in range(width):
                                    d_N[k + 1, i, q] += u * d_g[j, i, q] + v * d_N[k - j, i, q]
                while True:
                    output = row < first_row[s + 1] and times[row] <= clock[step, END]
                    h = (times[row] if output else clock[step, END]) - clock[step, BEGIN]
                    for i in range(m):
                        for q in range(width):
                            total = 0.0
                            for k in range(ORDER - 1, -1, -1):
                                total = total * h + d_g[k, i, q] * INVERSE[k]
                            if output:
                                out[row, members[c, i], q] = x[i, q] + total * h
                            else:
                                x[i, q] += total * h
                    if not output:
                        break
                    row += 1
    return out
