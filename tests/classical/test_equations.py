"""Least squares for the user's equations, against SciPy and the built-in forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint

import gause_bayes as gb

TIMES = np.arange(25.0)
STAGES = gb.Equations("""
    dJ/dt = birth * A * (1 - A / K) - (maturation + death) * J
    dA/dt = maturation * J - death * A
    animals = J + A
    share = A / (J + A + 1)
    lifetime = birth / death
""")


def stages(logs, times=TIMES):
    """J and A, for the logs of birth, K, maturation, death and N0[A]."""
    birth, K, maturation, death, start = np.exp(logs)

    def rates(y, _):
        J, A = y
        return birth * A * (1 - A / K) - (maturation + death) * J, maturation * J - death * A

    return odeint(rates, [0, start], times, rtol=1e-11, atol=1e-11).T


def derivative(function, x):
    return np.transpose([function(x + h) - function(x - h) for h in 1e-5 * np.eye(len(x))]) / 2e-5


@pytest.fixture(scope="module")
def life_stages():
    """The fit, SciPy's residuals and optimum, and the covariance of the logs."""
    truth = np.log([1.2, 80, 0.3, 0.1, 5])
    J, A = stages(truth)
    counts = np.array([J, J + A]) * np.random.default_rng(0).lognormal(0, 0.05, (2, 25))
    table = pd.DataFrame({"time": TIMES, "J": counts[0], "animals": counts[1]})
    data = gb.read(table, time="time", species=["J", "animals"])
    fit = gb.fit_least_squares(
        data, gb.Model.plain(STAGES, fixed={"N0[J]": 0}), intervals="profile"
    )

    def residuals(logs):
        J, A = stages(logs)
        return ((np.array([J, J + A]) - counts) / counts.mean(axis=1, keepdims=True)).ravel()

    best = optimize.least_squares(residuals, truth, xtol=1e-12, ftol=1e-12).x
    jacobian, lowest = derivative(residuals, best), np.sum(residuals(best) ** 2)
    # The first count of J is 0 whatever the parameters are.
    return fit, residuals, best, np.linalg.inv(jacobian.T @ jacobian) * lowest / (49 - 5)


def test_estimates_and_errors_with_a_state_at_zero(life_stages):
    fit, _, best, covariance = life_stages
    rows = fit.summary().loc[["birth", "K", "maturation", "death", "N0[A]", "lifetime"]]
    gradients = np.vstack([np.eye(5), [1, 0, 0, -1, 0]])
    values = np.exp(gradients @ best)
    assert rows.estimate.tolist() == pytest.approx(values, rel=1e-4)
    sd = values * np.sqrt(np.diag(gradients @ covariance @ gradients.T))
    assert rows.sd.tolist() == pytest.approx(sd, rel=2e-3)
    assert set(fit.dof) == {44}
    assert not rows.undetermined.any()


def test_bands_of_a_hidden_state_and_an_unread_shorthand(life_stages):
    fit, _, best, covariance = life_stages

    def curves(logs):
        J, A = stages(logs, [0, 7.5])[:, 1]
        return np.array([A, A / (J + A + 1)])

    gradients = derivative(curves, best)
    reach = stats.t.ppf(0.975, 44) * np.sqrt(np.diag(gradients @ covariance @ gradients.T))
    rows = fit.predict(times=[7.5]).set_index("species").loc[["A", "share"]]
    assert rows.estimate.tolist() == pytest.approx(curves(best), rel=1e-4)
    assert (rows.upper - rows.estimate).tolist() == pytest.approx(reach, rel=5e-3)


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_profile_of_a_shorthand_ends_where_the_objective_has_risen_enough(life_stages, side):
    fit, residuals, best, _ = life_stages
    limit = np.log(fit.summary()[side]["lifetime"])
    held = optimize.least_squares(lambda x: residuals([x[2] + limit, *x]), best[1:])
    tau = np.sqrt((2 * held.cost / fit.objective - 1) * 44)
    assert tau == pytest.approx(stats.t.ppf(0.975, 44), rel=0.02)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_typed_lotka_volterra_reaches_the_built_in_optimum():
    data = gb.datasets.load("hare_lynx")
    typed = gb.Equations("""
        dhare/dt = hare * (r - a * lynx - K * hare)
        dlynx/dt = lynx * (alpha * hare - sigma)
    """)
    fit = gb.fit_least_squares(data, typed)
    built_in = gb.fit_least_squares(data, gb.Model("predation", signs={"a[lynx,lynx]": 0}))
    assert fit.objective == pytest.approx(built_in.objective, rel=1e-4)
    assert fit.hits >= 10
    for ours, theirs in {"r": "r[hare]", "alpha": "a[lynx,hare]"}.items():
        expected = built_in.summary().loc[theirs, ["estimate", "sd"]].tolist()
        assert fit.summary().loc[ours, ["estimate", "sd"]].tolist() == pytest.approx(expected, 0.01)
    assert [x.figures["labels"] for x in fit.notes if x.code == "may_be_zero"] == [["K"]]
    assert [x.code for x in fit.warnings] == [x.code for x in built_in.warnings]


def test_a_ridge_has_no_limit_though_the_search_has_one(lab):
    """Food that is never plentiful shows only ``v / h``."""
    food = 102 - 102 / (1 + 50 * np.exp(-0.5 * TIMES[:16]))
    noise = 1 + 0.03 * (-1) ** np.arange(16)
    table = pd.DataFrame({"time": TIMES[:16], "R": food * noise, "N": (102 - food) * noise[::-1]})
    monod = gb.Equations("dR/dt = -v * R / (h + R) * N \n dN/dt = v * R / (h + R) * N \n a = v / h")
    data = gb.read(table, time="time", species=["R", "N"])
    fit, _ = lab.warned("undetermined", gb.fit_least_squares, data, monod, intervals="profile")
    rows = fit.summary()
    assert rows.upper[["v", "h"]].tolist() == [np.inf, np.inf]
    assert 0.003 < rows.lower["a"] < 0.5 / 102 < rows.upper["a"] < 0.008
    assert ["v / h"] in [x.figures.get("combinations") for x in fit.warnings + fit.notes]


def test_fast_cycles_of_an_unread_shorthand_are_no_alias():
    counts = 100 / (1 + 30 * np.exp(-0.5 * TIMES)) + (-1) ** np.arange(25)
    equations = gb.Equations("dN/dt = r * N * (1 - N / K) \n tide = N * (2 + sin(20 * t))")
    assert not gb.fit_least_squares(pd.DataFrame({"time": TIMES, "N": counts}), equations).warnings


def test_a_hidden_state_may_be_negative():
    equations = gb.Equations("dN/dt = r * N \n dT/dt = -r \n warm = T + 1")
    counts = np.exp(0.1 * TIMES) * (1 + 0.05 * (-1) ** np.arange(25))
    model = gb.Model.plain(equations, fixed={"N0[T]": 0})
    fit = gb.fit_least_squares(pd.DataFrame({"time": TIMES, "N": counts}), model)
    r, rows = fit.summary().loc["r"], fit.predict(times=[20]).set_index("species")
    assert rows.estimate[["T", "warm"]].tolist() == pytest.approx(
        np.array([0, 1]) - 20 * r.estimate
    )
    assert rows.lower["T"] == pytest.approx(-20 * (r.estimate + stats.t.ppf(0.975, 23) * r.sd))


def test_equations_that_no_start_can_solve_are_refused():
    data = pd.DataFrame({"time": TIMES, "N": 1 + TIMES})
    with pytest.raises(gb.DataError, match="solved"):
        gb.fit_least_squares(data, gb.Equations("dN/dt = r * N * sqrt(-1 - N)"))


def test_what_is_only_for_lotka_volterra_refuses(life_stages):
    fit = life_stages[0]
    for refused in (
        lambda: gb.individuals.extinction(fit, horizon=10),
        lambda: gb.sliders.curves(fit),
        lambda: gb.fit_regression(fit.data, STAGES),
    ):
        with pytest.raises(gb.DataError, match="quations"):
            refused()
