"""The interval of anything that follows from the parameters, whatever the method of the fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.threads import ignoring
from gause_bayes.experiment.parameters import Parameters

#: A 95% interval reaches far toward 0 if its near limit is under this share of the estimate.
NOTHING = 0.2
#: An interval is open on one side if its log reaches this many times as far on that side.
_LOPSIDED = 1.3
#: Stands for infinity while quantiles are interpolated.
_HUGE = 1e300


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
        """The interval of a quantity, from its value in each of the ``draws``."""
        lower, median, upper = np.quantile(values, [(1 - prob) / 2, 0.5, (1 + prob) / 2])
        return Interval(median, values.std(), lower, upper)

    def limits(self, values: Floats, prob: float) -> Floats:
        """The estimate, lower and upper limit ``(3, ...)`` of each of ``values (draws, ...)``."""
        return np.quantile(values, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)


@dataclass(frozen=True, eq=False)
class DeltaMethod:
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
        """The estimate and limits ``(3, ...)`` of each of ``values (draws, ...)``."""
        with np.errstate(invalid="ignore"):
            margin = self.margin(self.errors(values), prob)
            return np.array([values[0], values[0] - margin, values[0] + margin])

    def interval(self, values: Floats, prob: float, logged: bool = False) -> Interval:
        """The interval of a quantity. If ``logged``, it is symmetric in the logarithm."""
        estimate, sd = values[0], self.errors(values)
        with np.errstate(all="ignore"):
            margin = self.margin(sd, prob)
            if logged:
                factor = np.exp(margin / estimate)
                return Interval(estimate, float(sd), estimate / factor, estimate * factor)
            return Interval(estimate, float(sd), estimate - margin, estimate + margin)


Uncertainty = Sampled | DeltaMethod


def trails_off(far: float, middle: float, near: float) -> bool:
    """Whether a positive interval reaches far toward 0, and is lopsided."""
    return bool(far <= NOTHING * middle and lopsided(far, middle, near))


def lopsided(far: float, middle: float, near: float) -> bool:
    """Whether a positive interval reaches much further down than up, in logs."""
    return bool(far <= middle * (middle / near) ** _LOPSIDED)


def near_zero(limit: float, median: float, prob: float) -> bool:
    """Whether the ``limit`` of a posterior that is cut at 0 says that the data allow 0.

    It is then at most the share of the median that it has for a normal estimate whose own
    interval just reaches 0: 0.16 at 95%.
    """
    tail = (1 - prob) / 2
    lower, middle = ndtri(tail + (1 - tail) * np.array([tail, 0.5])) - ndtri(tail)
    return bool(limit * middle <= median * lower)


def quantiles(values: Floats, lost: Bools, prob: float, shares: Bools) -> Floats:
    """The median and the equal-tailed limits ``(3, ..., columns)`` of ``(draws, ..., columns)``.

    A draw that is ``lost`` has blown up, and counts as infinite. In a column of ``shares`` it could
    be anything, so it widens the interval at both ends, and has no part in the median.
    """
    levels = np.array([0.5, (1 - prob) / 2, (1 + prob) / 2])
    # Sorting along contiguous draws is several times as fast as selecting across them.
    ordered = np.sort(np.moveaxis(np.where(lost, _HUGE, values), 0, -1).copy(), axis=-1)
    place = levels * (len(values) - 1)
    low, high = (
        ordered[..., step(place).astype(int)].clip(max=_HUGE) for step in (np.floor, np.ceil)
    )
    limits = np.moveaxis(np.where(high < _HUGE, low + place % 1 * (high - low), np.inf), -1, 0)
    if lost[..., shares].any():
        part, gone = values[..., shares], lost[..., shares]
        with ignoring(RuntimeWarning):
            limits[0][..., shares] = np.nanmedian(np.where(gone, np.nan, part), axis=0)
        limits[1][..., shares] = np.quantile(np.where(gone, 0.0, part), levels[1], axis=0)
        limits[2][..., shares] = np.quantile(np.where(gone, 1.0, part), levels[2], axis=0)
    return limits
