"""The adjoint of ``taylor_derivatives.py``, over a tape of eight cultures at once."""

import numpy as np

from gause_bayes.base.arrays import Floats, Matrix
from gause_bayes.compiler.compilation import compiled, inlined
from gause_bayes.equations.system import FORCING
from gause_bayes.solver.batched.forward import EACH, STRIDE, block_of, gather, place
from gause_bayes.solver.batched.rows import WIDTH, add_combination, filled, get, put, zero_rows
from gause_bayes.solver.jumps import jump_adjoint
from gause_bayes.solver.schedule import (
    Inputs,
    Schedule,
    Solution,
    enters,
    input_count,
    layout_of,
    split,
)
from gause_bayes.solver.simd import add_product, padded, product
from gause_bayes.solver.taylor import INVERSE, OF_G, OF_N, ORDER


@inlined
def _seed(m: int, d_x: Floats, h: Floats, d_series: Floats) -> None:
    """Set the gradient in a step's ``g`` from that in the state a time ``h`` into it."""
    for i in range(m):
        weight = get(d_x, i)
        for k in range(ORDER):
            weight = product(weight, h)
            put(d_series, place(OF_G, k, i), product(weight, INVERSE[k]))


@inlined
def _unwind(
    m: int, width: int, a: Floats, series: Floats, at: int, d_a: Floats, d_series: Floats
) -> None:
    """Run one step's recurrence backward, from the gradient in its coefficients ``g``."""
    for k in range(ORDER - 1, -1, -1):
        for i in range(m):
            d_g, d_N = get(d_series, place(OF_G, k, i)), filled(0.0)
            for lag in range(ORDER - 1):
                if k + 1 + lag < ORDER:
                    later = get(d_series, place(OF_N, k + 1 + lag, i))
                    d_g = add_product(d_g, later, get(series, at + place(OF_N, lag, i)))
                    d_N = add_product(d_N, later, get(series, at + place(OF_G, lag, i)))
            put(d_series, place(OF_G, k, i), d_g)
            put(d_series, place(OF_N, k, i), d_N)
        g, N = (d_series, place(OF_G, k, 0), EACH), (d_series, place(OF_N, k, 0), EACH)
        add_combination(m, m, (a, 0, width, 1), g, N)
        for i in range(m if k else 0):  # It is stored with the recurrence's 1/k already applied.
            row = place(OF_N, k, i)
            put(d_series, row, product(get(d_series, row), INVERSE[k - 1]))
    for i in range(m):
        g = d_series, place(OF_G, 0, i), 2
        add_combination(m, ORDER, (series, at, 2, EACH), g, (d_a, i * width, 1))


@compiled
def adjoint(
    schedule: Schedule, inputs: Inputs, solution: Solution, d_x: Matrix, d_arrival: Matrix
) -> tuple[Floats, Matrix]:
    """Gradients in the flat inputs and in ``shift``, from those in ``x`` and ``arrival``."""
    members, size, first_segment, _, _, regime, _, times, _ = schedule
    _, arrival, sizes, clock, series, _ = solution
    d_inputs, d_shift = np.zeros(input_count(layout_of(inputs))), np.zeros(arrival.shape)
    d_r, d_A, d_extra, d_added = split(d_inputs, layout_of(inputs))
    strides, d_species = clock.view(STRIDE), np.empty(members.shape[1])
    width, block = padded(members.shape[1]), block_of(schedule)
    state, d_rare, h = zero_rows(width), zero_rows(width), zero_rows(1)
    a, d_a, d_series = zero_rows(width * width), zero_rows(width * width), zero_rows(block)
    steps = 0
    while sizes[steps] >= 0:
        steps += 1
    for step in range(steps - 1, -1, -1):
        m, at = sizes[step], step * block
        for lane in range(WIDTH):
            now = strides[step, lane]
            c, s = now["culture"], now["segment"]
            h[0, lane] = now["end"] - now["begin"] if c >= 0 else 0.0
            if now["closes"] and (s + 1 == first_segment[c + 1] or regime[s] != regime[s + 1]):
                gather(schedule, inputs.A, c, s, a, lane)
                for i in range(size[c]):
                    d_rare[i, lane] = 0.0
                    for j in range(size[c]):
                        d_a[np.uint64(i * width + j), np.uint64(lane)] = 0.0
        _seed(m, state, get(h, 0), d_series)
        for lane in range(WIDTH):
            now = strides[step, lane]
            c = now["culture"]
            for row in range(now["first_row"], now["stop_row"] if c >= 0 else now["first_row"]):
                for i in range(size[c]):
                    weight = d_x[row, members[c, i]]
                    state[i, lane] += weight
                    for k in range(ORDER):
                        weight *= times[row] - now["begin"]
                        d_series[np.uint64(place(OF_G, k, i)), lane] += weight * INVERSE[k]
        _unwind(m, width, a, series, at, d_a, d_series)
        for i in range(m):
            N = place(OF_N, 0, i)
            put(state, i, add_product(get(state, i), get(d_series, N), get(series, at + N)))
            put(d_rare, i, add_product(get(d_rare, i), get(d_series, place(OF_G, 0, i)), 1.0))

        for lane in range(WIDTH):
            now = strides[step, lane]
            c, s = now["culture"], now["segment"]
            if c < 0 or not now["opens"]:
                continue
            for i in range(size[c]):
                d_species[members[c, i]] = state[i, lane]
            jump_adjoint(schedule, inputs, arrival, c, s, d_arrival, d_added, d_shift, d_species)
            for i in range(size[c]):
                state[i, lane] = 0.0 if s == first_segment[c] else d_species[members[c, i]]
            for i in range(size[c] if enters(schedule, c, s) else 0):
                g, p = np.uint64(regime[s]), np.uint64(members[c, i])
                d_r[g, p] += d_rare[i, lane]
                d_extra[g, p, FORCING] += d_rare[i, lane]
                for j in range(size[c]):
                    d_A[g, p, np.uint64(members[c, j])] += d_a[np.uint64(i * width + j), lane]
    return d_inputs, d_shift
