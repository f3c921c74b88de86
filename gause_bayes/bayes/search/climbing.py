"""Local ascent of a log density, and its curvature."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from gause_bayes.base.arrays import Floats

#: A log density and its gradient.
Surface = Callable[[Floats], tuple[float, Floats]]

#: A point is a summit if a Newton step promises less than this much log density.
SETTLED = 0.25
_MOST_ROUNDS = 8
_REJECTED = 1e30


def climb(surface: Surface, coordinates: Floats, steps: int) -> tuple[float, Floats]:
    """The height and the point that L-BFGS reaches."""
    start = surface(coordinates)[0]

    def cost(at: Floats) -> tuple[float, Floats]:
        value, gradient = surface(at)
        if not value > start - _REJECTED:
            return abs(start) + 1e3 - start, np.zeros(len(at))
        return -value, -gradient

    found, value, _ = optimize.fmin_l_bfgs_b(
        cost, coordinates, m=25, factr=1e8, pgtol=1e-3, maxiter=steps
    )
    return -value, found


def summit(
    surface: Surface, coordinates: Floats, precision: Floats
) -> tuple[Floats, Floats] | None:
    """Finish a climb, in coordinates whitened by the curvature: the summit and its precision.

    With hundreds of parameters, L-BFGS alone stops well short. None means that the ground kept
    rising into ever narrower ridges, which hold little of the posterior.
    """
    for done in range(_MOST_ROUNDS + 1):
        root = linalg.cholesky(precision)
        whitened = _whitened(surface, coordinates, root)
        origin = np.zeros(len(coordinates))
        if np.sum(whitened(origin)[1] ** 2) / 2 < SETTLED:
            return coordinates, precision
        if done < _MOST_ROUNDS:
            coordinates = coordinates + linalg.solve_triangular(
                root, climb(whitened, origin, 100)[1]
            )
            precision = precision_at(surface, coordinates)
    return None


def _whitened(surface: Surface, origin: Floats, root: Floats) -> Surface:
    axes = linalg.solve_triangular(root, np.eye(len(origin)))

    def whitened(u: Floats) -> tuple[float, Floats]:
        value, gradient = surface(origin + axes @ u)
        return value, gradient @ axes if value > -np.inf else gradient

    return whitened


def precision_at(surface: Surface, coordinates: Floats) -> Floats:
    """The negative Hessian by differences of the gradient, made positive definite."""
    steps = 1e-5 * np.eye(len(coordinates))
    with np.errstate(invalid="ignore"):
        rows = []
        for step in steps:
            (left, before), (right, after) = (
                surface(coordinates - step),
                surface(coordinates + step),
            )
            rows.append((before - after) / 2e-5 if np.isfinite(left + right) else step * 1e7)
    return positive_definite((np.array(rows) + np.array(rows).T) / 2)


def positive_definite(precision: Floats) -> Floats:
    """The matrix, with any direction that is flat or curves the wrong way made to curve down."""
    with contextlib.suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(precision - 0.02 * np.eye(len(precision)))
        return precision
    values, vectors = np.linalg.eigh(precision)
    return np.asarray(
        vectors * np.maximum(np.abs(values), max(0.1, 1e-14 * values.max())) @ vectors.T
    )
