"""Posteriors of the user's equations, against outside references and the built-in forms."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
P = gb.Prior
LOGISTIC = gb.Equations("dyeast/dt = r * yeast * (1 - yeast / K)")


def moments(post):
    draws = pd.DataFrame({str(label): values for label, values in post.sampled.values.items()})
    return draws.mean(), draws.std()


def reference(shared, name):
    case = json.loads((shared / "reference/equations.json").read_text(encoding="utf-8"))[name]
    model = gb.Model.plain(
        gb.Equations(case["equations"]),
        priors={label: P(family, **values) for label, (family, values) in case["priors"].items()},
        **{key: case[key] for key in ("start", "fixed", "noise")},
    )
    return gb.read(shared / case["table"]), model, pd.DataFrame(case["posterior"], ["mean", "sd"]).T


@pytest.mark.parametrize("name", ["influenza", "waterborne"])
def test_the_reference_posteriors_are_matched(shared, name):
    """The Monte Carlo error of a mean is about 0.015 sd."""
    data, model, expected = reference(shared, name)
    post = gb.fit_bayes(data, model, draws=2000, seed=0, progress=False)
    mean, sd = (each[expected.index] for each in moments(post))
    assert post.diagnostics.ok
    assert (abs(mean - expected["mean"]) < 0.1 * expected.sd).all()
    np.testing.assert_allclose(sd, expected.sd, rtol=0.1)


@pytest.mark.parametrize("name", ["influenza", "waterborne"])
def test_the_references_pass_with_no_priors_given(shared, name):
    data, model, expected = reference(shared, name)
    post = gb.fit_bayes(data, replace(model, priors={}), seed=0, progress=False)
    assert post.diagnostics.ok
    assert (abs(moments(post)[0][expected.index] - expected["mean"]) < 0.5 * expected.sd).all()


def check_same_posterior(data, built_in, typed, labels, priors):
    """``labels`` maps each typed parameter to the built-in label, whose magnitude it is."""
    common = {"N0": P("LogNormal", mu=3, sigma=1.5), "sigma": P("LogNormal", mu=-1.5, sigma=1)}
    theirs = replace(built_in, priors=common | {labels[x]: prior for x, prior in priors.items()})
    ours = gb.Model.plain(gb.Equations(typed), noise=built_in.noise, priors=common | priors)
    fits = [gb.fit_bayes(data, m, draws=1500, seed=0, progress=False) for m in (theirs, ours)]
    (mean, sd), (typed_mean, typed_sd) = map(moments, fits)
    same = [labels.get(label, label) for label in typed_mean.index]
    assert all(fit.diagnostics.ok for fit in fits)
    assert (abs(typed_mean.to_numpy() - abs(mean[same])) < 0.15 * sd[same]).all()
    np.testing.assert_allclose(typed_sd, sd[same], rtol=0.15)


def test_typed_lotka_volterra_gives_the_built_in_posterior():
    signs = {"a[hare,hare]": 0, "a[lynx,lynx]": 0}
    check_same_posterior(
        gb.datasets.load("hare_lynx"),
        gb.Model.plain("predation", signs=signs, noise="lognormal"),
        "dhare/dt = r * hare - a * hare * lynx\ndlynx/dt = b * hare * lynx - m * lynx",
        {"r": "r[hare]", "a": "a[hare,lynx]", "b": "a[lynx,hare]", "m": "r[lynx]"},
        dict.fromkeys("rm", P("HalfNormal", sigma=1))
        | dict.fromkeys("ab", P("Exponential", lam=10)),
    )


def test_typed_rosenzweig_macarthur_gives_the_built_in_posterior():
    results = Path(__file__).parents[1] / "recorded/results.json"
    table = pd.DataFrame(json.loads(results.read_text(encoding="utf-8"))["holling2"]["data"])
    check_same_posterior(
        gb.read(table),
        gb.Model.plain("predation", response="holling2", signs={"a[y,y]": 0}, noise="lognormal"),
        """
        eaten = a * x * y / (1 + a * h * x)
        dx/dt = r * x * (1 - x / K) - eaten
        dy/dt = e * eaten - m * y
        """,
        {"r": "r[x]", "K": "K[x]", "a": "a[x,y]", "h": "h[y,x]", "e": "e[y,x]", "m": "r[y]"},
        dict.fromkeys("rmhe", P("HalfNormal", sigma=1))
        | {"a": P("Exponential", lam=10), "K": P.between(20, 1000)},
    )


def prior_medians(table, equations, **options):
    problem = make_problem(gb.read(table), gb.Model.plain(gb.Equations(equations), **options))
    return {str(x.row.label): x.shape.quantile(0.5) for x in priors_in_force(problem)}


def test_default_priors_follow_the_units():
    text = """
        growth = mu * R / (half + R) * algae
        dR/dt = D * (supply - R) - growth / yields
        dalgae/dt = growth - D * algae - crowding * algae^2
    """
    table = pd.DataFrame({"time": np.arange(8.0), "algae": [2, 5, 14, 30, 51, 60, 58, 61.0]})
    time, count, resource = 24.0, 1e6, 1e-3
    first = prior_medians(table, text, fixed={"supply": 80, "D": 0.3})
    second = prior_medians(
        table * [time, count], text, fixed={"supply": 80 * resource, "D": 0.3 / time}
    )
    factors = {"mu": 1 / time, "half": resource, "yields": count / resource, "N0[R]": resource}
    factors |= {"crowding": 1 / (time * count), "N0[algae]": count, "sigma[algae]": count**0.5}
    assert {x: second[x] / first[x] for x in first} == pytest.approx(factors, rel=0.02)


def test_an_epidemic_in_a_large_population_gets_rates_of_the_right_size():
    table = pd.DataFrame({"time": np.arange(8.0), "I": [1, 3, 7, 20, 55, 150, 400, 1100.0]})
    text = "dS/dt = -beta * S * I / N\ndI/dt = beta * S * I / N - gamma * I\nN = S + I"
    medians = prior_medians(table, text, fixed={"N0[S]": 1e8})
    assert 0.2 < medians["beta"] < 5
    assert 0.2 < medians["gamma"] < 5


def test_a_parameter_named_sigma_has_that_key_to_itself():
    table = pd.DataFrame({"time": np.arange(5.0), "I": [1, 3, 7, 20, 55.0]})
    prior = P("Uniform", lower=100, upper=102)
    medians = prior_medians(table, "dI/dt = sigma * I", priors={"sigma": prior})
    assert medians["sigma"] == pytest.approx(101)
    assert medians["sigma[I]"] < 10


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("dN/dt = r * N", {}, "'yeast' matches no.*yeast = N"),
        (LOGISTIC.text, {"fixed": {"K": -3}}, "signs="),
        (LOGISTIC.text, {"fixed": {"a": 1}}, "Unknown label 'a'.*r, K"),
        (LOGISTIC.text, {"priors": {"r[yeast]": P.between(1, 2)}}, "nearest labels"),
        (LOGISTIC.text, {"lag": True}, "in the equations"),
        (LOGISTIC.text + "\nx = 2 * yeast", {"pulses": [gb.Pulse(3, "x", 1)]}, "no state"),
        ("dyeast/dt = r * yeast^2 * exp(yeast)", {"fixed": {"r": 1, "N0": 10}}, "blow up"),
        ("dyeast/dt = k * (K - yeast)", {"fixed": {"k": 1e9}}, "too stiff"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(text, options, words):
    with pytest.raises(gb.DataError, match=words):
        gb.fit_bayes(gb.datasets.load("yeast"), gb.Model.plain(gb.Equations(text), **options))


def test_a_total_is_a_column_like_any_other():
    table = pd.DataFrame({"time": np.arange(5.0), "x": [1, 2, 4, 8, 16.0]}).eval("total = 3 * x")
    data = gb.read(table, total="total", species=["x"])
    model = gb.Model.plain(gb.Equations("dx/dt = r * x\ntotal = k * x"))
    estimates = gb.fit_least_squares(data, model).summary().estimate
    np.testing.assert_allclose(estimates[["r", "k"]], [np.log(2), 3], rtol=1e-6)


def test_a_derived_quantity_has_a_fixed_sign_only_if_its_form_gives_it_one():
    text = LOGISTIC.text + "\ndoubling = log(2) / r\nspare = K - 1 / r\nturned = exp(-r) + K^-r"
    table = make_problem(gb.datasets.load("yeast"), gb.Model.plain(gb.Equations(text))).table
    assert [str(row.label) for row in table.rows if row.derived and row.sign == 1] == [
        "doubling",
        "turned",
    ]


def test_a_state_may_be_spared_process_noise():
    equations = gb.Equations("dyeast/dt = a * yeast * sugar\ndsugar/dt = -b * yeast * sugar")
    model = gb.Model.plain(equations, process_noise=True, fixed={"process_sigma[sugar]": 0})
    problem = make_problem(gb.datasets.load("yeast"), model)
    assert [str(r.label) for r in problem.table.rows if r.group == "process_sigma"] == [
        "process_sigma[yeast]"
    ]
    assert set(problem.timeline.jumps["shock"].species) == {0}
    with pytest.raises(gb.DataError, match="whole label"):
        make_problem(problem.data, replace(model, fixed={"process_sigma": 0}))


def test_a_change_that_is_read_at_the_start_asks_for_an_earlier_one():
    data = gb.read(pd.DataFrame({"time": [7, 14, 21, 28], "cases": [4, 9, 20, 41]}))
    equations = gb.Equations("dC/dt = r * C\ncases = share * change(C)")
    with pytest.raises(gb.DataError, match="start=0"):
        make_problem(data, gb.Model.plain(equations))
    assert make_problem(data, gb.Model.plain(equations, start=0)).design.cultures[0].start == 0
