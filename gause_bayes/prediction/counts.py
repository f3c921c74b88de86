"""What parameter values make of each measurement."""

from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.measurements import Counting
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Expected:
    """A problem's measurements, beside the true abundance and the noise of each in each draw."""

    counting: Counting
    observed: Floats  #: (counts,)
    abundance: Floats  #: (draws, counts)
    sigma: Floats | None  #: (draws, counts)

    @property
    def counts(self) -> Floats:
        """The expected counts, ``(draws, counts)``."""
        return self.abundance * self.counting.fraction

    def log_likelihood(self) -> Floats:
        """On the scale of the data, ``(draws, counts)``."""
        return self.counting.log_likelihood(self.observed, self.abundance, self.sigma)

    def replicates(self, rng: np.random.Generator) -> Floats:
        """New counts, ``(draws, counts)``."""
        return self.counting.draw(self.abundance, self.sigma, rng)

    def residuals(self, rng: np.random.Generator) -> Floats:
        """Residuals that are standard normal if the model is right, ``(draws, counts)``."""
        return self.counting.residuals(self.observed, self.abundance, self.sigma, rng)

    def median(self) -> "Expected":
        """One draw, of each count's median abundance and noise."""
        sigma = None if self.sigma is None else np.median(self.sigma, axis=0)[None]
        return replace(self, abundance=np.nanmedian(self.abundance, axis=0)[None], sigma=sigma)


def expected_counts(problem: Problem, parameters: Parameters) -> Expected:
    """Solve for every draw, at the problem's measurements."""
    measured, sigma = problem.measurements, parameters.sigma
    if parameters.sigma_by_culture is not None:
        sigma = parameters.sigma_by_culture[:, measured.culture, measured.species]
    elif sigma is not None:
        sigma = sigma[:, measured.species]
    return Expected(
        problem.counting.of(measured.species),
        measured.value,
        trajectories(problem.design, parameters)[:, measured.row, measured.species],
        sigma,
    )
