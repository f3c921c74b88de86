"""The innovations of process noise, and the coordinates that go with them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.regression import learnt_transport
from gause_bayes.bayes.nuts.runs import Settings
from gause_bayes.bayes.search.coordinates import (
    coordinates_of,
    identity_transport,
    is_folded,
    with_innovations,
)
from gause_bayes.bayes.search.modes import find_modes
from gause_bayes.problem.problem import make_problem

TIMES = np.array([0, 1, 2, 3, 4.5, 5.5, 6.5, 7.5, 8.5, 9.5])


@pytest.fixture(scope="module")
def random_walk():
    """Exponential growth with shocks, read with log-normal noise: in logs it is all linear."""
    rng = np.random.default_rng(0)
    logs = 3 + 0.4 * TIMES + rng.normal(0, 0.2, len(TIMES)).cumsum()
    data = gb.read(pd.DataFrame({"time": TIMES, "x": rng.lognormal(logs, 0.1)}))
    priors = {"r": gb.Prior("HalfNormal", sigma=2)}
    model = gb.Model.plain(
        "logistic", signs={"a": 0}, noise="lognormal", process_noise=True, priors=priors
    )
    target = make_target(make_problem(data, model))
    mode = find_modes(target, rng)[0]
    return target.guided(mode.guide), mode


def test_a_linear_model_has_standard_normal_innovations_at_every_point(random_walk):
    (target, mode), rng = random_walk, np.random.default_rng(1)
    density = Density(target, mode.plain)
    for coordinates in mode.coordinates + rng.normal(0, 0.2, (5, target.size)):
        z = rng.standard_normal(target.dimension - target.size)
        value, gradient = density(np.append(coordinates, z))
        assert value - density(coordinates)[0] == pytest.approx(-z @ z / 2, abs=1e-3)
        np.testing.assert_allclose(gradient[target.size :], -z, atol=1e-3)


def test_without_innovations_the_shocks_are_integrated_out(random_walk):
    target, mode = random_walk
    density, gaps = Density(target, identity_transport(target)), []
    logs = np.log(target.problem.measurements.value)
    for point in mode.point * np.random.default_rng(2).uniform(0.7, 1.3, (5, target.size)):
        values = target.problem.table.magnitudes(target.problem.table.parameters(point))[0]
        r, N0, sigma, process_sigma = values
        covariance = process_sigma**2 * np.minimum.outer(TIMES, TIMES) + sigma**2 * np.eye(10)
        exact = stats.multivariate_normal.logpdf(logs, np.log(N0) + r * TIMES, covariance)
        priors = sum(e.shape.log_density(x) for e, x in zip(target.priors, values, strict=True))
        gaps.append(density(point)[0] - exact - priors - np.log(N0 * sigma))
    assert np.ptp(gaps) < 1e-3


def test_the_innovations_of_reads_are_nearly_standard_normal():
    truth = gb.Community.from_capacities([0.9, 0.7], [400, 250], [[1, 0.8], [0.5, 1]], ["x", "y"])
    noise = {"relative": True, "total": True, "reads": 50000, "sigma": 0.05, "process_sigma": 0.1}
    data = gb.simulate(truth, [10, 60], range(15), seed=0, **noise)
    fixed = {"process_sigma": 0.1, "sigma[shares]": 0.05}
    model = gb.Model.plain("competition", process_noise=True, fixed=fixed)
    target = make_target(make_problem(data, model))
    mode = find_modes(target, np.random.default_rng(0))[0]
    z = np.random.default_rng(1).standard_normal(target.dimension - target.size)
    gradient = Density(target.guided(mode.guide), mode.plain)(np.append(mode.coordinates, z))[1]
    np.testing.assert_allclose(gradient[target.size :], -z, atol=0.2)


def test_the_guide_follows_a_curved_ridge():
    """With a hidden resource, only ``e × N0[R]`` matters, so along that nothing may change."""
    equations = gb.Equations("dR/dt = -a * R * N\ndN/dt = (e * R - d) * N")
    truth = {"parameters": {"a": 0.004, "e": 0.02, "d": 0.1}, "noise": "lognormal", "sigma": 0.02}
    data = gb.simulate(equations, {"R": 50, "N": 2}, range(15), columns="N", seed=0, **truth)
    fixed = {"process_sigma[N]": 0.002, "process_sigma[R]": 0, "sigma": 0.02}
    model = gb.Model.plain(equations, noise="lognormal", process_noise=True, fixed=fixed)
    target = make_target(make_problem(data, model))
    mode = find_modes(target, np.random.default_rng(0))[0]
    density = Density(target.guided(mode.guide), identity_transport(target))
    labels, at = [str(row.label) for row in target.problem.table.estimated], mode.point.copy()
    at[[labels.index("e"), labels.index("N0[R]")]] += [2, -2]
    gradient = density(np.pad(at, (0, target.dimension - target.size)))[1]
    assert np.abs(gradient[target.size :]).max() < 0.1  # A standard normal's is 0 there.


def test_folds_and_links_to_the_innovations_change_no_probability():
    truth = gb.Community([1, -0.8], [[-0.002, -0.05], [0.02, 0]], ["x", "y"])
    data = gb.simulate(truth, [60, 8], range(7), noise="poisson", process_sigma=0.2, seed=0)
    target, rng = (
        make_target(make_problem(data, gb.Model("predation", process_noise=True))),
        np.random.default_rng(0),
    )
    chains = Chains.around(target, find_modes(target, rng)[0], 2, rng)
    chains = chains.advance(Settings(300, 50, depth=4), 1, rng)
    target, points = chains.target, chains.positions()
    extended, shocks = with_innovations(target, chains.transport), len(target.packed.shocks)
    transport = learnt_transport(extended, points, innovations=shocks)
    assert is_folded(transport.entries).sum() == 2
    assert transport.links["mean_line"][-target.size :].any()
    ours, plain = Density(target, transport), Density(target, identity_transport(target))
    for at in coordinates_of(transport, points[::200]):
        at[is_folded(transport.entries)] *= rng.choice([-1, 1], 2)

        def value_and_point(coordinates):
            return np.append(ours(coordinates)[0], ours.result[: target.dimension])

        steps = 1e-6 * np.eye(len(at))
        slopes = np.array([value_and_point(at + h) - value_and_point(at - h) for h in steps]) / 2e-6
        value, gradient = ours(at)
        expected = plain(ours.result[: target.dimension].copy())[0]
        assert value - expected == pytest.approx(np.linalg.slogdet(slopes[:, 1:])[1], abs=1e-4)
        np.testing.assert_allclose(ours.result, plain.result)
        np.testing.assert_allclose(gradient, slopes[:, 0], atol=0.01, rtol=1e-3)


def test_a_typed_rate_that_nears_zero_leaves_the_innovations_in_place():
    equations = gb.Equations("dN/dt = b * N * (1 - N / 500) - d * N^2")
    truth = {"parameters": {"b": 0.7, "d": 1e-4}, "noise": "lognormal", "sigma": 0.1}
    data = gb.simulate(equations, {"N": 5}, range(15), seed=0, **truth)
    fixed = {"process_sigma": 0.05, "sigma": 0.1}
    model = gb.Model.plain(equations, noise="lognormal", process_noise=True, fixed=fixed)
    target = make_target(make_problem(data, model))
    mode = find_modes(target, np.random.default_rng(0))[0]
    density = Density(target.guided(mode.guide), identity_transport(target))
    at = np.pad(mode.point, (0, target.dimension - target.size))
    at[[str(row.label) for row in target.problem.table.estimated].index("d")] -= 10
    gradient = density(at)[1]
    assert np.abs(gradient[target.size :]).max() < 0.5  # A standard normal's is 0 there.
    slopes = [density(at + h)[0] - density(at - h)[0] for h in 1e-4 * np.eye(len(at))]
    np.testing.assert_allclose(gradient, np.divide(slopes, 2e-4), atol=0.02)
