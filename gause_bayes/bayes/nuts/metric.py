"""The coordinates for a whole community, from the draws of a pilot.

Hundreds of entries are too many for their correlations to be learnt from those draws. The
Gauss–Newton curvature has them all at a single draw, so it is averaged over a few.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.target import Density
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.nuts.bends import with_bends
from gause_bayes.bayes.nuts.stiffness import balanced
from gause_bayes.bayes.search.coordinates import coordinates_of
from gause_bayes.bayes.search.curvature import curvature_of
from gause_bayes.bayes.search.large import scale_precisions
from gause_bayes.bayes.search.residuals import Residuals, Slopes
from gause_bayes.bayes.search.whitening import whitening

#: So many draws can show the spread of the scales, and so many that of every entry.
FEW_DRAWS, MANY_DRAWS = 20, 300


def curvature_transport(residuals: Residuals, points: Floats, probes: int, cores: int) -> Transport:
    """From draws ``(draws, size)``, at so many ``probes`` of which the curvature is worked out."""
    slopes = _slopes(residuals, points[evenly(len(points), probes)], cores)
    curvature = curvature_of(residuals, points, slopes)
    guess = scale_precisions(residuals, curvature.centre)
    transport = whitening(curvature, np.diag(guess), points)
    if len(points) < FEW_DRAWS:
        return transport
    some = points[evenly(len(points), 2 * MANY_DRAWS)]
    density, draws = Density(residuals.target, transport), coordinates_of(transport, some)
    gradients = np.array([density(draw)[1] for draw in draws])
    if len(residuals.scales):
        correction = _best_precision(draws[:, residuals.scales], gradients[:, residuals.scales])
        transport = whitening(curvature, correction * np.sqrt(np.outer(guess, guess)), points)
    if len(points) < MANY_DRAWS:
        return transport
    return balanced(residuals.target, with_bends(residuals, transport, points), some)


def _slopes(residuals: Residuals, points: Floats, cores: int) -> list[list[Slopes]]:
    pool, found = ThreadPoolExecutor(cores), []
    try:
        with stage("measuring the curvature", len(points)) as bar:
            for slopes in pool.map(lambda point: list(residuals.slopes(point)), points):
                found.append(slopes)
                bar.advance()
    finally:
        pool.shutdown(cancel_futures=True)
    return found


def _best_precision(draws: Floats, gradients: Floats) -> Floats:
    """The one under which the draws vary as their gradients do: ``balanced``, for a full matrix."""
    # A short pilot has not seen the whole spread, and a guess is better than far too little.
    spread = _covariance(draws) + 0.2 * np.eye(draws.shape[1])
    root, inverse = _power(spread, 0.5), _power(spread, -0.5)
    return inverse @ _power(root @ _covariance(gradients) @ root, 0.5) @ inverse


def _covariance(values: Floats) -> Floats:
    """With its correlations shrunk, the more so the fewer the values."""
    found = np.atleast_2d(np.cov(np.nan_to_num(values.T)))
    trust = len(values) / (len(values) + 5 * len(found))
    return trust * found + (1 - trust) * np.diag(np.diag(found)) + 1e-3 * np.eye(len(found))


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values.clip(1e-12 * values.max()) ** exponent @ vectors.T)
