"""The solver's forward and reverse passes on flat lists of arrays, as PyTensor hands them over.

The arrays are ``r``, ``A``, ``added``, ``shift`` and the fields of a ``Schedule``. For the curved
equations, ``extra`` comes before them.
"""

import math
from typing import Any

import numpy as np

from gause_bayes.base.arrays import BAD_TIMES, Floats
from gause_bayes.base.compilation import compiled, pasted
from gause_bayes.base.errors import DataError
from gause_bayes.solver.kernels import CurvedLayout, derivatives_of, record
from gause_bayes.solver.schedule import Inputs, Layout, Schedule, layout_of, slot_count, split

BAD_SHAPES = "For n species, N0 and r need n numbers each, and A must be an n by n matrix."


@compiled
def _solve(layout: Layout, extra: Floats, tolerance: float, max_steps: int, arrays: Any) -> Any:
    """Check what was unknown when the graph was built, since the solver checks no index."""
    r, A, added, shift, members, size, first_segment, begin, end, regime, first_row, times = arrays
    # Copies are contiguous and writable, so one compiled solver serves whatever comes in.
    keep, leader = np.ones(added.shape), np.empty(0, np.int64)
    inputs = Inputs(r.copy(), A.copy(), extra, added.copy(), keep, shift.copy(), leader)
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
    solved, solution = record(layout, schedule, inputs, tolerance, max_steps)
    return solved, solution, schedule, inputs


@pasted
def _plain(arrays: Any) -> tuple[Layout, Floats]:
    r, shift = arrays[0], arrays[3]
    return Layout(len(r), 0, shift.copy()), np.empty((len(r), r.shape[1], 0))


@pasted
def _curved(arrays: Any) -> tuple[Layout, Floats]:
    extra, shift = arrays[0], arrays[4]
    return CurvedLayout(len(extra), extra.shape[2], shift.copy()), extra.copy()


@compiled
def forward(tolerance: float, max_steps: int, arrays: Any) -> Floats:
    """Log abundance ``(rows, species)``: -inf where absent, and NaN from a blow-up on."""
    layout, extra = _plain(arrays)
    return _solve(layout, extra, tolerance, max_steps, arrays)[1].x


@compiled
def curved_forward(tolerance: float, max_steps: int, arrays: Any) -> Floats:
    """The same for the curved equations."""
    layout, extra = _curved(arrays)
    return _solve(layout, extra, tolerance, max_steps, arrays[1:])[1].x


@pasted
def _gradients(layout: Layout, d_x: Floats, found: Any) -> tuple[Floats, ...]:
    """Those in ``extra``, ``r``, ``A``, ``added`` and ``shift``, which are NaN after a blow-up."""
    solved, solution, schedule, inputs = found
    if solved:
        weights = np.empty(solution.x.shape)
        for row in range(len(weights)):
            for i in range(weights.shape[1]):
                # The log of an absent species sends back 0/0, even when nothing uses it.
                weights[row, i] = 0.0 if solution.x[row, i] == -np.inf else d_x[row, i]
        d_slots, d_shift = derivatives_of(layout).pull_back(
            schedule, inputs, solution, weights, np.zeros(layout.shift.shape)
        )
    else:
        d_slots = np.full(slot_count(layout_of(inputs)), np.nan)
        d_shift = np.full(layout.shift.shape, np.nan)
    d_r, d_A, d_extra, d_added = split(d_slots, layout_of(inputs))
    # PyTensor may write into an output, so no two may share their memory.
    return d_extra.copy(), d_r.copy(), d_A.copy(), d_added.copy(), d_shift


@compiled
def backward(tolerance: float, max_steps: int, d_x: Floats, arrays: Any) -> tuple[Floats, ...]:
    """The gradients in the first four arrays."""
    layout, extra = _plain(arrays)
    return _gradients(layout, d_x, _solve(layout, extra, tolerance, max_steps, arrays))[1:]


@compiled
def curved_backward(
    tolerance: float, max_steps: int, d_x: Floats, arrays: Any
) -> tuple[Floats, ...]:
    """The gradients in the first five arrays."""
    layout, extra = _curved(arrays)
    return _gradients(layout, d_x, _solve(layout, extra, tolerance, max_steps, arrays[1:]))
