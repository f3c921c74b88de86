"""The reverse pass of ``derivatives.py``, over a tape of eight cultures at once."""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.compilation import compiled, inlined
from gause_bayes.solver.abreast.forward import EACH, Tape, block_of, gather, place
from gause_bayes.solver.abreast.rows import WIDTH, add_combination, filled, get, put, zero_rows
from gause_bayes.solver.derivatives import pull_lead, shares
from gause_bayes.solver.lanes import add_product, product
from gause_bayes.solver.schedule import FORCING, Inputs, Schedule, layout_of, slot_count, split
from gause_bayes.solver.taylor import INVERSE, OF_G, OF_N, ORDER, moved, padded


@inlined
def _seed(m: int, by_x: Floats, h: Floats, d_series: Floats) -> None:
    """Set the gradient in a step's ``g`` from that in the state a time ``h`` into it."""
    for i in range(m):
        weight = get(by_x, i)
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
            by_g, by_N = get(d_series, place(OF_G, k, i)), filled(0.0)
            for lag in range(ORDER - 1):
                if k + 1 + lag < ORDER:
                    later = get(d_series, place(OF_N, k + 1 + lag, i))
                    by_g = add_product(by_g, later, get(series, at + place(OF_N, lag, i)))
                    by_N = add_product(by_N, later, get(series, at + place(OF_G, lag, i)))
            put(d_series, place(OF_G, k, i), by_g)
            put(d_series, place(OF_N, k, i), by_N)
        g, N = (d_series, place(OF_G, k, 0), EACH), (d_series, place(OF_N, k, 0), EACH)
        add_combination(m, m, (a, 0, width, 1), g, N)
        for i in range(m if k else 0):  # It is stored with the recurrence's 1/k already applied.
            row = place(OF_N, k, i)
            put(d_series, row, product(get(d_series, row), INVERSE[k - 1]))
    for i in range(m):
        g = d_series, place(OF_G, 0, i), 2
        add_combination(m, ORDER, (series, at, 2, EACH), g, (d_a, i * width, 1))


@compiled
def pull_back(
    schedule: Schedule, inputs: Inputs, tape: Tape, d_x: Floats, d_arrival: Floats
) -> tuple[Floats, Floats]:
    """Gradients in the slots and in ``shift``, from those in ``x`` and ``arrival``."""
    members, size, first_segment, _, _, regime, _, times = schedule
    _, arrival, strides, sizes, series = tape
    d_slots, d_shift = np.zeros(slot_count(layout_of(inputs))), np.zeros(inputs.added.shape)
    d_r, d_A, d_extra, d_added = split(d_slots, layout_of(inputs))
    width, block = padded(members.shape[1]), block_of(schedule)
    state, by_r, h = zero_rows(width), zero_rows(width), zero_rows(1)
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
                    by_r[i, lane] = 0.0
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
            put(by_r, i, add_product(get(by_r, i), get(d_series, place(OF_G, 0, i)), 1.0))

        for lane in range(WIDTH):
            now = strides[step, lane]
            c, s = now["culture"], now["segment"]
            if c < 0 or not now["opens"]:
                continue
            g, first = regime[s], s == first_segment[c]
            for i in range(size[c]):
                p = members[c, i]
                old, new = shares(moved(inputs, arrival, s, p), inputs.added[s, p])
                d_added[s, p], d_shift[s, p] = state[i, lane] * new, state[i, lane] * old
            pull_lead(inputs, arrival, s, d_shift)
            for i in range(size[c]):
                p = members[c, i]
                state[i, lane] = 0 if first else d_shift[s, p] * inputs.keep[s, p] + d_arrival[s, p]
            for i in range(size[c] if first or g != regime[s - 1] else 0):
                p = members[c, i]
                d_r[g, p] += by_r[i, lane]
                if d_extra.shape[2]:
                    d_extra[g, p, FORCING] += by_r[i, lane]
                for j in range(size[c]):
                    d_A[g, p, np.uint64(members[c, j])] += d_a[np.uint64(i * width + j), lane]
    return d_slots, d_shift
