"""The compiled solver for other equations: adaptive Dormand–Prince 5(4) steps in log abundance.

Outputs are read off each step's interpolant of order 4. A ``Solution``'s ``series`` has a row for
each stage of each step.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.compilation import compiled, inlined, linked
from gause_bayes.solver.curved import FIELDS, G, X, gather, growth, prepare, stiffness, term_count
from gause_bayes.solver.driving import (
    BLEW_UP,
    SOLVED,
    TAPE_FULL,
    Solution,
    in_batches,
)
from gause_bayes.solver.schedule import Inputs, Schedule, enters
from gause_bayes.solver.taylor import BEGIN, END, log_sum, moved

STAGES = 7
#: The last stage is at the step's end, and is the next step's first.
LAST = STAGES - 1
#: When in a step each stage is, and the weights of the earlier stages in its state.
NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
#: What the interpolant adds to the cubic through the step's ends and their slopes.
_BULGE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
#: A step of length h misses ``exp(λ h)`` by ``(λ h)⁶`` over this.
_ERROR_DIVISOR = 3600.0


@linked
def allocate(schedule: Schedule, steps: int) -> Solution:
    """Room for a solution that records up to ``steps`` steps."""
    n, width, segments = schedule.members.shape[1], 1, len(schedule.begin)
    for size in schedule.size:
        width = max(width, size)
    return Solution(
        np.empty((len(schedule.times), n)),
        np.empty((segments, n)),
        np.empty(segments + 1, np.int64),
        np.empty((steps, 2)),
        np.empty((steps * STAGES, FIELDS * width)),
    )


@inlined
def output_weights(elapsed: float, h: float, weights: Floats) -> None:
    """Fill in each stage's weight in the change of state, ``elapsed`` into a step of ``h``."""
    u = elapsed / h if h > 0 else 0.0
    both = u * (1 - u)
    for k in range(STAGES):
        weights[k] = h * (u * u * (3 - 2 * u) * WEIGHTS[LAST, k] + both * both * _BULGE[k])
    weights[0] += h * both * (1 - u)
    weights[LAST] -= h * both * u


@linked
def list_alive(
    schedule: Schedule, inputs: Inputs, arrival: Floats, c: int, s: int, alive: Ints
) -> int:
    """List the species of culture ``c`` that are there in segment ``s``, and count them."""
    m = 0
    for i in range(schedule.size[c]):
        p = schedule.members[c, i]
        if arrival[s, p] != -np.inf or inputs.added[s, p] != -np.inf:
            alive[m] = p
            m += 1
    return m


@inlined
def _try_step(
    m: int, terms: Floats, t: float, h: float, stages: Floats, first: int, scratch: Floats
) -> float:
    """Fill in the stages after a step's ``first``. Returns its error, which may be inf."""
    for k in range(1, STAGES):
        for i in range(m):
            total = 0.0
            for j in range(k):
                total += WEIGHTS[k, j] * stages[np.uint64(first + j), FIELDS * i + G]
            stages[first + k, FIELDS * i + X] = stages[first, FIELDS * i + X] + h * total
        growth(m, terms, t + NODES[k] * h, stages, np.uint64(first + k), scratch)  # type: ignore[arg-type]
    worst = 0.0
    for i in range(m):
        total = 0.0
        for k in range(STAGES):
            total += _ERROR[k] * stages[np.uint64(first + k), FIELDS * i + G]
        # A logarithm far past that of any abundance has fewer digits to give.
        error = abs(h * total) / max(1.0, abs(stages[first, FIELDS * i + X]) / 100)
        worst = max(worst, error) if math.isfinite(error) else np.inf
    return worst


@compiled
def integrate(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, solution: Solution
) -> int:
    """Fill ``solution`` and return its status. With room for one step, nothing is recorded."""
    members, size, first_segment, begin, end, regime, first_row, times = schedule
    r, A, extra, added, _, _, _ = inputs
    out, arrival, first_step, clock, stages = solution
    n = r.shape[1]
    x, alive, weights = np.empty(n), np.empty(n, np.int64), np.empty(STAGES)
    terms, scratch = np.empty((n, term_count(n))), np.empty((2, n))
    out[:] = -np.inf
    arrival[:] = -np.inf
    recording = len(clock) > 1
    # At an equilibrium the error vanishes, yet the derivatives still need short steps.
    reach = min((100 * tolerance * _ERROR_DIVISOR) ** (1 / 6), 2.0)
    status, step = SOLVED, 0
    for c in range(len(size)):
        taken, failed, h, m = 0, False, np.inf, 0
        x[:] = -np.inf
        for s in range(first_segment[c], first_segment[c + 1]):
            first_step[s], before = step, m
            for i in range(size[c]):
                p = members[c, i]
                arrival[s, p] = np.nan if failed else x[p]
            for i in range(size[c]):
                p = members[c, i]
                x[p] = log_sum(moved(inputs, arrival, s, p), added[s, p])
            m = list_alive(schedule, inputs, arrival, c, s, alive)
            if enters(schedule, c, s) or m != before:
                gather(r, A, extra, regime[s], alive, m, terms)
                prepare(m, terms)
            t, row, fresh = begin[s], first_row[s], True
            while not failed:
                if step == len(clock):
                    return TAPE_FULL
                first = step * STAGES
                if fresh:
                    for i in range(m):
                        stages[first, FIELDS * i + X] = x[alive[i]]
                    growth(m, terms, t, stages, np.uint64(first), scratch)  # type: ignore[arg-type]
                    fresh = False
                    for i in range(m):
                        h = min(h, reach / abs(stages[first, FIELDS * i + G]))
                fastest = stiffness(m, terms, stages, np.uint64(first), scratch)  # type: ignore[arg-type]
                h = min(h, reach / fastest)
                stop = end[s] if t + 1.05 * h >= end[s] else t + h
                length = stop - t
                # Constant sizes let the compiler unroll the usual cases.
                if m == 1:
                    error = _try_step(1, terms, t, length, stages, first, scratch)
                elif m == 2:
                    error = _try_step(2, terms, t, length, stages, first, scratch)
                else:
                    error = _try_step(m, terms, t, length, stages, first, scratch)
                taken += 1
                if taken > max_steps or not (stop > t or (t == end[s] and error == 0)):
                    failed, status = True, BLEW_UP
                    break
                factor = min(max(0.85 * (tolerance / error) ** 0.2, 0.1), 5.0)
                if error > tolerance:
                    h = length * factor
                    continue
                # A step that the segment's end cut short says little of the next.
                h = max(h, length * factor) if stop == end[s] else length * factor

                clock[step, BEGIN], clock[step, END] = t, stop
                while row < first_row[s + 1] and times[row] <= stop:
                    output_weights(times[row] - t, length, weights)
                    for i in range(m):
                        total = 0.0
                        for k in range(STAGES):
                            total += weights[k] * stages[first + k, FIELDS * i + G]
                        out[row, alive[i]] = stages[first, FIELDS * i + X] + total
                    row += 1
                t = stop
                if recording:
                    step += 1
                if t == end[s]:
                    for i in range(m):
                        x[alive[i]] = stages[first + LAST, FIELDS * i + X]
                    break
                if step < len(clock):
                    for k in range(FIELDS * m):
                        stages[step * STAGES, k] = stages[first + LAST, k]
            for lost in range(row, first_row[s + 1]):
                for i in range(size[c]):
                    out[lost, members[c, i]] = np.nan
    first_step[len(begin)] = step
    return status


@linked
def usual_steps(schedule: Schedule) -> int:
    """The room to try first."""
    return 128 * len(schedule.size) + 4 * len(schedule.times) + 2 * len(schedule.begin)


solve_draws = in_batches(allocate, integrate)
