"""The solver's forward and reverse passes on flat lists of arrays, as PyTensor hands them over.

The arrays are ``r``, ``A``, ``added``, ``shift`` and the fields of a ``Schedule``.
"""

import math
from typing import Any

import numpy as np

from gause_bayes.base.arrays import BAD_TIMES, Floats
from gause_bayes.base.compilation import compiled
from gause_bayes.base.errors import DataError
from gause_bayes.solver.derivatives import pull_back
from gause_bayes.solver.schedule import Inputs, Schedule, split
from gause_bayes.solver.taylor import record

BAD_SHAPES = "For n species, N0 and r need n numbers each, and A must be an n by n matrix."


@compiled
def _solve(tolerance: float, max_steps: int, arrays: Any) -> Any:
    """Check what was unknown when the graph was built, since the solver checks no index."""
    r, A, added, shift, members, size, first_segment, begin, end, regime, first_row, times = arrays
    # Copies are contiguous and writable, so one compiled solver serves whatever comes in.
    inputs = Inputs(r.copy(), A.copy(), added.copy(), np.ones(added.shape), shift.copy())
    schedule = Schedule(
        members.copy(),
        size.copy(),
        first_segment.copy(),
        begin.copy(),
        end.copy(),
        regime.copy(),
        first_row.copy(),
        times.copy(),
    )
    n = r.shape[1]
    if n == 0 or A.shape[1] != n or A.shape[2] != n or added.shape[1] != n:
        raise DataError(BAD_SHAPES)
    for s in range(len(begin)):
        before = begin[s]
        for row in range(first_row[s], first_row[s + 1]):
            if not before <= times[row] < math.inf:
                raise DataError(BAD_TIMES)
            before = times[row]
    solved, solution = record(schedule, inputs, tolerance, max_steps)
    return solved, solution, schedule, inputs


@compiled
def forward(tolerance: float, max_steps: int, arrays: Any) -> Floats:
    """Log abundance ``(rows, species)``: -inf where absent, and NaN from a blow-up on."""
    return _solve(tolerance, max_steps, arrays)[1].x


@compiled
def backward(
    tolerance: float, max_steps: int, d_x: Floats, arrays: Any
) -> tuple[Floats, Floats, Floats, Floats]:
    """The gradients in the first four arrays, which are NaN after a blow-up."""
    solved, solution, schedule, inputs = _solve(tolerance, max_steps, arrays)
    r, A, added, _, _ = inputs
    if not solved:
        lost = np.full(added.shape, np.nan)
        return np.full(r.shape, np.nan), np.full(A.shape, np.nan), lost, lost.copy()
    weights = np.empty(solution.x.shape)
    for row in range(len(weights)):
        for i in range(r.shape[1]):
            # The log of an absent species sends back 0/0, even when nothing uses it.
            weights[row, i] = 0.0 if solution.x[row, i] == -np.inf else d_x[row, i]
    d_slots, d_shift = pull_back(schedule, inputs, solution, weights, np.zeros(added.shape))
    d_r, d_A, d_added = split(d_slots, len(added), r.shape[1])
    # PyTensor may write into an output, so no two may share their memory.
    return d_r.copy(), d_A.copy(), d_added.copy(), d_shift
