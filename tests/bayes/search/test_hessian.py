"""The Gauss–Newton Hessian, its transport, and the search that uses them."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.search.coordinates import coordinates_of
from gause_bayes.bayes.search.hessian import mean_hessian, scale_precisions, whitening
from gause_bayes.bayes.search.modes import find_modes
from gause_bayes.bayes.search.quasi_newton import precision_at
from gause_bayes.bayes.search.residuals import Residuals
from gause_bayes.problem.problem import make_problem

MODELS = {
    "plain": {},
    "shocks": {"process_noise": True},
    "replicates": {"vary": {"r[e]": "(1|culture)"}},
}


@pytest.fixture(scope="module", params=MODELS)
def at_mode(request, five_species):
    model = gb.Model.plain("free", noise="lognormal", **MODELS[request.param])
    target = make_target(make_problem(five_species[1], model))
    mode = find_modes(target, np.random.default_rng(0))[0]
    residuals, point = Residuals(target.guided(mode.guide)), mode.point
    hessian = mean_hessian(residuals, point[None])
    transport = whitening(hessian, scale_precisions(residuals, point), point[None])
    return hessian, transport


def test_the_search_ends_at_a_mode_that_the_transport_whitens(at_mode):
    hessian, transport = at_mode
    density = Density(hessian.residuals.target, transport)
    rest, origin = hessian.residuals.others, np.zeros(density.size)
    assert np.sum(density(origin)[1][rest] ** 2) / 2 < 1
    values = np.linalg.eigvalsh(precision_at(density, origin)[np.ix_(rest, rest)])
    assert 0.25 < values.min() < values.max() < 4


@pytest.mark.parametrize("tail", [0, 0.7])
def test_the_transport_has_its_gradient_its_inverse_and_its_jacobian(at_mode, tail):
    hessian, transport = at_mode
    transport = transport._replace(entries=transport.entries.copy())
    transport.entries["tail"] = tail
    density, rng = Density(hessian.residuals.target, transport), np.random.default_rng(0)
    at, steps = 0.3 * rng.normal(size=density.size), 1e-5 * np.eye(density.size)

    def value_and_point(coordinates):
        return np.append(density(coordinates)[0], density.result[: density.size])

    derivatives = (
        np.array([value_and_point(at + h) - value_and_point(at - h) for h in steps]) / 2e-5
    )
    (value, gradient), point = density(at), density.result[: density.size].copy()
    np.testing.assert_allclose(gradient, derivatives[:, 0], atol=1e-3)
    np.testing.assert_allclose(coordinates_of(transport, point[None])[0], at, atol=1e-7)
    plain = hessian.residuals.density(point)[0]
    assert value - plain == pytest.approx(np.linalg.slogdet(derivatives[:, 1:])[1], abs=1e-4)


def test_the_hessian_and_the_leverages_are_those_of_one_difference_at_a_time(at_mode):
    hessian, _ = at_mode
    residuals, point = hessian.residuals, hessian.centre
    others = residuals.others

    def fitted(at):
        return residuals.density.workings(at).fitted

    steps = 1e-6 * np.eye(len(point))[others]
    jacobian = np.array([fitted(point + h) - fitted(point - h) for h in steps]).T / 2e-6
    jacobian /= np.sqrt(np.add(*residuals.variances(point)))[:, None]
    matrix = jacobian.T @ jacobian + np.diag(hessian.prior[others])
    units = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    np.testing.assert_allclose(
        hessian.matrix[np.ix_(others, others)] / units, matrix / units, atol=1e-3
    )
    hat = jacobian @ np.linalg.solve(matrix, jacobian.T)
    np.testing.assert_allclose(hessian.leverages(), np.diag(hat), atol=1e-3)


@pytest.mark.parametrize("from_rare", [0, 1])
def test_the_search_learns_the_noise(from_rare):
    rng, n, times = np.random.default_rng(0), 8, np.arange(8.0)
    K = np.geomspace(3, 1000, n)
    A = rng.normal(-0.5, 0.3, (n, n)) / (n * K.mean()) * (K.mean() / K) ** from_rare
    np.fill_diagonal(A, -1 / K)
    cultures = []
    for c in range(12):
        start = np.log(K * rng.uniform(0.01, 1, n))
        x = solve_ivp(lambda _, x: 1 + A @ np.exp(x), (0, 7), start, t_eval=times, rtol=1e-8).y
        counts = np.exp(x + 0.02 * rng.normal(size=x.shape))
        cultures.append(pd.DataFrame(counts.T).add_prefix("s").assign(time=times, culture=f"c{c}"))
    model = gb.Model.plain("free", noise="lognormal")
    target = make_target(make_problem(gb.read(pd.concat(cultures)), model))
    mode = find_modes(target, rng)[0].parameters(target)
    assert mode.sigma.mean() == pytest.approx(0.02, rel=0.15)
