"""The interval of anything that follows from the parameters, whatever the method of the fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from gause_bayes.base.arrays import Floats
from gause_bayes.problem.parameters import Parameters

#: An interval reaches down to nothing if its near limit is under this share of the estimate.
#: For a normal estimate, that is about 2.4 standard errors from 0.
NOTHING = 0.2


class Interval(NamedTuple):
    estimate: float
    sd: float
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Sampled:
    """A posterior: medians and equal-tailed intervals."""

    draws: Parameters

    def interval(self, values: Floats, prob: float, logged: bool = False) -> Interval:
        """From a quantity's value in each of the ``draws``."""
        lower, median, upper = np.quantile(values, [(1 - prob) / 2, 0.5, (1 + prob) / 2])
        return Interval(median, values.std(), lower, upper)

    def limits(self, values: Floats, prob: float) -> Floats:
        """The estimate, lower and upper limit ``(3, ...)`` of each of ``values (draws, ...)``."""
        return np.quantile(values, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)


@dataclass(frozen=True, eq=False)
class Nudged:
    """The delta method. The first draw is the estimate, and each other a small step from it."""

    draws: Parameters
    #: For each step, how many of it make a standard error: infinite if the data leave it open.
    reach: Floats
    dof: float

    def slopes(self, values: Floats) -> Floats:
        """A quantity's change for one standard error in each direction, ``(steps, ...)``."""
        change = values[1:] - values[0]
        change[np.abs(change) <= 1e-13 * np.abs(values[0])] = 0.0  # Mere rounding.
        return np.where(change != 0, (change.T * self.reach).T, 0.0)

    def errors(self, values: Floats) -> Floats:
        """The standard error of each of ``values (draws, ...)``; infinite if it is not known."""
        with np.errstate(all="ignore"):
            sd = np.linalg.norm(self.slopes(values), axis=0)
        return np.where(np.isnan(sd) | (len(self.reach) == 0), np.inf, sd)

    def margin(self, sd: Floats, prob: float) -> Floats:
        """Half the width of an interval with this standard error."""
        return np.where(np.isfinite(sd) & (sd > 0), stdtrit(self.dof, (1 + prob) / 2) * sd, sd)

    def limits(self, values: Floats, prob: float) -> Floats:
        """As for a posterior."""
        with np.errstate(invalid="ignore"):
            margin = self.margin(self.errors(values), prob)
            return np.array([values[0], values[0] - margin, values[0] + margin])

    def interval(self, values: Floats, prob: float, logged: bool = False) -> Interval:
        """As for a posterior. If ``logged``, it is symmetric in the logarithm."""
        with np.errstate(all="ignore"):
            estimate, sd = values[0], np.linalg.norm(self.slopes(values))
            if np.isnan(sd) or not len(self.reach):
                sd = np.float64(np.inf)
            reach = stdtrit(self.dof, (1 + prob) / 2) * sd if np.isfinite(sd) else sd
            if logged:
                factor = np.exp(reach / estimate)
                return Interval(estimate, float(sd), estimate / factor, estimate * factor)
            return Interval(estimate, float(sd), estimate - reach, estimate + reach)


Uncertainty = Sampled | Nudged
