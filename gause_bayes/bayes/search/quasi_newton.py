"""Local maximisation of a log density by L-BFGS, and its Hessian by finite differences."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.search.coordinates import unconstrain
from gause_bayes.bayes.search.starts import usual_starts
from gause_bayes.classical.starts import linear_values

#: A function that gives a log density and its gradient.
LogDensity = Callable[[Floats], tuple[float, Floats]]

#: A point is a mode if a Newton step promises less than this much log density.
CONVERGED = 0.25
_MOST_ROUNDS = 8


class QuasiNewton:
    """The local optimiser of most models. It works in the coordinates of ``plain``."""

    def __init__(self, target: Target, plain: Transport) -> None:
        self.target, self.plain, self.density = target, plain, Density(target, plain)
        self.most_starts = int(np.clip(1000 // target.size, 6, 36))
        self._windows = list(_growing_windows(target, plain))

    def starts(self, rng: np.random.Generator) -> Iterator[Floats]:
        return usual_starts(self.target, rng)

    def optimise(self, coordinates: Floats, attempt: int) -> Floats:
        """Optimise a start. Some go by way of the linear fit, and some through growing windows."""
        if attempt % 4 == 0 and len(self.target.problem.table.further):
            coordinates = self._linear_fit(coordinates)
        for window in self._windows if attempt % 2 else []:
            coordinates = maximise(window, coordinates, 40)
        return maximise(self.density, coordinates, 400)

    def improve(self, coordinates: Floats) -> Floats:
        return maximise(self.density, coordinates, 100)

    def precision(self, coordinates: Floats) -> Floats:
        return precision_at(self.density, coordinates)

    def polish(self, coordinates: Floats, precision: Floats) -> tuple[Floats, Floats] | None:
        return polish(self.density, coordinates, precision)

    def _linear_fit(self, coordinates: Floats) -> Floats:
        """Optimise while the nonlinear terms are held where they do next to nothing."""
        target, start = self.target, coordinates.copy()
        held, values = target.problem.table.further, linear_values(target.problem.table)
        inside = (target.lower[held] < values) & (values < target.upper[held])
        start[held[inside]] = unconstrain(values[inside], self.plain.entries[held[inside]])[0]
        if self.density(start)[0] == -np.inf:
            return coordinates
        return maximise(self.density, start, 100, held)


def _growing_windows(target: Target, plain: Transport) -> Iterator[Density]:
    """Yield densities of ever longer windows of the series, to fit their cycles one at a time."""
    packed, times = target.packed, target.packed.schedule.times
    if len(target.problem.data.species) == 1 or len(packed.shocks):
        return
    end = max(6.0, times.max() / 32)
    while end < 0.7 * times.max():
        early = packed._replace(counts=packed.counts[times[packed.counts["row"]] <= end])
        yield Density(replace(target, packed=early), plain)
        end *= 2


def maximise(density: LogDensity, start: Floats, steps: int, held: Ints | None = None) -> Floats:
    """Return the point that L-BFGS reaches, without moving the coordinates that are ``held``."""
    first = density(start)[0]

    def cost(at: Floats) -> tuple[float, Floats]:
        value, gradient = density(at)
        if not value > first - 1e30:  # The line search needs a finite value to step back from.
            return abs(first) + 1e3 - first, np.zeros(len(at))
        if held is not None:
            gradient[held] = 0.0
        return -value, -gradient

    best, _, _ = optimize.fmin_l_bfgs_b(cost, start, m=25, factr=1e8, pgtol=1e-3, maxiter=steps)
    return np.asarray(best)


def polish(
    density: LogDensity, coordinates: Floats, precision: Floats
) -> tuple[Floats, Floats] | None:
    """Find the mode and its precision, by L-BFGS in coordinates that the Hessian has whitened.

    With hundreds of parameters, L-BFGS alone stops well short. None means that the density kept
    rising into ever narrower ridges, which hold little of the posterior.
    """
    origin = np.zeros(len(coordinates))
    for done in range(_MOST_ROUNDS + 1):
        axes = linalg.solve_triangular(linalg.cholesky(precision), np.eye(len(origin)))
        whitened = _along(density, coordinates, axes)
        if np.sum(whitened(origin)[1] ** 2) / 2 < CONVERGED:
            return coordinates, precision
        if done < _MOST_ROUNDS:
            coordinates = coordinates + axes @ maximise(whitened, origin, 100)
            precision = precision_at(density, coordinates)
    return None


def _along(density: LogDensity, origin: Floats, axes: Floats) -> LogDensity:
    def moved(distances: Floats) -> tuple[float, Floats]:
        value, gradient = density(origin + axes @ distances)
        return value, gradient @ axes if value > -np.inf else gradient

    return moved


def precision_at(density: LogDensity, coordinates: Floats) -> Floats:
    """Return the negative Hessian by differences of the gradient, made positive definite."""
    rows = []
    with np.errstate(invalid="ignore"):
        for step in 1e-5 * np.eye(len(coordinates)):
            left, before = density(coordinates - step)
            right, after = density(coordinates + step)
            rows.append((before - after) / 2e-5 if np.isfinite(left + right) else step * 1e7)
    precision = (np.array(rows) + np.array(rows).T) / 2
    with contextlib.suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(precision - 0.02 * np.eye(len(precision)))
        return precision
    values, vectors = np.linalg.eigh(precision)
    values = np.maximum(np.abs(values), max(0.1, 1e-14 * values.max()))
    return np.asarray(vectors * values @ vectors.T)
