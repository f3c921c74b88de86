"""A problem and its priors, packed for the compiled density and unpacked from it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, Records
from gause_bayes.bayes.density.anchors import ANCHOR
from gause_bayes.bayes.density.bridge import Bundle, evaluate
from gause_bayes.bayes.density.handles import make_handle
from gause_bayes.bayes.density.log_posterior import COUNT, Packed
from gause_bayes.bayes.density.priors import PRIOR
from gause_bayes.bayes.density.shocks import SHOCK
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.classical.starts import filled_series
from gause_bayes.model.noise import NOISES
from gause_bayes.problem.influences import make_influences
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.priors import PriorInForce, priors_in_force, with_shocks
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.products import Product, pack
from gause_bayes.problem.rows import NOISE_SCALES

#: The solver's local error in log abundance while sampling.
SAMPLING_TOLERANCE = 1e-6
#: A step of m species costs about 12 + m (m + 2) / 4. This much is some 200 steps of two species.
_SMALL_WORK = 3000
#: This many counts fix sigma so well that an anchor would not repay its cost.
_MANY_COUNTS = 2000
_ONE_SD = np.array([0.16, 0.5, 0.84])


@dataclass(frozen=True, eq=False)
class Target:
    """The unnormalised posterior. Its points are the table's, then any shocks' innovations."""

    problem: Problem
    priors: list[PriorInForce]
    packed: Packed
    lower: Floats  #: (size,)
    upper: Floats  #: (size,)

    @property
    def size(self) -> int:
        """The length of a point."""
        return len(self.lower)

    def solver_steps(self, point: Floats) -> Ints:
        """The steps that each culture takes there."""
        solution = self.problem.solve(point, SAMPLING_TOLERANCE)
        return np.diff(solution.first_step[self.packed.schedule.first_segment])

    def effort(self, points: Floats) -> float:
        """How dear a gradient is at these points: 1 for any small problem."""
        size, steps = (
            self.packed.schedule.size,
            np.mean([self.solver_steps(p) for p in points], axis=0),
        )
        return max(1.0, float(steps @ (12 + size * (size + 2) / 4)) / _SMALL_WORK)

    def anchored(self) -> "Target":
        """The same posterior, with each ``sigma`` tied to its curve's misfit where that can be.

        Shocks need ``sigma`` before there is a curve, and a bound on it would move with the curve.
        """
        packed, anchors = self.packed, []
        if len(packed.shocks) or not self.problem.counting.noise.sum_of_squares:
            return self
        if "sigma" in self.problem.table.variation.recipes or len(packed.counts) > _MANY_COUNTS:
            return self
        for k, entry in enumerate(self.priors):
            row = entry.row
            if row.group == "sigma" and np.isinf([self.lower[k], self.upper[k]]).all():
                low, mean, high = np.log(entry.shape.quantile(_ONE_SD) / row.unit)
                own = packed.counts[packed.counts["species"] == row.species]
                seen = np.sum(own["censored"] == 0)
                anchors.append((k, row.species, seen, mean, ((high - low) / 2) ** 2))
        return replace(self, packed=packed._replace(anchors=np.array(anchors, ANCHOR)))

    def unanchored(self, results: Floats) -> Floats:
        """What the transport gave for these results: their points, less any anchors."""
        points, entries = results[..., : self.size].copy(), self.packed.anchors["entry"]
        points[..., entries] -= results[..., self.size : self.size + len(entries)]
        return points

    def parameters(self, results: Floats) -> Parameters:
        """The results of a density, in the user's units."""
        found = self.problem.table.parameters(results)
        if not len(self.packed.shocks):
            return found
        return with_shocks(self.problem, found, results[:, self.size :])


class Density:
    """A target in the coordinates of a transport. It owns what its ``handle`` points to."""

    def __init__(self, target: Target, transport: Transport, starts: Floats | None = None) -> None:
        #: (chains, size): where a sampler's chains will start
        self.starts = np.empty((0, target.size)) if starts is None else np.array(starts, order="C")
        self._bundle = Bundle(target.packed, transport, self.starts)
        self.handle = make_handle(self._bundle)
        self._address, self.size = self.handle.ctypes.data, target.size
        #: The point of the last call, then its shocks or its anchors.
        self.result = np.empty(self.size + len(target.packed.shocks) + len(target.packed.anchors))

    def __call__(self, coordinates: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        gradient = np.empty(self.size)
        return evaluate(self._address, coordinates, gradient, self.result, True), gradient


def make_target(problem: Problem) -> Target:
    """Put the priors and the counts into scaled units."""
    priors, table = priors_in_force(problem.estimable()), problem.table
    scales, sigma_places = _pack_scales(problem)
    shocks, nearby = _pack_shocks(problem)
    packed = Packed(
        schedule=problem.timeline.schedule,
        wiring=problem.wiring,
        influences=problem.influences,
        scales=scales,
        scale_influences=make_influences(table, {"sigma": sigma_places}),
        priors=np.array([_pack_prior(entry) for entry in priors], PRIOR),
        deviation_sds=table.packed(table.deviation_sds),
        counts=_pack_counts(problem, sigma_places),
        shocks=shocks,
        nearby=nearby,
        anchors=np.empty(0, ANCHOR),
        noise=list(NOISES).index(problem.model.noise),
        tolerance=SAMPLING_TOLERANCE,
        max_steps=problem.max_steps,
    )
    with np.errstate(divide="ignore"):
        bounds = table.point_of(np.transpose([(e.shape.lower, e.shape.upper) for e in priors]))
    unbounded = np.full(len(table.deviation_sds) + len(shocks), np.inf)
    return Target(
        problem, priors, packed, np.append(bounds[0], -unbounded), np.append(bounds[1], unbounded)
    )


def _pack_scales(problem: Problem) -> tuple[Records, Ints]:
    """The ``scales`` of ``Packed``, and the place of each sigma, ``(cultures, species)``."""
    table, (cultures, n) = problem.table, problem.table.shapes["N0"]
    scales = pack([Product(0.0)] * 2 * n).reshape(2, -1)
    for own, group in zip(scales, NOISE_SCALES, strict=True):
        if group in table.shapes:
            own[:] = problem.products([row for row in table.rows if row.group == group])
    if "sigma" not in table.variation.recipes:
        return scales.ravel(), np.tile(np.arange(n), (cultures, 1))
    places = 2 * n + np.arange(cultures * n).reshape(cultures, n)
    return np.append(scales.ravel(), np.tile(scales[0], cultures)), places


def _pack_prior(entry: PriorInForce) -> tuple[float, ...]:
    shape, row = entry.shape, entry.row
    loc, scale = shape.loc / row.unit, shape.scale / row.unit
    return shape.family, row.logged, loc, scale, shape.a, shape.b, 0.0


def _count_units(problem: Problem) -> tuple[Floats, Floats]:
    """Each species' unit of counts in the likelihood, and the count that a scaled 1 makes in it."""
    mean = problem.scaling.abundance * problem.counting.fraction
    unit = np.ones(len(mean)) if problem.counting.noise.whole else mean
    return unit, mean / unit


def _pack_counts(problem: Problem, sigma_places: Ints) -> Records:
    measured, (unit, mean) = problem.measurements, _count_units(problem)
    counting, counts = problem.counting.of(measured.species), np.empty(len(measured), COUNT)
    counts["row"], counts["species"] = measured.row, measured.species
    counts["scale"] = sigma_places[measured.culture, measured.species]
    counts["censored"] = (measured.value == 0) & (not counting.noise.whole)
    counts["level"] = counting.levels(measured.value, unit[measured.species])
    counts["offset"] = np.log(mean)[measured.species]
    return counts


def _pack_shocks(problem: Problem) -> tuple[Records, Floats]:
    """The ``shocks`` and ``nearby`` of ``Packed``."""
    schedule, cells = problem.timeline.schedule, problem.timeline.cells
    if "shock" not in problem.timeline.jumps:
        return np.empty(0, SHOCK), np.empty((0, len(problem.data.species)))
    series, mean, shocks, nearby = filled_series(problem), _count_units(problem)[1], [], []
    for cell, i in zip(*problem.timeline.jumps["shock"].source, strict=True):
        (times, values), s, end = series[cells.culture[cell]], cells.segment[cell], cells.end[cell]
        nearby.append(values[np.argmin(np.abs(times - end))])
        rows = np.arange(schedule.first_row[s], schedule.first_row[s + 1])
        rows = rows[np.isclose(schedule.times[rows], end, rtol=1e-9, atol=0)]
        replicates, count = np.isfinite(problem.scaling.observed[rows, i]).sum(), nearby[-1][i]
        guide = 0.0, math.inf, 0.0
        if replicates and count:
            constant, factor = problem.counting.noise.log_variance(count * mean[i])
            guide = math.log(count), constant / replicates, factor / replicates
        shocks.append((s, i, schedule.regime[s], end - cells.begin[cell], *guide))
    return np.array(shocks, SHOCK), np.array(nearby)
