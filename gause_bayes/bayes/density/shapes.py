"""The compiled first stage of a transport, which lets its coordinates be other than normal.

The sampler's coordinates are stretched along a few axes. Each is then skewed, and given long tails.
The triangular map of ``transport.py`` takes the result. Only a whole community has this stage.
"""

import math

import numpy as np

from gause_bayes.base.arrays import Floats, Records, record_type
from gause_bayes.base.compilation import inlined, linked

#: A coordinate ``x`` becomes ``u = shift + scale · skewed(stretch · x, skew)``, and then
#: ``sinh(tail · u) / tail``.
SHAPE = record_type(stretch=float, skew=float, scale=float, shift=float, tail=float)


def skewed(x: Floats, skew: Floats | float) -> Floats:
    """A hyperbola, whose slope goes from ``exp(−skew)`` to ``exp(skew)``. ``−skew`` undoes it."""
    return np.asarray(np.sinh(np.arcsinh(x) + skew))


def without_tails(values: Floats, tails: Floats | float) -> Floats:
    """The ``u`` of ``SHAPE``, from its results."""
    tails = np.maximum(tails, 1e-8)
    return np.asarray(np.arcsinh(tails * values) / tails)


def unshaped(shapes: Records, axes: Floats, gains: Floats, values: Floats) -> Floats:
    """The inverse of ``shape``, for ``(draws, size)``."""
    if not len(shapes):
        return values
    standard = (without_tails(values, shapes["tail"]) - shapes["shift"]) / shapes["scale"]
    found = skewed(standard, -shapes["skew"]) / shapes["stretch"]
    axes = axes.reshape(len(gains), len(shapes))
    return np.asarray(found - found @ axes.T * (gains / (1 + gains)) @ axes)


@inlined
def _stretch(axes: Floats, gains: Floats, vector: Floats) -> None:
    """Lengthen the ``vector`` by its gain along each axis. They are orthonormal."""
    for a in range(len(gains)):
        along, first = 0.0, a * len(vector)
        for k in range(len(vector)):
            along += axes[first + k] * vector[k]
        for k in range(len(vector)):
            vector[k] += gains[a] * along * axes[first + k]


@linked
def shape(shapes: Records, axes: Floats, gains: Floats, values: Floats, slopes: Floats) -> float:
    """Turn coordinates into ``values``, in place. Returns the log Jacobian, less a constant.

    ``slopes`` gets two numbers for each: its slope, and the slope of the log of that.
    """
    _stretch(axes, gains, values)
    total = 0.0
    for k in range(len(shapes)):
        own = shapes[k]
        x, rise = own["stretch"] * values[k], math.exp(own["skew"]) if own["skew"] else 1.0
        root, even, odd = math.sqrt(1 + x * x), (rise + 1 / rise) / 2, (rise - 1 / rise) / 2
        value, slope = own["shift"] + own["scale"] * (even * x + odd * root), even + odd * x / root
        log_slope_slope = own["stretch"] * odd / (root * root * root * slope)
        slope *= own["scale"] * own["stretch"]
        if own["tail"]:
            rise = math.exp(own["tail"] * value)
            even, odd = (rise + 1 / rise) / 2, (rise - 1 / rise) / 2
            log_slope_slope += slope * own["tail"] * odd / even
            value, slope = odd / own["tail"], slope * even
        values[k], slopes[2 * k], slopes[2 * k + 1] = value, slope, log_slope_slope
        total += math.log(slope)
    return total


@inlined
def pull_shape(axes: Floats, gains: Floats, slopes: Floats, gradient: Floats) -> None:
    """Turn a gradient in the values into one in the coordinates, with the log Jacobian's added."""
    for k in range(len(slopes) // 2):
        gradient[k] = gradient[k] * slopes[2 * k] + slopes[2 * k + 1]
    _stretch(axes, gains, gradient)
