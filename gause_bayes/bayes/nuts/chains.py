"""Chains that share an optimum, and the coordinates that they learn as they go."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.progress import stage
from gause_bayes.bayes.compat import bulk_ess
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.nuts.learning import learnt_transport
from gause_bayes.bayes.nuts.runs import Run, Settings, run_nuts
from gause_bayes.bayes.nuts.stiffness import balanced, safe_step
from gause_bayes.bayes.search.coordinates import coordinates_of, laplace_transport
from gause_bayes.bayes.search.hierarchy import for_hierarchy
from gause_bayes.bayes.search.optima import Peak

#: A transport is learnt from at most so many draws, and the step size from so many.
MAX_TRAINING_DRAWS, MAX_PROBED_DRAWS = 4000, 800


@dataclass(frozen=True, eq=False)
class Chains:
    """Where some chains have been, and the transport that took them there."""

    target: Target
    transport: Transport
    results: Floats  #: (chains, draws, ...): as in a ``Run``

    @classmethod
    def at(cls, target: Target, optimum: Peak, count: int) -> "Chains":
        """``count`` chains that have yet to leave ``optimum``."""
        density = Density(target, optimum.plain)
        density(optimum.coordinates)
        result = np.append(optimum.point, density.result[target.size :])
        transport = laplace_transport(optimum.plain, target.unanchored(result), optimum.precision)
        return cls(target, for_hierarchy(target, transport), np.tile(result, (count, 1, 1)))

    @property
    def points(self) -> Floats:
        """``(chains, draws, size)``."""
        return self.results[..., : self.target.size]

    @property
    def pooled(self) -> Floats:
        """The points as ``(draws, size)``."""
        return self.points.reshape(-1, self.target.size)

    @property
    def few_points(self) -> Floats:
        """Some twenty of those, evenly spaced."""
        return self.pooled[evenly(len(self.pooled), 20)]

    @cached_property
    def effort(self) -> float:
        """How dear a gradient is there: 1 for any small problem."""
        return self.target.effort(self.few_points)

    @property
    def scattered(self) -> bool:
        """Whether, in most entries, the chains differ more from each other than each one varies."""
        between, within = self.points.mean(axis=1).var(axis=0), self.points.var(axis=1)
        return bool(np.mean(between > within.mean(axis=0)) > 0.5)

    @property
    def least_ess(self) -> float:
        """The smallest bulk ESS of any entry of the points."""
        sizes = []
        with stage(total=self.target.size) as bar:
            for entry in np.moveaxis(self.points, -1, 0):
                sizes.append(bulk_ess(entry))
                bar.advance()
        return float(np.nan_to_num(sizes, nan=1.0).min())

    @cached_property
    def learnt(self) -> Transport:
        """Better coordinates, from where the chains have been."""
        if self.points.shape[1] == 1:
            return self.transport
        with stage("learning the posterior's shape"):
            transport = learnt_transport(self.transport, self._some(MAX_TRAINING_DRAWS))
            return balanced(self.target, transport, self._some(MAX_PROBED_DRAWS // 2))

    @cached_property
    def step(self) -> float:
        """The step size that is safe in those coordinates."""
        return safe_step(self.target, self.learnt, self._some(MAX_PROBED_DRAWS))

    def advance(
        self,
        settings: Settings,
        cores: int,
        rng: np.random.Generator,
        count: int | None = None,
    ) -> tuple["Chains", Run]:
        """Go on from the end of the last run, in the coordinates learnt from it.

        ``count`` changes the number of chains.
        """
        density, ends = (
            Density(self.target, self.learnt),
            self.target.unanchored(self.results[:, -1]),
        )
        starts = coordinates_of(self.learnt, np.resize(ends, (count or len(ends), density.size)))
        for start in starts if self.points.shape[1] == 1 else []:
            # Chains that are all at the optimum spread out, as far as the ground allows.
            nudge = rng.standard_normal(len(start))
            floor = density(start)[0] - 3 * len(start)
            for _ in range(30):
                if density(start + nudge)[0] > floor:
                    start += nudge
                    break
                nudge /= 2
        density = Density(self.target, self.learnt, starts)
        run = run_nuts(density, settings, cores, int(rng.integers(2**63)))
        return Chains(self.target, self.learnt, run.results), run

    def _some(self, most: int) -> Floats:
        """Evenly spaced draws, as a transport gives them."""
        pooled = self.results.reshape(-1, self.results.shape[-1])
        return self.target.unanchored(pooled[:: math.ceil(len(pooled) / most)])
