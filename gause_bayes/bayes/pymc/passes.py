"""The solver's forward and reverse passes on flat lists of arrays, as PyTensor hands them over.

The arrays are ``r``, ``A``, ``added``, ``shift`` and the fields of a ``Schedule``.
"""

import math
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.compilation import compiled
from gause_bayes.base.errors import DataError
from gause_bayes.solver.derivatives import pull_back
from gause_bayes.solver.schedule import Schedule
from gause_bayes.solver.taylor import record

BAD_SHAPES = "For n species, N0 and r need n numbers each, and A must be an n by n matrix."
BAD_TIMES = "times must be finite numbers in ascending order; N0 applies at the first."


@compiled
def _solve(tolerance: float, max_steps: int, arrays: Any) -> Any:
    """Check what was unknown when the graph was built, since the solver checks no index."""
    # Copies are contiguous and writable, so one compiled solver serves whatever comes in.
    r, A, added, shift = arrays[0].copy(), arrays[1].copy(), arrays[2].copy(), arrays[3].copy()
    schedule = Schedule(
        arrays[4].copy(),
        arrays[5].copy(),
        arrays[6].copy(),
        arrays[7].copy(),
        arrays[8].copy(),
        arrays[9].copy(),
        arrays[10].copy(),
    )
    n = len(r)
    if n == 0 or A.shape[0] != n or A.shape[1] != n or added.shape[1] != n:
        raise DataError(BAD_SHAPES)
    for s in range(len(schedule.begin)):
        before = schedule.begin[s]
        for row in range(schedule.first_row[s], schedule.first_row[s + 1]):
            if not before <= schedule.times[row] < math.inf:
                raise DataError(BAD_TIMES)
            before = schedule.times[row]
    keep = np.ones(added.shape)
    solved, solution = record(schedule, r, A, added, keep, shift, tolerance, max_steps)
    return solved, solution, schedule, A, added, keep, shift


@compiled
def forward(tolerance: float, max_steps: int, arrays: Any) -> Floats:
    """Log abundance ``(rows, species)``: -inf where absent, and NaN from a blow-up on."""
    return _solve(tolerance, max_steps, arrays)[1].x


@compiled
def backward(
    tolerance: float, max_steps: int, d_x: Floats, arrays: Any
) -> tuple[Floats, Floats, Floats, Floats]:
    """The gradients in the first four arrays, which are NaN after a blow-up."""
    solved, solution, schedule, A, added, keep, shift = _solve(tolerance, max_steps, arrays)
    if not solved:
        lost = np.full(added.shape, np.nan)
        return np.full(len(A), np.nan), np.full(A.shape, np.nan), lost, lost.copy()
    weights = np.empty(solution.x.shape)
    for row in range(len(weights)):
        for i in range(len(A)):
            # The log of an absent species sends back 0/0, even when nothing uses it.
            weights[row, i] = 0.0 if solution.x[row, i] == -np.inf else d_x[row, i]
    return pull_back(schedule, A, added, keep, shift, solution, weights, np.zeros(added.shape))
