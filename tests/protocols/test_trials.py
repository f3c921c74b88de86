"""Feeding trials, whose prey are offered far beyond what a predator can eat."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb

OFFERED = np.array([2, 4, 8, 16, 32, 64, 125, 250, 500.0])
STILL = dict.fromkeys(["r", "a[x,x]", "a[y,y]", "a[y,x]"], 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
@pytest.mark.parametrize("q", [0, 1, 2])
def test_the_priors_leave_the_hill_exponent_near_the_peak_of_the_likelihood(q):
    """Exact counts put that peak at the truth. The noise is about that of 10 dishes."""

    def change(_, x):
        return -5 * x ** (1 + q) / (6 ** (1 + q) + x ** (1 + q))

    left = solve_ivp(change, (0, 1), OFFERED, rtol=1e-9).y[:, -1]
    table = {"dish": np.repeat(range(len(left)), 2), "time": [0, 24] * len(left), "y": 1}
    table["x"] = np.transpose([OFFERED, left]).ravel()
    data = gb.read(pd.DataFrame(table), time="time", culture="dish", species=["x", "y"])
    fixed = STILL | {"N0": "first", "sigma": 0.2 / np.sqrt(10)}
    model = gb.Model.plain("predation", response="hill", fixed=fixed)
    row = gb.fit_bayes(data, model, seed=0, cores=1, progress=False).summary().loc["q[y]"]
    assert abs(row.estimate - q) < row.sd and row.upper - row.lower < 2.5
