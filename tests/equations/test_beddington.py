"""The Beddington–DeAngelis response is one row of the table of forms, and works everywhere."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
TRUTH = {"r[x]": 0.8, "K[x]": 600, "a[x,y]": -0.04, "e[y,x]": 0.2, "h[y,x]": 0.3, "w[y]": 0.05}
MODEL = gb.Model.plain("predation", response="beddington", signs={"a[y,y]": 0}, noise="lognormal")
TIMES = np.arange(0, 25, 1.5)
COMMUNITY = gb.Community([0.8, -0.3], [[-0.8 / 600, -0.04], [0.008, 0]], ["x", "y"], h=0.3, w=0.05)


def change(_, N):
    x, y = N
    eaten = 0.04 * x * y / (1 + 0.04 * 0.3 * x + 0.05 * y)
    return [0.8 * x * (1 - x / 600) - eaten, 0.2 * eaten - 0.3 * y]


def path(start):
    return solve_ivp(change, (0, 24), start, "DOP853", TIMES, rtol=1e-11, atol=1e-12).y.T


def counts(sigma):
    rng, tables = np.random.default_rng(0), []
    for c, start in enumerate([[20, 2], [100, 10], [400, 150], [30, 80]]):
        N = path(start) * rng.lognormal(0, sigma, (len(TIMES), 2))
        tables.append(pd.DataFrame(N, columns=["x", "y"]).assign(time=TIMES, culture=f"c{c}"))
    return gb.read(pd.concat(tables))


def test_the_solution_is_that_of_scipy():
    np.testing.assert_allclose(COMMUNITY.solve([100, 10], TIMES), path([100, 10]), rtol=1e-7)


def test_the_equilibrium_is_that_of_scipy():
    expected = fsolve(lambda N: change(0, N) / N, [300, 100])
    np.testing.assert_allclose(COMMUNITY.equilibrium(), expected, rtol=1e-6)


def test_least_squares_recovers_exact_counts():
    estimates = gb.fit_least_squares(counts(0), MODEL).summary().estimate
    np.testing.assert_allclose(estimates[list(TRUTH)], list(TRUTH.values()), rtol=1e-3)


def test_the_posterior_holds_the_truth_and_is_saved_and_described(tmp_path):
    post = gb.fit_bayes(counts(0.05), MODEL, seed=1, chains=2, draws=400, progress=False)
    table = post.summary().loc[list(TRUTH)]
    assert (abs(table.estimate - list(TRUTH.values())) < 4 * table.sd).all()
    assert table.sd["w[y]"] < 0.3 * TRUTH["w[y]"]
    assert "w[y] N[y]" in post.details()
    assert "Beddington" in post.methods()
    post.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(gb.load(tmp_path / "fit.nc").summary(), post.summary())
