"""The local optimiser of a whole community, which takes Gauss–Newton steps.

The joint mode is degenerate in the noise scales and the shared prior. So they are held while the
rest is optimised. The noise is then set by its marginal posterior, in Laplace's approximation.
"""

from collections.abc import Iterator

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.search.coordinates import unconstrain
from gause_bayes.bayes.search.hessian import Hessian, mean_hessian, scale_precisions, whitening
from gause_bayes.bayes.search.quasi_newton import maximise
from gause_bayes.bayes.search.residuals import Residuals
from gause_bayes.bayes.search.starts import community_starts

MOST_ROUNDS = 20


class GaussNewton:
    """Rounds of L-BFGS, each in coordinates that the damped Gauss–Newton Hessian has whitened."""

    def __init__(self, target: Target, plain: Transport) -> None:
        self.target, self.plain, self.density = target, plain, Density(target, plain)
        self.most_starts = int(np.clip(1500 // target.size, 2, 8))
        self.residuals = Residuals(target)
        self._first: Floats | None = None  #: where the first start ended

    def starts(self, rng: np.random.Generator) -> Iterator[Floats]:
        return community_starts(self.target, self.residuals.scales, rng)

    def optimise(self, coordinates: Floats, attempt: int) -> Floats:
        """Optimise a start. The first sets the scales for all, so that their densities compare."""
        point, scales = self._point(coordinates), self.residuals.scales
        if self._first is None:
            # The first guide of any shocks follows the counts, so it cannot judge their noise.
            point = self._first = self._rounds(point, rescale=not len(self.target.packed.shocks))
        else:
            point[scales] = self._first[scales]
            point = self._rounds(point, rescale=False)
        return unconstrain(point, self.plain.entries)[0]

    def improve(self, coordinates: Floats) -> Floats:
        point = self._rounds(self._point(coordinates), rescale=True)
        return unconstrain(point, self.plain.entries)[0]

    def precision(self, coordinates: Floats) -> Floats:
        point = self._point(coordinates)
        matrix, scales = mean_hessian(self.residuals, point[None]).matrix, self.residuals.scales
        matrix[scales, scales] = scale_precisions(self.residuals, point)
        derivative = unconstrain(point, self.plain.entries)[1]
        return matrix * np.outer(derivative, derivative)

    def polish(self, coordinates: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """Return the mode with the noise scales that suit it, and its precision."""
        coordinates = self.improve(coordinates)
        return coordinates, self.precision(coordinates)

    def _rounds(self, point: Floats, rescale: bool) -> Floats:
        """Optimise until a round gains little log density, and moves no scale by 5%."""
        with stage(total=MOST_ROUNDS, at_most=True) as bar:
            for done in range(MOST_ROUNDS):
                hessian = mean_hessian(self.residuals, point[None], damping=0.25**done)
                (gain, point), moved = _one_round(hessian), 0.0
                if rescale and gain < 30 + len(point) / 20:
                    point, moved = _rescaled(hessian, point)
                bar.advance()
                if gain < 0.5 + len(point) / 400 and moved < 0.05:
                    break
        return point

    def _point(self, coordinates: Floats) -> Floats:
        self.density(coordinates)
        return self.density.result[: self.target.size].copy()


def _one_round(hessian: Hessian) -> tuple[float, Floats]:
    """Optimise with the scales held. Returns the gain in log density, and the new point."""
    residuals, centre = hessian.residuals, hessian.centre
    transport = whitening(hessian, scale_precisions(residuals, centre), centre[None])
    density, origin = Density(residuals.target, transport), np.zeros(len(centre))
    before = density(origin)[0]
    gain = density(maximise(density, origin, 40, residuals.scales))[0] - before
    return (gain, density.result[: density.size].copy()) if gain > 0 else (0.0, centre.copy())


def _rescaled(hessian: Hessian, point: Floats) -> tuple[Floats, float]:
    """Return the point with better noise scales, and the greatest change in the log of one."""
    residuals, changes = hessian.residuals, np.zeros(len(point))
    target, gradient = residuals.target, residuals.density(point)[1]
    logged = np.isin(np.arange(len(point)), target.problem.table.logged)
    gradient = np.where(logged, gradient, gradient * point + 1)
    known, scaled = residuals.variances(point)
    shares, leverages = scaled / (known + scaled), hessian.leverages()
    for k in np.unique(residuals.sigma_entry[residuals.sigma_entry >= 0]):
        # A sum of squares is divided by the degrees of freedom that the fit has left.
        rows = residuals.sigma_entry == k
        used = shares[rows] @ leverages[rows]
        ratio = 1 + (gradient[k] + used) / (shares[rows].sum() - used + 2)
        changes[k] = np.log(np.clip(ratio, 0.2, 5)) / 2
    new = np.where(logged, point + changes, point * np.exp(changes))
    new = np.where((target.lower < new) & (new < target.upper), new, point)
    if residuals.density(new)[0] == -np.inf:  # Under shocks, the scales also move the curves.
        return point, 0.0
    return new, float(np.abs(changes).max())
