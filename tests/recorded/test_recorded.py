"""Densities, gradients and estimates must stay what they were at an earlier release."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.search.coordinates import identity_transport
from gause_bayes.problem.problem import make_problem

HERE = Path(__file__).parent
MODELS = runpy.run_path(str(HERE / "cases.py"))["MODELS"]
RESULTS = json.loads((HERE / "results.json").read_text(encoding="utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")


def data_of(name):
    table = pd.DataFrame(RESULTS[name]["data"])
    return gb.read(table, **({"attributes": "treatment"} if "treatment" in table else {}))


@pytest.mark.parametrize("name", [name for name in MODELS if not MODELS[name].has_shocks])
def test_the_log_density_and_its_gradient(name):
    """Shocks have other coordinates by now, so only their posteriors can be compared."""
    target = make_target(make_problem(data_of(name), MODELS[name]))
    exact = replace(target, packed=target.packed._replace(tolerance=1e-10, max_steps=10**6))
    density = Density(exact, identity_transport(target))
    for recorded in RESULTS[name]["density"]:
        value, gradient = density(np.array(recorded["point"]))
        assert value == pytest.approx(recorded["log_density"], rel=1e-7, abs=1e-5)
        scale = np.abs(recorded["gradient"]).max()
        np.testing.assert_allclose(gradient, recorded["gradient"], rtol=1e-5, atol=1e-6 * scale)


@pytest.mark.parametrize("name", [name for name in MODELS if "least_squares" in RESULTS[name]])
def test_the_least_sum_of_squares(name):
    fit = gb.fit_least_squares(data_of(name), MODELS[name])
    assert fit.objective == pytest.approx(RESULTS[name]["least_squares"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_posterior(name):
    """At an ESS of 1,000, a quartile's Monte Carlo error is 3% of the range between two."""
    post = gb.fit_bayes(data_of(name), MODELS[name], seed=2, draws=2000, progress=False)
    draws = post.estimated().posterior
    assert set(draws.data_vars) == set(RESULTS[name]["quartiles"])
    for label, (low, middle, high) in RESULTS[name]["quartiles"].items():
        quartiles = np.quantile(draws[label], [0.25, 0.5, 0.75])
        np.testing.assert_allclose(quartiles, [low, middle, high], atol=0.2 * (high - low))
