"""The curves that parameter values imply in the cultures of a design."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, finite_array
from gause_bayes.base.errors import DataError
from gause_bayes.problem.design import CulturePlan, Design
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.timeline import Timeline, make_timeline
from gause_bayes.solver.kernels import solver_of

#: The local error in log abundance, and the steps past which a draw counts as blown up.
CURVE_TOLERANCE, CURVE_STEPS = 1e-9, 100_000


@dataclass(frozen=True, eq=False)
class Bands:
    """Curves with their intervals. The rows are each culture's ``times`` in turn."""

    times: Sequence[Floats]
    prob: float
    curve: Floats  #: (3, rows, columns): estimate, lower and upper; see ``with_total``
    count: Floats | None = None  #: the same for a new count, in the sample
    blown_up: float = 0.0  #: the share of draws that blow up by the last time
    blank: Floats | None = None  #: (columns,): what is added to each reading
    relative: bool = False  #: whether the species' columns are shares

    def by_culture(self, sampled_fraction: float) -> list[Floats]:
        """On the scale of the counts: the curve, its limits, and those of a count if known."""
        layers = self.curve
        if not self.relative:
            layers = layers * sampled_fraction + (0.0 if self.blank is None else self.blank)
        if self.count is not None:
            layers = np.concatenate([layers, self.count[1:]])
        return np.split(layers, np.cumsum([len(own) for own in self.times])[:-1], axis=1)


def with_total(design: Design, abundance: Floats) -> Floats:
    """``(..., species)`` as the design's ``columns``: followed by their sum, if that was read."""
    if design.columns == design.species:
        return abundance
    return np.concatenate([abundance, abundance.sum(axis=-1, keepdims=True)], axis=-1)


def usual_blank(design: Design, parameters: Parameters) -> Floats | None:
    """The median baseline of each column."""
    if parameters.baseline is None:
        return None
    return np.asarray(np.median(parameters.baseline, axis=0)[: len(design.columns)])


def output_times(design: Design, times: ArrayLike | None) -> list[Floats]:
    """Each culture's distinct ascending times: its own, or those of ``times`` from its start."""
    if times is None:
        return [np.unique(plan.times) for plan in design.cultures]
    wanted = np.unique(finite_array(times, "times"))
    first = min(plan.start for plan in design.cultures)
    if not len(wanted) or wanted[0] < first:
        raise DataError(
            f"The curves begin with the first count or the start, at {design.time_name} "
            f"{first:.10g}. Give times from then on, in the units of the data."
        )
    return [wanted[wanted >= plan.start] for plan in design.cultures]


def drawing_times(design: Design, times: ArrayLike | None) -> list[Floats]:
    """Each culture's grid for a smooth curve over its counts, and on to the last of ``times``."""
    last = max(np.max(own, initial=-np.inf) for own in output_times(design, times))
    fewest, grids = int(np.clip(1200 / len(design.cultures), 50, 200)), []
    for plan in design.cultures:
        start, counted = plan.start, plan.times[-1]
        end = counted if times is None else max(counted, last)
        stretch = (end - start) / (counted - start) if counted > start else 150
        cycles = int(np.sum(plan.protocol.times < end))
        points = np.clip(max(3 * stretch * len(np.unique(plan.times)), 20 * cycles), fewest, 1500)
        grids.append(with_jumps(np.linspace(start, end, int(points)), plan))
    return grids


def with_jumps(grid: Floats, plan: CulturePlan) -> Floats:
    """An ascending grid, with a point on either side of each of the culture's events within it."""
    step, protocol = 1e-6 * np.ptp(grid), plan.protocol
    jumps = np.array([event.time for event in plan.events])
    points = np.concatenate(
        [jumps - step, jumps, protocol.times, protocol.times + step, protocol.turns]
    )
    return np.union1d(grid, points[(grid[0] < points) & (points < grid[-1])])


def only_in(design: Design, c: int, times: Floats) -> list[Floats]:
    """``times`` for one culture, and none for the others."""
    return [times if k == c else times[:0] for k in range(len(design.cultures))]


def trajectories(
    design: Design,
    parameters: Parameters,
    times: Sequence[Floats] | None = None,
    rng: np.random.Generator | None = None,
) -> Floats:
    """Abundance ``(draws, rows, species)``; the rows are each culture's ``times`` in turn.

    By default they are the rows of the data. An absent species is 0, and a draw is NaN from the
    time that it blows up. Under process noise, ``rng`` draws what the counts did not pin down:
    the shocks after the last count, and the wandering between two counts.
    """
    timeline, scale = make_timeline(design, times), parameters.process_sigma
    if scale is not None:
        cells = timeline.cells
        shock = np.zeros((len(parameters), len(cells.end), len(design.species)))
        if rng is not None:
            shock = (
                rng.standard_normal(shock.shape) * np.sqrt(cells.length)[:, None] * scale[:, None]
            )
        if parameters.shock is not None:
            shock[:, cells.observed] = parameters.shock
        parameters = replace(parameters, shock=shock)
    r, A, extra, added, shift = timeline.inputs(parameters)
    solve = solver_of(timeline.layout).solve_draws
    x: Floats = solve(timeline.schedule, r, A, extra, added, shift, CURVE_TOLERANCE, CURVE_STEPS)
    if scale is not None:
        _spread_shocks(x, timeline, shift, scale, rng)
    with np.errstate(over="ignore"):
        return np.exp(x, out=x)


def _spread_shocks(
    x: Floats, timeline: Timeline, shift: Floats, scale: Floats, rng: np.random.Generator | None
) -> None:
    """Turn each cell's one jump into a Brownian bridge, which leaves the cell's ends alone."""
    schedule, cells = timeline.schedule, timeline.cells
    for c, span in enumerate(schedule.culture_rows):
        own, times = np.flatnonzero(cells.culture == c), schedule.times[span]
        if not len(times) or not len(own):
            continue
        cell = own[np.minimum(np.searchsorted(cells.end[own], times), len(own) - 1)]
        low, high = cells.begin[cell], cells.end[cell]
        done = np.clip((times - low) / (high - low), 0, 1)
        part = done - (times >= schedule.begin[cells.segment[cell]])
        rows = x[:, span]
        rows += shift[:, cells.segment[cell]] * part[:, None]
        if rng is not None:
            # One Brownian path through all the times, so that a draw's rows belong together.
            knots, at = np.unique([times, low, high], return_inverse=True)
            walk = rng.standard_normal((len(x), len(knots), x.shape[2]))
            walk *= np.sqrt(np.diff(knots, prepend=knots[:1]))[:, None] * scale[:, None]
            np.cumsum(walk, axis=1, out=walk)
            now, first, last = (walk[:, place] for place in at.reshape(3, -1))
            rows += now - first - done[:, None] * (last - first)


def long_frame(design: Design, times: Sequence[Floats], **columns: Floats) -> pd.DataFrame:
    """``culture, time, species`` and ``columns``, each ``(rows, species)``, for those present."""
    culture = np.repeat(np.arange(len(times)), [len(own) for own in times])
    rows, species = np.nonzero(np.array([plan.present for plan in design.cultures])[culture])
    return pd.DataFrame(
        {
            "culture": np.array([plan.name for plan in design.cultures], dtype=object)[
                culture[rows]
            ],
            "time": np.concatenate(times)[rows],
            "species": np.array(design.species, dtype=object)[species],
            **{name: values[rows, species] for name, values in columns.items()},
        }
    )
