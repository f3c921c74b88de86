"""The kernel of generated equations: adaptive Runge–Kutta steps, by the 5(4) pair of Tsitouras.

States are log abundances, but for the ``linear`` ones of the user's equations. Outputs are read off
each step's interpolant of order 4. A ``Solution``'s ``series`` has a row for each stage of each
step, which begins with the states and then their rates.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.compiler.compilation import compiled, inlined, linked
from gause_bayes.compiler.scratch import scratch
from gause_bayes.solver.jumps import after_jump, shares
from gause_bayes.solver.outputs import log_outputs
from gause_bayes.solver.programs import ABSENT, call, find_program, load_values, programs_at
from gause_bayes.solver.schedule import (
    BEGIN,
    BLEW_UP,
    END,
    SOLVED,
    TAPE_FULL,
    Inputs,
    Schedule,
    Solution,
    allocate,
    enters,
)
from gause_bayes.solver.taylor import root_below

STAGES = 7
#: The last stage is at the step's end, and is the next step's first.
LAST = STAGES - 1
#: When in a step each stage is, and the weights of the earlier stages in its state.
NODES = np.array([0, 0.161, 0.327, 0.9, 0.9800255409045097, 1, 1])
WEIGHTS = np.zeros((STAGES, STAGES))
WEIGHTS[2, 1] = 0.335480655492357
WEIGHTS[3, 1:3] = -6.359448489975075, 4.3622954328695815
WEIGHTS[4, 1:4] = -11.748883564062828, 7.4955393428898365, -0.09249506636175525
WEIGHTS[5, 1:5] = -12.92096931784711, 8.159367898576159, -0.071584973281401, -0.028269050394068383
WEIGHTS[6, 1:6] = 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774
WEIGHTS[:, 0] = NODES - WEIGHTS.sum(axis=1)
#: For each stage, its weight in the error, and in what the interpolant adds to the cubic through
#: the step's ends and their rates.
_ERROR, _BULGE = np.array(
    [
        [-0.00178001105222577714, -1.0530884977290216],
        [-0.0008164344596567469, 0.1017],
        [0.007880878010261995, 2.490627285651253],
        [-0.1447110071732629, -16.548102889244902],
        [0.5823571654525552, 47.37952196281928],
        [-0.45808210592918697, -34.87065786149661],
        [1 / 66, 2.5],
    ]
).T.copy()
#: A step of length h misses ``exp(λ h)`` by ``(λ h)⁶`` over this.
_ERROR_DIVISOR = 23000.0
#: The estimated error is that of order 4. The step that is kept has under a third of it.
_OVERSTATED = 3.0
#: The steps are stable, with a margin, while ``λ h`` is above minus this.
_STABLE = 3.0
#: A linear state is followed in full down to this share of its peak so far, and to this size.
_LEAST_SHARE, _LEAST_SIZE = 1e-6, 1e-30


@inlined
def output_weights(elapsed: float, h: float, weights: Floats) -> None:
    """Fill in each stage's weight in the change of state, ``elapsed`` into a step of ``h``."""
    u = elapsed / h if h > 0 else 0.0
    both = u * (1 - u)
    for k in range(STAGES):
        weights[k] = h * (u * u * (3 - 2 * u) * WEIGHTS[LAST, k] + both * both * _BULGE[k])
    weights[0] += h * both * (1 - u)
    weights[LAST] -= h * both * u


@inlined
def interpolate(stages: Floats, first: int, m: int, i: int, weights: Floats) -> float:
    """State ``i`` of ``m``, at the moment of the ``weights`` in the step from row ``first``."""
    if stages[first, i] == ABSENT:
        return -np.inf
    total = 0.0
    for k in range(STAGES):
        total += weights[k] * stages[first + k, m + i]
    return float(stages[first, i] + total)


@inlined
def _try_step(
    m: int,
    rates: int,
    values: Floats,
    t: float,
    h: float,
    stages: Floats,
    first: int,
    least: Floats,
) -> float:
    """Fill in the stages after a step's ``first``. Returns its error, which may be inf.

    A linear state's error is relative to its size, or to its ``least``, which is 0 for a log.
    """
    for k in range(1, STAGES):
        for i in range(m):
            total = stages[first, i]
            for j in range(k):
                total += h * WEIGHTS[k, j] * stages[np.uint64(first + j), m + i]
            stages[np.uint64(first + k), i] = total
        call(rates, t + NODES[k] * h, values, stages, first + k, values)
    worst = 0.0
    for i in range(m):
        total = 0.0
        for k in range(STAGES):
            total += _ERROR[k] * stages[np.uint64(first + k), m + i]
        before, after = abs(stages[first, i]), abs(stages[first + LAST, i])
        # A logarithm far past that of any abundance has fewer digits to give.
        size = max(before, after, least[i]) if least[i] else max(1.0, before / 100)
        error = abs(h * total) / (_OVERSTATED * size)
        worst = max(worst, error) if math.isfinite(error) else np.inf
    return worst


@linked
def integrate(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, solution: Solution
) -> int:
    """Fill ``solution`` and return its status. With room for one step, nothing is recorded."""
    members, size, first_segment, begin, end, regime, first_row, times, _ = schedule
    out, arrival, first_step, clock, stages, _ = solution
    programs = programs_at(inputs.programs)
    x, values, weights = scratch(out.shape[1]), scratch(programs.values), scratch(STAGES)
    linear, least = programs.linear, scratch(out.shape[1])
    out[:] = -np.inf
    arrival[:] = -np.inf
    recording = len(clock) > 1
    # At an equilibrium the error vanishes, yet the derivatives still need short steps.
    reach = min((100 * tolerance * _ERROR_DIVISOR) ** (1 / 6), 2.0)
    status, step = SOLVED, 0
    for c in range(len(size)):
        k, taken, failed, h = find_program(programs, schedule, c), 0, False, np.inf
        program, species = programs.entries[k], programs.species[k]
        m, rates = program["size"], program["rates"]
        for p in range(len(x)):
            x[p] = 0.0 if linear[p] else -np.inf
        # A far faster state only follows the others, so the steps need only be stable for it.
        brief = (
            programs.has_outputs * (end[first_segment[c + 1] - 1] - begin[first_segment[c]]) / 100
        )
        for i in range(m):
            least[i] = _LEAST_SIZE * linear[species[i]]
        for s in range(first_segment[c], first_segment[c + 1]):
            first_step[s] = step
            for i in range(size[c]):
                p = members[c, i]
                arrival[s, p] = np.nan if failed else np.log(abs(x[p])) if linear[p] else x[p]
            for i in range(size[c]):
                p, after = members[c, i], after_jump(inputs, arrival, s, members[c, i])
                if linear[p]:
                    # The jump was of the state's magnitude, but what was there keeps its sign.
                    old, new = shares(inputs, arrival, s, p)
                    after = math.exp(after) * (new + math.copysign(old, x[p]))
                x[p] = after
            if enters(schedule, c, s):
                load_values(programs, k, inputs, regime[s], values, stages)
            t, row, fresh = begin[s], first_row[s], True
            while not failed:
                if step == len(clock):
                    return TAPE_FULL
                first = step * STAGES
                if fresh:
                    for i in range(m):
                        stages[first, i] = ABSENT if x[species[i]] == -np.inf else x[species[i]]
                    call(rates, t, values, stages, first, values)
                    fresh = False
                    for i in range(m):
                        if stages[first, i] != ABSENT and not least[i]:
                            h = min(h, reach / abs(stages[first, m + i]))
                fastest = call(program["stiffness"], t, values, stages, first, values)
                h = min(h, max(reach / fastest, min(_STABLE / fastest, brief)))
                stop = end[s] if t + 1.05 * h >= end[s] else t + h
                length = stop - t
                # A constant size lets the compiler unroll the commonest case.
                if m == 2:
                    error = _try_step(2, rates, values, t, length, stages, first, least)
                else:
                    error = _try_step(m, rates, values, t, length, stages, first, least)
                taken += 1
                if taken > max_steps or not (stop > t or (t == end[s] and error == 0)):
                    failed, status = True, BLEW_UP
                    break
                factor = min(max(0.88 * root_below(tolerance / error, 5), 0.1), 5.0)
                # Even a rejected step, if it is stable, shows how large a state will grow from 0.
                # Otherwise the steps would shrink until they met the rounding error of its rate.
                sized = programs.has_outputs > 0 and error < np.inf
                if sized and error > tolerance:
                    fastest = call(program["stiffness"], stop, values, stages, first + LAST, values)
                    sized = length * fastest < _STABLE
                for i in range(m if sized else 0):
                    if least[i]:
                        least[i] = max(least[i], _LEAST_SHARE * abs(stages[first + LAST, i]))
                if error > tolerance:
                    h = length * factor
                    continue
                # A step that the segment's end cut short says little of the next.
                h = max(h, length * factor) if stop == end[s] else length * factor

                clock[step, BEGIN], clock[step, END] = t, stop
                while row < first_row[s + 1] and times[row] <= stop:
                    output_weights(times[row] - t, length, weights)
                    for i in range(m):
                        out[row, species[i]] = interpolate(stages, first, m, i, weights)
                    row += 1
                t = stop
                if recording:
                    step += 1
                if t == end[s]:
                    for i in range(m):
                        if stages[first, i] != ABSENT:
                            x[species[i]] = stages[first + LAST, i]
                    break
                if step < len(clock):
                    for column in range(programs.stage):
                        stages[step * STAGES, column] = stages[first + LAST, column]
            for lost in range(row, first_row[s + 1]):
                for i in range(size[c]):
                    out[lost, members[c, i]] = np.nan
    first_step[len(begin)] = step
    return status


@compiled
def solve(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, recording: bool
) -> tuple[bool, Solution]:
    """Whether it was solved, and the solution. The tape grows until it holds every step."""
    steps = 128 * len(schedule.size) + 4 * len(schedule.times) + 2 * len(schedule.begin)
    steps, programs = steps if recording else 1, programs_at(inputs.programs)
    while True:
        solution = allocate(schedule, steps, steps * STAGES, programs.stage)
        status = integrate(schedule, inputs, tolerance, max_steps, solution)
        if status != TAPE_FULL:
            break
        steps *= 4
    states, arrival, first_step, clock, stages, _ = solution
    x = states
    if recording and programs.has_outputs:
        x = log_outputs(programs, schedule, inputs, states)
    return status == SOLVED, Solution(x, arrival, first_step, clock, stages, states)
