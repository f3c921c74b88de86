import numpy as np
import pytest
from scipy.stats import norm

import gause_bayes as gb
from gause_bayes.problem.problem import make_problem


@pytest.fixture(scope="session")
def z():
    """Standard normal quantiles in random order, which stand for draws."""
    return np.random.default_rng(0).permutation(norm.ppf((np.arange(2000) + 0.5) / 2000))


@pytest.fixture(scope="session")
def given(written_down):
    """Makes a posterior from the draws of each label, or of each group."""

    def make(data, model, draws):
        table = make_problem(data, model).table
        sizes = [draws.get(str(row.label), draws.get(row.group)) for row in table.estimated]
        points = table.point_of(np.transpose(np.broadcast_arrays(*sizes)).astype(float))
        points = np.pad(points, [(0, 0), (0, table.size - points.shape[1])])
        return written_down(data, model, table.parameters(points))

    return make


@pytest.fixture(scope="session")
def growing(given):
    """Makes a posterior of growth that is all but exponential. Its log is linear in ``r``."""
    heat = {f"c{k}": {"heat": level} for k, level in enumerate(["cold", "warm"] * 2)}
    truth = gb.Community([-1.0], [[-1e-12]], ["y"])
    starts = dict.fromkeys(heat, (1000,))
    data = gb.simulate(truth, starts, range(7), noise="poisson", attributes=heat, seed=0)

    def make(draws, fixed=None, **options):
        fixed = {"a": -1e-12, "N0": 1000} if fixed is None else fixed
        options = {
            "noise": "lognormal",
            "process_noise": False,
            "replicates": "identical",
        } | options
        return given(data, gb.Model("free", fixed=fixed, **options), {"sigma": 0.3} | draws)

    return make
