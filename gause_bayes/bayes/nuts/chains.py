"""Chains that share a mode: their last run, their coordinates and their step size."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.progress import stage
from gause_bayes.bayes.convergence import bulk_ess
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.nuts.runs import Run, Settings, run_nuts
from gause_bayes.bayes.search.coordinates import (
    coordinates_of,
    identity_transport,
    laplace_transport,
    widest_first,
    with_folds,
)
from gause_bayes.bayes.search.guiding import guide_near
from gause_bayes.bayes.search.hierarchy import for_hierarchy
from gause_bayes.bayes.search.modes import Mode


@dataclass(frozen=True, eq=False)
class Chains:
    """Where some chains have been, and the transport in which they will go on."""

    target: Target
    transport: Transport
    run: Run
    step: float = math.nan  #: the step size that is safe in those coordinates, once it is known

    @classmethod
    def around(cls, target: Target, mode: Mode, count: int, rng: np.random.Generator) -> "Chains":
        """Start chains at draws from the Laplace approximation, in coordinates that whiten it.

        A draw where the density is far too low is moved toward the mode.
        """
        target = target.guided(mode.guide)
        density = Density(target, mode.plain)
        density(mode.coordinates)
        centre = target.without_sigma_modes(np.append(mode.point, density.result[target.size :]))
        plain = widest_first(target, mode.plain, mode.precision)
        transport = for_hierarchy(
            target, laplace_transport(plain, centre[: target.size], mode.precision)
        )
        transport = with_folds(target, transport)
        density, origin = Density(target, transport), coordinates_of(transport, centre[None])[0]
        floor, starts = density(origin)[0] - 3 * target.dimension, []
        for offset in rng.standard_normal((count, target.dimension)):
            for share in (*0.5 ** np.arange(30), 0.0):
                if density(origin + share * offset)[0] > floor:
                    break
            starts.append([density.result.copy()])
        return cls(target, transport, Run(np.array(starts), {}))

    def advance(self, settings: Settings, cores: int, rng: np.random.Generator) -> "Chains":
        """Return the chains after another run, which starts at the end of the last."""
        starts = coordinates_of(
            self.transport, self.target.without_sigma_modes(self.run.results[:, -1])
        )
        density = Density(self.target, self.transport)
        return replace(self, run=run_nuts(density, starts, settings, cores, rng))

    def guided_anew(self, rng: np.random.Generator) -> "Chains":
        """Return the chains with any shocks guided as suits the mean of their later draws."""
        target, ends = self.target, self.run.results[:, -1, : self.target.dimension]
        if not len(target.packed.shocks):
            return self
        centre = self.positions(self.points.shape[1] // 3)[:, : target.size].mean(axis=0)
        for _ in range(2):  # The first moves the path, and the second linearises about that.
            target = target.guided(guide_near(target, centre, rng))
        gradients = Density(target, identity_transport(target)).gradients(ends)
        return replace(self, target=target) if np.isfinite(gradients).all() else self

    def resized(self, count: int) -> "Chains":
        """Return so many chains, which start where these have ended."""
        ends = self.run.results[:, -1:]
        return replace(self, run=Run(np.resize(ends, (count, *ends.shape[1:])), {}))

    @property
    def points(self) -> Floats:
        """The last run's points, ``(chains, draws, size)``."""
        return self.run.results[..., : self.target.size]

    def positions(self, first: int = 0) -> Floats:
        """Return what the transport gave, and any innovations, from the ``first`` draw on."""
        return self.target.without_sigma_modes(np.concatenate(self.run.results[:, first:]))

    @property
    def pooled(self) -> Floats:
        """The points of all chains, ``(draws, size)``."""
        return self.points.reshape(-1, self.target.size)

    def some_points(self, most: int) -> Floats:
        """Return at most so many of the pooled points, evenly spaced."""
        return self.pooled[evenly(len(self.pooled), most)]

    def least_ess(self) -> float:
        """Return the smallest bulk ESS of any parameter."""
        sizes = []
        with stage(total=self.target.size) as bar:
            for parameter in np.moveaxis(self.points, -1, 0):
                sizes.append(bulk_ess(parameter))
                bar.advance()
        return float(np.nan_to_num(sizes, nan=1.0).min())
