import numpy as np
import pytest
from scipy import integrate, stats

from gause_bayes.model.model import COUNT_NOISES, NOISES
from gause_bayes.model.noise import draw_counts, log_likelihood, quantile_residuals

EXPECTED, SIGMA, LIMIT = 1.5, 0.9, 0.5


def likelihood(noise, counts):
    counts = np.atleast_1d(counts).astype(float)
    return np.exp(log_likelihood(noise, counts, np.full(counts.shape, EXPECTED), SIGMA, LIMIT))


@pytest.mark.parametrize("noise", NOISES)
def test_likelihoods_are_normalised_on_the_scale_of_the_data(noise):
    if noise in COUNT_NOISES:
        above = likelihood(noise, np.arange(1, 200)).sum()
    else:
        above = integrate.quad(lambda y: likelihood(noise, y)[0], LIMIT, np.inf)[0]
    assert likelihood(noise, 0)[0] + above == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("noise", NOISES)
def test_draws_have_the_likelihoods_zeros_and_normal_residuals(noise):
    rng, expected = np.random.default_rng(0), np.full(20_000, EXPECTED)
    counts = draw_counts(noise, expected, SIGMA, LIMIT, rng)
    assert stats.binomtest((counts == 0).sum(), len(counts), likelihood(noise, 0)[0]).pvalue > 1e-3
    residuals = quantile_residuals(noise, counts, expected[None], SIGMA, LIMIT, rng)
    assert stats.kstest(residuals.ravel(), "norm").pvalue > 1e-3
