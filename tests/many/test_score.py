"""Scores and figures of cultures that are none of a fit's data."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
R, A = np.array([0.9, 0.6]), -np.array([[0.003, 0.0018], [0.0012, 0.003]])
RIVALS = gb.Community(R, A, ["x", "y"])
STARTS = {"a": [20, 0], "b": [0, 20], "c": [20, 20], "d": [60, 10]}


def exact(N0, times):
    span = times[0], times[-1]
    return solve_ivp(lambda _, N: N * (R + A @ N), span, N0, t_eval=times, rtol=1e-10).y.T


def table_of(N0, times=(0, 1.5, 4, 12)):
    return pd.DataFrame(exact(N0, times), columns=["x", "y"]).assign(time=times)


@pytest.fixture(scope="module")
def fit():
    yield gb.fit_least_squares(gb.simulate(RIVALS, STARTS, range(10), noise=None), "competition")
    plt.close("all")


def test_a_score_has_the_forecasts_and_both_baselines(fit):
    new = table_of([5, 80])
    scores = fit.score(gb.read(new[["time", "y", "x"]]))
    table, later = scores.table, new[["x", "y"]].to_numpy()[1:].ravel()
    np.testing.assert_allclose(table.estimate, later, rtol=1e-4)
    np.testing.assert_allclose(table.no_change, [5, 80] * 3)
    curves = [exact(STARTS[name], range(10))[:, 0] for name in "acd"]
    mean = np.interp([1.5, 4, 12], range(10), np.mean(curves, axis=0))
    np.testing.assert_allclose(table.query("species == 'x'").fitted_mean, mean, rtol=1e-6)
    error = np.sqrt(np.mean((table.fitted_mean - later) ** 2))
    assert scores.summary().rms_fitted_mean == pytest.approx(error)
    assert f"{error:.3g} for the mean" in repr(scores) and "better" not in repr(scores)
    assert scores.plot().axes


def test_a_score_is_a_fold_of_cross_validation():
    data = gb.simulate(RIVALS, STARTS, range(10), sigma=0.3, seed=0)
    with ThreadPoolExecutor(1) as executor:
        whole = gb.fit_least_squares(data, "competition")
        fold = whole.cross_validate(executor=executor, progress=False).table.query("culture == 'd'")
    table = (
        gb.fit_least_squares(data.select(list("abc")), "competition").score(data.select("d")).table
    )
    columns = ["observed", "estimate", "lower", "upper", "no_change", "fitted_mean"]
    np.testing.assert_allclose(table[columns], fold[columns], rtol=1e-4)


def test_it_says_when_the_mean_beats_the_model():
    humps = [(k, t, (10 + k) * x) for k in range(3) for t, x in enumerate([1, 5, 9, 5, 2, 1])]
    data = gb.read(pd.DataFrame(humps, columns=["culture", "time", "x"]))
    scores = gb.fit_least_squares(data.select(["0", "2"]), "logistic").score(data.select("1"))
    assert scores.summary().rms_fitted_mean == pytest.approx(0, abs=1e-9)
    assert "that mean forecasts better" in " ".join(repr(scores).split())


def test_a_start_that_was_read_outranks_a_fixed_one():
    data = gb.simulate(RIVALS, [20, 20], range(1, 10), noise=None, start=0, replicates=2)
    fit = gb.fit_least_squares(data, gb.Model.plain("competition", fixed={"N0": 20}, start=0))
    for new in (table_of([90, 3]), table_of([20, 20])[-1:]):
        table = fit.score(gb.read(new, time="time")).table
        np.testing.assert_allclose(table.estimate, table.observed, rtol=1e-3)


def test_new_cultures_get_their_own_events():
    def made(starts, **events):
        return gb.simulate(RIVALS, starts, range(10), noise=None, effects={"drug": -0.5}, **events)

    dose = [gb.Perturbation("drug", 3, 5, "c")]
    fit = gb.fit_least_squares(
        made(STARTS, perturbations=dose), gb.Model.plain("competition", perturbations=dose)
    )
    events = {"perturbations": [gb.Perturbation("drug", 6, 8)], "pulses": [gb.Pulse(2, "x", 30)]}
    new = made({"e": [9, 40]}, **events)
    for scores in (fit.score(new, **events), fit.score(made({"c": [9, 40]}, perturbations=dose))):
        assert not scores.warnings
        np.testing.assert_allclose(scores.table.estimate, scores.table.observed, rtol=1e-3)
    assert fit.score(new).warnings[0].code == "events_not_applied"
    unknown = fit.score(new, perturbations=[gb.Perturbation("heat", 4, 8)])
    assert (unknown.table.time.max(), unknown.notes[0].code) == (4, "forecast_cut_short")
    assert fit.plot(against=new, **events).axes[0].get_title("left") == "forecast of e"


def test_new_data_that_the_fit_cannot_forecast_are_refused(fit, flasks):
    for new, text in (
        (gb.read(table_of([5, 8]).rename(columns={"y": "z"})), "hold z"),
        (gb.read(table_of([5, 8]), relative=True), "relative=False"),
        (gb.read(table_of([5, 8])[:1], time="time"), "nothing to forecast"),
    ):
        with pytest.raises(gb.DataError, match=text):
            fit.score(new)
    data = flasks(noise=None, sigma=None)
    varied = gb.fit_least_squares(data, gb.Model.plain("logistic", vary={"r": "treatment"}))
    table = varied.score(data.select(treatment="warm")).table
    np.testing.assert_allclose(table.estimate, table.observed, rtol=1e-4)
    for attributes in ({}, {"treatment": "hot"}):
        with pytest.raises(gb.DataError, match="treatment"):
            varied.score(replace(data, series=(replace(data.series[0], attributes=attributes),)))


@pytest.mark.parametrize("shocks", [False, True])
def test_the_figure_has_the_forecasts_of_the_score(written_down, shocks):
    truth = {"r": R, "A": A, "N0": list(STARTS.values()), "pulse": [], "sigma": [1e-6] * 2}
    truth |= {"process_sigma": [0.1, 0.1]} if shocks else {}
    draws = Parameters.of({k: np.array([x] * 2000, dtype=float) for k, x in truth.items()})
    data = gb.simulate(RIVALS, STARTS, range(10), noise=None)
    model = replace(gb.Model.plain("competition"), process_noise=shocks)
    post, new = (
        written_down(data, model, draws),
        gb.read(table_of([0.1, 0], (2, 3, 4))[["time", "x"]]),
    )
    last = post.score(new).table.iloc[-1]
    assert last.estimate == pytest.approx(last.observed, rel=0.02)
    # Far below its capacity, log abundance is a Brownian motion with drift.
    width = 2 * 1.96 * 0.1 * np.sqrt(2) * shocks
    assert np.log(last.upper / last.lower) == pytest.approx(width, abs=0.05)
    points, curve = post.plot(against=new).axes[0].lines
    np.testing.assert_allclose(points.get_ydata(), new.series[0].values[:, 0])
    np.testing.assert_allclose(curve.get_xydata()[[0, -1]], [[2, 0.1], [4, last.observed]], 0.02)


def test_hidden_states_of_the_users_equations_start_as_in_the_fit():
    equations = gb.Equations("dS/dt = -b * S * x\ndx/dt = b * S * x")

    def made(x0):
        times = np.arange(10.0)
        run = solve_ivp(
            lambda _, x: 0.01 * (100 + x0 - x) * x, (0, 9), [x0], t_eval=times, rtol=1e-9
        )
        return gb.read(pd.DataFrame({"time": times, "x": run.y[0]}))

    fit = gb.fit_least_squares(made(2), gb.Model.plain(equations, fixed={"N0[S]": 100}))
    table = fit.score(made(15)).table
    np.testing.assert_allclose(table.estimate, table.observed, rtol=1e-3)
    assert fit.plot(against=made(15)).axes
