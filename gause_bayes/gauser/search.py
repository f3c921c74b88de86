"""Nash's Nelder–Mead search and a difference Hessian, with the settings of R's ``optim``.

Most multi-species fits stop at the evaluation limit, so gauseR's numbers depend on the path of the
search. SciPy's Nelder–Mead takes a different one.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import OptimizeResult

from gause_bayes.base.arrays import Floats

CONVERGED, OUT_OF_EVALUATIONS, DEGENERATE = 0, 1, 10
_MOST_EVALUATIONS = 500
_TOLERANCE = math.sqrt(np.finfo(float).eps)
_NON_FINITE = 1e35
_STEP = 1e-3


def nelder_mead(function: Callable[[Floats], float], start: Floats) -> OptimizeResult:
    """Minimise ``function``. The result has R's ``par, value, counts, convergence``."""
    count = 0

    def evaluate(point: Floats) -> float:
        nonlocal count
        count += 1
        value = function(point)
        return value if math.isfinite(value) else _NON_FINITE

    size = len(start)
    step = 0.1 * np.abs(start).max() or 0.1
    points = np.vstack([start, start + step * np.eye(size)])
    values = np.array([evaluate(point) for point in points])
    tolerance = _TOLERANCE * (abs(values[0]) + _TOLERANCE)
    best, extent, shrunk, code = 0, size * step, False, CONVERGED

    while True:
        if shrunk:
            for k in np.delete(np.arange(size + 1), best):
                values[k] = evaluate(points[k])
            shrunk = False
        if values.min() < values[best]:
            best = int(values.argmin())
        worst = int(values.argmax())
        if values[worst] <= values[best] + tolerance:
            break

        centroid = sum(points, -points[worst]) / size
        reflection = 2 * centroid - points[worst]
        reflected, to_beat = evaluate(reflection), values[worst]
        if reflected < to_beat:
            points[worst], values[worst] = reflection, reflected
        expanding = reflected < values[best]
        trial = 2 * reflection - centroid if expanding else (points[worst] + centroid) / 2
        tried = evaluate(trial)
        if tried < values[worst]:
            points[worst], values[worst] = trial, tried
        elif reflected >= to_beat:
            points = (points - points[best]) / 2 + points[best]
            previous, extent, shrunk = extent, np.abs(points - points[best]).sum(), True
            if extent >= previous:
                code = DEGENERATE
                break
        if count > _MOST_EVALUATIONS:
            break

    if count > _MOST_EVALUATIONS:
        code = OUT_OF_EVALUATIONS
    return OptimizeResult(
        par=points[best].copy(), value=float(values[best]), counts=count, convergence=code
    )


def hessian(function: Callable[[Floats], float], point: Floats) -> Floats:
    """Central differences of a central-difference gradient, which need four values an entry."""
    steps = _STEP * np.eye(len(point))
    matrix = np.empty_like(steps)
    for i, j in combinations_with_replacement(range(len(point)), 2):
        above, below = point + steps[i], point - steps[i]
        rise = function(above + steps[j]) - function(above - steps[j])
        fall = function(below + steps[j]) - function(below - steps[j])
        matrix[i, j] = matrix[j, i] = (rise - fall) / (2 * _STEP) ** 2
    return matrix
