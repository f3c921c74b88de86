"""What parameter values make of each measurement."""

from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.counting import LOWEST_LOG, Counting
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Expected:
    """A problem's measurements, beside the expected value and the noise of each in each draw."""

    counting: Counting
    observed: Floats  #: (counts,)
    counts: Floats  #: (draws, counts)
    sigma: Floats  #: (draws, counts)

    def log_likelihood(self) -> Floats:
        """On the scale of the data, ``(draws, counts)``. A sample's is split among its shares."""
        with np.errstate(all="ignore"):
            x = np.maximum(np.log(self.counts), LOWEST_LOG)
        return np.asarray(self.counting.log_likelihood(self.observed, x, self.sigma))

    def replicates(self, rng: np.random.Generator) -> Floats:
        """New counts, ``(draws, counts)``."""
        return np.asarray(self.counting.draw(self.counts, self.sigma, rng))

    def residuals(self, rng: np.random.Generator) -> Floats:
        """Residuals that are standard normal if the model is right, ``(draws, counts)``."""
        return self.counting.residuals(self.observed, self.counts, self.sigma, rng)

    def median(self) -> "Expected":
        """One draw, of each count's median expected value and noise."""
        counts, sigma = np.nanmedian(self.counts, axis=0), np.median(self.sigma, axis=0)
        return replace(self, counts=counts[None], sigma=sigma[None])


def fitted_counts(problem: Problem, parameters: Parameters) -> Floats:
    """The expected value of each measurement, ``(draws, measurements)``."""
    design = replace(problem.design, own_rates=parameters.r_by_culture is not None)
    found = problem.measurements.read_off(trajectories(design, parameters), parameters.baseline)
    return problem.counting.on_data_scale(found) if problem.data.relative else np.asarray(found)


def expected_counts(problem: Problem, parameters: Parameters) -> Expected:
    """Solve for every draw, at the problem's measurements."""
    measured, counting = problem.measurements, problem.counting
    sigma = np.zeros((len(parameters), len(measured)))
    if parameters.sigma_by_culture is not None:
        sigma = parameters.sigma_by_culture[:, measured.culture, measured.channel]
    elif parameters.sigma is not None:
        sigma = parameters.sigma[:, measured.channel]
    counts = fitted_counts(problem, parameters)
    return Expected(counting, counting.exact(measured.value), counts, counting.sigma(sigma))
