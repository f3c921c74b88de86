"""Runs of NUTS, their step sizes, and their retries."""

import threading
from concurrent import futures
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.obstacles import far_apart
from gause_bayes.bayes.nuts.preconditioners import adapt_by_regression, largest_eigenvalues
from gause_bayes.bayes.nuts.runs import Settings, run_nuts
from gause_bayes.bayes.nuts.sampler import cost, plan_run
from gause_bayes.bayes.nuts.warm_up import warm_up
from gause_bayes.bayes.sampling import Request, Retry
from gause_bayes.bayes.search.coordinates import coordinates_of
from gause_bayes.bayes.search.modes import find_modes
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
REQUEST = Request(draws=200, tune=400, chains=4, cores=1, retries=4, progress=False)


@pytest.fixture(scope="module")
def yeast():
    """The target of a nearly Gaussian posterior, and its modes."""
    target = make_target(make_problem(gb.datasets.load("yeast"), gb.Model.plain("logistic")))
    return target, find_modes(target, np.random.default_rng(0))


@pytest.fixture(scope="module")
def whitened(yeast):
    """Chains in coordinates in which that posterior is nearly a standard normal."""
    rng = np.random.default_rng(0)
    chains = Chains.around(yeast[0].with_sigma_modes(), yeast[1][0], 4, rng)
    return adapt_by_regression(chains.advance(Settings(500, 100), 1, rng))


def run(chains, starts, settings, cores=1, transport=None):
    density = Density(chains.target, transport or chains.transport)
    return run_nuts(density, starts, settings, cores, np.random.default_rng(1))


def test_the_largest_eigenvalue_of_a_normal_is_its_greatest_precision():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    precision, draws = axes * [400, 9, 1, 0.5] @ axes.T, np.array([[1.0, 1, 1, 1], [0, -2, 1, 3]])
    largest = largest_eigenvalues(lambda z: -z @ precision, draws, 3)
    assert largest == pytest.approx([400, 400], rel=1e-3)


def test_each_chain_gets_its_own_start(whitened):
    starts = np.random.default_rng(0).normal(size=(3, 4))
    ends = run(whitened, starts, Settings(1, 1, 0.3, depth=0), cores=2).results[:, 0]
    ends = coordinates_of(whitened.transport, whitened.target.without_sigma_modes(ends))
    np.testing.assert_allclose(ends, starts, atol=1e-8)


def test_a_fixed_step_has_the_identity_for_its_mass_matrix(whitened):
    """Were it taken from the gradient at these starts, its scales would differ a hundredfold."""
    starts = np.array([[0.0001, 2, -1, 0.3], [1, 1, 0.0001, -2]])
    result = run(whitened, starts, Settings(1000, 10, 0.05, depth=1))
    draws = whitened.target.without_sigma_modes(result.results.reshape(2000, -1))
    moves = np.diff(coordinates_of(whitened.transport, draws).reshape(2, 1000, 4), axis=1)
    np.testing.assert_allclose(moves.std(axis=1), 0.05, rtol=0.15)


def test_a_chain_leaves_a_start_where_the_gradient_is_steep(whitened):
    """Coordinates of sd 0.001 have gradients of 1000, so a false one would reject every step."""
    entries = whitened.transport.entries.copy()
    entries["spread"] *= 1000
    narrow = whitened.transport._replace(entries=entries)
    starts = np.tile([0.012, -0.012, 0.012, 0.0], (20, 1))
    result = run(whitened, starts, Settings(1, 5, 0.0007), transport=narrow)
    assert len(np.unique(result.results[:, 0, 0])) == 20
    assert result.statistics["acceptance_rate"].mean() > 0.7


def test_ctrl_c_ends_chains_in_the_middle_of_a_trajectory(whitened, monkeypatch):
    """Each trajectory would take a billion steps, so the run returns only if it is stopped."""
    wait, threads = futures.wait, set(threading.enumerate())

    def interrupted(*arguments):
        assert wait(*arguments).not_done
        raise KeyboardInterrupt

    monkeypatch.setattr(futures, "wait", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(whitened, np.ones((3, 4)), Settings(1000, 10, 1e-10, depth=30), cores=2)
    assert set(threading.enumerate()) <= threads


def test_thinning_keeps_every_third_draw_and_every_divergence(whitened):
    starts = np.zeros((2, 4))
    whole, thinned = (run(whitened, starts, Settings(300 // k, 5, 2.2, k)) for k in (1, 3))
    np.testing.assert_array_equal(thinned.results, whole.results[:, 2::3])
    np.testing.assert_array_equal(thinned.statistics["lp"], whole.statistics["lp"][:, 2::3])
    diverging = whole.statistics["diverging"]
    assert thinned.statistics["diverging"].sum() > diverging[:, 2::3].sum()
    assert thinned.gradients == whole.gradients


@pytest.mark.parametrize("gradients", [2e5, 1e6, 5e6])
@pytest.mark.parametrize("step", [0.3, 0.03, 0.003])
def test_a_plan_keeps_within_its_gradients(step, gradients):
    settings = plan_run(replace(REQUEST, draws=1000), 60, step, 16, gradients)
    assert cost(settings, 4) <= 1.05 * gradients


def test_an_extended_run_keeps_half_of_its_draws_and_a_new_run_none(yeast):
    sampler = warm_up(*yeast, REQUEST, np.random.default_rng(0))
    last = sampler.run()
    for thin in (2, 4):
        assert sampler.prepare(Retry(True, 1, 2)) and sampler.thin == thin
        before, last = last.parameters.r.reshape(4, 200), sampler.run()
        np.testing.assert_array_equal(last.parameters.r.reshape(4, 200)[:, :100], before[:, 1::2])
    assert sampler.prepare(Retry(False, 0.5, 2)) and sampler.thin == 8
    new = sampler.run()
    assert not np.isin(new.parameters.r, last.parameters.r).any()
    assert new.statistics["step_size"].mean() < 0.55 * last.statistics["step_size"].mean()
    sampler.gradients_left = 1000
    assert not sampler.prepare(Retry(True, 1, 2))


def test_a_smooth_posterior_does_not_use_a_long_warm_up(yeast):
    usual, long = (
        warm_up(*yeast, replace(REQUEST, tune=tune), np.random.default_rng(0)).run()
        for tune in (400, 100_000)
    )
    np.testing.assert_array_equal(usual.parameters.r, long.parameters.r)


def test_chains_are_far_apart_only_if_their_means_differ():
    together = np.random.default_rng(0).normal(size=(4, 200, 10))
    assert not far_apart(together)
    assert far_apart(together + 3 * np.arange(4)[:, None, None])


def test_priors_far_too_wide_end_early_and_are_named():
    truth = gb.Community.from_capacities([0.8, 0.6], [500, 300], [[1, -0.4], [-0.3, 1]], ["x", "y"])
    data = gb.simulate(truth, [10, 10], np.arange(12) * 1.5, sigma=1, seed=0)
    model = gb.Model.plain("mutualism", priors={"a": gb.Prior("HalfNormal", sigma=1)})
    post = gb.fit_bayes(data, model, draws=200, tune=200, seed=0, progress=False)
    assert post.warnings[0].code == "priors_too_wide"
    assert "a[x,y]" in post.warnings[0].figures["labels"]
    assert {problem.remedy for problem in post.diagnostics.problems} == {""}
    assert post.idata.sample_stats["n_steps"].max() < 16


def test_a_wide_prior_that_the_data_overrule_does_no_harm():
    model = gb.Model.plain("logistic", priors={"a": gb.Prior("HalfNormal", sigma=1)})
    post = gb.fit_bayes(gb.datasets.load("yeast"), model, seed=0, progress=False)
    assert (post.diagnostics.ok, post.warnings) == (True, ())


@pytest.mark.slow
def test_a_few_counts_that_end_in_extinction_pass():
    prey, hunter = [60, 71, 44, 9, 1, 0, 0], [3, 9, 21, 33, 17, 8, 3]
    counts = pd.DataFrame({"time": range(7), "prey": prey, "hunter": hunter})
    assert gb.fit_bayes(counts, "predation", seed=0, progress=False).diagnostics.ok
