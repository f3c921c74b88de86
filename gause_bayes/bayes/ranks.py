"""The first steps of ArviZ's R̂ and bulk ESS, done once for both. Its own ranking is far slower."""

import numpy as np
from scipy import special

from gause_bayes.base.arrays import Floats


def halved(draws: Floats) -> Floats:
    """Each of the chains ``(chains, draws)`` as two."""
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def normal_scores(draws: Floats) -> Floats:
    """Blom's normal quantile of each draw's rank. Ties share their mean rank."""
    _, places, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    scores = special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    return np.reshape(scores[places], draws.shape)
