import warnings

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.checks.diagnostics import diagnose

CYCLE = gb.Community([1, -0.6], [[-0.001, -0.02], [0.006, -0.001]], ["x", "y"])


def fit(data, model, **options):
    """A fit, and its warnings' figures by code, once it is clear that each was raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        post = gb.fit_bayes(data, model, seed=0, progress=False, retries=0, **options)
    assert post.warnings == tuple(w.message.args[0] for w in caught if w.category is gb.FitWarning)
    return post, {finding.code: finding.figures for finding in post.warnings}


@pytest.mark.parametrize(
    "row, divergences, code",
    [
        ((1.01, 400, 400), 0, None),
        ((1.011, 400, 400), 0, "high_r_hat"),
        ((1.0, 399, 400), 0, "low_ess"),
        ((1.0, 400, 399), 0, "low_ess"),
        ((1.0, 400, 400), 1, "divergences"),
        ((np.nan, 400, 400), 0, "no_r_hat"),
    ],
)
def test_the_verdict_has_the_stated_limits(row, divergences, code):
    table = pd.DataFrame([(1, 900, 900), row], ["p", "q"], ["r_hat", "ess_bulk", "ess_tail"])
    verdict = diagnose(table, np.arange(100) < divergences)
    assert verdict.ok == (code is None)
    assert [problem.code for problem in verdict.problems] == [code] * (code is not None)


def test_a_right_model_raises_no_doubt():
    post, _ = fit(
        gb.simulate(CYCLE, [60, 15], range(25), noise="poisson", seed=0), "predation", draws=400
    )
    assert list(post.warnings) == post.diagnostics.problems
    assert not post.summary().uninformed.filter(regex="^(r|a|K)").any()


@pytest.mark.slow
def test_the_wrong_prey_contradicts_the_signs():
    data = gb.simulate(CYCLE, [60, 15], range(16), noise="poisson", seed=0)
    assert "wrong_signs" in fit(data, gb.Model.plain("predation", prey="y"), draws=150)[1]


def test_autocorrelated_residuals_suggest_process_noise():
    truth = gb.Community.from_capacities(0.3, 500)
    # From a low start, early shocks may look like a lag.
    data = gb.simulate(truth, [400], np.arange(0, 60, 0.5), sigma=0.3, process_sigma=0.15, seed=0)
    figures = fit(data, gb.Model.plain("logistic"), draws=150)[1]["autocorrelated_residuals"]
    assert figures["suggestions"] == [{"process_noise": True}]


def test_overdispersed_counts_are_noticed():
    truth = gb.Community.from_capacities(0.7, 500)
    data = gb.simulate(truth, [5], range(25), noise="negative_binomial", sigma=0.2, seed=0)
    assert "overdispersed" in fit(data, gb.Model.plain(noise="poisson"), draws=150)[1]


def test_a_prior_that_the_data_overrule_is_noticed():
    model = gb.Model.plain("logistic", priors={"K": gb.Prior.between(100, 300)})
    assert "prior_conflict" in fit(gb.datasets.load("yeast"), model, draws=150)[1]


@pytest.mark.slow
def test_free_gives_signs_and_marks_species_that_never_meet():
    A = [[-0.004, -0.003, 0.002], [-0.002, -0.005, 0], [-0.002, 0, -0.004]]
    truth = gb.Community([0.9, 0.8, 0.9], A, ["x", "y", "z"])
    design = {"x": [9, 0, 0], "y": [0, 9, 0], "z": [0, 0, 9], "xy": [9, 9, 0], "xz": [9, 0, 9]}
    post, _ = fit(gb.simulate(truth, design, range(14), sigma=0.5, seed=0), "auto")
    table = post.summary()
    assert post.model.kind == "free"
    marked = {label for label in table.index[table.uninformed] if "noise_power" not in label}
    assert marked == {"a[y,z]", "a[z,y]"}
    assert table.p_positive["a[x,y]"] < 0.01 < 0.99 < table.p_positive["a[x,z]"]
    assert table.p_positive["a[y,z]"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_auto_says_when_another_kind_fits_as_well():
    data = gb.simulate(
        gb.Community.from_capacities([1, 0.9], [90, 80]), [4, 4], range(7), sigma=1, seed=0
    )
    assert "kind_unclear" in fit(data, "auto", draws=150)[1]


@pytest.mark.slow
def test_two_equal_optima_are_both_reported():
    """Counted at whole times only, a cycle and its alias that runs backward look the same.

    Small cycles are nearly sinusoids. With the predator counted at the start alone, the prey's
    frequencies 2.6 and 2π − 2.6 differ in nothing but the unseen phase.
    """
    times = np.arange(14.0)
    prey = 100 + 8 * np.cos(2.6 * times) + np.random.default_rng(0).normal(0, 0.5, len(times))
    predator = np.where(times < 3, 100.0, np.nan)
    data = gb.read(pd.DataFrame({"time": times, "x": prey, "y": predator}))
    narrow = {"N0[y]": gb.Prior.between(95, 105), "sigma[y]": gb.Prior.between(10, 20)}
    priors = {"r": gb.Prior.between(2, 5), "a": gb.Prior.between(0.02, 0.05), **narrow}
    signs = {"a[x,x]": 0, "a[y,y]": 0}
    post, warned = fit(
        data, gb.Model.plain("predation", signs=signs, priors=priors, noise="normal")
    )
    assert "several_modes" in warned
    frequency = np.sqrt(-post.idata.posterior["r"].prod("species")).to_numpy()
    assert frequency.min() < 2.7 < 3.6 < frequency.max()
    assert not post.diagnostics.ok


def test_cycles_fitted_as_logistic_growth_are_noticed():
    hares = gb.datasets.load("hare_lynx").select(species="hare")
    assert "autocorrelated_residuals" in fit(hares, "logistic", draws=150)[1]


@pytest.mark.slow
def test_exact_values_are_not_called_a_misfit():
    data = gb.simulate(gb.Community.from_capacities(0.7, 300), [4], range(40), noise=None)
    warned = fit(data, "logistic", draws=150)[1]
    assert "no_noise" in warned
    assert not warned.keys() & {"autocorrelated_residuals", "overdispersed"}
