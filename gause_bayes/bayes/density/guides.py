"""The shocks as the compiled density takes them, and the guide with which a search begins."""

import numpy as np

from gause_bayes.base.arrays import Ints, Records
from gause_bayes.bayes.density.shocks import CELL, PATH, READING, SHOCK, Guide
from gause_bayes.classical.starts import filled_series, zero_floor
from gause_bayes.problem.problem import Problem

#: The variance of the log of a large count, as a guess at the state half a cell away from it.
_GUESS_VARIANCE = 0.02


def pack_shocks(problem: Problem) -> Records:
    """The ``shocks`` of ``Packed``."""
    if "shock" not in problem.timeline.jumps:
        return np.empty(0, SHOCK)
    jumps = problem.timeline.jumps["shock"]
    shocks = np.empty(len(jumps.segment), SHOCK)
    shocks["segment"], shocks["species"] = jumps.segment, jumps.species
    shocks["length"] = problem.timeline.cells.length[jumps.source[0]]
    return shocks


def culture_of(problem: Problem, segments: Ints) -> Ints:
    """The culture of each of these segments."""
    return np.searchsorted(problem.timeline.schedule.first_segment, segments, "right") - 1


def pack_cells(problem: Problem, shocks: Records, reading_cells: Ints) -> Records:
    """The ``cells`` of a guide whose readings lie in these cells, in ascending order."""
    segments, first, size = np.unique(shocks["segment"], return_index=True, return_counts=True)
    cells = np.empty(len(first), CELL)
    cells["first"], cells["size"] = first, size
    cells["first_reading"] = np.searchsorted(reading_cells, np.arange(len(cells)))
    cells["readings"] = np.bincount(reading_cells, minlength=len(cells))
    cells["follows"] = np.diff(culture_of(problem, segments), prepend=-1) == 0
    return cells


def guide_by_counts(problem: Problem, shocks: Records) -> Guide:
    """A guide that knows no dynamics, and draws each state toward the counts on either side."""
    cultures = culture_of(problem, shocks["segment"])
    _, first, cell = np.unique(shocks["segment"], return_index=True, return_inverse=True)
    logs, times = np.full(len(shocks), np.nan), problem.timeline.schedule.begin[shocks["segment"]]
    for c, (counted, values) in enumerate(filled_series(problem) if len(shocks) else ()):
        for i in np.flatnonzero(problem.apparent.series[c].counted):
            own = (cultures == c) & (shocks["species"] == i)
            series = np.log(np.where(values[:, i] > 0, values[:, i], np.nan))
            logs[own] = np.interp(times[own], counted, series)
    seen = np.flatnonzero(~np.isnan(logs))
    readings = np.zeros(len(seen), READING)
    readings["power"] = -1
    readings["known"] = zero_floor(problem)[shocks["species"][seen]] / np.exp(logs[seen])
    readings["known"] = _GUESS_VARIANCE + np.minimum(readings["known"], 1) ** 2
    cells, lines = pack_cells(problem, shocks, cell[seen]), len(shocks) + np.arange(len(seen))
    by_state = np.zeros((len(shocks) + len(seen), cells["size"].max(initial=0)))
    by_state[lines, seen - first[cell[seen]]] = 1.0
    return Guide(
        cells,
        readings,
        constants=np.append(np.zeros(len(shocks)), -logs[seen]),
        by_state=by_state,
        path=np.empty(0, PATH),
    )
