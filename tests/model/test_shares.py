import numpy as np
import pytest
from scipy import integrate, stats

from gause_bayes.experiment.likelihood import Likelihood
from gause_bayes.model.noise import LOG_SHARES, READS, SQRT_SHARES

SHARES = np.array([0.6, 0.3, 0.1])


def likelihood(family, sizes, depth, limit=1e-9):
    sample = np.repeat(np.arange(len(sizes)), sizes)
    ones = np.ones(len(sample))
    return Likelihood(
        np.full(len(sample), family), limit * ones, np.nan * ones, sample, depth * ones, ones
    )


@pytest.mark.parametrize("sigma", [1e-4, 0.1, 2])
def test_reads_are_scipys_dirichlet_multinomial(sigma):
    reads, expected = np.array([30, 0, 20, 49, 1.0]), np.append(700 * SHARES, [2, 8])
    actual = likelihood(READS, [3, 2], 50).log_likelihood(reads, np.log(expected), sigma)
    families = [
        stats.dirichlet_multinomial(np.divide(p, sigma**2), 50) for p in (SHARES, [0.2, 0.8])
    ]
    scipys = [families[0].logpmf(reads[:3]), families[1].logpmf(reads[3:])]
    np.testing.assert_allclose(np.add.reduceat(actual, [0, 3]), scipys, rtol=1e-6)


@pytest.mark.parametrize("family, sigma", [(SQRT_SHARES, 0.04), (LOG_SHARES, 0.3)])
def test_shares_have_a_density_that_sums_to_one(family, sigma):
    x, y = (grid.ravel() for grid in np.meshgrid(*[(np.arange(300) + 0.5) / 300] * 2))
    points = np.column_stack([x, y, 1 - x - y])[x + y < 0.999]
    logs = likelihood(family, [3], 1).log_likelihood(points, np.log(5 * SHARES), sigma).sum(axis=1)
    assert np.exp(logs).sum() / 300**2 == pytest.approx(1, abs=2e-3)


def test_a_zero_has_the_probability_of_the_shares_below_the_limit():
    part, x = likelihood(SQRT_SHARES, [2], 1, limit=0.01), np.log([0.99, 0.01])

    def density(share):
        return np.exp(part.log_likelihood(np.array([1 - share, share]), x, 0.05).sum())

    assert density(0) + integrate.quad(density, 0.01, 0.9)[0] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("family, sigma", [(READS, 0.1), (SQRT_SHARES, 0.04), (LOG_SHARES, 0.3)])
def test_draws_keep_their_sum_and_have_normal_residuals(family, sigma):
    rng, part, expected = (
        np.random.default_rng(0),
        likelihood(family, [3], 200),
        np.tile(SHARES, (3000, 1)),
    )
    drawn = part.draw(expected, sigma, rng)
    np.testing.assert_allclose(drawn.sum(axis=1), 200)
    np.testing.assert_allclose(drawn.mean(axis=0) / 200, SHARES, atol=0.015)
    for residuals in part.residuals(drawn, expected, sigma, rng).T:
        assert stats.kstest(residuals, "norm").pvalue > 1e-3
