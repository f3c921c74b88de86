"""The curves that parameter values imply, for the cultures of the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, finite_array
from gause_bayes.base.errors import DataError
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.timeline import Timeline, make_timeline
from gause_bayes.solver.taylor import solve_draws

TOLERANCE = 1e-9
MAX_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Bands:
    """Curves with their intervals. The rows are each culture's ``times`` in turn."""

    times: Sequence[Floats]
    prob: float
    curve: Floats  #: (3, rows, species): estimate, lower and upper, for the whole culture
    count: Floats | None = None  #: the same for a new count, in the sample
    blown_up: float = 0.0  #: the share of draws that blow up by the last time

    def by_culture(self, sampled_fraction: float) -> list[Floats]:
        """On the scale of the counts: the curve, its limits, and those of a count if known."""
        layers = self.curve * sampled_fraction
        if self.count is not None:
            layers = np.concatenate([layers, self.count[1:]])
        return np.split(layers, np.cumsum([len(own) for own in self.times])[:-1], axis=1)


def output_times(data: Observations, times: ArrayLike | None) -> list[Floats]:
    """Each culture's distinct ascending times: its own, or those of ``times`` from its start."""
    if times is None:
        return [np.unique(culture.times) for culture in data.series]
    wanted = np.unique(finite_array(times, "times"))
    first = min(culture.times[0] for culture in data.series)
    if not len(wanted) or wanted[0] < first:
        raise DataError(
            f"The curves begin with the first count, at {data.time_name} {first:.10g}. Give times "
            "from then on, in the units of the data."
        )
    return [wanted[wanted >= culture.times[0]] for culture in data.series]


def drawing_times(data: Observations, model: Model, times: ArrayLike | None) -> list[Floats]:
    """Each culture's grid for a smooth curve over its counts, and on to the last of ``times``."""
    last = max(np.max(own, initial=-np.inf) for own in output_times(data, times))
    fewest, grids = int(np.clip(1200 / len(data.cultures), 50, 200)), []
    for culture in data.series:
        start, counted = culture.times[0], culture.times[-1]
        end = counted if times is None else max(counted, last)
        stretch = (end - start) / (counted - start) if counted > start else 150
        points = np.clip(3 * stretch * len(np.unique(culture.times)), fewest, 1500)
        grids.append(with_pulses(np.linspace(start, end, int(points)), model))
    return grids


def with_pulses(grid: Floats, model: Model) -> Floats:
    """An ascending grid, with a point on either side of each jump that it spans."""
    jumps = np.array([pulse.time for pulse in model.pulses if grid[0] < pulse.time <= grid[-1]])
    return np.unique([*grid, *jumps, *np.maximum(jumps - 1e-6 * np.ptp(grid), grid[0])])


def trajectories(
    data: Observations,
    model: Model,
    parameters: Parameters,
    times: Sequence[Floats] | None = None,
    rng: np.random.Generator | None = None,
) -> Floats:
    """Abundance ``(draws, rows, species)``; the rows are each culture's ``times`` in turn.

    By default they are the rows of the data. An absent species is 0, and a draw is NaN from the
    time that it blows up. Under process noise, ``rng`` draws what the counts did not pin down:
    the shocks after the last count, and the wandering between two counts.
    """
    timeline = make_timeline(data, model, times)
    schedule, (segment, species, pulse) = timeline.schedule, timeline.pulses.T
    added = np.zeros((len(parameters), len(schedule.begin), len(data.species)))
    added[:, schedule.first_segment[:-1]] = parameters.N0
    added[:, segment, species] = parameters.pulse[:, pulse]
    shift = np.zeros(added.shape)
    if parameters.process_sigma is not None:
        if rng is not None:
            spans = np.sqrt(np.diff(timeline.cell_edges))
            noise = rng.standard_normal((len(parameters), len(spans), len(data.species)))
            shift[:, timeline.cell_segment] = noise * spans * parameters.process_sigma[:, None]
        if parameters.shock is not None:
            shift[:, timeline.cell_segment[timeline.cell_observed]] = parameters.shock
    r, A = np.array(parameters.r, order="C"), np.array(parameters.A, order="C")
    with np.errstate(divide="ignore", over="ignore"):
        x = solve_draws(schedule, r, A, np.log(added), shift, TOLERANCE, MAX_STEPS)
        if parameters.process_sigma is not None:
            _spread_shocks(x, timeline, shift, parameters.process_sigma, rng)
        return np.exp(x, out=x)


def _spread_shocks(
    x: Floats, timeline: Timeline, shift: Floats, scale: Floats, rng: np.random.Generator | None
) -> None:
    """Turn each cell's one jump into a Brownian bridge, which leaves the cell's ends alone."""
    schedule = timeline.schedule
    bounds = schedule.first_row[schedule.first_segment]
    for c in np.unique(timeline.cell_culture):
        own = timeline.cell_culture == c
        edges, segments = timeline.cell_edges[own], timeline.cell_segment[own]
        times = schedule.times[bounds[c] : bounds[c + 1]]
        if not len(times):
            continue
        cell = np.minimum(np.searchsorted(edges[:, 1], times), len(edges) - 1)
        low, high = edges[cell].T
        done = np.clip((times - low) / (high - low), 0, 1)
        part = done - (times >= schedule.begin[segments[cell]])
        rows = x[:, bounds[c] : bounds[c + 1]]
        rows += shift[:, segments[cell]] * part[:, None]
        if rng is not None:
            # One Brownian path through all the times, so that a draw's rows belong together.
            knots, at = np.unique([times, low, high], return_inverse=True)
            walk = rng.standard_normal((len(x), len(knots), x.shape[2]))
            walk *= np.sqrt(np.diff(knots, prepend=knots[:1]))[:, None] * scale[:, None]
            np.cumsum(walk, axis=1, out=walk)
            now, first, last = (walk[:, place] for place in at.reshape(3, -1))
            rows += now - first - done[:, None] * (last - first)


def long_frame(data: Observations, times: Sequence[Floats], **columns: Floats) -> pd.DataFrame:
    """``culture, time, species`` and ``columns``, each ``(rows, species)``, for those present."""
    culture = np.repeat(np.arange(len(times)), [len(own) for own in times])
    rows, species = np.nonzero(np.array([c.present for c in data.series])[culture])
    return pd.DataFrame(
        {
            "culture": np.array(data.cultures, dtype=object)[culture[rows]],
            "time": np.concatenate(times)[rows],
            "species": np.array(data.species, dtype=object)[species],
            **{name: values[rows, species] for name, values in columns.items()},
        }
    )
