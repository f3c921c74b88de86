"""From the states of the user's equations to the logs of what is read, with the derivatives.

A generated program does this for one row at a time. Where a column is a ``change``, it also takes
the states at that column's previous reading.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Matrix
from gause_bayes.compiler.compilation import inlined, linked
from gause_bayes.compiler.scratch import scratch
from gause_bayes.solver.programs import (
    ABSENT,
    OUTPUTS,
    Programs,
    call,
    gather,
    load_values,
    scatter,
)
from gause_bayes.solver.schedule import Inputs, Schedule

#: In place of the row of a previous reading: the culture's start.
_START = -1
#: Each culture's values, each row's stage, and the rows that each row reads: itself, and then that
#: of the previous reading of each ``change``.
Evaluated = tuple[Matrix, Matrix, Ints]


@inlined
def _rows_of(schedule: Schedule, c: int) -> range:
    first_row, first_segment = schedule.first_row, schedule.first_segment
    return range(first_row[first_segment[c]], first_row[first_segment[c + 1]])


@inlined
def _place(m: int, k: int, i: int) -> int:
    """The program's input for state ``i`` of ``m``, at the ``k``-th of the rows that it reads."""
    return i if k == 0 else k * (m + 1) - 1 + i


@linked
def evaluate_outputs(
    programs: Programs, schedule: Schedule, inputs: Inputs, states: Matrix
) -> Evaluated:
    """Run the program on every row."""
    times, read, differenced = schedule.times, schedule.read, programs.differenced
    program, m = programs.entries[OUTPUTS], programs.species.shape[1]
    values = np.empty((len(schedule.size), programs.values))
    stages = np.zeros((len(times), program["stage"]))
    reads = np.empty((len(times), 1 + len(differenced)), np.int64)
    for c in range(len(values)):
        opening, rows, of_culture = schedule.first_segment[c], _rows_of(schedule, c), values[c]
        for k in range(reads.shape[1]):
            last = before = _START
            for row in rows:
                if last != _START and times[last] < times[row]:
                    before = last  # Replicate readings share the one before them.
                if k and (not len(read) or read[row, differenced[k - 1]]):
                    last = row
                source = reads[row, k] = before if k else row
                for i in range(m):
                    p = programs.species[0, i]
                    x = inputs.added[opening, p] if source == _START else states[source, p]
                    if source == _START and programs.linear[p]:
                        x = math.exp(x)
                    stages[row, _place(m, k, i)] = ABSENT if x == -np.inf else x
                if k:
                    time = schedule.begin[opening] if source == _START else times[source]
                    stages[row, _place(m, k, m)] = time
        load_values(programs, OUTPUTS, inputs, schedule.regime[opening], of_culture, stages)
        for row in rows:
            call(program["rates"], times[row], of_culture, stages, row, of_culture)
    return values, stages, reads


@linked
def log_outputs(programs: Programs, schedule: Schedule, inputs: Inputs, states: Matrix) -> Matrix:
    """The log of each species ``(rows, species)``. A shorthand that is no column has 0."""
    stages = evaluate_outputs(programs, schedule, inputs, states)[1]
    out = np.empty(states.shape)
    size, a_state = programs.entries[OUTPUTS]["size"], programs.species[0, 0]
    for row in range(len(out)):
        for p in range(states.shape[1]):
            x = stages[row, size + p]
            blown_up = math.isnan(states[row, a_state])
            out[row, p] = np.nan if blown_up else -np.inf if x == ABSENT else x
    return out


@linked
def outputs_adjoint(
    programs: Programs,
    schedule: Schedule,
    inputs: Inputs,
    states: Matrix,
    d_x: Matrix,
    gradients: tuple[Floats, Floats, Floats, Floats],
) -> Matrix:
    """The adjoint of :func:`log_outputs`. It returns the states', and adds to the inputs'."""
    values, stages, reads = evaluate_outputs(programs, schedule, inputs, states)
    program, species, d_added = programs.entries[OUTPUTS], programs.species[0], gradients[3]
    size = program["size"]
    work, d_states = scratch(2 * size + programs.values), np.zeros(states.shape)
    for c in range(len(values)):
        opening = schedule.first_segment[c]
        for row in _rows_of(schedule, c):
            for p in range(d_x.shape[1]):
                work[p] = d_x[row, p]
            call(program["adjoint"], schedule.times[row], values[c], stages, row, work)
            for k in range(reads.shape[1]):
                for i in range(len(species)):
                    p, place = species[i], _place(len(species), k, i)
                    if reads[row, k] != _START:
                        d_states[reads[row, k], p] += work[size + place]
                    else:  # The input is the log of N0.
                        factor = stages[row, place] if programs.linear[p] else 1.0
                        d_added[opening, p] += work[size + place] * factor
        scatter(programs, OUTPUTS, work, schedule.regime[opening], gradients)
    return d_states


@linked
def outputs_jacobian(
    programs: Programs,
    schedule: Schedule,
    evaluated: Evaluated,
    c: int,
    of_states: Floats,
    columns: tuple[Ints, Ints, Ints, Ints],
    out: Floats,
) -> None:
    """Fill in culture ``c``'s sensitivities of the logs, from those ``of_states``.

    ``columns`` has the column of each of the inputs, or -1.
    """
    (values, stages, reads), program = evaluated, programs.entries[OUTPUTS]
    species, size, opening = programs.species[0], program["size"], schedule.first_segment[c]
    work, column_of = scratch(2 * size + programs.values), np.empty(programs.values, np.int64)
    r_column, A_column, extra_column, added_column = columns
    gather(programs, OUTPUTS, r_column, A_column, extra_column, schedule.regime[opening], column_of)
    for row in _rows_of(schedule, c):
        for output in range(out.shape[1]):
            work[:] = 0.0
            work[output] = 1.0
            call(program["adjoint"], schedule.times[row], values[c], stages, row, work)
            for place in range(program["count"]):
                if column_of[place] >= 0:
                    out[row, output, column_of[place]] += work[2 * size + place]
            for k in range(reads.shape[1]):
                for i in range(len(species)):
                    p, place = species[i], _place(len(species), k, i)
                    d_state = work[size + place]
                    if reads[row, k] != _START:
                        for q in range(out.shape[2]):
                            out[row, output, q] += d_state * of_states[reads[row, k], p, q]
                    elif added_column[opening, p] >= 0:
                        factor = stages[row, place] if programs.linear[p] else 1.0
                        out[row, output, added_column[opening, p]] += d_state * factor
