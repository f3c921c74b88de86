"""Exact derivatives of the Runge–Kutta steps: the discrete adjoint, and forward sensitivities."""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Matrix
from gause_bayes.compiler.compilation import compiled, inlined
from gause_bayes.compiler.scratch import scratch
from gause_bayes.solver.jumps import after_jump, jump_adjoint, shares
from gause_bayes.solver.outputs import evaluate_outputs, outputs_adjoint, outputs_jacobian
from gause_bayes.solver.programs import (
    ABSENT,
    Programs,
    call,
    find_program,
    gather,
    load_values,
    programs_at,
    scatter,
)
from gause_bayes.solver.runge_kutta import LAST, NODES, STAGES, WEIGHTS, output_weights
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


@inlined
def _step_adjoint(
    m: int,
    address: int,
    values: Floats,
    solution: Solution,
    step: int,
    top: int,
    d_stage: Floats,
    d_state: Floats,
    work: Floats,
) -> None:
    """Run a step's stages backward from ``top``, given the adjoint of each one's rates."""
    t = solution.clock[step, BEGIN]
    h = solution.clock[step, END] - t
    for k in range(LAST, -1, -1):
        if k <= top:
            for i in range(m):
                work[i] = d_stage[k, i]
            call(address, t + NODES[k] * h, values, solution.series, step * STAGES + k, work)
            for i in range(m):
                d_x = work[m + i]
                d_state[i] += d_x
                for j in range(k):
                    d_stage[j, i] += h * WEIGHTS[k, j] * d_x


@inlined
def _around_jump(
    programs: Programs,
    schedule: Schedule,
    inputs: Inputs,
    solution: Solution,
    c: int,
    s: int,
    i: int,
) -> tuple[float, float]:
    """The derivatives of state ``i`` in its logarithm, just before a jump and just after it."""
    if not programs.has_outputs or not programs.linear[programs.species[0, i]]:
        return 1.0, 1.0
    first, p = solution.first_step[s] * STAGES, programs.species[0, i]
    before = 0.0 if s == schedule.first_segment[c] else solution.series[first - 1, i]
    if inputs.added[s, p] > -np.inf:  # An addition has the same effect whatever the state's sign.
        return abs(before), math.exp(after_jump(inputs, solution.arrival, s, p))
    return before, solution.series[first, i]


@compiled
def adjoint(
    schedule: Schedule, inputs: Inputs, solution: Solution, d_x: Matrix, d_arrival: Matrix
) -> tuple[Floats, Matrix]:
    """Gradients in the flat inputs and in ``shift``, from those in ``x`` and ``arrival``.

    The gradient in ``keep`` is that in ``shift`` times ``arrival``.
    """
    _, size, first_segment, _, _, regime, first_row, times, _ = schedule
    _, arrival, first_step, clock, stages, _ = solution
    programs, n = programs_at(inputs.programs), inputs.r.shape[1]
    d_inputs, d_shift = np.zeros(input_count(layout_of(inputs))), np.zeros(arrival.shape)
    gradients = split(d_inputs, layout_of(inputs))
    d_added = gradients[3]
    values, work = scratch(programs.values), scratch(2 * n + programs.values)
    d_species, d_state = scratch(n), scratch(n)
    d_stage, weights = scratch((STAGES, n)), scratch(STAGES)
    d_states = d_x
    if programs.has_outputs:
        d_states = outputs_adjoint(programs, schedule, inputs, solution.states, d_x, gradients)
    for c in range(len(size)):
        k, last = find_program(programs, schedule, c), first_segment[c + 1] - 1
        m, address = programs.entries[k]["size"], programs.entries[k]["adjoint"]
        d_species[:] = 0.0
        work[:] = 0.0
        for s in range(last, first_segment[c] - 1, -1):
            if s == last or regime[s] != regime[s + 1]:
                load_values(programs, k, inputs, regime[s], values, stages)
            for i in range(m):
                present = stages[first_step[s] * STAGES, i] != ABSENT
                d_state[i] = d_species[programs.species[k, i]] if present else 0.0
            row = first_row[s + 1] - 1
            for step in range(first_step[s + 1] - 1, first_step[s] - 1, -1):
                t, top = clock[step, BEGIN], LAST - 1
                h = clock[step, END] - t
                for i in range(m):
                    for stage in range(STAGES):
                        d_stage[stage, i] = h * WEIGHTS[LAST, stage] * d_state[i]
                while row >= first_row[s] and (times[row] > t or step == first_step[s]):
                    output_weights(times[row] - t, h, weights)
                    top = LAST if weights[LAST] else top
                    for i in range(m):
                        if stages[step * STAGES, i] != ABSENT:
                            d_output = d_states[row, programs.species[k, i]]
                            d_state[i] += d_output
                            for stage in range(STAGES):
                                d_stage[stage, i] += weights[stage] * d_output
                    row -= 1
                # A constant size lets the compiler unroll the commonest case.
                if m == 2:
                    _step_adjoint(2, address, values, solution, step, top, d_stage, d_state, work)
                else:
                    _step_adjoint(m, address, values, solution, step, top, d_stage, d_state, work)
            for i in range(m):
                after = _around_jump(programs, schedule, inputs, solution, c, s, i)[1]
                d_species[programs.species[k, i]] = d_state[i] * after
            jump_adjoint(schedule, inputs, arrival, c, s, d_arrival, d_added, d_shift, d_species)
            for i in range(m):
                before = _around_jump(programs, schedule, inputs, solution, c, s, i)[0]
                d_species[programs.species[k, i]] *= 1 / before if before else 0.0
            if enters(schedule, c, s):
                scatter(programs, k, work, regime[s], gradients)
    return d_inputs, d_shift


@compiled
def sensitivities(
    schedule: Schedule, inputs: Inputs, solution: Solution, positions: Ints
) -> Floats:
    """The Jacobian ``(rows, species, columns)`` of log abundance.

    Each culture has columns of its own: its row of ``positions``, from ``inputs_by_culture``.
    """
    _, size, first_segment, _, _, regime, first_row, times, _ = schedule
    _, arrival, first_step, clock, stages, _ = solution
    programs, n, columns = programs_at(inputs.programs), inputs.r.shape[1], positions.shape[1]
    out = np.zeros((len(times), n, columns))
    column_of_input = np.empty(input_count(layout_of(inputs)), np.int64)
    input_columns = split(column_of_input, layout_of(inputs))
    r_column, A_column, extra_column, added_column = input_columns
    column_of_input[:] = -1
    column_of, weights = np.empty(programs.values, np.int64), np.empty(STAGES)
    values, work = np.empty(programs.values), np.zeros(2 * n + programs.values)
    x, d_x, d_g = np.empty((n, columns)), np.empty((n, columns)), np.zeros((STAGES, n, columns))
    of_logs = np.zeros(out.shape) if programs.has_outputs else out
    if programs.has_outputs:
        evaluated = evaluate_outputs(programs, schedule, inputs, solution.states)
    for c in range(len(size)):
        k, width = find_program(programs, schedule, c), 0
        program, species = programs.entries[k], programs.species[k]
        m = program["size"]
        while width < columns and positions[c, width] >= 0:
            column_of_input[positions[c, width]] = width
            width += 1
        x[:] = 0.0
        work[:] = 0.0
        for s in range(first_segment[c], first_segment[c + 1]):
            load_values(programs, k, inputs, regime[s], values, stages)
            gather(programs, k, r_column, A_column, extra_column, regime[s], column_of)
            for i in range(m):
                old, new = shares(inputs, arrival, s, species[i])
                before, after = _around_jump(programs, schedule, inputs, solution, c, s, i)
                for q in range(width):
                    x[i, q] *= old * inputs.keep[s, species[i]] * after / before if before else 0.0
                if new and added_column[s, species[i]] >= 0:
                    x[i, added_column[s, species[i]]] += new * after
            row = first_row[s]
            for step in range(first_step[s], first_step[s + 1]):
                t, h = clock[step, BEGIN], clock[step, END] - clock[step, BEGIN]
                for stage in range(STAGES):
                    _combine(m, width, x, h, WEIGHTS[stage], stage, d_g, d_x)
                    # The adjoint of the equations gives one row of their Jacobian at a time.
                    for i in range(m):
                        work[i] = stages[step * STAGES, i] != ABSENT
                        at = step * STAGES + stage
                        call(program["adjoint"], t + NODES[stage] * h, values, stages, at, work)
                        work[i] = 0.0
                        for q in range(width):
                            d_g[stage, i, q] = 0.0
                        for j in range(m):
                            for q in range(width):
                                d_g[stage, i, q] += work[m + j] * d_x[j, q]
                        for place in range(program["count"]):
                            if column_of[place] >= 0:
                                d_g[stage, i, column_of[place]] += work[2 * m + place]
                            work[2 * m + place] = 0.0
                while row < first_row[s + 1] and times[row] <= clock[step, END]:
                    output_weights(times[row] - t, h, weights)
                    _combine(m, width, x, 1.0, weights, STAGES, d_g, d_x)
                    for i in range(m):
                        for q in range(width):
                            out[row, species[i], q] = d_x[i, q]
                    row += 1
                _combine(m, width, x, h, WEIGHTS[LAST], LAST, d_g, x)
        if programs.has_outputs:
            outputs_jacobian(programs, schedule, evaluated, c, out, input_columns, of_logs)
        for q in range(width):
            column_of_input[positions[c, q]] = -1
    return of_logs


@inlined
def _combine(
    m: int, width: int, x: Floats, h: float, weights: Floats, count: int, d_g: Floats, out: Floats
) -> None:
    """Put ``x + h · Σ weights · d_g`` into ``out``, for the first ``count`` stages."""
    for i in range(m):
        for q in range(width):
            total = 0.0
            for stage in range(count):
                total += weights[stage] * d_g[stage, i, q]
            out[i, q] = x[i, q] + h * total
