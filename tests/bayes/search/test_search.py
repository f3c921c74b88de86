"""Which modes the search keeps, and in what order."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import gause_bayes as gb
from gause_bayes.bayes.search.choice import resolve
from gause_bayes.bayes.search.modes import MANY_PARAMETERS, End, distinct_modes
from gause_bayes.bayes.search.quasi_newton import precision_at


class Mixture:
    """Round Gaussians, ten apart on every axis, with the given log weights and sds.

    It is both a density and its optimiser.
    """

    def __init__(self, size, log_weights, sds, converges=True):
        self.size, self.sds, self.converges = size, np.array(sds), converges
        self.density, self.plain = self, None
        self.target = SimpleNamespace(packed=SimpleNamespace(guide=None))
        self.centres = 10.0 * np.arange(len(sds))[:, None] * np.ones(size)
        self.log_densities = log_weights - size * np.log(self.sds)

    def __call__(self, free):
        self.result, gaps = free, (free - self.centres) / self.sds[:, None]
        each = self.log_densities - np.sum(gaps**2, axis=1) / 2
        return special.logsumexp(each), -special.softmax(each) / self.sds @ gaps

    def precision(self, at):
        return precision_at(self, at)

    def polish(self, *mode):
        return mode if self.converges else None

    def optima(self):
        return distinct_modes([End(self, centre) for centre in self.centres])


@pytest.mark.parametrize("size", [10, MANY_PARAMETERS + 1])
@pytest.mark.parametrize("converges", [True, False])
def test_a_tall_spike_does_not_hide_a_more_probable_mode(size, converges):
    mixture = Mixture(size, [-20, 0], [0.01, 1], converges)
    assert mixture.log_densities[0] > mixture.log_densities[1] + 20
    broad, spike = mixture.optima()
    np.testing.assert_allclose(broad.coordinates, mixture.centres[1])
    assert [broad.log_mass, spike.log_mass] == pytest.approx([0, -20], abs=1e-3)


def test_a_mode_that_is_both_low_and_light_is_dropped():
    optima = Mixture(10, [0, -3, -40], [1, 1, 1]).optima()
    assert [optimum.log_mass for optimum in optima] == pytest.approx([0, -3], abs=1e-3)


@pytest.mark.slow
def test_the_best_optimum_of_the_mites_does_not_depend_on_the_seed(shared):
    data = gb.datasets.load("huffaker_1963").select(cultures="60 weeks")
    model = gb.Model.plain("predation", process_noise=True)
    best = [resolve(data, model, np.random.default_rng(seed)).optima[0] for seed in range(10)]
    assert np.ptp([optimum.log_density for optimum in best]) < 1
