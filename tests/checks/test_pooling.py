"""A pooled fit says when its cultures disagree, and its advice works."""

from pathlib import Path

import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.checks.linearisation import linearise
from gause_bayes.checks.lotka_volterra import saturation
from gause_bayes.checks.residuals import check_curve
from gause_bayes.classical.scatter.curves import Allowances
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.problem.problem import curve_problem, make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")


def bayes(data, model):
    return gb.fit_bayes(data, model, seed=1, draws=300, retries=0, progress=False)


def with_shocks(data, kind):
    model = gb.Model.plain(kind, process_noise=True)
    return gb.fit_bayes(data, model, draws=100, retries=0, seed=1, progress=False)


def parabola(data, _):
    return gb.gause.parabola(data)


def advice(fit):
    findings = [finding for finding in fit.warnings if finding.code == "cultures_disagree"]
    return findings[0].figures["suggestions"][0]["vary"] if findings else {}


@pytest.mark.parametrize(
    "method",
    [
        gb.fit_regression,
        parabola,
        gb.fit_least_squares,
        bayes,
        pytest.param(with_shocks, marks=pytest.mark.slow),
    ],
)
def test_every_method_names_the_treatment(flasks, method):
    fit = method(flasks(), "logistic")
    assert advice(fit)["r"] == "treatment"
    assert "process_noise" not in [getattr(x, "code", "") for x in fit.warnings + fit.notes]


def test_the_advice_ends_the_warning(flasks):
    data = flasks(slope=0.03)
    vary = advice(gb.fit_least_squares(data, "logistic"))
    assert vary["r"] == "treatment" and "K" in vary
    assert not advice(bayes(data, gb.Model.plain("logistic", vary=vary)))


def test_the_advice_keeps_the_formulas_that_are_there(flasks):
    fit = gb.fit_least_squares(flasks(slope=0.03), gb.Model.plain("logistic", vary={"K": "heat"}))
    assert advice(fit)["r"] == "treatment" and advice(fit)["K"].startswith("heat")


def test_replicates_that_differ_get_a_random_effect(flasks):
    data = flasks((0.6, 0.6), sd=0.15)
    vary = advice(gb.fit_least_squares(data, gb.Model.plain("logistic")))
    assert vary == {"K": "(1|culture)"}
    assert not advice(bayes(data, gb.Model.plain("logistic", vary=vary)))


def test_differences_that_the_intervals_allow_for_get_only_a_note(flasks):
    data = flasks((0.6, 0.6), sd=0.15)
    problem = curve_problem(data, gb.Model("logistic"))
    estimate = gb.fit_least_squares(data, "logistic").parameters
    findings = check_curve(problem, estimate, Allowances(True, True, True))
    assert ([x.code for x in findings.notes], findings.warnings) == (["cultures_differ"], ())


def test_an_interaction_that_differs(warmed_rivals):
    assert advice(gb.fit_least_squares(warmed_rivals, "competition"))["alpha"] == "treatment"


@pytest.mark.slow
def test_cultures_that_agree_seldom_warn(flasks):
    fits = [gb.fit_least_squares(flasks((0.6, 0.6), seed=seed), "logistic") for seed in range(40)]
    assert sum(bool(advice(fit)) for fit in fits) <= 1


def test_the_regression_of_a_large_community_still_names_the_treatment():
    rng, n = np.random.default_rng(0), 6
    r, A = rng.uniform(0.4, 0.8, n), -(np.eye(n) + rng.uniform(0, 0.3, (n, n))) / 100
    heat = {f"tube{k}": k % 2 for k in range(8)}
    truths = {name: gb.Community(r * 1.5**level, A * 1.5**level) for name, level in heat.items()}
    attributes = {name: {"heat": level} for name, level in heat.items()}
    options = {"noise": "lognormal", "sigma": 0.05, "seed": 0, "attributes": attributes}
    starts = {name: rng.lognormal(1, 1, n) for name in heat}
    data = gb.simulate(truths, starts, range(20), **options)
    assert "heat" in advice(gb.fit_regression(data, "competition"))["r"]


@pytest.mark.slow
def test_the_regression_of_cultures_that_agree_seldom_warns(flasks):
    fits = [gb.fit_regression(flasks((0.6, 0.6), seed=seed), "logistic") for seed in range(40)]
    assert sum(bool(advice(fit)) for fit in fits) <= 2


def test_a_dose_series():
    doses = {f"flask{k}": dose for k, dose in enumerate(2 * [0, 1, 2, 4])}
    rates = {name: 0.8 * np.exp(-0.2 * dose) for name, dose in doses.items()}
    truths = {name: gb.Community([r], [[-r / 500]], ["y"]) for name, r in rates.items()}
    attributes = {name: {"dose": dose} for name, dose in doses.items()}
    options = {"sigma": 0.5, "seed": 0}
    unread = gb.simulate(truths, [10], range(25), **options)
    assert advice(gb.fit_least_squares(unread, gb.Model.plain()))["r"] == "(1|culture)"
    data = gb.simulate(truths, [10], range(25), attributes=attributes, **options)
    vary = advice(gb.fit_least_squares(data))
    assert "dose" in vary["r"]
    fit = gb.fit_least_squares(data, gb.Model.plain("logistic", vary=vary))
    assert fit.at(dose=0).summary().estimate["r[y]"] == pytest.approx(0.8, rel=0.1)


def test_a_blank_that_was_left_in_does_not_hide_the_treatments():
    cases = Path(__file__).parents[1] / "reading/cases"
    data = gb.read(cases / "plate_times_down.xlsx", attributes=cases / "plate_map.csv")
    fit = gb.fit_least_squares(data.select(strain=["wild", "mutant"]), "logistic")
    assert advice(fit) == {"r": "strain * dose"}


def test_the_checks_take_a_predation_model_with_random_effects():
    truth = gb.Community([0.8, -0.6], [[-0.001, -0.02], [0.006, -0.001]], ["x", "y"])
    starts = {f"tube{k}": [60 + 10 * k, 15] for k in range(4)}
    data = gb.simulate(truth, starts, range(15), sigma=0.3, seed=0)
    estimate = gb.fit_least_squares(data, "predation").parameters.arrays()
    problem = make_problem(
        data, gb.Model.plain("predation", prey="x", vary={"r[x]": "(1|culture)"})
    )
    effects = {"deviation": np.zeros((1, 4)), "group_sd": np.ones((1, 1))}
    assert not saturation(linearise(problem, Parameters.of(estimate | effects))).warnings
