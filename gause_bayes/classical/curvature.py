"""Standard errors from the curvature of the objective, and what it leaves undetermined."""

from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.classical.linearised import ratio_and_error, ratios
from gause_bayes.classical.objective import Objective, Optimum
from gause_bayes.classical.search import POLISH
from gause_bayes.problem.problem import Problem

#: A standard error of this many times a parameter's natural size leaves it undetermined.
VAGUE = 5.0


class Errors(NamedTuple):
    """The rows of a summary and the root of the covariance, in the user's units."""

    labels: tuple[str, ...]
    estimates: Floats
    sd: Floats
    boundary: Bools
    undetermined: Bools
    spread: Floats
    dof: int


def standard_errors(problem: Problem, objective: Objective, optimum: Optimum) -> Errors:
    """Errors from ``s² (JᵀJ)⁻¹``, where ``s²`` is the objective over its degrees of freedom.

    A parameter on a boundary stays in the matrix: holding it fixed would flatter the others.
    """
    point, is_rate = optimum.point, np.arange(len(optimum.point)) < problem.rates
    size = np.where(is_rate, np.maximum(np.abs(point), 1), 1)
    root, flat, rank = _inverse_root(objective.curvature(point, POLISH.tolerance), size)
    # A zero before a species arrives is fitted exactly by any parameters.
    informative = np.isfinite(objective.log_curve(point, POLISH.tolerance))
    dof = int((informative & ~np.isnan(problem.observed)).sum()) - rank
    root *= np.sqrt(optimum.value / dof) if dof > 0 else 0.0
    scaled_sd = np.where(flat | (dof <= 0), np.inf, np.linalg.norm(root, axis=1))

    values = np.where(is_rate, point, np.exp(np.where(is_rate, 0, point))) * problem.units + 0.0
    spread = root * np.where(is_rate, problem.units, 1)[:, None]
    on_bound = (point <= objective.lower) | (point >= objective.upper)
    sd = scaled_sd * np.where(is_rate, problem.units, values)
    labels = [term.label for term in problem.terms]
    rows = list(zip(labels, values, sd, on_bound, scaled_sd > VAGUE * size, strict=True))
    for name, sign, top, bottom in ratios(problem.data, problem.model, problem.terms):
        value, error = ratio_and_error(values, spread, sign, top, bottom)
        error = np.inf if np.isinf(sd[[top, bottom]]).any() else error
        natural = max(abs(value), problem.units[top] / problem.units[bottom])
        vague = not error < VAGUE * natural
        rows.append((name, value, error, on_bound[top] | on_bound[bottom], vague))
    names, estimates, errors, boundary, undetermined = zip(*rows, strict=True)
    arrays = np.array(estimates), np.array(errors), np.array(boundary), np.array(undetermined)
    return Errors(names, *arrays, spread, max(dof, 0))


def _inverse_root(H: Floats, size: Floats) -> tuple[Floats, Bools, int]:
    """A root of the pseudo-inverse, the entries that can move with no effect, and the rank."""
    length = np.sqrt(np.diag(H))
    felt = length * size > 1e-9
    scale = np.where(felt, 1 / np.where(felt, length, 1), 0)
    values, vectors = np.linalg.eigh(H * np.outer(scale, scale))
    kept = values > 1e-13 * values[-1]
    root = scale[:, None] * vectors * np.where(kept, 1 / np.sqrt(np.where(kept, values, 1)), 0)
    return root, np.linalg.norm(vectors[:, ~kept], axis=1) > 1e-4, int(kept.sum())
