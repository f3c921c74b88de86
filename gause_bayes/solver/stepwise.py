"""The kernel of the stepwise model, in which each species feels the others as they last were.

Within a segment every species grows logistically, at the rate that the others' abundances at its
start give it. That has a closed form, which never overshoots, and is exact without interactions.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Matrix
from gause_bayes.compiler.compilation import compiled, inlined
from gause_bayes.compiler.scratch import scratch
from gause_bayes.equations.system import FORCING
from gause_bayes.solver.jumps import after_jump, jump_adjoint
from gause_bayes.solver.schedule import (
    Inputs,
    Schedule,
    Solution,
    allocate,
    input_count,
    layout_of,
    rare_growth,
    split,
)


@inlined
def _logistic(growth: float, crowding: float, time: float) -> tuple[float, float, float]:
    """The change in log abundance over a ``time``, and its derivatives in the other two.

    At first the per-capita growth is ``growth + crowding``. After a blow-up the change is NaN.
    """
    rise = min(growth * time, 300.0)  # Beyond that it is at its capacity, or has blown up.
    if abs(rise) < 1e-5:
        integral, d_integral = time * (1 + rise / 2), time**2 * (0.5 + rise / 3)
    else:
        integral = math.expm1(rise) / growth
        d_integral = (time * (1 + growth * integral) - integral) / growth
    divisor = 1 - crowding * integral
    return rise - math.log(divisor), time + crowding * d_integral / divisor, integral / divisor


@compiled
def solve(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, recording: bool
) -> tuple[bool, Solution]:
    """Whether it stayed finite, and the solution, which is exact.

    Its series holds the abundances with which each segment starts, and then the growth rates.
    """
    members, size, first_segment, begin, end, regime, first_row, times, _ = schedule
    n, A = inputs.r.shape[1], inputs.A
    solution, x = allocate(schedule, 0, len(begin), 2 * n), scratch(n)
    out, arrival, first_step, _, series, _ = solution
    out[:], arrival[:], series[:], solved = -np.inf, -np.inf, 0.0, True
    for c in range(len(size)):
        x[:] = -np.inf
        for s in range(first_segment[c], first_segment[c + 1]):
            first_step[s], g = s, regime[s]
            for i in range(size[c]):
                p = members[c, i]
                arrival[s, p] = x[p]
                x[p] = after_jump(inputs, arrival, s, p)
                series[s, p] = math.exp(x[p])
            for i in range(size[c]):
                p = members[c, i]
                growth, crowding = (
                    rare_growth(inputs.r, inputs.extra, g, p),
                    A[g, p, p] * series[s, p],
                )
                for j in range(n):
                    growth += A[g, p, j] * series[s, j] * (j != p)
                series[s, n + p] = growth
                for row in range(first_row[s], first_row[s + 1]):
                    out[row, p] = x[p] + _logistic(growth, crowding, times[row] - begin[s])[0]
                change = _logistic(growth, crowding, end[s] - begin[s])[0]
                x[p], solved = x[p] + change, solved and math.isfinite(change)
    first_step[len(begin)] = len(begin)
    return solved, solution


@compiled
def adjoint(
    schedule: Schedule, inputs: Inputs, solution: Solution, d_x: Matrix, d_arrival: Matrix
) -> tuple[Floats, Matrix]:
    """Gradients in the flat inputs and in ``shift``, from those in ``x`` and ``arrival``."""
    members, size, first_segment, begin, end, regime, first_row, times, _ = schedule
    n, A, arrival, series = inputs.r.shape[1], inputs.A, solution.arrival, solution.series
    d_inputs, d_shift = np.zeros(input_count(layout_of(inputs))), np.zeros(arrival.shape)
    d_r, d_A, d_extra, d_added = split(d_inputs, layout_of(inputs))
    d_state, d_N = scratch(n), scratch(n)
    for c in range(len(size)):
        d_state[:] = 0.0
        for s in range(first_segment[c + 1] - 1, first_segment[c] - 1, -1):
            g, d_N[:] = regime[s], 0.0
            for i in range(size[c]):
                p = members[c, i]
                growth, crowding = series[s, n + p], A[g, p, p] * series[s, p]
                _, by_growth, by_crowding = _logistic(growth, crowding, end[s] - begin[s])
                d_growth, d_crowding = d_state[p] * by_growth, d_state[p] * by_crowding
                for row in range(first_row[s], first_row[s + 1]):
                    _, by_growth, by_crowding = _logistic(growth, crowding, times[row] - begin[s])
                    d_growth += d_x[row, p] * by_growth
                    d_crowding += d_x[row, p] * by_crowding
                    d_state[p] += d_x[row, p]
                d_r[g, p] += d_growth
                d_extra[g, p, FORCING] += d_growth
                for j in range(n):
                    d_effect = d_crowding if j == p else d_growth
                    d_A[g, p, j] += d_effect * series[s, j]
                    d_N[j] += d_effect * A[g, p, j]
            for j in range(n):
                d_state[j] += d_N[j] * series[s, j]
            jump_adjoint(schedule, inputs, arrival, c, s, d_arrival, d_added, d_shift, d_state)
    return d_inputs, d_shift


@compiled
def sensitivities(
    schedule: Schedule, inputs: Inputs, solution: Solution, positions: Ints
) -> Floats:
    """The Jacobian ``(rows, species, columns)`` of log abundance, by an adjoint pass for each."""
    x, first_row = solution.x, schedule.first_row[schedule.first_segment]
    out = np.zeros((len(x), x.shape[1], positions.shape[1]))
    seed, unused = np.zeros(x.shape), np.zeros(solution.arrival.shape)
    for c in range(len(positions)):
        for row in range(first_row[c], first_row[c + 1]):
            for i in schedule.members[c, : schedule.size[c]]:
                seed[row, i] = x[row, i] > -np.inf
                d_inputs = adjoint(schedule, inputs, solution, seed, unused)[0]
                seed[row, i] = 0.0
                for p in range(np.sum(positions[c] >= 0)):
                    out[row, i, p] = d_inputs[positions[c, p]]
    return out
