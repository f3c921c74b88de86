"""What both kernels do around their ``integrate``: record one solution, or solve many draws.

A kernel hands its own ``allocate`` and ``integrate`` to the compiled functions here.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.compilation import pasted
from gause_bayes.solver.schedule import Inputs, Schedule

SOLVED, BLEW_UP, TAPE_FULL = 0, 1, 2
#: Ctrl-C is not heard in compiled code, so one call solves for about so many log abundances.
_BATCH = 100_000


@pasted
def record_with(
    allocate: Any,
    integrate: Any,
    steps: int,
    schedule: Schedule,
    inputs: Inputs,
    tolerance: float,
    max_steps: int,
) -> Any:
    """Whether it was solved, and the solution. The room for so many ``steps`` grows as needed."""
    while True:
        solution = allocate(schedule, steps)
        status = integrate(schedule, inputs, tolerance, max_steps, solution)
        if status != TAPE_FULL:
            return status == SOLVED, solution
        steps *= 4


@pasted
def solve_each(
    allocate: Any,
    integrate: Any,
    schedule: Schedule,
    draws: tuple[Floats, ...],
    tolerance: float,
    max_steps: int,
    out: Floats,
) -> None:
    """Fill in ``out`` for the ``draws`` of ``r``, ``A``, ``extra``, ``added`` and ``shift``."""
    r, A, extra, added, shift = draws
    keep, leader = np.empty((len(schedule.begin), r.shape[2])), np.empty(0, np.int64)
    keep[:] = 1.0
    solution = allocate(schedule, np.int64(1))
    for d in range(len(r)):
        inputs = Inputs(r[d], A[d], extra[d], added[d], keep, shift[d], leader)
        integrate(schedule, inputs, tolerance, max_steps, solution)
        for row in range(out.shape[1]):
            for i in range(out.shape[2]):
                out[d, row, i] = solution.x[row, i]


def in_batches(solve: Callable[..., None]) -> Callable[..., Floats]:
    """A kernel's ``solve_draws``, from its compiled ``solve_each``."""

    def solve_draws(
        schedule: Schedule,
        r: Floats,
        A: Floats,
        extra: Floats,
        added: Floats,
        shift: Floats,
        tolerance: float,
        max_steps: int,
    ) -> Floats:
        """Log abundance ``(draws, rows, species)`` for ``Inputs`` with a leading axis of draws."""
        draws = [np.require(each, float, ["C", "W"]) for each in (r, A, extra, added, shift)]
        out = np.empty((len(r), len(schedule.times), r.shape[2]))
        size = 1 + _BATCH // ((len(schedule.times) + len(schedule.begin)) * r.shape[2])
        for first in range(0, len(r), size):
            batch = tuple(each[first : first + size] for each in draws)
            solve(schedule, batch, tolerance, max_steps, out[first : first + size])
        return out

    return solve_draws
