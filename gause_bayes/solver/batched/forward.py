"""The steps of ``taylor.py``, for eight cultures at once.

Each lane keeps its own time and rates, and takes up the next culture when its own is done. So a
culture takes the same steps as it would alone. Only the density solves in this way, since it
needs nothing from a solution that blows up.

In the ``Solution``, ``first_step`` is the most species in any lane of each step, and -1 after the
last. The ``clock`` holds a ``STRIDE`` for each lane, and ``series`` a block of rows for each step.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, record_type
from gause_bayes.compiler.compilation import compiled, inlined, linked
from gause_bayes.solver.batched.rows import (
    WIDTH,
    add_combination,
    exponential,
    filled,
    get,
    greater,
    magnitude,
    new_rows,
    put,
    zero_rows,
)
from gause_bayes.solver.jumps import after_jump
from gause_bayes.solver.schedule import (
    BLEW_UP,
    SOLVED,
    TAPE_FULL,
    Inputs,
    Schedule,
    Solution,
    enters,
    most_members,
    rare_growth,
)
from gause_bayes.solver.simd import add_product, padded, product
from gause_bayes.solver.taylor import (
    INVERSE,
    OF_G,
    OF_N,
    ORDER,
    REUSED_BYTES,
    reach_of,
    trusted_step,
)

#: One lane's part in a step. An idle lane has a ``culture`` of -1. The step ``opens`` or ``closes``
#: its segment, or neither, and holds the outputs from ``first_row`` up to ``stop_row``.
STRIDE = record_type(
    culture=int,
    segment=int,
    begin=float,
    end=float,
    opens=int,
    closes=int,
    first_row=int,
    stop_row=int,
)
_CLOCK_COLUMNS = WIDTH * STRIDE.itemsize // 8
#: How many rows of ``series`` each species has in each step.
EACH = 2 * ORDER
#: The rows of ``limits``: what ``trusted_step`` takes, a sum that must be finite, and the step.
_RATE, _LAST, _BEFORE, _CHECK, _LENGTH = range(5)


@inlined
def place(which: int, k: int, i: int) -> int:
    """The row of species ``i``'s coefficient ``k``, ``OF_N`` or ``OF_G``, within a step's block."""
    return EACH * i + 2 * k + which


@inlined
def block_of(schedule: Schedule) -> int:
    """How many rows of ``series`` each step has."""
    return EACH * padded(most_members(schedule))


@inlined
def gather(schedule: Schedule, A: Floats, c: int, s: int, effects: Floats, lane: int) -> None:
    """Put ``a[i,j]`` of a culture's segment into the row ``i · padded(species) + j``."""
    members, g, width = schedule.members, np.uint64(schedule.regime[s]), padded(A.shape[1])
    for i in range(schedule.size[c]):
        p = np.uint64(members[c, i])
        for j in range(schedule.size[c]):
            effects[np.uint64(i * width + j), np.uint64(lane)] = A[g, p, np.uint64(members[c, j])]


@inlined
def _expand(m: int, x: Floats, r: Floats, effects: Floats, series: Floats, at: int) -> None:
    """Fill in the coefficients about the state ``x``, in the block that begins ``at`` that row."""
    for i in range(m):
        put(series, at + place(OF_N, 0, i), exponential(get(x, i)))
        put(series, at + place(OF_G, 0, i), get(r, i))
    for k in range(ORDER):
        N, g = (series, at + place(OF_N, k, 0), EACH), (series, at + place(OF_G, k, 0), EACH)
        add_combination(m, m, (effects, 0, 1, len(x)), N, g)
        for i in range(m if k + 1 < ORDER else 0):
            total = filled(0.0)
            # A loop of constant length is unrolled.
            for j in range(ORDER - 1):
                if j <= k:
                    earlier = get(series, at + place(OF_N, k - j, i))
                    total = add_product(total, get(series, at + place(OF_G, j, i)), earlier)
            put(series, at + place(OF_N, k + 1, i), product(total, INVERSE[k]))
            put(series, at + place(OF_G, k + 1, i), filled(0.0))


@inlined
def _find_limits(
    m: int, alive: Floats, effects: Floats, series: Floats, at: int, reach: float, limits: Floats
) -> None:
    """What ``taylor._step_size`` reads off the coefficients."""
    rate = last = before = check = filled(0.0)
    for i in range(m):
        crowding, there = filled(0.0), get(alive, i)
        for j in range(m):
            strength = magnitude(get(effects, i * len(alive) + j))
            crowding = add_product(crowding, strength, get(series, at + place(OF_N, 0, j)))
        growth = product(get(series, at + place(OF_G, 0, i)), 1 / 3)
        rate = greater(rate, product(there, greater(product(crowding, 1 / reach), growth)))
        final = magnitude(get(series, at + place(OF_G, ORDER - 1, i)))
        earlier = magnitude(get(series, at + place(OF_G, ORDER - 2, i)))
        last, before = (
            greater(last, product(there, final)),
            greater(before, product(there, earlier)),
        )
        check = add_product(check, final, 1.0)
    put(limits, _RATE, rate)
    put(limits, _LAST, last)
    put(limits, _BEFORE, before)
    put(limits, _CHECK, check)


@inlined
def _advance(m: int, x: Floats, series: Floats, at: int, h: Floats, out: Floats) -> None:
    """Put into ``out`` the state a time ``h`` after ``x``."""
    for i in range(m):
        total = filled(0.0)
        for k in range(ORDER - 1, -1, -1):
            term = product(get(series, at + place(OF_G, k, i)), INVERSE[k])
            total = add_product(term, total, h)
        put(out, i, add_product(get(x, i), total, h))


@linked
def _queue(schedule: Schedule) -> Ints:
    """The cultures, the largest first so that neighbours are alike, and then a -1 for each lane."""
    queue, count = np.empty(len(schedule.size) + WIDTH, np.int64), 0
    queue[:] = -1
    for m in range(schedule.members.shape[1], -1, -1):
        for c in range(len(schedule.size)):
            if schedule.size[c] == m:
                queue[count] = c
                count += 1
    return queue


@linked
def integrate(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, solution: Solution
) -> int:
    """Fill ``solution`` and return its status. It stops at the first blow-up."""
    members, size, first_segment, begin, end, regime, first_row, times, _ = schedule
    out, arrival, sizes, clock, series, _ = solution
    strides, queue = clock.view(STRIDE), _queue(schedule)
    out[:] = -np.inf
    arrival[:] = -np.inf
    width, block, reach = padded(members.shape[1]), block_of(schedule), reach_of(tolerance)
    x, output, alive, r = new_rows(width), new_rows(width), zero_rows(width), zero_rows(width)
    effects, limits = zero_rows(width * width), zero_rows(_LENGTH + 1)
    begun, taken = 0, np.zeros(WIDTH, np.int64)
    for step in range(len(sizes)):
        m = -1
        for lane in range(WIDTH):
            now, past = strides[step, lane], strides[max(step - 1, 0), lane]
            c, s, opens = -1, -1, True
            if step:
                c, s, opens = past["culture"], past["segment"] + past["closes"], past["closes"] > 0
            if not step or (c >= 0 and s == first_segment[c + 1]):
                c, taken[lane] = queue[begun], 0
                s, begun = first_segment[c], begun + 1
                for i in range(width):
                    x[i, lane], alive[i, lane] = -np.inf, 0.0
            now["culture"], now["segment"], now["opens"], now["closes"] = c, s, opens, False
            if c < 0:
                continue
            m = max(m, size[c])
            if not opens:
                now["begin"], now["first_row"] = past["end"], past["stop_row"]
                continue
            now["begin"], now["first_row"] = begin[s], first_row[s]
            if enters(schedule, c, s):
                gather(schedule, inputs.A, c, s, effects, lane)
                for i in range(size[c]):
                    r[i, lane] = rare_growth(inputs.r, inputs.extra, regime[s], members[c, i])
            for i in range(size[c]):
                arrival[s, members[c, i]] = x[i, lane]
            for i in range(size[c]):
                p = members[c, i]
                x[i, lane] = after_jump(inputs, arrival, s, p)
                alive[i, lane] = x[i, lane] > -np.inf
        sizes[step] = m
        if m < 0:
            return SOLVED

        at = step * block
        _expand(m, x, r, effects, series, at)
        _find_limits(m, alive, effects, series, at, reach, limits)
        for lane in range(WIDTH):
            now, limits[_LENGTH, lane] = strides[step, lane], 0.0
            c, s, t, row = now["culture"], now["segment"], now["begin"], now["first_row"]
            if c < 0:
                continue
            rate, last, before = limits[_RATE, lane], limits[_LAST, lane], limits[_BEFORE, lane]
            stop = min(t + trusted_step(rate, last, before, tolerance), end[s])
            taken[lane] += 1
            moves = stop > t or t == end[s]
            if not (moves and math.isfinite(limits[_CHECK, lane])) or taken[lane] > max_steps:
                return BLEW_UP
            while row < first_row[s + 1] and times[row] <= stop:
                _advance(m, x, series, at, filled(times[row] - t), output)
                for i in range(size[c]):
                    out[row, members[c, i]] = output[i, lane]
                row += 1
            now["end"], now["closes"], now["stop_row"] = stop, stop == end[s], row
            limits[_LENGTH, lane] = stop - t
        _advance(m, x, series, at, get(limits, _LENGTH), x)
    return TAPE_FULL


@compiled
def solve(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, recording: bool
) -> tuple[bool, Solution]:
    """Whether it was solved, and the solution. The tape grows until it holds every step."""
    n, block = schedule.members.shape[1], block_of(schedule)
    out, arrival = np.empty((len(schedule.times), n)), np.empty((len(schedule.begin), n))
    steps = 1 + REUSED_BYTES // (8 * WIDTH * block + 1000)  # What goes unused costs nothing.
    while True:
        sizes, clock = np.empty(steps, np.int64), np.empty((steps, _CLOCK_COLUMNS))
        solution = Solution(out, arrival, sizes, clock, new_rows(steps * block), out)
        status = integrate(schedule, inputs, tolerance, max_steps, solution)
        if status != TAPE_FULL:
            return status == SOLVED, solution
        steps *= 4
