"""Draws of a known shape must come out as standard normal coordinates."""

import numpy as np
import pytest
from scipy import stats

from gause_bayes.bayes.density.shapes import SHAPE, pull_shape, shape, unshaped, without_tails
from gause_bayes.bayes.nuts.shaping import PRIOR_TAIL, best_skews, stretched_axes
from gause_bayes.problem.shrinkage import DEGREES

SHAPES = np.array(
    [
        (1, 0, 1, 0, 0),
        (0.7, 0.6, 1.2, -0.3, 0),
        (1.4, 0, 0.8, 0.1, 0.7),
        (0.9, -0.8, 0.6, 0.4, 0.3),
    ],
    SHAPE,
)
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 2)))[0].T.ravel()
GAINS = np.array([1.5, -0.6])
AT = np.array([0.3, -1.2, 2.0, 0.8])


def shaped(coordinates):
    values, slopes = coordinates.copy(), np.empty(8)
    return values, shape(SHAPES, AXES, GAINS, values, slopes), slopes


def slopes_of(function, at):
    return np.array([function(at + h) - function(at - h) for h in 1e-6 * np.eye(len(at))]) / 2e-6


def test_the_inverse_undoes_it():
    np.testing.assert_allclose(unshaped(SHAPES, AXES, GAINS, shaped(AT)[0][None])[0], AT)


@pytest.mark.parametrize("at", [AT, -AT, 0 * AT])
def test_the_log_jacobian_is_that_of_finite_differences(at):
    found = np.linalg.slogdet(slopes_of(lambda x: shaped(x)[0], at))[1]
    assert shaped(at)[1] + np.log1p(GAINS).sum() == pytest.approx(found, abs=1e-7)


def test_the_gradient_is_that_of_finite_differences():
    gradient = np.array([1.0, -2, 0.5, 3])
    expected = slopes_of(lambda x: gradient @ shaped(x)[0] + shaped(x)[1], AT)
    pull_shape(AXES, GAINS, shaped(AT)[2], gradient)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6)


def test_the_tail_makes_the_prior_nearly_normal():
    z = np.array([0.5, 1, 2, 3])
    # The whitening divides by about the sd of the Gaussian that has the same information.
    values = stats.t.ppf(stats.norm.cdf(z), DEGREES) / np.sqrt((DEGREES + 3) / (DEGREES + 1))
    ratios = without_tails(values, PRIOR_TAIL) / z
    assert ratios.max() / ratios.min() < 1.1


def test_only_skewed_draws_get_a_skew():
    z = np.random.default_rng(0).standard_normal((4000, 3))
    values = np.column_stack([3 + 2 * z[:, 0], np.exp(0.4 * z[:, 1]), -np.exp(0.4 * z[:, 2])])
    shapes = np.zeros(3, SHAPE)
    shapes["stretch"] = 1
    shapes["skew"], shapes["scale"], shapes["shift"] = best_skews(values)
    assert list(np.sign(shapes["skew"])) == [0, 1, -1]
    found = unshaped(shapes, np.zeros(0), np.zeros(0), values)
    assert abs(stats.skew(values[:, 1])) > 1 > 4 * np.abs(stats.skew(found)).max()
    np.testing.assert_allclose(found.std(axis=0), 1, atol=0.1)


def test_a_gaussian_is_stretched_along_its_odd_axes_only():
    rng = np.random.default_rng(0)
    axes, sds = np.linalg.qr(rng.normal(size=(10, 10)))[0], np.array([3, 0.4, *[1] * 8])
    z = rng.standard_normal((20_000, 10))
    found, factors = stretched_axes(z * sds @ axes.T, -z / sds @ axes.T)
    np.testing.assert_allclose(factors, [3, 0.4], rtol=0.03)
    np.testing.assert_allclose(np.abs(found @ axes[:, :2]), np.eye(2), atol=0.03)
