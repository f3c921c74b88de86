"""When each culture starts, takes a pulse or takes a shock, laid out for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.errors import DataError
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Culture, Observations
from gause_bayes.solver.schedule import Schedule, make_schedule

#: A long gap or a forecast takes at most this many shocks, however dense the counts.
MOST_CELLS = 2000


@dataclass(frozen=True, eq=False)
class Timeline:
    """A schedule, in time since each culture's start, and what happens at its jumps.

    Under process noise, time is cut into cells, and each cell's shock falls at its middle.
    """

    schedule: Schedule
    founders: Bools  #: (cultures, species): who is there from the start
    pulses: Ints  #: (additions, 3): segment, species, and index in the model's pulses
    cell_segment: Ints  #: (cells,): the segment that begins with the cell's shock
    cell_culture: Ints  #: (cells,)
    cell_edges: Floats  #: (cells, 2)
    cell_observed: Bools  #: (cells,): false for a cell after the culture's last count


def make_timeline(
    data: Observations, model: Model, times: Sequence[Floats] | None = None, pace: float = 1.0
) -> Timeline:
    """Lay out ascending output ``times`` for each culture; by default, those of the data.

    The schedule's times are multiplied by ``pace``.
    """
    given = _pulses_by_culture(data, model)
    founders = np.array([culture.present for culture in data.series])
    outputs, jumps, pulses, cells, segments = [], [], [], [], 0
    for c, culture in enumerate(data.series):
        start, last = culture.times[0], culture.times[-1]
        wanted = culture.times if times is None else times[c]
        horizon = np.max(wanted, initial=last)
        edges = _edges(data, culture, horizon) if model.process_noise else np.zeros(1)
        middles = (edges[:-1] + edges[1:]) / 2
        due = [(k, i, t - start) for k, i, t in given[c] if t <= horizon]
        begins = np.unique([0.0, *middles, *(t for _, _, t in due)])
        for k, i, t in due:
            pulses.append((segments + np.searchsorted(begins, t), i, k))
            founders[c, i] &= (culture.values[culture.times - start < t, i] > 0).any()
        place = segments + np.searchsorted(begins, middles)
        columns = place, np.full(len(place), c), edges[:-1], edges[1:], middles < last - start
        cells.append(np.column_stack(columns))
        outputs.append((wanted - start) * pace)
        jumps.append(begins * pace)
        segments += len(begins)
    table = np.concatenate(cells)
    return Timeline(
        make_schedule(outputs, jumps, [culture.present for culture in data.series]),
        founders,
        np.array(pulses, dtype=np.int64).reshape(-1, 3),
        table[:, 0].astype(np.int64),
        table[:, 1].astype(np.int64),
        table[:, 2:4] * pace,
        table[:, 4] > 0,
    )


def _edges(data: Observations, culture: Culture, horizon: float) -> Floats:
    """Cells end at the counts. Long gaps and the future are cut at the usual gap between them."""
    counted = np.unique(culture.times) - culture.times[0]
    timed = [culture] if len(counted) > 1 else data.series
    usual = np.median(np.concatenate([np.diff(np.unique(other.times)) for other in timed]))
    edges = [np.zeros(1)]
    for low, high in pairwise(counted):
        parts = int(np.clip((high - low) / usual + 0.25, 1, 20))
        edges.append(np.linspace(low, high, parts + 1)[1:])
    ahead = horizon - culture.times[-1]
    if ahead > 0:
        step = max(usual / 2, ahead / MOST_CELLS)
        edges.append(counted[-1] + step * np.arange(1, np.ceil(ahead / step) + 1))
    return np.concatenate(edges)


def _pulses_by_culture(data: Observations, model: Model) -> list[list[tuple[int, int, float]]]:
    """For each culture, its pulses as (index in the model, species, time)."""
    found: list[list[tuple[int, int, float]]] = [[] for _ in data.series]
    for k, pulse in enumerate(model.pulses):
        what = f"The pulse of {pulse.species!r} at time {pulse.time:g}"
        if pulse.species not in data.species:
            raise DataError(f"{what} names no species. Choose from: {', '.join(data.species)}.")
        if pulse.culture not in (None, *data.cultures):
            raise DataError(
                f"{what} names the culture {pulse.culture!r}. Choose from: "
                f"{', '.join(data.cultures)}."
            )
        i = data.species.index(pulse.species)
        holders = [
            c
            for c, culture in enumerate(data.series)
            if pulse.culture in (None, culture.name) and culture.present[i]
        ]
        if not holders:
            raise DataError(f"{what} goes to a culture where it is never counted. Remove it.")
        started = [c for c in holders if data.series[c].times[0] < pulse.time]
        if not started:
            raise DataError(f"{what} is not after the first count, so N0 includes it. Remove it.")
        if pulse.amount is None and all(data.series[c].times[-1] < pulse.time for c in started):
            raise DataError(
                f"{what} comes after the last count, so its amount cannot be estimated. Give the "
                "amount, or remove it."
            )
        for c in started:
            if any(other[1:] == (i, pulse.time) for other in found[c]):
                raise DataError(f"{what} is given twice. Give one pulse with the total amount.")
            found[c].append((k, i, pulse.time))
    return found
