"""What the solver is given: a schedule of cultures and segments, and the inputs for each."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.compilation import linked


class Schedule(NamedTuple):
    """What the solver is to integrate.

    A culture is a run of segments. Where one begins, the state may jump and the rates may change.
    A row is one output time; a row at a jump gets the state after it.
    """

    members: Annotated[Ints, 2]  #: (cultures, species): the species that a culture holds come first
    size: Ints  #: (cultures,): how many it holds
    first_segment: Ints  #: (cultures + 1,)
    begin: Floats  #: (segments,)
    end: Floats  #: (segments,)
    regime: Ints  #: (segments,): which set of rates is in force, numbered from 0
    first_row: Ints  #: (segments + 1,)
    times: Floats  #: (rows,), ascending within a culture

    @property
    def culture_rows(self) -> list[slice]:
        """Each culture's rows."""
        return [slice(*ends) for ends in pairwise(self.first_row[self.first_segment].tolist())]


class Inputs(NamedTuple):
    """The numbers of one solution.

    Where a segment begins, log abundance ``x`` becomes ``logaddexp(keep · x + shift, added)``. A
    culture starts empty, so its first ``added`` is log N0.
    """

    r: Floats  #: (regimes, species)
    A: Floats  #: (regimes, species, species)
    added: Floats  #: (segments, species): the log of an amount, or -inf for none
    keep: Floats  #: (segments, species): 1, unless a sampler pulls the state toward a count
    shift: Floats  #: (segments, species): the log of a factor


def make_schedule(
    times: Sequence[Floats],
    jumps: Sequence[Floats],
    present: Sequence[np.ndarray],
    regime: Ints | None = None,
) -> Schedule:
    """Lay out cultures, each given by its ascending output times, jump times and species mask.

    A culture's first jump is its start, and no output time may precede it. By default, all
    segments share one ``regime``.
    """
    begin, end, first_row, rows = [], [], [], 0
    for outputs, starts in zip(times, jumps, strict=True):
        begin.append(starts)
        end.append(np.append(starts[1:], np.max(outputs, initial=starts[-1])))
        first_row.append(rows + np.searchsorted(outputs, starts))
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
def split(slots: Any, segments: int, species: int) -> tuple[Any, Any, Any]:
    """Views of ``r``, ``A`` and ``added``. Laid end to end in that order, they are the *slots*."""
    rates = len(slots) - segments * species
    regimes = rates // (species + species * species)
    return (
        slots[: regimes * species].reshape((regimes, species)),
        slots[regimes * species : rates].reshape((regimes, species, species)),
        slots[rates:].reshape((segments, species)),
    )


@linked
def inputs_of(slots: Floats, segments: int, species: int) -> Inputs:
    """The inputs with these values in their slots, and no other jumps."""
    r, A, added = split(slots, segments, species)
    keep = np.empty(added.shape)
    keep[:] = 1.0
    return Inputs(r, A, added, keep, np.zeros(added.shape))


def slots_by_culture(schedule: Schedule, wanted: Bools) -> Ints:
    """Those of the ``wanted`` slots that each culture reads, ``(cultures, most)``, padded by -1."""
    r, A, added = split(np.arange(len(wanted)), len(schedule.begin), schedule.members.shape[1])
    found = []
    for c, (first, last) in enumerate(pairwise(schedule.first_segment)):
        held = schedule.members[c, : schedule.size[c]]
        regimes = np.unique(schedule.regime[first:last])
        own = r[regimes][:, held], A[np.ix_(regimes, held, held)], added[first:last, held]
        slots = np.concatenate(own, axis=None)
        found.append(slots[wanted[slots]])
    table = np.full((len(found), max(map(len, found))), -1)
    for row, slots in zip(table, found, strict=True):
        row[: len(slots)] = slots
    return table
