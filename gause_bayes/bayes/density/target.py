"""A problem and its priors, packed for the compiled density and unpacked from it."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.base.batches import for_batches
from gause_bayes.bayes.density.conditional_modes import SIGMA_MODE
from gause_bayes.bayes.density.duplicates import first_identical, without_duplicates
from gause_bayes.bayes.density.evaluation import Bundle, evaluator_of, fill_gradients
from gause_bayes.bayes.density.guides import guide_by_counts, pack_shocks
from gause_bayes.bayes.density.log_posterior import Packed
from gause_bayes.bayes.density.packing import pack_counts, pack_scales, scale_places
from gause_bayes.bayes.density.priors import PRIOR
from gause_bayes.bayes.density.shocks import Guide
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.compiler.addresses import address_of
from gause_bayes.compiler.handles import make_handle
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model import families
from gause_bayes.model.noise import NOISE_FAMILIES
from gause_bayes.problem.feeding import find_meals, from_saturations
from gause_bayes.problem.influences import make_influences
from gause_bayes.problem.priors import PriorInForce, priors_in_force, with_shocks
from gause_bayes.problem.problem import Problem
from gause_bayes.solver.kernels import fastest_kernel

#: The solver's local error in log abundance while sampling.
SAMPLING_TOLERANCE = 1e-6
#: Among m species, a step costs about 12 + m (m + 2) / 4, and a shock 30 + 3 m. This much is some
#: 200 steps of two species.
_SMALL_WORK = 3000
#: This many counts fix sigma so well that its conditional mode would not repay its cost.
_MANY_COUNTS = 2000
#: So many gradients are one call of compiled code.
_BATCH = 50
_ONE_SD = np.array([0.16, 0.5, 0.84])


@dataclass(frozen=True, eq=False)
class Target:
    """The unnormalised posterior, of the table's points and of any shocks' innovations.

    The points have saturations in place of handling times: see ``problem/feeding.py``. With the
    innovations at 0, the density is Laplace's approximation of that of the points alone.
    """

    problem: Problem
    priors: list[PriorInForce]
    packed: Packed
    lower: Floats  #: (size,)
    upper: Floats  #: (size,)

    @property
    def size(self) -> int:
        """The length of a point."""
        return len(self.lower)

    @property
    def dimension(self) -> int:
        """The length of a point with its innovations."""
        return self.size + len(self.packed.shocks)

    def guided(self, guide: Guide) -> "Target":
        """The same posterior, with the innovations of another guide."""
        return replace(self, packed=self.packed._replace(guide=guide))

    def solver_steps(self, point: Floats) -> Ints:
        """The steps that each culture takes at a point. Identical cultures count once."""
        solution = self.problem.solve(
            from_saturations(self.packed.meals, point), SAMPLING_TOLERANCE
        )
        steps = np.diff(solution.first_step[self.problem.timeline.schedule.first_segment])
        return steps[self._solved]

    @cached_property
    def _solved(self) -> Ints:
        return np.unique(first_identical(self.problem))

    def effort(self, points: Floats) -> float:
        """The relative cost of a gradient at these points, which is 1 for any small problem."""
        size, steps = (
            self.packed.schedule.size,
            np.mean([self.solver_steps(p) for p in points], axis=0),
        )
        shocks = len(self.packed.shocks) * (30 + 3 * size.max())
        return max(1.0, float(steps @ (12 + size * (size + 2) / 4) + shocks) / _SMALL_WORK)

    def with_sigma_modes(self) -> "Target":
        """The same posterior, with each ``sigma`` tied to its curve's misfit where that can be.

        Shocks need ``sigma`` before there is a curve, and a bound on it would move with the curve.
        """
        packed, sigma_modes = self.packed, []
        if len(packed.shocks) or (packed.counts["power"] >= 0).any():
            return self
        if "sigma" in self.problem.table.variation.recipes or len(packed.counts) > _MANY_COUNTS:
            return self
        for k, entry in enumerate(self.priors):
            row = entry.row
            if row.group != "sigma" or not np.isinf([self.lower[k], self.upper[k]]).all():
                continue
            if NOISE_FAMILIES[self.problem.observation_model.family[row.species]].sum_of_squares:
                low, mean, high = np.log(entry.shape.quantile(_ONE_SD) / row.unit)
                scale = scale_places(self.problem)[row.species]
                readings = packed.counts[packed.counts["scale"] == scale]
                errors = np.sum(readings["censored"] == 0) - np.count_nonzero(readings["closes"])
                sigma_modes.append((k, scale, errors, mean, ((high - low) / 2) ** 2))
        return replace(self, packed=packed._replace(sigma_modes=np.array(sigma_modes, SIGMA_MODE)))

    def without_sigma_modes(self, results: Floats) -> Floats:
        """The points and innovations of these results, less any conditional modes."""
        points, entries = results[..., : self.dimension].copy(), self.packed.sigma_modes["entry"]
        points[..., entries] -= results[..., self.size : self.size + len(entries)]
        return points

    def parameters(self, results: Floats) -> Parameters:
        """The results of a density, in the user's units."""
        parameters = self.problem.table.parameters(from_saturations(self.packed.meals, results))
        if not len(self.packed.shocks):
            return parameters
        return with_shocks(self.problem, parameters, results[:, self.dimension :])


class Workings(NamedTuple):
    """Some intermediate results of the density."""

    sizes: Floats  #: (shocks,)
    logs: Floats  #: (readings,): of their expected values
    scores: Floats  #: (readings,): the derivative of the log likelihood in each of those
    scales: Floats  #: the values of ``Packed.scales``
    states: Floats  #: (shocks,): the log of each shocked abundance, just after its shock

    @property
    def fitted(self) -> Floats:
        """The logs of the expected readings, and then the shocks' sizes."""
        return np.append(self.logs, self.sizes)


class Density:
    """A target in the coordinates of a transport. It owns what its ``handle`` points to."""

    def __init__(self, target: Target, transport: Transport) -> None:
        self._evaluate = evaluator_of(target.packed, transport)
        self.function = address_of(self._evaluate)
        kernel = fastest_kernel(target.packed.layout, target.packed.schedule)
        self._bundle = Bundle(target.packed, transport, kernel)
        self.handle = make_handle(self._bundle)
        self._address, self.size = self.handle.ctypes.data, target.size
        #: That of the last call: see ``evaluate``.
        self.result = np.empty(
            target.dimension + len(target.packed.shocks) + len(target.packed.sigma_modes)
        )

    def __call__(self, coordinates: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        gradient = np.empty(len(coordinates))
        return self._evaluate(self._address, coordinates, gradient, self.result, True), gradient

    def gradients(self, coordinates: Floats) -> Floats:
        """The gradients at ``(draws, dimension)``, which are NaN where a draw is rejected."""
        draws, gradients = np.require(coordinates, float, ["C", "W"]), np.empty(coordinates.shape)

        def fill(some: slice) -> None:
            fill_gradients(self.function, self._address, draws[some], gradients[some])

        for_batches(fill, len(draws), _BATCH)
        return gradients

    def workings(self, coordinates: Floats) -> Workings:
        """What the density works out on its way. It is all NaN after a blow-up."""
        packed = self._bundle.packed
        lengths = [len(x) for x in (packed.counts, packed.counts, packed.scales)]
        result = np.full(len(self.result) + sum(lengths) + len(packed.shocks), np.nan)
        self._evaluate(self._address, coordinates, np.empty(len(coordinates)), result, False)
        sizes = result[self.size + len(packed.shocks) :][: len(packed.shocks)]
        ends = list(itertools.accumulate([len(self.result), *lengths, len(packed.shocks)]))
        return Workings(sizes, *(result[slice(*pair)] for pair in itertools.pairwise(ends)))


def make_target(problem: Problem) -> Target:
    """Put the priors and the counts into scaled units."""
    priors, table = priors_in_force(problem.estimable()), problem.table
    scales, own_places, *count_places = pack_scales(problem)
    shocks = pack_shocks(problem)
    bounded = [k for k, e in enumerate(priors) if (e.shape.lower, e.shape.upper) != (0, np.inf)]
    packed = Packed(
        schedule=problem.timeline.schedule,
        layout=problem.timeline.layout,
        parameter_map=problem.parameter_map,
        influences=problem.influences,
        scales=scales,
        scale_influences=make_influences(
            table, {"sigma": (own_places, np.arange(len(own_places)))}
        ),
        priors=np.array([_pack_prior(entry) for entry in priors], PRIOR),
        deviation_sds=table.packed(table.deviation_sds),
        shrunk=problem.shrunk,
        counts=pack_counts(problem, *count_places),
        units=problem.scaling.abundance,
        baselines=problem.baselines,
        shocks=shocks,
        guide=guide_by_counts(problem, shocks),
        sigma_modes=np.empty(0, SIGMA_MODE),
        meals=find_meals(table, bounded),
        tolerance=SAMPLING_TOLERANCE,
        max_steps=problem.max_steps,
    )
    packed = without_duplicates(problem, packed)
    with np.errstate(divide="ignore"):
        bounds = table.point_of(np.transpose([(e.shape.lower, e.shape.upper) for e in priors]))
    unbounded = np.full(len(table.deviation_sds), np.inf)
    return Target(
        problem, priors, packed, np.append(bounds[0], -unbounded), np.append(bounds[1], unbounded)
    )


def _pack_prior(entry: PriorInForce) -> tuple[float, ...]:
    shape, row = entry.shape, entry.row
    if row.shrunk:  # A flat one: see ``shrunk_density``.
        return families.BETA, False, 0.0, 1.0, 1.0, 1.0, 0.0
    loc, scale = shape.loc / row.unit, shape.scale / row.unit
    return shape.family, row.logged, loc, scale, shape.a, shape.b, 0.0
