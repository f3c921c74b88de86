import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.prediction import combinations

NAMES = ["x", "y", "z"]
R = np.array([0.9, 0.7, 0.5])
A = -np.array([[1, 0.3, 0.2], [0.4, 1, 0.1], [0.2, 0.5, 1]]) * R[:, None] / [100, 80, 60]
TRUTH = gb.Community(R, A, NAMES)
PAIRS = {"xy": [2, 4, 0], "xz": [3, 0, 5], "yz": [0, 4, 5], "x": [50, 0, 0]}


def exact(N0, duration):
    run = solve_ivp(lambda t, N: N * (R + A @ N), (0, duration), N0, rtol=1e-10, atol=1e-12)
    return run.y[:, -1]


def draws_of(starts, count=40, pulses=()):
    jitter = 1 + 1e-9 * np.random.default_rng(0).normal(size=(count, 3, 3))
    N0 = np.tile(np.array(list(starts.values()), dtype=float), (count, 1, 1))
    added = np.tile(np.array(pulses, dtype=float), (count, 1))
    return Parameters(np.tile(R, (count, 1)), A * jitter, N0, added, np.full((count, 3), 0.1))


@pytest.fixture
def pairs_hold(monkeypatch):
    monkeypatch.setattr(combinations, "HIGHER_ORDER", 0.0)


@pytest.mark.usefixtures("pairs_hold")
def test_names_start_at_the_usual_inoculum_and_time_under_the_protocol(written_down):
    done = {"start": 0, "transfers": [gb.Transfer([4, 8], 0.1)], "pulses": [gb.Pulse(5, "z", 7)]}
    data = gb.simulate(TRUTH, PAIRS, [4, 6, 8], sigma=0.1, seed=0, **done)
    post = written_down(data, gb.Model.plain("competition", **done), draws_of(PAIRS, pulses=[7]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = post.predict([6], N0=["z", "x", "y"])
    expected = exact(exact(exact([3, 4, 5], 4) / 10, 1) + np.array([0, 0, 7]), 1)
    assert table.attrs["N0"] == {"x": 3, "y": 4, "z": 5}
    np.testing.assert_allclose(table.estimate, expected, rtol=1e-6)
    shares = post.predict([6], N0=NAMES, relative=True).estimate
    np.testing.assert_allclose(shares, expected / expected.sum(), rtol=1e-6)
    assert post.predict(N0="y").time.tolist() == [4, 6, 8]
    assert post.probability_below({"x": 3.1}, by=[1], N0=NAMES).probability.tolist() == [1]
    with pytest.raises(gb.DataError, match="no species 'w'"):
        post.predict(N0=["x", "w"])


def test_only_a_trio_that_was_never_grown_allows_for_higher_order_effects(written_down):
    def forecast(starts, N0):
        data = gb.simulate(TRUTH, starts, range(8), sigma=0.1, seed=0)
        post = written_down(data, gb.Model.plain("competition"), draws_of(starts, 4000))
        return post.predict([0, 60], N0=N0).query("time == 60")

    trio = forecast(PAIRS, [3, 4, 5])
    np.testing.assert_allclose(trio.estimate, exact([3, 4, 5], 60), rtol=0.03)
    for modifier in (-0.7, 0.7):  # The third species, at its capacity, changes each effect so much.
        for i in range(3):

            def growth(_, N, i=i, modifier=modifier):
                j, k = {0, 1, 2} - {i}
                joint = modifier * (A[i, j] / [100, 80, 60][k] + A[i, k] / [100, 80, 60][j])
                return N * (R + A @ N + (np.arange(3) == i) * joint * N[j] * N[k])

            end = solve_ivp(growth, (0, 60), [3, 4, 5], rtol=1e-8).y[:, -1]
            assert ((trio.lower < end) & (end < trio.upper)).all()
    for certain in (forecast(PAIRS, [3, 4, 0]), forecast(PAIRS | {"xyz": [1, 1, 1]}, [3, 4, 5])):
        np.testing.assert_allclose(certain.lower, certain.upper, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_species_that_loses_every_pair_is_not_ruled_out_of_a_trio(written_down):
    losing = A * [[1, 1, 1], [1, 1, 1], [8, 3, 1]]
    data = gb.simulate(gb.Community(R, losing, NAMES), PAIRS, range(12), sigma=0.03, seed=0)
    draws = replace(draws_of(PAIRS, 4000), A=np.tile(losing, (4000, 1, 1)))
    post = written_down(data, gb.Model.plain("competition"), draws)
    for fit in (post, gb.fit_least_squares(data, "competition")):
        z = fit.predict([60], N0=NAMES).iloc[-1]
        assert z.estimate < 1e-3 and z.upper > 10


def test_a_pair_that_never_met_is_named(written_down):
    starts = {name: PAIRS[name] for name in ("xy", "xz")}
    data = gb.simulate(TRUTH, starts, range(8), sigma=0.1, seed=0)
    post = written_down(data, gb.Model.plain("competition"), draws_of(starts))
    for N0 in (NAMES, {"y": 1, "z": 1}):
        with pytest.warns(gb.FitWarning) as caught:
            assert post.predict([0, 5], N0=N0).attrs["never_met"] == (("y", "z"),)
        assert "never_met" in [w.message.args[0].code for w in caught]
    assert post.predict(N0=["x", "z"]).attrs["never_met"] == ()


@pytest.mark.usefixtures("pairs_hold")
def test_shares_that_blow_up_widen_both_limits(written_down):
    data = gb.simulate(TRUTH, PAIRS, range(8), sigma=0.1, seed=0)
    draws = draws_of(PAIRS)
    draws = replace(draws, A=np.concatenate([draws.A[:32], np.abs(draws.A[32:])]))
    post = written_down(data, gb.Model.plain("free"), draws)
    with pytest.warns(gb.FitWarning) as caught:
        table = post.predict([30], N0=NAMES, relative=True)
    assert "blow_up" in [w.message.args[0].code for w in caught]
    end = exact([3, 4, 5], 30)
    np.testing.assert_allclose(table.estimate, end / end.sum(), rtol=1e-6)
    assert (table.lower.tolist(), table.upper.tolist()) == ([0] * 3, [1] * 3)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_least_squares_predicts_a_combination_with_the_delta_method():
    data = gb.simulate(TRUTH, PAIRS, range(12), sigma=0.03, seed=0, noise="normal")
    known = {f"N0[{c},{NAMES[i]}]": x for c, own in PAIRS.items() for i, x in enumerate(own) if x}
    fit = gb.fit_least_squares(data, gb.Model.plain("competition", fixed=known))
    np.testing.assert_allclose(fit.predict([9], N0=NAMES).estimate, exact([3, 4, 5], 9), rtol=0.01)
    # A culture of the data gets its band from the solver's own sensitivities.
    again, own = fit.predict(range(12), N0=PAIRS["xy"]), fit.predict().query("culture == 'xy'")
    np.testing.assert_allclose(again.upper - again.lower, own.upper - own.lower, 0.02, 1e-9)
    apart = gb.fit_least_squares(data.select(["xy", "xz"]), "competition")
    with pytest.warns(gb.FitWarning) as caught:
        assert np.isinf(apart.predict([9], N0=["y", "z"]).upper).all()
    assert "never_met" in [w.message.args[0].code for w in caught]


def test_least_squares_predicts_under_the_dilution_that_is_chosen():
    starts = {"slow": [2, 4, 5], "fast": [2, 4, 5]}
    rates = {"slow": {"D": 0.05}, "fast": {"D": 0.2}}
    options = {"dilution": "D", "attributes": rates, "sigma": 0.2, "seed": 1}
    data = gb.simulate(TRUTH, starts, np.arange(12.0), **options)
    with warnings.catch_warnings(action="ignore"):
        fit = gb.fit_least_squares(data, gb.Model.plain("logistic", dilution="D"))
    with pytest.raises(gb.DataError, match=r"fit\.at\(D=0\.2\)"):
        fit.predict([0, 1], N0={"x": 1})
    r, K = fit.summary().estimate[["r[x]", "K[x]"]]
    table = fit.at(D=0.1).predict([0, 200], N0={"x": 1})
    assert table.estimate.tolist() == pytest.approx([1, K * (1 - 0.1 / r)])


def test_least_squares_predicts_under_a_treatment():
    rates = {"cold": 0.4, "warm": 0.9}
    truth = {name: gb.Community.from_capacities(r, 100) for name, r in rates.items()}
    attributes = {name: {"heat": name} for name in rates}
    data = gb.simulate(truth, [5], range(15), sigma=0.01, attributes=attributes, seed=1)
    with warnings.catch_warnings(action="ignore"):
        fit = gb.fit_least_squares(
            data, gb.Model.plain("logistic", vary={"r": "heat", "K": "heat"})
        )
    with pytest.raises(gb.DataError, match=r"fit\.at\(heat="):
        fit.predict([0, 4], N0=[1])
    for name, r in rates.items():
        new = fit.at(heat=name).predict([0, 4], N0=[1]).iloc[-1]
        assert new.estimate == pytest.approx(100 / (1 + 99 * np.exp(-4 * r)), rel=0.05)
        assert new.lower < new.estimate < new.upper
        # With no N0 it starts as the one culture of this treatment did, so it repeats that curve.
        again, fitted = fit.at(heat=name).predict(), fit.predict().query("culture == @name")
        columns = ["estimate", "lower", "upper"]
        np.testing.assert_allclose(again[columns], fitted[columns], rtol=0.01)
