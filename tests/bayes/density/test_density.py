import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_posterior
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.learning import learnt_transport
from gause_bayes.bayes.nuts.runs import Settings, run_nuts
from gause_bayes.bayes.search.coordinates import coordinates_of
from gause_bayes.bayes.search.optima import find_optima
from gause_bayes.model.model import NOISES
from gause_bayes.problem.problem import make_problem

PULSES = [gb.Pulse(2.5, "y", 3), gb.Pulse(5, "x")]
PRIORS = {
    "K[x]": gb.Prior.between(10, 300),
    "alpha[x,y]": gb.Prior("HalfNormal", sigma=3),
    "r[y]": gb.Prior("Uniform", lower=0.1, upper=3),
    "sigma": gb.Prior("TruncatedNormal", mu=0.5, sigma=3, lower=0, upper=30),
}


def learnt(noise, process_noise):
    """A posterior with zeros, pulses and bounded priors, in coordinates learnt from its draws."""
    truth = gb.Community.from_capacities([1, 0.7], [40, 30], [[1, 0.5], [0.8, 1]], ["x", "y"])
    pulses = [PULSES[0], gb.Pulse(5, "x", 10)]
    data = gb.simulate(truth, [1, 0], range(9), noise="poisson", pulses=pulses, seed=0)
    options = {"noise": noise, "process_noise": process_noise, "pulses": PULSES, "priors": PRIORS}
    posterior = make_posterior(make_problem(data, gb.Model("competition", **options)))
    rng = np.random.default_rng(0)
    chains = Chains.at(posterior, find_optima(posterior, rng)[0], 2)
    chains, _ = chains.advance(Settings(200, 50, 0.8, depth=4), 1, rng)
    posterior.target.settings[1] = 1e-12
    return posterior, learnt_transport(chains.transport, chains.pooled), chains.pooled


def differences(function, at):
    steps = 1e-4 * np.eye(len(at))
    return np.array([(function(at + step) - function(at - step)) / 2e-4 for step in steps])


@pytest.mark.parametrize("process_noise", [False, True])
@pytest.mark.parametrize("noise", NOISES)
def test_gradient_matches_finite_differences(noise, process_noise):
    posterior, transport, positions = learnt(noise, process_noise)
    density = Density(posterior, transport)
    for u in coordinates_of(transport, positions[::150]):
        expected = differences(lambda at: density(at)[0], u)
        np.testing.assert_allclose(density(u)[1], expected, atol=1e-5, rtol=1e-5)


def test_learnt_coordinates_change_no_probability():
    """The density less the log Jacobian, by finite differences, is the same under any map."""
    posterior, transport, positions = learnt("sqrt", False)
    found = []
    for each in (transport, find_optima(posterior, np.random.default_rng(1))[0].plain):
        density = Density(posterior, each)

        def position(u, density=density):
            density(u)
            return density.result.copy()

        points = coordinates_of(each, positions[::100])
        np.testing.assert_allclose([position(u) for u in points], positions[::100], atol=1e-9)
        found.append(
            [density(u)[0] - np.linalg.slogdet(differences(position, u))[1] for u in points]
        )
    np.testing.assert_allclose(*found, atol=1e-5)


def test_each_chain_gets_its_own_start():
    posterior, transport, positions = learnt("sqrt", False)
    chosen = positions[[0, 130, 260, 390]]
    starts, density = coordinates_of(transport, chosen), Density(posterior, transport)
    run = run_nuts(density, starts, Settings(1, 1, 0.8, depth=0), 2, 0, False)
    np.testing.assert_allclose(np.sort(run.results[:, 0], axis=0), np.sort(chosen, axis=0))


def test_wild_points_are_rejected_without_an_exception():
    posterior = make_posterior(make_problem(gb.datasets.load("hare_lynx"), gb.Model("mutualism")))
    rng = np.random.default_rng(0)
    density = Density(posterior, find_optima(posterior, rng)[0].plain)
    points = rng.normal(size=(300, posterior.size)) * np.logspace(0, 30, 300)[:, None]
    values = np.array([density(u)[0] for u in [*points, np.full(posterior.size, np.nan)]])
    assert not np.isnan(values).any()
    assert values[-1] == -np.inf
    assert (values == -np.inf).sum() > 200
