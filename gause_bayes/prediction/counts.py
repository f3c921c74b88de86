"""What parameter values make of each measurement."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.counting import LOWEST_LOG, Counting
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem

#: How many expected counts are worked out at once.
_BATCH = 1_000_000


@dataclass(frozen=True, eq=False)
class Expected:
    """A problem's measurements, beside the expected value and the noise of each in each draw."""

    counting: Counting
    observed: Floats  #: (counts,)
    counts: Floats  #: (draws, counts)
    sigma: Floats  #: (draws, counts)

    def log_likelihood(self) -> Floats:
        """On the scale of the data, ``(draws, counts)``. A sample's is split among its shares."""

        def of(some: slice) -> Floats:
            with np.errstate(all="ignore"):
                x = np.maximum(np.log(self.counts[some]), LOWEST_LOG)
            return np.asarray(self.counting.log_likelihood(self.observed, x, self.sigma[some]))

        return _in_batches(of, self.counts.shape)

    def replicates(self, rng: np.random.Generator) -> Floats:
        """New counts, ``(draws, counts)``."""
        return _in_batches(
            lambda some: self.counting.draw(self.counts[some], self.sigma[some], rng),
            self.counts.shape,
        )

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

    def of(some: slice) -> Floats:
        own = parameters.take(some)
        found = problem.measurements.read_off(trajectories(design, own), own.baseline)
        return problem.counting.on_data_scale(found) if problem.data.relative else np.asarray(found)

    return _in_batches(of, (len(parameters), len(problem.measurements)))


def _in_batches(work: Callable[[slice], Floats], shape: tuple[int, ...]) -> Floats:
    """An array ``(draws, counts)``, some draws at a time: the work takes many times its room."""
    step = max(1, _BATCH // max(shape[1], 1))
    if shape[0] <= step:
        return np.asarray(work(slice(None)))
    found = np.empty(shape)
    for first in range(0, shape[0], step):
        found[first : first + step] = work(slice(first, first + step))
    return found


def expected_counts(problem: Problem, parameters: Parameters) -> Expected:
    """Solve for every draw, at the problem's measurements."""
    measured, counting = problem.measurements, problem.counting
    if parameters.sigma_by_culture is not None:
        sigma = parameters.sigma_by_culture[:, measured.culture, measured.channel]
    elif parameters.sigma is not None:
        sigma = parameters.sigma[:, measured.channel]
    else:
        sigma = np.zeros((len(parameters), len(measured)))
    counts = fitted_counts(problem, parameters)
    return Expected(counting, counting.exact(measured.value), counts, counting.sigma(sigma))
