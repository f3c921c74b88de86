import numpy as np
from scipy import stats

from gause_bayes.bayes.search.climbing import SETTLED, climb, precision_at, summit


def valley(size):
    """A Gaussian hill, a million times as curved in some directions as in others."""
    rng = np.random.default_rng(0)
    axes = stats.ortho_group.rvs(size, random_state=rng)
    precision, top = axes * np.logspace(0, 6, size) @ axes.T, rng.normal(size=size)
    return lambda x: (-(x - top) @ precision @ (x - top) / 2, precision @ (top - x)), precision


def test_the_precision_of_a_gaussian_is_recovered():
    surface, precision = valley(10)
    np.testing.assert_allclose(precision_at(surface, np.zeros(10)), precision, atol=1e-2)


def test_the_precision_at_a_saddle_is_definite():
    curvature = np.diag([4.0, -9.0])
    found = precision_at(lambda x: (-x @ curvature @ x / 2, -curvature @ x), np.zeros(2))
    np.testing.assert_allclose(found, np.abs(curvature), atol=1e-6)


def test_a_climb_that_stalls_is_finished():
    surface, _ = valley(150)
    height, stalled = climb(surface, np.zeros(150), 400)
    assert height < -2 * SETTLED
    top, _ = summit(surface, stalled, precision_at(surface, stalled))
    assert surface(top)[0] > -SETTLED


def test_a_slope_has_no_summit():
    def slope(x):
        return x.sum(), np.ones(len(x))

    assert summit(slope, np.zeros(3), np.eye(3)) is None
