"""A pooled fit says when its cultures disagree, and its advice works."""

import ast
import re
from pathlib import Path

import pytest

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")


def bayes(data, model):
    return gb.fit_bayes(data, model, seed=1, progress=False)


def with_shocks(data, kind):
    model = gb.Model(kind, process_noise=True)
    return gb.fit_bayes(data, model, draws=100, retries=0, seed=1, progress=False)


def parabola(data, _):
    return gb.gause.parabola(data)


def advice(fit):
    texts = [text for text in fit.warnings if "cultures disagree" in text]
    return ast.literal_eval(re.search(r"vary=(\{.*?\})", texts[0])[1]) if texts else {}


@pytest.mark.parametrize(
    "method", [gb.fit_regression, parabola, gb.fit_least_squares, bayes, with_shocks]
)
def test_every_method_names_the_treatment(flasks, method):
    fit = method(flasks(), "logistic")
    assert advice(fit)["r"] == "treatment"
    assert "process_noise" not in " ".join(fit.warnings + fit.notes)


def test_the_advice_ends_the_warning(flasks):
    data = flasks(slope=0.03)
    vary = advice(gb.fit_least_squares(data, "logistic"))
    assert vary["r"] == "treatment" and "K" in vary
    assert not bayes(data, gb.Model("logistic", vary=vary)).warnings


def test_the_advice_keeps_the_formulas_that_are_there(flasks):
    fit = gb.fit_least_squares(flasks(slope=0.03), gb.Model("logistic", vary={"K": "heat"}))
    assert advice(fit)["r"] == "treatment" and advice(fit)["K"].startswith("heat")


def test_replicates_that_differ_get_a_random_effect(flasks):
    data = flasks((0.6, 0.6), sd=0.15)
    vary = advice(gb.fit_least_squares(data, "logistic"))
    assert vary == {"K": "(1|culture)"}
    assert not bayes(data, gb.Model("logistic", vary=vary)).warnings


def test_an_interaction_that_differs(warmed_rivals):
    assert advice(gb.fit_least_squares(warmed_rivals, "competition"))["alpha"] == "treatment"


def test_cultures_that_agree_seldom_warn(flasks):
    fits = [gb.fit_least_squares(flasks((0.6, 0.6), seed=seed), "logistic") for seed in range(40)]
    assert sum(bool(advice(fit)) for fit in fits) <= 1


def test_a_dose_series(shared):
    path = shared / "cases/pooled_doses.csv"
    unread = gb.fit_least_squares(gb.read(path, culture="flask", species="yeast"))
    assert "read it with attributes=" in " ".join(unread.warnings)
    data = gb.read(path, culture="flask", species="yeast", attributes="dose")
    vary = advice(gb.fit_least_squares(data))
    assert "dose" in vary["r"]
    fit = gb.fit_least_squares(data, gb.Model("logistic", vary=vary))
    assert fit.at(dose=0).summary().estimate["K[yeast]"] == pytest.approx(52, rel=0.1)


def test_a_blank_that_was_left_in_does_not_hide_the_treatments():
    cases = Path(__file__).parents[1] / "reading/cases"
    data = gb.read(cases / "plate_times_down.xlsx", attributes=cases / "plate_map.csv")
    fit = gb.fit_least_squares(data.select(strain=["wild", "mutant"]), "logistic")
    assert advice(fit) == {"r": "strain * dose"}
