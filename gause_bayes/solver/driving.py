"""What both kernels do around their ``integrate``: record one solution, or solve many draws.

A kernel hands its own ``allocate`` and ``integrate`` to the functions here.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.addresses import address_of, called_at
from gause_bayes.base.arrays import Floats, Ints, Matrix
from gause_bayes.base.batches import for_batches
from gause_bayes.base.compilation import compiled, generic
from gause_bayes.solver.schedule import Inputs, Schedule

SOLVED, BLEW_UP, TAPE_FULL = 0, 1, 2
#: Ctrl-C is not heard in compiled code, so one call solves for about so many log abundances.
_BATCH = 20_000


class Solution(NamedTuple):
    """Log abundances, and the record of the steps that the derivatives replay."""

    x: Matrix  #: (rows, species): -inf where absent, NaN from a blow-up on
    arrival: Matrix  #: (segments, species): the state just before each jump
    first_step: Ints  #: (segments + 1,)
    clock: Matrix  #: (steps, 2): each step's ``BEGIN`` and ``END``
    series: Matrix  #: (steps, entries): what the kernel keeps of each step


@generic
def record_with(
    allocate: Any, integrate: Any, schedule: Schedule, steps: int, arguments: tuple[Any, ...]
) -> Any:
    """Whether it was solved, and the solution. The room for so many ``steps`` grows as needed.

    ``integrate`` takes the ``arguments``, and then that room.
    """
    while True:
        solution = allocate(schedule, steps)
        status = integrate(*(arguments + (solution,)))  # noqa: RUF005
        if status != TAPE_FULL:
            return status == SOLVED, solution
        steps *= 4


def _integrate(
    schedule: Schedule, inputs: Inputs, tolerance: float, max_steps: int, solution: Solution
) -> int:
    """What each kernel's is like."""
    raise NotImplementedError


_integrate_at = called_at(_integrate)


@compiled
def _solve_each(
    address: int,
    schedule: Schedule,
    draws: tuple[Floats, ...],
    tolerance: float,
    max_steps: int,
    solution: Solution,
    out: Floats,
) -> None:
    """Fill in ``out`` for the ``draws`` of ``r``, ``A``, ``extra``, ``added`` and ``shift``."""
    r, A, extra, added, shift = draws
    keep, leader = np.empty((len(schedule.begin), r.shape[2])), np.empty(0, np.int64)
    keep[:] = 1.0
    for d in range(len(r)):
        inputs = Inputs(r[d], A[d], extra[d], added[d], keep, shift[d], leader)
        _integrate_at(address, schedule, inputs, tolerance, max_steps, solution)
        for row in range(out.shape[1]):
            for i in range(out.shape[2]):
                out[d, row, i] = solution.x[row, i]


def in_batches(allocate: Any, integrate: Any) -> Callable[..., Floats]:
    """A kernel's ``solve_draws``."""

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
        address = address_of(integrate)

        def solve(some: slice) -> None:
            batch, room = tuple(each[some] for each in draws), allocate(schedule, 1)
            _solve_each(address, schedule, batch, tolerance, max_steps, room, out[some])

        entries = (len(schedule.times) + len(schedule.begin)) * r.shape[2]
        for_batches(solve, len(r), 1 + _BATCH // entries)
        return out

    return solve_draws
