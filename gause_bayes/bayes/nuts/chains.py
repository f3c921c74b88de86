"""Chains that share an optimum, and the coordinates that they learn as they go."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.nuts.learning import learnt_transport
from gause_bayes.bayes.nuts.runs import Run, Settings, run_nuts
from gause_bayes.bayes.search.coordinates import coordinates_of, laplace_transport
from gause_bayes.bayes.search.optima import Peak

#: A transport is learnt from at most this many draws.
MAX_TRAINING_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class Chains:
    """Where some chains have been, and the transport that took them there."""

    target: Target
    transport: Transport
    points: Floats  #: (chains, draws, size)

    @classmethod
    def at(cls, target: Target, optimum: Peak, count: int) -> "Chains":
        """``count`` chains that have yet to leave ``optimum``."""
        transport = laplace_transport(optimum.plain, optimum.point, optimum.precision)
        return cls(target, transport, np.tile(optimum.point, (count, 1, 1)))

    @property
    def pooled(self) -> Floats:
        """The points as ``(draws, size)``."""
        return self.points.reshape(-1, self.target.size)

    @property
    def scattered(self) -> bool:
        """Whether, in most entries, the chains differ more from each other than each one varies."""
        between, within = self.points.mean(axis=1).var(axis=0), self.points.var(axis=1)
        return bool(np.mean(between > within.mean(axis=0)) > 0.5)

    def advance(
        self,
        settings: Settings,
        cores: int,
        rng: np.random.Generator,
        progress: bool = False,
        count: int | None = None,
    ) -> tuple["Chains", Run]:
        """Learn from the last run, then go on from its end in the better coordinates.

        ``count`` changes the number of chains.
        """
        pooled = self.pooled
        stride = math.ceil(len(pooled) / MAX_TRAINING_DRAWS)
        transport = learnt_transport(self.transport, pooled[::stride])
        density = Density(self.target, transport)
        starts = coordinates_of(
            transport,
            np.resize(self.points[:, -1], (count or len(self.points), self.target.size)),
        )
        for start in starts:
            # nutpie takes its first scales from the gradient, which vanishes at an optimum.
            nudge = rng.normal(0, 1 if self.points.shape[1] == 1 else 1e-3, len(start))
            floor = density(start)[0] - 3 * len(start)
            for _ in range(30):
                if density(start + nudge)[0] > floor:
                    start += nudge
                    break
                nudge /= 2
        run = run_nuts(density, starts, settings, cores, int(rng.integers(2**63)), progress)
        points = run.results[..., : self.target.size]
        return replace(self, transport=transport, points=points), run
