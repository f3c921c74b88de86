"""The counts of a data set in one flat list, and what parameter values make of each."""

from dataclasses import dataclass

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.model import noise
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.scaling import all_counts, detection_limits


@dataclass(frozen=True, eq=False)
class Counts:
    """Observations in the order of ``Observations.to_frame()``, beside their expected values."""

    noise: str
    observed: Floats  #: (counts,)
    limit: Floats  #: (counts,)
    expected: Floats  #: (draws, counts)
    sigma: Floats | None  #: (draws, counts)

    def log_likelihood(self) -> Floats:
        """On the scale of the data, ``(draws, counts)``."""
        return noise.log_likelihood(
            self.noise, self.observed, self.expected, self.sigma, self.limit
        )

    def replicates(self, rng: np.random.Generator) -> Floats:
        """New counts, ``(draws, counts)``."""
        return noise.draw_counts(self.noise, self.expected, self.sigma, self.limit, rng)

    def residuals(self, rng: np.random.Generator) -> Floats:
        """Residuals that are standard normal if the model is right, ``(draws, counts)``."""
        return noise.quantile_residuals(
            self.noise, self.observed, self.expected, self.sigma, self.limit, rng
        )


def expected_counts(data: Observations, model: Model, parameters: Parameters) -> Counts:
    """Solve for every draw, at the counts of the data."""
    table = all_counts(data)
    rows, species = np.nonzero(~np.isnan(table))
    return Counts(
        model.noise,
        table[rows, species],
        detection_limits(data, model)[species],
        trajectories(data, model, parameters)[:, rows, species] * model.sampled_fraction,
        None if parameters.sigma is None else parameters.sigma[:, species],
    )
