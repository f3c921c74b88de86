"""Which peaks the search keeps, and in what order."""

import numpy as np
import pytest
from scipy import special

import gause_bayes as gb
from gause_bayes.bayes.search.choice import resolve
from gause_bayes.bayes.search.optima import MANY_TERMS, _distinct


class Mixture:
    """Round Gaussians, ten apart on every axis, with the given log weights and sds."""

    def __init__(self, size, log_weights, sds):
        self.size, self.sds = size, np.array(sds)
        self.centres = 10.0 * np.arange(len(sds))[:, None] * np.ones(size)
        self.heights = log_weights - size * np.log(self.sds)

    def __call__(self, free):
        self.result, gaps = free, (free - self.centres) / self.sds[:, None]
        each = self.heights - np.sum(gaps**2, axis=1) / 2
        return special.logsumexp(each), -special.softmax(each) / self.sds @ gaps

    def optima(self):
        return _distinct(self, None, list(zip(self.heights, self.centres, strict=True)))


@pytest.mark.parametrize("size", [10, MANY_TERMS + 1])
@pytest.mark.parametrize("settles", [True, False])
def test_a_tall_spike_does_not_hide_a_weightier_hill(size, settles, monkeypatch):
    if not settles:
        monkeypatch.setattr("gause_bayes.bayes.search.optima.summit", lambda *_: None)
    mixture = Mixture(size, [-20, 0], [0.01, 1])
    assert mixture.heights[0] > mixture.heights[1] + 20
    hill, spike = mixture.optima()
    np.testing.assert_allclose(hill.coordinates, mixture.centres[1])
    assert [hill.log_mass, spike.log_mass] == pytest.approx([0, -20], abs=1e-3)


def test_a_peak_that_is_both_low_and_light_is_dropped():
    optima = Mixture(10, [0, -3, -40], [1, 1, 1]).optima()
    assert [optimum.log_mass for optimum in optima] == pytest.approx([0, -3], abs=1e-3)


def test_the_best_optimum_of_the_mites_does_not_depend_on_the_seed(shared):
    data = gb.datasets.load("huffaker_1963").select(cultures="60 weeks")
    model = gb.Model("predation", process_noise=True)
    best = [resolve(data, model, np.random.default_rng(seed)).optima[0] for seed in range(10)]
    assert np.ptp([optimum.height for optimum in best]) < 1
