"""Fits of the user's equations, whose parameters have names that the package also uses."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
CHAIN = gb.Equations("""
    dA/dt = -r * A
    dB/dt = r * A - sigma * B    # only B is counted
    K = r / sigma
""")
MODEL = gb.Model.plain(CHAIN, fixed={"N0[A]": 100, "N0[B]": 0}, start=0, noise="normal")
LOGISTIC = gb.Equations("dyeast/dt = r * yeast * (1 - yeast / K)")
TIMES, RATES = np.arange(1.0, 13), {"cold": 0.5, "warm": 0.8}


def chain(t, r, sigma):
    return 100 * r / (sigma - r) * (np.exp(-r * t) - np.exp(-sigma * t))


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    tables = [
        pd.DataFrame({"time": TIMES, "B": chain(TIMES, r, 0.2) + rng.normal(0, 0.3, 12)}).assign(
            culture=f"{room} {k}", room=room
        )
        for room, r in RATES.items()
        for k in range(2)
    ]
    return gb.read(pd.concat(tables), culture="culture", attributes="room")


@pytest.fixture(scope="module")
def near(written_down):
    """Makes a posterior whose draws lie within about 1% of the given magnitudes."""

    def make(data, model, magnitudes):
        table = make_problem(data, model).table
        draws = np.multiply(
            magnitudes, np.random.default_rng(0).lognormal(0, 0.01, (120, table.size))
        )
        return written_down(data, model, table.parameters(table.point_of(draws)), chains=2)

    return make


@pytest.fixture(scope="module")
def post(data, near):
    return near(data.select("cold 0"), MODEL, [0.5, 0.2, 3])


@pytest.fixture(scope="module")
def varied(data):
    return gb.fit_least_squares(data, replace(MODEL, vary={"r": "room"}))


def test_the_parameters_are_the_answer_and_the_noise_is_a_detail(post):
    text = post._repr_html_()
    order = ["equations for A and B", "0.5", "Model", "dB/dt = r * A - sigma * B", "sigma[B]"]
    assert [text.index(part) for part in order] == sorted(text.index(part) for part in order)
    assert not any(word in text for word in ("a[B,", "alpha", "p_positive", "Lotka"))


def test_an_effect_is_printed_after_its_parameter(varied):
    rows = [line.split()[0] for line in repr(varied).splitlines() if line[:1] in ("r", "s", "K")]
    assert rows[:4] == ["r", "r:room[warm]", "sigma", "K"]


def test_idata_has_the_users_names_and_none_of_lotka_volterra(post):
    draws, terms = post.idata["posterior"], post.estimated()["posterior"]
    assert not {"a", "alpha"} & set(draws)
    assert set(terms) == {"r", "sigma_parameter", "K", "sigma"}
    for group in (draws, terms, post.idata["prior"]):
        assert group["r"].dims == ("chain", "draw")
        np.testing.assert_allclose(group["K"], group["r"] / group["sigma_parameter"])
    np.testing.assert_array_equal(draws["parameter"].sel(parameter_of="r"), draws["r"])
    r, rate, noise = (
        x.values[..., None] for x in (terms["r"], terms["sigma_parameter"], terms["sigma"][..., 0])
    )
    expected = stats.norm.logpdf(post.data.to_frame().abundance, chain(TIMES, r, rate), noise)
    np.testing.assert_allclose(post.idata["log_likelihood"]["abundance"], expected, atol=1e-3)


def test_from_pymc_takes_those_variables_back(post):
    again = gb.from_pymc(post.idata, post.data, MODEL)
    pd.testing.assert_series_equal(again.summary().estimate, post.summary().estimate)
    assert again.data.species == ("B",)
    with pytest.raises(gb.DataError, match="build_pymc_model was given"):
        gb.from_pymc(post.idata, post.data, "logistic")


def test_typed_and_built_in_logistic_growth_compare_as_equals(near):
    data = gb.datasets.load("yeast")
    priors = {"K": gb.Prior.between(100, 1000)}
    built_in = near(data, gb.Model.plain("logistic", priors=priors), [0.54, 663, 9, 0.3])
    typed = near(data, gb.Model.plain(LOGISTIC), [0.54, 663, 9, 0.3])
    both = gb.compare(built_in, typed)
    assert list(both.fits) == ["Bayesian (logistic)", "Bayesian (equations)"]
    estimates = both.table.xs("estimate", axis=1, level="statistic").mean(axis=1)
    assert estimates["K"] == pytest.approx(estimates["K[yeast]"])
    assert both.loo().elpd_diff.abs().max() < 0.01


def test_hidden_states_do_not_make_the_data_differ(post, near):
    other = near(post.data, gb.Model.plain("logistic", noise="normal"), [0.1, 0.002, 40, 15])
    assert gb.compare(other, post, names=["logistic", "chain"]).loo().index[0] == "chain"


def test_least_squares_may_fix_a_parameter_named_sigma(data):
    fixed = {**MODEL.fixed, "sigma": 0.2}
    fit = gb.fit_least_squares(data.select("warm 0"), replace(MODEL, fixed=fixed))
    assert fit.summary().estimate.to_dict() == pytest.approx({"r": 0.8, "K": 4}, rel=0.05)
    assert list(fit.goodness_of_fit(by_species=True).index) == ["B"]


def test_cultures_that_are_left_out_follow_the_formula(varied):
    with ThreadPoolExecutor(1) as executor:
        table = varied.cross_validate(folds=2, executor=executor, progress=False).table
    assert (len(table), set(table.species)) == (48, {"B"})
    r = table.culture.str.split().str[0].map(RATES)
    np.testing.assert_allclose(table.estimate, chain(table.time, r, 0.2), rtol=0.05)


def test_many_fits_are_reused_only_for_the_same_equations(data, tmp_path):
    def fit(model):
        with ThreadPoolExecutor(1) as executor:
            options = {"method": "least_squares", "executor": executor, "folder": tmp_path}
            return gb.fit_many(data.select("cold 0"), model, progress=False, **options)

    doubled = replace(MODEL, kind=gb.Equations(CHAIN.text.replace("r / sigma", "2 * r / sigma")))
    first, second, third = fit(MODEL), fit(MODEL), fit(doubled)
    assert (first.reused, second.reused, third.reused) == ((), ("cold 0",), ())
    assert third.summary().estimate["cold 0", "K"] == pytest.approx(5, rel=0.05)


def test_the_regression_refuses(data):
    with pytest.raises(gb.DataError, match=r"cannot fit your own equations\. Use gb.fit_least"):
        gb.fit_regression(data, CHAIN)
