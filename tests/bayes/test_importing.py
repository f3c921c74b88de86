"""``from_pymc`` on a model in which ``pm.do`` has set ``a``, ``K`` or ``alpha``."""

import numpy as np
import pymc as pm
import pytensor
import pytest

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning", "ignore::RuntimeWarning")
DATA, MODEL = gb.datasets.load("paramecium"), gb.Model.plain("competition")
A, K = np.array([[-0.002, -0.004], [-0.0015, -0.005]]), np.array([450.0, 220.0])
ALPHA = np.array([[1, 2.0], [0.5, 1]])


@pytest.fixture(scope="module")
def built():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield gb.build_pymc_model(DATA, MODEL)


@pytest.mark.parametrize(
    ("done", "fixed"),
    [
        ({"a": A}, {"a[aurelia,aurelia]": -0.002, "a[caudatum,aurelia]": -0.0015}),
        ({"K": K}, {"K[aurelia]": 450, "K[caudatum]": 220}),
        pytest.param({"alpha": ALPHA}, {"alpha[aurelia,caudatum]": 2}, marks=pytest.mark.slow),
    ],
)
def test_the_fit_has_the_curves_that_pymc_had(built, done, fixed):
    with pm.do(built, done):
        # The draws need only differ from each other, and need not have converged.
        step = pm.NUTS(max_treedepth=2, early_max_treedepth=2)
        idata = pm.sample(
            8, tune=15, chains=2, cores=1, step=step, progressbar=False, random_seed=1
        )
        theirs = pm.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
    post = gb.from_pymc(idata, DATA, MODEL)
    assert fixed.items() <= post.model.fixed.items()
    assert not fixed.keys() & set(post.summary().index)
    np.testing.assert_allclose(
        post.idata["log_likelihood"]["abundance"], theirs["abundance"], rtol=1e-3, atol=1e-3
    )
    r, a, capacity = (post.idata["posterior"][name].to_numpy() for name in ("r", "a", "K"))
    np.testing.assert_allclose(capacity, -r / np.diagonal(a, axis1=2, axis2=3))
    for name, value in done.items():
        np.testing.assert_allclose(post.idata["posterior"][name].mean(["chain", "draw"]), value)
