"""The coordinates for a whole community, from the draws of a pilot.

Hundreds of entries are too many for their correlations to be learnt from those draws. The
Gauss–Newton curvature has them all at a single draw, so it is averaged over a few.
"""

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.batches import for_batches
from gause_bayes.base.progress import stage
from gause_bayes.bayes.density.target import Density
from gause_bayes.bayes.density.transport import Transport
from gause_bayes.bayes.nuts.bends import with_bends
from gause_bayes.bayes.nuts.shaping import best_precision, covariance, with_shapes, with_tails
from gause_bayes.bayes.search.coordinates import coordinates_of
from gause_bayes.bayes.search.curvature import curvature_of
from gause_bayes.bayes.search.large import scale_precisions
from gause_bayes.bayes.search.residuals import Residuals, Slopes
from gause_bayes.bayes.search.whitening import whitening

#: So many draws can show the spread of the scales, and so many that of every entry.
FEW_DRAWS, MANY_DRAWS = 20, 300


def curvature_transport(residuals: Residuals, points: Floats, probes: int) -> Transport:
    """From draws ``(draws, size)``, at so many ``probes`` of which the curvature is worked out."""
    slopes = _slopes(residuals, points[evenly(len(points), probes)])
    curvature = curvature_of(residuals, points, slopes)
    guess = scale_precisions(residuals, curvature.centre)
    transport = whitening(curvature, np.diag(guess), points)
    if len(points) >= FEW_DRAWS and len(scales := residuals.scales):
        draws = coordinates_of(transport, points[evenly(len(points), 2 * MANY_DRAWS)])
        gradients = Density(residuals.target, transport).gradients(draws)
        # A short pilot has not seen the whole spread, and a guess is better than far too little.
        spread = covariance(draws[:, scales]) + 0.2 * np.eye(len(scales))
        correction = best_precision(spread, covariance(gradients[:, scales]))
        transport = whitening(curvature, correction * np.sqrt(np.outer(guess, guess)), points)
    if len(points) < MANY_DRAWS:
        return with_tails(transport, points)
    return with_shapes(residuals.target, with_bends(residuals, transport, points), points)


def _slopes(residuals: Residuals, points: Floats) -> list[list[Slopes]]:
    found: list[list[Slopes]] = [[] for _ in points]
    with stage("measuring the curvature", len(points)) as bar:

        def measure(one: slice) -> None:
            found[one.start] += residuals.slopes(points[one.start])
            bar.advance()

        for_batches(measure, len(points), 1)
    return found
