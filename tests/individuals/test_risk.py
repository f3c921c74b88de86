import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.individuals import extinction
from gause_bayes.model.model import Model


@pytest.fixture
def drawn(written_down):
    def make(r, a, N0, **options):
        """One species, in a culture for each column of ``N0``."""
        r, a, N0 = (np.array(values, dtype=float) for values in (r, a, N0))
        tubes = np.repeat(list("xyz")[: N0.shape[1]], 3)
        table = pd.DataFrame({"tube": tubes, "day": np.resize([0, 1, 2], len(tubes)), "cells": 1.0})
        data = gb.read(table, time="day", species=["cells"], culture="tube")
        draws = Parameters(r[:, None], a[:, None, None], N0[:, :, None], np.empty((len(r), 0)))
        return written_down(data, Model("free", **options), draws)

    return make


def test_pure_death_has_its_known_times():
    # The last of 5 exponential lives has ended by t with probability (1 - exp(-2 t))^5.
    risk = extinction(gb.Community(-2, 0), 0.05, per_unit=100, horizon=1, runs=20_000, seed=1)
    row, total = risk.summary(prob=0.5).iloc[0], (1 - np.exp(-2)) ** 5
    assert row.probability == pytest.approx(total, abs=4 * row.mcse)
    quartiles = -np.log(1 - (total * np.array([0.25, 0.5, 0.75])) ** 0.2) / 2
    np.testing.assert_allclose(row[["lower", "time", "upper"]], quartiles, atol=0.015)
    assert "N1 5" in repr(risk)


def test_each_draw_keeps_its_own_rates_and_start(drawn):
    fit = drawn([-2, -0.2], [0, 0], [[1, 3], [1, 0.2]])
    row = extinction(fit, culture="y", horizon=1, runs=20_000, seed=1).summary().iloc[0]
    exact = ((1 - np.exp(-2)) ** 3 + 1 - np.exp(-0.2)) / 2
    assert row.probability == pytest.approx(exact, abs=4 * row.mcse)
    with pytest.raises(gb.DataError, match="x, y"):
        extinction(fit, horizon=1)


def test_the_factor_scales_the_crowding_too():
    per_cc = extinction(gb.Community(1, -2), 0.25, per_unit=8, horizon=30, runs=50, seed=1)
    whole = extinction(gb.Community(1, -0.25), 2, horizon=30, runs=50, seed=1)
    assert np.isfinite(whole.times).any()
    np.testing.assert_array_equal(per_cc.times, whole.times)


def test_draws_that_run_away_are_counted(drawn):
    fit = drawn([-5, -5, -5, 1], [0, 0, 0, 1], [[2]] * 4)
    with pytest.warns(gb.FitWarning) as caught:
        risk = extinction(fit, horizon=20, runs=100, seed=1, max_events=1000)
    assert ("runs_cut_short", {"runs": 25}) in [
        (x.code, x.figures) for x in (w.message.args[0] for w in caught)
    ]
    assert risk.summary().loc["cells", ["probability", "unknown"]].tolist() == [0.75, 0.25]
    with pytest.raises(gb.DataError, match="first 10 runs"):
        extinction(gb.Community(1, 1), 2, horizon=20, max_events=1000)


def test_the_runs_take_the_process_noise_of_a_fit(drawn, written_down):
    # With no births or deaths, log abundance is a Brownian motion, and 0.5 rounds to none.
    still = drawn([0], [0], [[20]], process_noise=True)
    draws = still.record.draws.updated({"process_sigma": np.ones((1, 1))})
    risk = extinction(written_down(still.data, still.model, draws), horizon=25, runs=4000, seed=1)
    # Steps of 0.05 overshoot a level by 0.58 of their sd (Siegmund's correction).
    exact = 2 * stats.norm.cdf(-(np.log(40) + 0.58 * 0.05**0.5) / 5)
    assert risk.summary().probability.iloc[0] == pytest.approx(exact, abs=0.03)
    assert not risk.warnings


def test_an_absent_species_does_not_die_out():
    pair = gb.Community.from_capacities([1, 1], [5, 5])
    assert extinction(pair, {"N2": 3}, horizon=1, runs=5).species == ("N2",)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"N0": None}, "N0"),
        ({"N0": 0}, "N0"),
        ({"horizon": -1}, "horizon"),
        ({"per_unit": 0}, "per_unit"),
        ({"culture": "x"}, "one of them"),
        ({"source": "yeast"}, "must be a fit"),
    ],
)
def test_bad_input(bad, cause):
    with pytest.raises(gb.DataError, match=cause):
        extinction(**{"source": gb.Community(1, -1), "N0": 2, "horizon": 1, **bad})


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_posterior_gives_its_draws_and_least_squares_its_estimate():
    data = gb.datasets.load("paramecium").select(cultures="caudatum_alone")
    post = gb.fit_bayes(data, draws=100, tune=200, chains=2, cores=1, seed=1, progress=False)
    assert "from 200 draws" in repr(extinction(post, horizon=1, runs=20, seed=1))
    fit, options = gb.fit_least_squares(data), {"horizon": 5, "turnover": 9, "runs": 20, "seed": 1}
    risk = extinction(fit, 1, **options)
    assert np.isfinite(risk.times).any()
    np.testing.assert_array_equal(risk.times, extinction(fit.community, 1, **options).times)


def test_washout_is_one_more_way_to_die(drawn):
    # One individual, born at the rate 1 and removed at the rate 1, is gone by t with t / (1 + t).
    for start in ({}, {"N0": 1}):
        risk = extinction(drawn([1], [0], [[1]], dilution=1), horizon=3, runs=4000, seed=1, **start)
        assert risk.summary().probability["cells"] == pytest.approx(0.75, abs=0.028)


def test_what_the_runs_cannot_follow_is_refused(drawn, written_down):
    moved = drawn([1], [-1], [[1]], transfers=[gb.Transfer(1.5, 0.1)])
    drugged = drawn([1], [-1], [[1]], perturbations=[gb.Perturbation("drug", 1.5, 2)])
    for fit, cause in ((moved, "transfers"), (drugged, "perturbations")):
        with pytest.raises(gb.DataError, match=cause):
            extinction(fit, horizon=2)
        assert extinction(fit, horizon=1, runs=3).times.shape == (3, 1)
    pair = gb.Community.from_capacities([1, 2], [5, 5])
    shares = gb.simulate(pair, [1, 1], range(4), noise=None, relative=True)
    draws = Parameters(pair.r[None], pair.A[None], np.ones((1, 1, 2)), np.empty((1, 0)))
    with pytest.raises(gb.DataError, match="without a unit"):
        extinction(written_down(shares, Model("logistic"), draws), horizon=1)
