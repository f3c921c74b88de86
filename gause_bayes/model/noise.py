"""The observation models, on the scale of the data: drawing counts, and their likelihood.

Under the four continuous models, a zero stands for any value below the detection limit. So each
gives a zero a probability and any other count a density, and their likelihoods can be compared.
"""

from typing import Any

import numpy as np
from scipy import special

from gause_bayes.base.arrays import Floats

#: The degrees of freedom of ``student_t`` noise.
NU = 4
#: The Box–Cox power of the scale on which each continuous noise is additive.
POWER = {"normal": 1.0, "student_t": 1.0, "sqrt": 0.5, "lognormal": 0.0}


def stabilise(values: Any, noise: str) -> Floats:
    """``values`` on the scale where a continuous noise is additive."""
    with np.errstate(divide="ignore"):
        return np.asarray(values ** POWER[noise] if POWER[noise] else np.log(values))


def draw_counts(
    noise: str, expected: Floats, sigma: Any, limit: Any, rng: np.random.Generator
) -> Floats:
    """A count for each ``expected`` value, with which ``sigma`` and ``limit`` broadcast."""
    with np.errstate(over="ignore", invalid="ignore"):
        if noise not in POWER:
            if noise == "negative_binomial":
                expected = expected * rng.gamma(sigma**-2.0, sigma**2.0, expected.shape)
            # NumPy refuses a huge or missing mean. Past 1e15, Poisson scatter is nil anyway.
            usual = expected < 1e15
            return np.where(usual, rng.poisson(np.where(usual, expected, 0)), np.round(expected))
        size = expected.shape
        errors = rng.standard_t(NU, size) if noise == "student_t" else rng.standard_normal(size)
        level = stabilise(expected, noise) + sigma * errors
        counts = np.maximum(level, 0) ** (1 / POWER[noise]) if POWER[noise] else np.exp(level)
        return np.where(counts < limit, 0.0, counts)


def _errors(noise: str, counts: Any, expected: Floats, sigma: Any, limit: Any) -> Floats:
    level = stabilise(np.where(counts > 0, counts, limit), noise)
    return np.asarray((level - stabilise(expected, noise)) / sigma)


def log_likelihood(noise: str, counts: Floats, expected: Floats, sigma: Any, limit: Any) -> Floats:
    """The log density, or log probability, of each count."""
    from scipy import stats

    if noise == "poisson":
        return np.asarray(stats.poisson.logpmf(np.round(counts), expected))
    if noise == "negative_binomial":
        chance = 1 / (1 + sigma**2 * expected)
        return np.asarray(stats.nbinom.logpmf(np.round(counts), sigma**-2.0, chance))
    law = stats.t(NU) if noise == "student_t" else stats.norm
    z, power = _errors(noise, counts, expected, sigma, limit), POWER[noise]
    slope = (power or 1) * np.where(counts > 0, counts, 1) ** (power - 1)
    found = law.logpdf(z) + np.log(slope / sigma)
    zero = np.broadcast_to(counts == 0, z.shape)
    found[zero] = law.logcdf(z[zero])
    return np.asarray(found)


def quantile_residuals(
    noise: str, counts: Floats, expected: Floats, sigma: Any, limit: Any, rng: np.random.Generator
) -> Floats:
    """Residuals that are standard normal if the model is right, for zeros and whole counts too.

    A count that stands for a range of values gets a random place in that range.
    """
    if noise in POWER:
        z = _errors(noise, counts, expected, sigma, limit)
        upper = special.stdtr(NU, z) if noise == "student_t" else special.ndtr(z)
        lower = np.where(counts > 0, upper, 0)
    else:
        k = np.round([counts, np.maximum(counts - 1, 0)]).reshape(2, *[1] * (expected.ndim - 1), -1)
        if noise == "poisson":
            upper, lower = special.pdtr(k, expected)
        else:
            upper, lower = special.betainc(sigma**-2.0, k + 1, 1 / (1 + sigma**2 * expected))
        lower = np.where(counts > 0, lower, 0)
    place = lower + rng.random(upper.shape) * (upper - lower)
    return np.asarray(special.ndtri(place.clip(1e-12, 1 - 1e-12)))
