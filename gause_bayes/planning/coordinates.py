"""The parameters that new cultures share with the fit, in units of today's uncertainty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, evenly
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.observations.attributes import CULTURE, Condition
from gause_bayes.problem.rows import Row
from gause_bayes.problem.table import ParameterTable

_MOST_DRAWS = 4000


def is_shared(row: Row) -> bool:
    """Whether the row shapes the curves or the blanks of new cultures."""
    if row.parent:
        return row.group == "coefficient" and row.parent.dynamic
    return row.dynamic or row.group in ("effect", "pulse", "baseline")


@dataclass(frozen=True, eq=False)
class Coordinates:
    """An affine map under which the draws have mean 0 and the identity as their covariance.

    It keeps the rates on their own scale, on which growth is linear in them.
    """

    table: ParameterTable
    entries: Ints  #: those of a point that are shared
    centre: Floats  #: a whole point, which also holds the scales of the noise
    axes: Floats  #: (coordinates, entries)
    bounds: Floats  #: (2, entries): those of the priors
    every_draw: Floats  #: (draws, coordinates)

    @cached_property
    def draws(self) -> Floats:
        """As many of the draws as an update uses."""
        return self.every_draw[evenly(len(self.every_draw), _MOST_DRAWS)]

    def parameters(self, x: Floats) -> Parameters:
        """The parameters at ``x (draws, coordinates)``."""
        points = np.tile(self.centre, (len(x), 1))
        values = points[:, self.entries] + x @ self.axes
        points[:, self.entries] = 2 * values.clip(*self.bounds) - values
        return self.table.parameters(points)

    def reflected(self, x: Floats, covariance: Floats) -> Floats:
        """Draws of a kernel, mirrored in the bounds, so that the density there is not halved."""
        for centre, axis, bounds in zip(
            self.centre[self.entries], self.axes.T, self.bounds.T, strict=True
        ):
            values = centre + x @ axis
            if (excess := values - values.clip(*bounds)).any() and axis.any():
                x = x - np.outer(2 * excess, covariance @ axis / (axis @ covariance @ axis))
        return x


def make_coordinates(posterior: Posterior, condition: Condition) -> Coordinates:
    """The coordinates of a posterior, for a question about this condition."""
    table, draws = posterior.problem.table, posterior.draws.parameters
    shared = [is_shared(row) for row in table.estimated] + [
        CULTURE not in d.grouping or d.level == tuple(map(condition.get, d.grouping))
        for d in table.variation.deviations
    ]
    entries, rows = np.flatnonzero(shared), len(table.estimated)
    points = table.points(draws)[:, entries]

    # New counts soon show the scale of their noise, so a width follows its mean. A few cultures
    # leave the spread between them unsure, and that widens an interval as its root mean square.
    sizes, centre = table.magnitudes(draws), np.zeros(table.size)
    between = [row.group == "group_sd" for row in table.estimated]
    centre[:rows] = table.point_of(np.where(between, np.sqrt((sizes**2).mean(0)), sizes.mean(0)))
    centre[entries] = points.mean(axis=0)

    bounds = np.tile([[-np.inf], [np.inf]], table.size)
    limits = [(max(x.shape.lower, x.row.floor), x.shape.upper) for x in posterior.priors]
    with np.errstate(divide="ignore"):
        bounds[:, :rows] = table.point_of(np.transpose(limits))

    spread, root = points.std(axis=0) + 1e-12, np.sqrt(len(points))
    x, size, axes = np.linalg.svd((points - centre[entries]) / spread / root, full_matrices=False)
    kept = size > 1e-3 * min(size.max(initial=0), 1e-2)
    axes = (size[:, None] * axes * spread)[kept]
    return Coordinates(table, entries, centre, axes, bounds[:, entries], root * x[:, kept])
