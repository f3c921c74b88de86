"""The reverse pass of ``derivatives.py``, over a tape of eight cultures at once."""

from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Matrix
from gause_bayes.base.compilation import inlined, linked
from gause_bayes.solver.abreast.forward import EACH, Tape, block_of, gather, place
from gause_bayes.solver.abreast.rows import WIDTH, add_combination, filled, get, put, zero_rows
from gause_bayes.solver.derivatives import pull_lead, shares
from gause_bayes.solver.lanes import add_product, product
from gause_bayes.solver.schedule import FORCING, Inputs, Schedule, enters
from gause_bayes.solver.taylor import INVERSE, OF_G, OF_N, ORDER, moved, padded


class Pulls(NamedTuple):
    """Gradients: the first two are given, and the others are filled in."""

    d_x: Matrix
    d_arrival: Matrix
    d_added: Matrix
    d_shift: Matrix
    #: A row for each segment. Where a culture enters a regime, it has a part for each species held:
    #: the gradient in its row of ``A``, and then in its ``r``.
    d_rates: Matrix


@linked
def room_for_rates(schedule: Schedule) -> Floats:
    """For ``Pulls.d_rates``."""
    most = block_of(schedule) // EACH
    return np.empty((len(schedule.begin), most * (most + 1)))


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


@linked
def pull_cultures(schedule: Schedule, inputs: Inputs, tape: Tape, pulls: Pulls) -> None:
    """Fill in the ``pulls`` of the cultures on this ``tape``."""
    members, size, first_segment, _, _, regime, _, times = schedule
    _, arrival, strides, sizes, series, _ = tape
    d_x, d_arrival, d_added, d_shift, d_rates = pulls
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
            first = s == first_segment[c]
            for i in range(size[c]):
                p = members[c, i]
                old, new = shares(moved(inputs, arrival, s, p), inputs.added[s, p])
                d_added[s, p], d_shift[s, p] = state[i, lane] * new, state[i, lane] * old
            pull_lead(inputs, arrival, s, d_shift)
            for i in range(size[c]):
                p = members[c, i]
                state[i, lane] = 0 if first else d_shift[s, p] * inputs.keep[s, p] + d_arrival[s, p]
            for i in range(size[c] if enters(schedule, c, s) else 0):
                own = i * (size[c] + 1)
                for j in range(size[c]):
                    d_rates[s, np.uint64(own + j)] = d_a[np.uint64(i * width + j), lane]
                d_rates[s, own + size[c]] = by_r[i, lane]


@inlined
def sum_rates(
    schedule: Schedule, d_rates: Floats, d_r: Floats, d_A: Floats, d_extra: Floats
) -> None:
    """Add up the gradients in each regime's rates, culture after culture."""
    members, size, first_segment, _, _, regime, _, _ = schedule
    for c in range(len(size)):
        for s in range(first_segment[c], first_segment[c + 1]):
            for i in range(size[c] if enters(schedule, c, s) else 0):
                g, p, own = regime[s], members[c, i], i * (size[c] + 1)
                for j in range(size[c]):
                    d_A[g, p, np.uint64(members[c, j])] += d_rates[s, np.uint64(own + j)]
                d_r[g, p] += d_rates[s, own + size[c]]
                if d_extra.shape[2]:
                    d_extra[g, p, FORCING] += d_rates[s, own + size[c]]
