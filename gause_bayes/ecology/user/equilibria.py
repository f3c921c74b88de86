"""The equilibria of the user's equations at which no state is below 0, and their stability.

Newton's method runs in logs, from many guesses, on each *face*: a set of states that can be above 0
while the others stay at 0. Totals that the equations conserve are held at those of the start.
"""

from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.errors import DataError
from gause_bayes.base.progress import long_call
from gause_bayes.ecology import linear
from gause_bayes.ecology.equilibria import Equilibria
from gause_bayes.ecology.user.dynamics import UserDynamics

#: Up to so many states every set of them is tried, and each face from so many guesses.
_MOST_IN_FULL, GUESSES = 8, 40
#: In logs: how far from the usual sizes the guesses lie, the longest step, and where a run is lost.
_SPREAD, _LONGEST_STEP, _LOST = 14.0, 2.0, 40.0
#: Newton's method: its most iterations, and the relative residual at which it has arrived.
_ITERATIONS, _ARRIVED = 60, 1e-12
#: A singular value or an eigenvalue under this share of the largest is taken for 0.
_ZERO = 1e-9
_INSTEAD = "Use predict() or solve() with late times, to see where a culture goes."


class Roots(NamedTuple):
    """What the search found in all of the draws."""

    points: Equilibria  #: the isolated equilibria, with a column for each state that is kept
    lines: Bools  #: (draws,): which also have a line of equilibria
    conserved: list[str]  #: the states that are part of a conserved total


def faces_of(dynamics: UserDynamics) -> Bools:
    """The faces ``(faces, states)``. A set of states grows until it fills no other."""
    n, sizes = len(dynamics.names), dynamics.sizes[dynamics.kept]
    eye = np.eye(n, dtype=bool)
    none = np.zeros(n, dtype=bool)
    faces = linear.subsets(n) if n <= _MOST_IN_FULL else np.vstack([none, eye, ~eye, ~none])
    N, draw = sizes * np.random.default_rng(0).uniform(0.5, 1.5, n), np.zeros(len(faces), np.int64)
    grown = faces
    for _ in range(n):
        grown = grown | (dynamics.rates(draw, N * grown) != 0)
    # A rate that is 0 only at some values, as with max(0, …), may hold a state at 0 too.
    return np.unique(np.vstack([grown, faces]) if n <= 3 else grown, axis=0)


def _conserved(dynamics: UserDynamics) -> Floats:
    """``(draws, n, n)``: each row is 0, or holds the weights of a total that never changes.

    The weights are of states over their usual sizes, and the rows that are not 0 are orthonormal.
    """
    sizes, draws = dynamics.sizes[dynamics.kept], len(dynamics)
    N = sizes * np.exp(np.random.default_rng(0).uniform(-3, 3, (4 * len(sizes) + 20, len(sizes))))
    rates = dynamics.rates_on_grid(np.log(N)) * N / sizes
    rates = np.where(np.isfinite(rates).all(axis=2, keepdims=True), rates, 0.0)
    _, values, rows = np.linalg.svd(rates / linear.largest(np.abs(rates), 2), full_matrices=False)
    weights = rows * (values <= 1e-12 * values[:, :1]).reshape(draws, -1, 1)
    return np.where(np.abs(weights) < _ZERO, 0.0, weights)


def find(dynamics: UserDynamics) -> Roots:
    """Search every draw. It raises an error if the equations have no equilibria to tell apart."""
    if not dynamics.names or not dynamics.autonomous:
        cause = "depend on the time, t" if dynamics.names else "depend on no state"
        raise DataError(f"The rates {cause}, so the equations have no equilibria. {_INSTEAD}")
    if dynamics.transferred:
        raise DataError(
            "Under transfers a culture has no equilibrium, and cycles of transfers are worked out "
            "only for the built-in equations. Use predict() with transfers= that go on, or "
            "derived(transfers=[]) for a culture without them."
        )
    sizes, weights = dynamics.sizes[dynamics.kept], _conserved(dynamics)
    weights = weights[:, weights.any(axis=(0, 2))]
    conserved = [name for i, name in enumerate(dynamics.names) if weights[..., i].any()]
    totals = dynamics.starts[..., dynamics.kept] / sizes @ weights.mT
    if not np.allclose(totals, totals[:, :1], rtol=1e-6, atol=1e-12):
        raise DataError(
            f"The equations conserve a total of {', '.join(conserved)}, so the equilibria depend "
            "on the start, which differs between the cultures. Choose one with at(culture=…)."
        )
    faces, rng = faces_of(dynamics), np.random.default_rng(0)
    reach = np.linspace(0, _SPREAD, GUESSES)[:, None]
    guesses = sizes * np.exp(reach * rng.uniform(-1, 1, (GUESSES, len(sizes))))
    guesses = np.unique((faces[:, None] * guesses).reshape(-1, len(sizes)), axis=0)
    draw = np.repeat(np.arange(len(dynamics)), len(guesses))
    with long_call(), np.errstate(all="ignore"):
        N = np.tile(guesses, (len(dynamics), 1))
        draw, N, singular = _newton(dynamics, weights, totals[:, 0], draw, N)
        lines = np.isin(np.arange(len(dynamics)), draw[singular])
        points = _described(dynamics, weights, draw[~singular], N[~singular])
    # Where a line meets a face, its end looks isolated within that face.
    points = points[~(lines[points.draw] & (points.exponents == 0).any(axis=1))]
    if lines.any() and not len(points):
        raise DataError(
            "The equilibria of these equations form a line, as when an epidemic or a resource has "
            f"run out, so where a culture ends depends on where it starts. {_INSTEAD}"
        )
    return Roots(points, lines, conserved)


def _newton(
    dynamics: UserDynamics, weights: Floats, totals: Floats, draw: Ints, N: Floats
) -> tuple[Ints, Floats, Bools]:
    """The draw and the state of each run that finds a root, and whether that lies on a line.

    The equations are the per-capita rates of the states above 0, the plain rates of the others,
    and the conserved totals. Those outnumber the unknowns, so each step is one of least squares.
    """
    sizes, eye, roots = dynamics.sizes[dynamics.kept], np.eye(N.shape[1]), []
    for _ in range(_ITERATIONS):
        present, rates = N > 0, dynamics.rates(draw, N)
        # Each row is scaled below, so there is no need to divide it by its state.
        jacobian = np.where(present[:, None], dynamics.jacobian(draw, N) * N[:, None], 0.0)
        jacobian -= eye * (rates * present)[:, None]
        parts = weights[draw] * (N / sizes)[:, None]
        residual = np.hstack([rates, parts.sum(axis=2) - totals[draw]])
        jacobian = np.hstack([jacobian, parts])
        norm = np.maximum(np.abs(jacobian).sum(axis=2), 1e-300)
        residual, jacobian = residual / norm, jacobian / norm[..., None]
        error = np.abs(residual).max(axis=1)
        done = error < _ARRIVED
        pinned = np.hstack([jacobian[done], eye * ~present[done, None]])
        roots.append((draw[done], N[done], np.linalg.svd(pinned, compute_uv=False)[:, -1] < _ZERO))
        near = (~present | (np.abs(np.log(N / sizes)) < _LOST)).all(axis=1)
        go = ~done & (error < 1e100) & near
        draw, N, jacobian, residual = draw[go], N[go], jacobian[go], residual[go]
        if not len(draw):
            break
        normal = jacobian.mT @ jacobian + 1e-14 * eye
        step = np.linalg.solve(normal, -jacobian.mT @ residual[..., None])[..., 0]
        N = N * np.exp(step / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1)[:, None])
    draw, N, singular = map(np.concatenate, zip(*roots, strict=True))
    return draw, N, singular


def _described(dynamics: UserDynamics, weights: Floats, draw: Ints, N: Floats) -> Equilibria:
    """The distinct equilibria, with the exponents of disturbances that keep each total."""
    first = np.unique(np.column_stack([draw, np.log(N).round(5)]), axis=0, return_index=True)[1]
    draw, N, sizes = draw[first], N[first], dynamics.sizes[dynamics.kept]
    jacobian = dynamics.jacobian(draw, N) * sizes / sizes[:, None]
    finite = np.isfinite(jacobian).all(axis=(1, 2))
    draw, N, jacobian = draw[finite], N[finite], jacobian[finite]
    # A conserved total has the exponent 0. This makes it negative, and leaves the others alone.
    fastest = np.abs(np.linalg.eigvals(jacobian)).max(axis=1, keepdims=True, initial=1e-300)
    held = fastest[..., None] * (weights.mT @ weights)[draw]
    exponents = np.linalg.eigvals(jacobian - held).astype(complex)
    exponents.real[np.abs(exponents.real) < _ZERO * np.abs(exponents)] = 0.0
    exponents.imag[np.abs(exponents.imag) < 1e-6 * np.abs(exponents)] = 0.0  # A double root.
    exponents[np.abs(exponents) < 1e-12 * fastest] = 0.0
    # The exponents cover the states at 0 too, so those have no invasion rates of their own.
    return Equilibria(
        draw, np.log(N), N, np.full(N.shape, -np.inf), jacobian, exponents
    ).once_each()
