"""What the solver is given: a schedule of cultures and segments, and the inputs for each."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints, Matrix
from gause_bayes.compiler.compilation import inlined, linked
from gause_bayes.compiler.scratch import block
from gause_bayes.equations.system import FORCING

#: How a kernel's ``integrate`` ended. A full tape has no room to record more steps.
SOLVED, BLEW_UP, TAPE_FULL = 0, 1, 2
#: The columns of a solution's clock.
BEGIN, END = 0, 1
#: The local error in log abundance of reported solutions, and the steps that one culture may take.
TOLERANCE, MAX_STEPS = 1e-11, 2_000_000


class Schedule(NamedTuple):
    """What the solver is to integrate.

    A culture is a run of segments. Where one begins, the state may jump and the rates may change.
    A row is one output time. A row at a jump gets the state after it, unless the jump is *late*.
    """

    members: Annotated[Ints, 2]  #: (cultures, species): the species that a culture holds come first
    size: Ints  #: (cultures,): how many it holds
    first_segment: Ints  #: (cultures + 1,)
    begin: Floats  #: (segments,)
    end: Floats  #: (segments,)
    regime: Ints  #: (segments,): which set of rates is in force, numbered from 0
    first_row: Ints  #: (segments + 1,)
    times: Floats  #: (rows,), ascending within a culture
    #: (rows, species): 1 where there is a reading. It is empty but for the user's equations.
    read: Annotated[Ints, 2] = np.zeros((0, 0), np.int64)

    @property
    def culture_rows(self) -> list[slice]:
        """Each culture's rows."""
        return [slice(*ends) for ends in pairwise(self.first_row[self.first_segment].tolist())]


class Inputs(NamedTuple):
    """The numbers of one solution.

    Where a segment begins, log abundance ``x`` becomes ``logaddexp(keep · x + shift, added)``. A
    culture starts empty, so its first ``added`` is log N0.
    """

    r: Matrix  #: (regimes, species)
    A: Annotated[Floats, 3]  #: (regimes, species, species)
    extra: Annotated[Floats, 3]  #: (regimes, species, extras): see ``System``
    added: Matrix  #: (segments, species): the log of an amount, or -inf for none
    keep: Matrix  #: (segments, species): 1, unless a shock is guided toward a count
    shift: Matrix  #: (segments, species): the log of a factor
    programs: int = 0  #: as in ``Layout``


class Layout(NamedTuple):
    """What it takes, besides the flat vector of inputs, to make ``Inputs``."""

    regimes: int
    extras: int
    shift: Matrix  #: (segments, species): the logs of the known factors
    programs: int  #: the address of the generated equations, or 0 for Lotka–Volterra


class Solution(NamedTuple):
    """Log abundances, and the tape of the steps, which the derivatives replay."""

    x: Matrix  #: (rows, species): -inf where absent, NaN from a blow-up on
    arrival: Matrix  #: (segments, species): the state just before each jump
    first_step: Ints  #: (segments + 1,)
    clock: Matrix  #: (steps, 2): each step's ``BEGIN`` and ``END``
    series: Matrix  #: what the kernel keeps of each step
    #: (rows, species): as they were solved. They differ from ``x`` only for the user's equations.
    states: Matrix


def make_schedule(
    times: Sequence[Floats],
    jumps: Sequence[Floats],
    present: Sequence[np.ndarray],
    regime: Ints | None = None,
    late: Sequence[Bools] | None = None,
) -> Schedule:
    """Lay out cultures, each given by its ascending output times, jump times and species mask.

    A culture's first jump is its start, and no output time may precede it. By default, all
    segments share one ``regime``, and no jump is ``late``: after the outputs at its own time.
    """
    begin, end, first_row, rows = [], [], [], 0
    for c, (outputs, starts) in enumerate(zip(times, jumps, strict=True)):
        begin.append(starts)
        end.append(np.append(starts[1:], np.max(outputs, initial=starts[-1])))
        first = np.searchsorted(outputs, starts)
        if late is not None:
            first = np.where(late[c], np.searchsorted(outputs, starts, side="right"), first)
        first_row.append(rows + first)
        rows += len(outputs)
    mask = np.array(present, dtype=bool)
    first_segment = np.cumsum([0, *map(len, jumps)], dtype=np.int64)
    return Schedule(
        members=np.argsort(~mask, axis=1, kind="stable").astype(np.int64),
        size=mask.sum(axis=1).astype(np.int64),
        first_segment=first_segment,
        begin=np.concatenate(begin, dtype=float),
        end=np.concatenate(end, dtype=float),
        regime=np.array(np.zeros(first_segment[-1]) if regime is None else regime, dtype=np.int64),
        first_row=np.concatenate([*first_row, [rows]], dtype=np.int64),
        times=np.concatenate(times, dtype=float),
    )


@linked
def allocate(schedule: Schedule, steps: int, rows: int, columns: int) -> Solution:
    """Room for a solution whose tape holds so many ``steps``, in a ``series`` of that shape."""
    n, segments = schedule.members.shape[1], len(schedule.begin)
    x, arrival = np.empty((len(schedule.times), n)), np.empty((segments, n))
    first_step, clock = np.empty(segments + 1, np.int64), np.empty((steps, 2))
    return Solution(x, arrival, first_step, clock, np.empty((rows, columns)), x)


@inlined
def most_members(schedule: Schedule) -> int:
    """The greatest number of species in any culture, and at least 1."""
    most = 1
    for size in schedule.size:
        most = max(most, size)
    return most


@linked
def layout_of(inputs: Inputs) -> Layout:
    """The layout that these inputs have."""
    return Layout(len(inputs.r), inputs.extra.shape[2], inputs.shift, inputs.programs)


@inlined
def input_count(layout: Layout) -> int:
    """The length of the flat inputs."""
    n = layout.shift.shape[1]
    return layout.regimes * n * (1 + n + layout.extras) + layout.shift.size


@linked
def split(flat_inputs: Any, layout: Layout) -> tuple[Any, Any, Any, Any]:
    """Views of ``r``, ``A``, ``extra`` and ``added``. End to end, they are the *flat inputs*."""
    regimes, (segments, n) = layout.regimes, layout.shift.shape
    first_A, first_extra = regimes * n, regimes * n * (1 + n)
    first_added = first_extra + regimes * n * layout.extras
    return (
        block(flat_inputs, 0, (regimes, n)),
        block(flat_inputs, first_A, (regimes, n, n)),
        block(flat_inputs, first_extra, (regimes, n, layout.extras)),
        block(flat_inputs, first_added, (segments, n)),
    )


@linked
def inputs_of(flat_inputs: Floats, layout: Layout) -> Inputs:
    """The inputs that have these values, and no jumps but the known ones."""
    r, A, extra, added = split(flat_inputs, layout)
    keep = np.empty(added.shape)
    keep[:] = 1.0
    return Inputs(r, A, extra, added, keep, layout.shift.copy(), layout.programs)


@inlined
def rare_growth(r: Floats, extra: Floats, regime: int, i: int) -> float:
    """A species' per-capita growth when all are rare."""
    return r[regime, i] + extra[regime, i, FORCING]


@inlined
def enters(schedule: Schedule, c: int, s: int) -> bool:
    """Whether a culture begins this segment under rates that it did not have before."""
    return bool(s == schedule.first_segment[c] or schedule.regime[s] != schedule.regime[s - 1])


def inputs_by_culture(schedule: Schedule, layout: Layout, wanted: Bools) -> Ints:
    """The places of the ``wanted`` inputs of each culture, ``(cultures, most)``, padded by -1."""
    r, A, extra, added = split(np.arange(len(wanted)), layout)
    cultures = []
    for c, (first, last) in enumerate(pairwise(schedule.first_segment)):
        held = schedule.members[c, : schedule.size[c]]
        regimes = np.unique(schedule.regime[first:last])
        rates = r[regimes][:, held], A[np.ix_(regimes, held, held)], extra[regimes][:, held]
        positions = np.concatenate([*rates, added[first:last, held]], axis=None)
        cultures.append(positions[wanted[positions]])
    table = np.full((len(cultures), max(map(len, cultures))), -1)
    for row, positions in zip(table, cultures, strict=True):
        row[: len(positions)] = positions
    return table
