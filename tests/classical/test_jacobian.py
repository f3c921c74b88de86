"""The exact Jacobian of the residuals, against central differences of the curves."""

import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.checks.linearisation import linearise
from gause_bayes.classical.objective import make_objective
from gause_bayes.classical.starts import starting_points
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.problem.problem import curve_problem

CYCLE = gb.Community([0.8, -0.6], [[-0.002, -0.02], [0.006, -0.001]], ["x", "y"])
MODELS = {
    "plain": {},
    "events": {"pulses": [gb.Pulse(4.5, "x")], "baseline": True, "sampled_fraction": 0.5},
    "treatments": {"vary": {"r": "heat", "K": "heat", "N0": "heat"}},
    "nonlinear": {"response": "hill", "lag": True},
}


@pytest.mark.parametrize("options", MODELS.values(), ids=MODELS)
def test_both_passes_of_the_solver_give_the_derivatives_of_the_counts(options):
    starts, heat = {"a": [60, 15], "b": [30, 30]}, {"a": {"heat": 1}, "b": {"heat": 2}}
    data = gb.simulate(CYCLE, starts, range(12), sigma=0.3, seed=0, attributes=heat)
    problem = curve_problem(data, gb.Model.plain("predation", prey="x", **options))
    point = next(starting_points(problem, np.random.default_rng(0))) + 0.01
    steps = 1e-4 * np.eye(len(point))
    above, below = (
        fitted_counts(problem, problem.table.parameters(point + step)) for step in (steps, -steps)
    )
    expected = (above - below).T / 2e-4
    objective = make_objective(problem, weights=np.ones(len(expected)))
    H, tolerance = objective.curvature(point), 1e-4 * np.abs(expected).max()
    np.testing.assert_allclose(H, expected.T @ expected, atol=1e-4 * H.max())
    np.testing.assert_allclose(objective.jacobian(point), expected, atol=tolerance)
    np.testing.assert_allclose(objective.jacobian(point, True), expected, atol=tolerance)


def test_a_shock_to_logistic_growth_fades_as_the_closed_form_says():
    data = gb.simulate(gb.Community([0.5], [[-0.005]], ["x"]), [5], range(15), sigma=0.2, seed=0)
    fit = gb.fit_least_squares(data, "logistic")
    linear = linearise(curve_problem(data, fit.model), fit.parameters)
    r, K, N0 = fit.summary().estimate[["r[x]", "K[x]", "N0[x]"]]
    J = linear.shock_jacobian() / linear.weights[:, None]
    length = 14 / J.shape[1]
    times, shocks = np.arange(15.0)[:, None], (np.arange(J.shape[1]) + 0.5) * length
    now, then = (K / (1 + (K / N0 - 1) * np.exp(-r * t)) for t in (times, shocks))
    expected = (times > shocks) * now**2 / then * np.exp(-r * (times - shocks)) * np.sqrt(length)
    np.testing.assert_allclose(J, expected, rtol=1e-5, atol=1e-9)
