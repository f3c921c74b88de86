"""Cultures, their segments and their output times, as flat arrays for the solver."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints


class Schedule(NamedTuple):
    """What the solver is to integrate.

    A culture is a run of segments, and the state may jump where one begins. A row is one output
    time; a row at a jump gets the state after it.
    """

    members: Ints  #: (cultures, species): the species that a culture holds come first
    size: Ints  #: (cultures,): how many it holds
    first_segment: Ints  #: (cultures + 1,)
    begin: Floats  #: (segments,)
    end: Floats  #: (segments,)
    first_row: Ints  #: (segments + 1,)
    times: Floats  #: (rows,), ascending within a culture


def make_schedule(
    times: Sequence[Floats], jumps: Sequence[Floats], present: Sequence[np.ndarray]
) -> Schedule:
    """Lay out cultures, each given by its ascending output times, jump times and species mask.

    A culture's first jump is its start, and no output time may precede it.
    """
    begin, end, first_row, rows = [], [], [], 0
    for outputs, starts in zip(times, jumps, strict=True):
        begin.append(starts)
        end.append(np.append(starts[1:], np.max(outputs, initial=starts[-1])))
        first_row.append(rows + np.searchsorted(outputs, starts))
        rows += len(outputs)
    mask = np.array(present, dtype=bool)
    return Schedule(
        members=np.argsort(~mask, axis=1, kind="stable").astype(np.int64),
        size=mask.sum(axis=1).astype(np.int64),
        first_segment=np.cumsum([0, *map(len, jumps)], dtype=np.int64),
        begin=np.concatenate(begin, dtype=float),
        end=np.concatenate(end, dtype=float),
        first_row=np.concatenate([*first_row, [rows]], dtype=np.int64),
        times=np.concatenate(times, dtype=float),
    )
