"""A posterior under the default error model: its checks, its leave-one-out and its new cultures."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import odeint

import gause_bayes as gb
from gause_bayes.bayes.search.choice import resolve_repeatably
from gause_bayes.checks.latent import mixed_model
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
OMNIVORE = np.array([0.9, 0.3]), np.array([[-0.002, -0.004], [0.001, -0.003]])


def counts(growth, start, times, process_sigma=0.02):
    rng, x = np.random.default_rng(0), [np.log(start)]
    for t in np.arange(0, times - 1, 0.5):
        grown = odeint(lambda logs, t: growth(np.exp(logs), t), x[-1], [t, t + 0.5])[-1]
        x.append(grown + rng.normal(0, process_sigma * 0.5**0.5, len(start)))
    read = np.exp(rng.normal(x[::2], 0.04))
    return pd.DataFrame(read, columns=["x", "y"][: len(start)]).assign(time=range(times))


def logistic(N, _):
    return 0.6 * (1 - N / 500)


def lagging(N, t):
    return logistic(N, t) / (1 + np.expm1(3) * np.exp(-0.6 * t))


def saturating(N, _):
    return [0.8 - 0.001 * N[0], -0.6] + np.array([-0.025 * N[1], 0.0075 * N[0]]) / (1 + N[0] / 400)


def omnivore(N, _):
    return OMNIVORE[0] + OMNIVORE[1] @ N


def fit(table, model):
    options = {"chains": 2, "draws": 300, "retries": 0, "cores": 1, "progress": False}
    return gb.fit_bayes(table, model, seed=0, **options)


def misfits(post):
    return [x.code for x in post.warnings if x not in post.diagnostics.problems]


@pytest.mark.parametrize(
    ("growth", "start", "kind", "code"),
    [
        (saturating, [60, 15], "predation", "saturation"),
        (omnivore, [10, 10], "mutualism", "wrong_signs"),
    ],
)
def test_shocks_hide_no_misfit_of_a_pair(growth, start, kind, code):
    assert misfits(fit(counts(growth, start, 30), kind)) == [code]


def test_a_lag_is_named_and_preferred():
    table = counts(lagging, [15], 25)
    without, lagged = (fit(table, gb.Model("logistic", lag=lag)) for lag in (False, True))
    assert (misfits(without), misfits(lagged)) == (["blank"], [])
    ranking = gb.compare(without, lagged, names=["without", "lag"]).loo()
    assert ranking.elpd_diff["without"] < -4
    assert ranking.high_k.max() <= 4


def test_process_noise_is_no_misfit_and_leaves_the_rates_informed():
    post = fit(counts(logistic, [8], 25, process_sigma=0.15), "logistic")
    assert misfits(post) == []
    assert not {"uninformed", "may_be_zero"} & {note.code for note in post.notes}
    assert post.summary().estimate["process_sigma[x]"] == pytest.approx(0.15, abs=0.05)


def test_rates_that_one_mixture_cannot_settle_are_marked():
    truth = gb.Community.from_capacities([0.8, 0.6], [500, 300], [[1, 0.02], [0.4, 1]], ["x", "y"])
    post = fit(gb.simulate(truth, [10, 10], range(17), sigma=1, seed=0), "competition")
    (labels,) = [note.figures["labels"] for note in post.notes if note.code == "uninformed"]
    assert "alpha[y,x]" in labels
    assert {label.split("[")[0] for label in labels} <= {"r", "a", "K", "alpha"}


@pytest.mark.slow
def test_a_treatment_is_named_among_cultures_that_differ_by_chance(flasks):
    warned = {x.code: x.figures for x in fit(flasks(sd=0.2), "logistic").warnings}
    assert warned["cultures_disagree"]["suggestions"] == [{"vary": {"r": "treatment"}}]


def test_a_count_left_out_of_a_random_walk_has_its_normal_density():
    """The logs of exponential growth are jointly normal, whatever shocks a draw has."""
    times, rng = np.arange(8.0), np.random.default_rng(0)
    logs = 2 + 0.3 * times + rng.normal(0, 0.2, 8)
    priors = {"N0": gb.Prior("LogNormal", mu=2.1, sigma=0.5)}
    options = {"signs": {"a": 0}, "noise": "lognormal", "process_noise": True, "priors": priors}
    table = gb.read(pd.DataFrame({"time": times, "x": np.exp(logs)}))
    problem, one = make_problem(table, gb.Model("logistic", **options)), np.ones((3, 1))
    arrays = {"r": 0.3 * one, "A": 0 * one[:, None], "N0": 7 * one[:, None], "pulse": one[:, :0]}
    noise = {
        "sigma": 0.15 * one,
        "process_sigma": 0.2 * one,
        "shock": rng.normal(0, 0.05, (3, 7, 1)),
    }
    draws = Parameters(**arrays, **noise)
    found = mixed_model(problem, priors_in_force(problem), draws).left_out(draws)
    mean, cov = 2.1 + 0.3 * times, 0.25 + 0.04 * np.minimum.outer(times, times) + 0.0225 * np.eye(8)
    for k, rest in enumerate(~np.eye(8, dtype=bool)):
        others = stats.multivariate_normal.logpdf(logs[rest], mean[rest], cov[rest][:, rest])
        exact = stats.multivariate_normal.logpdf(logs, mean, cov) - others - logs[k]
        np.testing.assert_allclose(found[:, k], exact, atol=0.01)


def test_a_new_culture_has_its_own_rates_and_shocks(flasks, written_down):
    """Without crowding, the variance of its log abundance is (r · sd · t)² + process_sigma² t."""
    model = gb.Model.plain("logistic", signs={"a": 0}, process_noise=True, replicates="different")
    data = flasks(copies=1)
    table = make_problem(data, model).table
    draws = table.parameters(np.zeros((4000, table.size)))
    known = {"r": 0.5, "group_sd": 0.05, "process_sigma": 0.1}
    draws = draws.updated({name: np.full((4000, 1), x) for name, x in known.items()})
    post = written_down(data, model, table.variation.completed(draws))
    for source, variance in ((post, 0.25**2 + 0.1), (post.at(culture="cold0"), 0.1)):
        last = source.predict([0, 10], N0=[1]).iloc[-1]
        assert np.log(last.upper / last.lower) == pytest.approx(3.92 * variance**0.5, rel=0.07)


def test_auto_frees_the_signs_of_an_omnivore_and_of_a_culture_that_dies():
    table = counts(omnivore, [10, 10], 20)
    resolved, squares = resolve_repeatably(gb.read(table), gb.Model()), gb.fit_least_squares(table)
    assert resolved.target.problem.model.kind == squares.model.kind == "free"
    assert resolved.optima[0].parameters(resolved.target).A[0, 1, 0] > 0
    dying = gb.fit_least_squares(counts(lambda N, _: -0.3 + 0 * N, [900], 12))
    assert dying.summary().estimate["r[x]"] == pytest.approx(-0.3, abs=0.05)
