"""The curves that parameter values imply in the cultures of a design."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Bools, BySpecies, Floats, by_species, finite_array
from gause_bayes.base.errors import DataError, counted
from gause_bayes.base.progress import Stage, stage
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import Action, CulturePlan, Design
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.shorthands import needed_times, with_shorthands
from gause_bayes.experiment.timeline import Cells, Timeline, make_timeline
from gause_bayes.solver.kernels import solve_draws

#: The local error in log abundance, and the steps past which a draw counts as blown up.
CURVE_TOLERANCE, CURVE_STEPS = 1e-9, 100_000
#: The most numbers in one array. Larger jobs are done in batches.
MOST_VALUES = 2_000_000
#: The most times that one prediction or simulation gives, summed over its cultures.
MOST_TIMES = 1_000_000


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
        """Each culture's curve, its limits and any limits of a count, on the scale of counts."""
        layers = self.curve
        if not self.relative:
            layers = layers * sampled_fraction + (0.0 if self.blank is None else self.blank)
        if self.count is not None:
            layers = np.concatenate([layers, self.count[1:]])
        return np.split(layers, np.cumsum([len(each) for each in self.times])[:-1], axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class NewPlan(CulturePlan):
    """A culture that has no readings yet."""

    like: CulturePlan  #: a culture of the data, whose gaps between readings a ``change`` spans

    @property
    def as_read(self) -> CulturePlan:
        """This culture, as if it were read at the same times since its start as the other."""
        return replace(
            self, times=self.like.times - self.like.start + self.start, read=self.like.read
        )


def with_total(design: Design, abundance: Floats) -> Floats:
    """Abundance ``(..., species)``, followed by its sum if the design reads totals."""
    if design.columns == design.species:
        return abundance
    return np.concatenate([abundance, abundance.sum(axis=-1, keepdims=True)], axis=-1)


def usual_blank(design: Design, parameters: Parameters) -> Floats | None:
    """The median baseline of each column."""
    if parameters.baseline is None:
        return None
    return np.asarray(np.median(parameters.baseline, axis=0)[: len(design.columns)])


def check_times(times: object, cultures: int) -> None:
    """Refuse too many times, before a range of them is made into an array."""
    count = len(times) if isinstance(times, Sized) and getattr(times, "ndim", 1) > 0 else 1
    if count * cultures > MOST_TIMES:
        raise DataError(
            f"{count:,} times in {counted(cultures, 'culture')} is more than the limit of "
            f"{MOST_TIMES:,} times in all. Ask for fewer, or make several calls."
        )


def distinct_times(times: ArrayLike, cultures: int = 1, name: str = "times") -> Floats:
    """A user's times, in ascending order and each once."""
    check_times(times, cultures)
    return np.unique(finite_array(times, name))


def output_times(design: Design, times: ArrayLike | None) -> list[Floats]:
    """Each culture's distinct ascending times: its own, or those of ``times`` from its start."""
    if times is None:
        return [np.unique(plan.times) for plan in design.cultures]
    wanted = distinct_times(times, len(design.cultures))
    first = min(plan.start for plan in design.cultures)
    each = [wanted[plan.on_events(wanted) >= plan.start] for plan in design.cultures]
    if not len(wanted) or max(map(len, each)) < len(wanted):
        raise DataError(
            f"The curves begin with the first count or the start, at {design.time_name} "
            f"{first:.10g}. Give times from then on, in the units of the data."
        )
    return each


def drawing_times(design: Design, times: ArrayLike | None) -> list[Floats]:
    """Each culture's grid for a smooth curve over its counts, and on to the last of ``times``."""
    last = max(np.max(each, initial=-np.inf) for each in output_times(design, times))
    fewest, grids = int(np.clip(1200 / len(design.cultures), 50, 200)), []
    for plan in design.cultures:
        start, last_count = plan.start, plan.times[-1]
        end = last_count if times is None else max(last_count, last)
        stretch = (end - start) / (last_count - start) if last_count > start else 150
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


def arrived(plan: CulturePlan, times: Floats) -> Bools:
    """Whether each species has been put into the culture by each time, ``(times, species)``."""
    arrival = np.full(len(plan.present), np.inf)
    for event in plan.events:
        if event.action is Action.ADD:
            arrival[event.species] = min(arrival[event.species], event.time)
    return np.asarray(times[:, None] >= arrival)


def by_state(values: BySpecies, system: UserSystem, name: str) -> Floats:
    """A user's number for each state of the equations, with 0 for each shorthand."""
    states, array = system.equations.states, np.zeros(len(system.species))
    for key in dict(values) if isinstance(values, Mapping | pd.Series) else ():
        if isinstance(key, str) and key not in states:
            raise DataError(f"{name} names {key!r}, which is no state. Give: {', '.join(states)}.")
    array[[system.species.index(state) for state in states]] = by_species(values, states, name)
    return array


def helpers(system: UserSystem) -> Bools:
    """Which species are shorthands that other lines use, and that are not read."""
    used = {token.text for line in system.equations.lines for token in line.names}
    return np.isin(system.species, list(used - {*system.equations.states, *system.observed}))


def blown_up(design: Design, curves: Floats) -> Bools:
    """Where ``curves (..., columns)`` have blown up. A shorthand that is 0/0 has not."""
    lost = ~np.isfinite(curves)
    if isinstance(design.system, UserSystem):
        lost[:] = lost[..., design.system.states].any(axis=-1, keepdims=True)
    return lost


def batches(count: int, size: int) -> Iterator[slice]:
    """Slices that cover ``count`` items of ``size`` numbers, each within ``MOST_VALUES``."""
    step = max(1, MOST_VALUES // max(size, 1))
    return (slice(first, first + step) for first in range(0, count, step))


def in_batches(work: Callable[[slice], Floats], shape: tuple[int, ...], size: int = 0) -> Floats:
    """Fill an array a few draws at a time. The work on a draw may hold ``size`` more numbers."""
    result = np.empty(shape)
    for some in batches(shape[0], math.prod(shape[1:]) + size):
        result[some] = work(some)
    return result


def only_in(design: Design, c: int, times: Floats) -> list[Floats]:
    """Output times for a design: ``times`` for culture ``c``, and none for the others."""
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
    if not isinstance(system := design.system, UserSystem):
        return _states(design, parameters, times, rng)
    asked = [plan.times for plan in design.cultures] if times is None else times
    plans = [plan.as_read if isinstance(plan, NewPlan) else plan for plan in design.cultures]
    needed = [needed_times(system, *pair) for pair in zip(plans, asked, strict=True)]
    edges = np.cumsum([len(each) for each in needed])[:-1]
    states = np.split(_states(design, parameters, needed, rng), edges, axis=1)
    curves = [
        with_shorthands(system, plan, parameters.plain(c), asked[c], states[c])
        for c, plan in enumerate(plans)
    ]
    return np.concatenate(curves, axis=1)


def _states(
    design: Design,
    parameters: Parameters,
    times: Sequence[Floats] | None,
    rng: np.random.Generator | None,
) -> Floats:
    """The trajectories of all that the solver follows."""
    timeline, n = make_timeline(design, times), len(design.species)
    shape = len(parameters), len(timeline.schedule.times), n
    with stage(total=len(parameters)) as bar:

        def abundance(some: slice) -> Floats:
            with np.errstate(over="ignore", invalid="ignore"):
                return _abundance(timeline, parameters.take(some), design.rates, rng, bar)

        return in_batches(abundance, shape, len(timeline.schedule.begin) * n)


def _abundance(
    timeline: Timeline,
    parameters: Parameters,
    rates: Floats | None,
    rng: np.random.Generator | None,
    bar: Stage,
) -> Floats:
    if (scale := parameters.process_sigma) is not None:
        parameters = replace(parameters, shock=_all_shocks(timeline.cells, parameters, rates, rng))
    inputs = timeline.inputs(parameters)
    system, x = timeline.system, _solve(timeline, inputs, bar)
    abundance = (
        np.where(system.linear, x, np.exp(x)) if isinstance(system, UserSystem) else np.exp(x)
    )
    if scale is not None:
        abundance *= np.exp(_bridges(timeline, inputs[-1], scale, rng))
    return abundance


def _all_shocks(
    cells: Cells, parameters: Parameters, rates: Floats | None, rng: np.random.Generator | None
) -> Floats:
    """The shocks ``(draws, cells, species)``: those that were fitted, and new ones for the rest.

    Real growth rates drift, and a fit takes that for shocks. So after the last count each draw's
    growth also shifts for good, by as much as would move a species as far as its shocks do.
    """
    assert parameters.process_sigma is not None
    scale, length = parameters.process_sigma[:, None], cells.length[:, None]
    shock = np.zeros((len(scale), len(length), scale.shape[2]))
    if rng is not None:
        shock = rng.standard_normal(shock.shape) * np.sqrt(length) * scale
    if parameters.shock is not None:
        if rng is not None and rates is not None:
            shock += rng.standard_normal(scale.shape) * np.sqrt(rates / 2) * scale * length
        shock[:, cells.observed] = parameters.shock
    return shock


def _solve(timeline: Timeline, inputs: Sequence[Floats], bar: Stage) -> Floats:
    """Call the solver on more draws at a time while it is quick, since Ctrl-C waits for it."""
    parts, done, size, solved = [], 0, 4, (timeline.system, timeline.schedule)
    while done < len(inputs[0]):
        r, A, extra, added, shift = (array[done : done + size] for array in inputs)
        began, some = time.monotonic(), (r, A, extra, added, shift)
        parts.append(solve_draws(*solved, *some, CURVE_TOLERANCE, CURVE_STEPS))
        bar.advance(len(parts[-1]))
        done += size
        size *= 4 if time.monotonic() - began < 0.1 else 1
    return np.concatenate(parts)


def _bridges(
    timeline: Timeline, shift: Floats, scale: Floats, rng: np.random.Generator | None
) -> Floats:
    """What to add to log abundance, to turn each cell's one jump into a Brownian bridge."""
    schedule, cells = timeline.schedule, timeline.cells
    x = np.zeros((len(shift), len(schedule.times), shift.shape[2]))
    for c, span in enumerate(schedule.culture_rows):
        places, times = np.flatnonzero(cells.culture == c), schedule.times[span]
        if not len(times) or not len(places):
            continue
        cell = places[np.minimum(np.searchsorted(cells.end[places], times), len(places) - 1)]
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
    return x


def long_frame(design: Design, times: Sequence[Floats], **columns: Floats) -> pd.DataFrame:
    """A table of ``culture, time, species`` and ``columns (rows, species)``, for those present."""
    culture = np.repeat(np.arange(len(times)), [len(each) for each in times])
    rows, species = np.nonzero(np.array([plan.present for plan in design.cultures])[culture])
    names = np.array([plan.name for plan in design.cultures], dtype=object)
    table = {
        "culture": names[culture[rows]],
        "time": np.concatenate(times)[rows],
        "species": np.array(design.species, dtype=object)[species],
    }
    return pd.DataFrame(table | {name: values[rows, species] for name, values in columns.items()})
