"""The solver and its adjoint on flat lists of arrays, as PyTensor hands them over.

The arrays are ``r``, ``A``, ``extra``, ``added``, ``shift`` and the fields of a ``Schedule``. The
layout gives only the kernel and the programs.
"""

import math
from typing import Any

import numpy as np

from gause_bayes.base.arrays import BAD_TIMES, Floats
from gause_bayes.base.errors import DataError
from gause_bayes.compiler.compilation import compiled
from gause_bayes.solver.kernels import derivatives_of, record
from gause_bayes.solver.schedule import Inputs, Layout, Schedule, input_count, layout_of, split

BAD_SHAPES = "For n species, N0 and r need n numbers each, and A must be an n by n matrix."


@compiled
def _solve(layout: Layout, tolerance: float, max_steps: int, arrays: Any) -> Any:
    """Check what was unknown when the graph was built, since the solver checks no index."""
    r, A, extra, added, shift = arrays[:5]
    members, size, first_segment, begin, end, regime, first_row, times, read = arrays[5:]
    # Copies are contiguous and writable, so one compiled solver serves whatever comes in.
    keep = np.ones(added.shape)
    rates = r.copy(), A.copy(), extra.copy()
    inputs = Inputs(*rates, added.copy(), keep, shift.copy(), layout.programs)
    cultures = members.copy(), size.copy(), first_segment.copy()
    segments = begin.copy(), end.copy(), regime.copy(), first_row.copy()
    schedule = Schedule(*cultures, *segments, times.copy(), read.copy())
    n = r.shape[1]
    if n == 0 or A.shape[1] != n or A.shape[2] != n or added.shape[1] != n:
        raise DataError(BAD_SHAPES)
    for s in range(len(begin)):
        before = begin[s]
        for row in range(first_row[s], first_row[s + 1]):
            if not before <= times[row] < math.inf:
                raise DataError(BAD_TIMES)
            before = times[row]
    solved, solution = record(layout, schedule, inputs, tolerance, max_steps)
    return solved, solution, schedule, inputs


@compiled
def forward(layout: Layout, tolerance: float, max_steps: int, arrays: Any) -> Floats:
    """Log abundance ``(rows, species)``: -inf where absent, and NaN from a blow-up on."""
    return _solve(layout, tolerance, max_steps, arrays)[1].x


@compiled
def backward(layout: Layout, tolerance: float, max_steps: int, arrays: Any) -> tuple[Floats, ...]:
    """The gradients in the first five arrays, or NaN. The adjoint of the result precedes them."""
    solved, solution, schedule, inputs = _solve(layout, tolerance, max_steps, arrays[1:])
    if solved:
        weights, d_arrival = np.empty(solution.x.shape), np.zeros(inputs.shift.shape)
        for row in range(len(weights)):
            for i in range(weights.shape[1]):
                # The log of an absent species sends back 0/0, even when nothing uses it.
                weights[row, i] = 0.0 if solution.x[row, i] == -np.inf else arrays[0][row, i]
        d_inputs, d_shift = derivatives_of(layout).adjoint(
            schedule, inputs, solution, weights, d_arrival
        )
    else:
        d_inputs = np.full(input_count(layout_of(inputs)), np.nan)
        d_shift = np.full(inputs.shift.shape, np.nan)
    d_r, d_A, d_extra, d_added = split(d_inputs, layout_of(inputs))
    # PyTensor may write into an output, so no two may share their memory.
    return d_r.copy(), d_A.copy(), d_extra.copy(), d_added.copy(), d_shift
