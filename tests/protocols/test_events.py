"""Transfers, washout and drugs, against SciPy."""

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters

R, A = np.array([1.0, 0.7]), np.array([[-0.002, -0.001], [-0.0012, -0.002]])
STARTS = {"x": [10, 0], "y": [0, 10], "both": [10, 20]}
TIMES, DRUG = np.arange(13.0), np.array([-1.5, 0.3])
KEPT = {0: 0.5, 4: 0.1, 6.5: np.array([1, 0.2]), 8: 0.1, 12: 0.1}
TRANSFERS = [gb.Transfer(0, 0.5), gb.Transfer([4, 8, 12], 0.1), gb.Transfer(6.5, 0.2, species="y")]
MODEL = gb.Model.plain(
    "competition",
    transfers=TRANSFERS,
    dilution=0.1,
    perturbations=[gb.Perturbation("drug", 2.5, 5, culture=["x", "both"])],
)


def curve(lab, name, times=TIMES, kept=KEPT):
    return lab.solve(R - 0.1, A, STARTS[name], times, kept, (2.5, 5, DRUG * (name != "y")))


@pytest.fixture(scope="module")
def exact(lab):
    return lab.read(lab.table(TIMES, {name: curve(lab, name) for name in STARTS}))


@pytest.fixture(scope="module")
def known(exact, written_down):
    """A posterior of the truth alone."""
    truth = R, A, list(STARTS.values()), [], [0.1, 0.1]
    draws = Parameters(*(np.array([x] * 4, float) for x in truth), effect=np.array([[DRUG]] * 4))
    return written_down(exact, MODEL, draws)


def wide(table):
    return table.pivot(index="time", columns="species", values="estimate").to_numpy()


def test_least_squares_recovers_the_undiluted_rates_and_the_effects(exact):
    found = gb.fit_least_squares(exact, MODEL).summary().estimate
    labels = ["r[x]", "r[y]", "a[x,y]", "a[y,x]", "effect[drug,x]", "effect[drug,y]", "N0[both,y]"]
    np.testing.assert_allclose(found[labels], [*R, A[0, 1], A[1, 0], *DRUG, 20], rtol=1e-4)


def test_a_count_at_a_transfer_comes_before_it_and_forecasts_follow_the_regime(lab, known):
    times = np.array([0, 1e-3, 4, 4.001, 6.5, 12, 12.001, 15])
    found = known.predict(times).query("culture == 'both'")
    np.testing.assert_allclose(wide(found), curve(lab, "both", times), rtol=1e-6)


def test_rounding_does_not_put_a_transfer_before_its_count():
    times = np.round(np.arange(1, 30) * 0.1, 1)
    assert (np.arange(1, 30) * 0.1 != times).any()
    data = gb.read(pd.DataFrame({"time": times, "x": 5 * (np.exp(0.2) * 0.9) ** np.arange(29)}))
    for rounded in (times * (1 - 2e-16), np.arange(1, 30) * 0.1):
        model = gb.Model.plain("logistic", signs={"a": 0}, transfers=[gb.Transfer(rounded, 0.9)])
        found = gb.fit_least_squares(data, model).summary().estimate
        assert found[["r[x]", "N0[x]"]].tolist() == pytest.approx([2, 5], rel=1e-6)


def test_a_new_culture_takes_the_regime_that_is_asked_for(lab, known):
    times, N0 = np.arange(11.0), [3, 40]
    asked = {"transfers": [gb.Transfer([2, 5], 0.3)], "dilution": 0.2}
    found = known.predict(times, N0=N0, perturbations=gb.Perturbation("drug", 1, 3), **asked)
    expected = lab.solve(R - 0.2, A, N0, times, {2: 0.3, 5: 0.3}, (1, 3, DRUG))
    np.testing.assert_allclose(wide(found), expected, rtol=1e-6)
    found = known.predict(times, N0=N0, transfers=[], dilution=0, relative=True)
    expected = lab.solve(R, A, N0, times)
    np.testing.assert_allclose(wide(found), expected / expected.sum(axis=1)[:, None], rtol=1e-6)
    np.testing.assert_allclose(
        wide(known.predict(times, N0=N0)), lab.solve(R - 0.1, A, N0, times, KEPT), rtol=1e-6
    )


def test_the_cultures_of_the_data_can_go_on_with_more_transfers(lab, known):
    with pytest.warns(gb.FitWarning, match="transfers end at time 12"):
        known.predict([30])
    found = known.predict([0, 10, 30], transfers=[gb.Transfer([12, 20, 28], 0.3)])
    kept = KEPT | dict.fromkeys([12, 20, 28], 0.3)
    expected = curve(lab, "both", np.array([0, 10, 30.0]), kept)
    np.testing.assert_allclose(wide(found.query("culture == 'both'")), expected, rtol=1e-6)


def test_the_regression_gives_back_what_was_taken_out():
    times = np.arange(12.0)
    counts = 5 * np.exp((0.8 - 0.1) * times) * 0.25 ** ((times - 1) // 3).clip(0)
    model = gb.Model.plain(
        "logistic", signs={"a": 0}, dilution=0.1, transfers=gb.Transfer([3, 6, 9], 0.25)
    )
    fit = gb.fit_regression(pd.DataFrame({"time": times, "x": counts}), model)
    assert fit.summary().estimate["r[x]"] == pytest.approx(0.8)


def test_a_posterior_gives_the_sign_of_each_effect(lab):
    rng = np.random.default_rng(0)
    data = lab.read(lab.table(TIMES, {c: lab.roots(rng, curve(lab, c), 0.3) for c in STARTS}))
    post = gb.fit_bayes(data, MODEL, seed=0, progress=False)
    table = post.summary(0.999).loc[["r[x]", "r[y]", "effect[drug,x]", "effect[drug,y]"]]
    assert post.diagnostics.ok and table.lower.lt([*R, *DRUG]).all()
    assert table.upper.gt([*R, *DRUG]).all() and table.p_positive["effect[drug,x]"] == 0
    assert "effect[drug,x] while it lasts" in post.details()


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: gb.Transfer([1], 0), "keep is 0.*above 0, and at most 1"),
        (lambda: gb.Transfer([1], 100), "1/100 for a 100-fold"),
        (lambda: gb.Transfer([], 0.5), "no times"),
        (lambda: gb.Transfer([1, 1], 0.5), "time 1 twice"),
        (lambda: gb.Transfer(["daily"], 0.5), "finite number"),
        (lambda: gb.Perturbation("drug", 3, 2), r"end of 'drug' \(2\) is not after its start"),
        (lambda: gb.Perturbation(1, 2, 3), "name of a perturbation"),
        (lambda: gb.Model.plain(transfers=[(1, 0.5)]), "list of gb.Transfer"),
        (lambda: gb.Model.plain(dilution=-1), "not negative"),
        (lambda: gb.Model.plain(baseline=-1), "not negative"),
        (lambda: gb.Model.plain(noise={"x": "loud"}), "Unknown noise"),
    ],
)
def test_bad_events(make, message):
    with pytest.raises(gb.DataError, match=message):
        make()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"transfers": gb.Transfer(1, 0.5, culture="z")}, "names the culture 'z'. Choose from: x"),
        ({"transfers": gb.Transfer(1, 0.5, species="z")}, "names the species 'z'"),
        ({"transfers": gb.Transfer(-1, 0.5)}, "applies to nothing"),
        ({"transfers": gb.Transfer(1, 0.5, "x", "y")}, "applies to nothing"),
        ({"transfers": [gb.Transfer(1, 0.5), gb.Transfer([1, 2], 0.4)]}, "repeats another"),
        ({"perturbations": gb.Perturbation("d", 1, 2, "z")}, "names the culture 'z'"),
        ({"perturbations": gb.Perturbation("d", 50, 60)}, "cannot be estimated"),
        ({"dilution": "D"}, "no attribute 'D'"),
    ],
)
def test_events_that_do_not_suit_the_data(exact, options, message):
    with pytest.raises(gb.DataError, match=message):
        gb.fit_least_squares(exact, gb.Model.plain("competition", **options))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"dilution": 0.3}, "applies to a new culture"),
        ({"transfers": gb.Transfer(3, 0.5)}, "before the last count"),
        ({"perturbations": gb.Perturbation("heat", 20, 30)}, "knows no effects"),
    ],
)
def test_futures_that_cannot_be(known, options, message):
    with pytest.raises(gb.DataError, match=message):
        known.predict([14], **options)
