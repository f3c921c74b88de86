from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.many.folds import make_folds, model_for
from gause_bayes.prediction.left_out import LeftOut, forecast_left_out
from gause_bayes.prediction.uncertainty import Sampled
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
RIVALS = gb.Community.from_capacities([0.9, 0.6], [300, 200], [[1, 0.6], [0.4, 1]], ["x", "y"])
STARTS = {"a": [20, 0], "b": [0, 20], "c": [20, 20], "d": [60, 10], "e": [10, 60]}


@pytest.fixture(scope="module")
def here():
    """Refits in this process, which saves starting workers."""
    with ThreadPoolExecutor(1) as executor:
        yield {"executor": executor, "progress": False}


def test_each_culture_is_forecast_by_a_fit_of_the_others(here):
    data = gb.simulate(RIVALS, STARTS, range(10), sigma=0.3, seed=0)
    checked = gb.fit_least_squares(data, "competition").cross_validate(**here)
    table, first = checked.table.query("culture == 'd'"), data.series[3].values
    others = gb.fit_least_squares(data.select(list("abce")), "competition")
    np.testing.assert_allclose(
        table.estimate, others.community.solve(first[0], range(10))[1:].ravel(), 1e-6
    )
    assert table.observed.tolist() == first[1:].ravel().tolist()
    assert table.no_change.tolist() == first[0].tolist() * 9
    still = np.concatenate([(c.values[1:] - c.values[0]).ravel() for c in data.series])
    summary = checked.summary()
    assert summary.readings == 72
    assert summary.rms_no_change == pytest.approx(np.sqrt(np.nanmean(still**2)))
    assert summary.rms_error < summary.rms_no_change / 5
    assert checked.summary("species").readings.to_dict() == {"x": 36, "y": 36}
    assert f"against {summary.rms_no_change:.3g} for no change" in repr(checked)
    plt.close(checked.plot())


def test_events_and_keys_of_a_left_out_culture(here):
    done = {
        "pulses": [gb.Pulse(4, "x", 30, "c"), gb.Pulse(5, "y", 40, "d")],
        "transfers": [
            gb.Transfer([3, 6], 0.5, culture="e"),
            gb.Transfer(2, 0.5, culture=["a", "c"]),
        ],
        "perturbations": [gb.Perturbation("drug", 6, 8, "b")],
    }
    data = gb.simulate(RIVALS, STARTS, range(10), noise=None, effects={"drug": -0.5}, **done)
    done["pulses"][1] = gb.Pulse(5, "y", culture="d")
    fixed = {"N0[c, x]": 20, "N0[e,x]": 10, "N0[e,y]": 60}
    model = gb.Model.plain(
        "competition",
        fixed=fixed,
        priors={"effect[drug,y]": gb.Prior("Normal", mu=0, sigma=1)},
        **done,
    )
    checked = gb.fit_least_squares(data, model).cross_validate(**here)
    assert not checked.failures
    np.testing.assert_allclose(checked.table.estimate, checked.table.observed, rtol=1e-3)
    # Only the cultures themselves show the drug's effect and the unknown pulse.
    last = checked.table.groupby("culture").time.max().to_dict()
    assert last == {"a": 9, "b": 6, "c": 9, "d": 4, "e": 9}
    assert checked.notes[0].figures["cultures"] == ["b", "d"]


def test_a_lone_culture_is_not_named_in_its_keys():
    data = gb.simulate(RIVALS, {"c": [20, 20], "d": [60, 10]}, range(10), noise=None)
    fixed = {"N0[x]": 5, "N0[c,x]": 20, "N0[d,y]": 10, "pulse[c,4,x]": 3}
    model = gb.Model.plain("competition", fixed=fixed, pulses=[gb.Pulse(4, "x", culture="c")])
    problem = make_problem(data, model)
    assert model_for(problem, data.select("c")).fixed == {"N0[x]": 20, "pulse[4,x]": 3}
    assert model_for(problem, data.select("d")).fixed == {"N0[x]": 5, "N0[y]": 10}


def test_folds_and_groups(flasks):
    data = flasks()
    assert make_folds(data, 2, None) == {"fold 1": [0, 2, 4], "fold 2": [1, 3, 5]}
    assert make_folds(data, None, "treatment") == {"cold": [0, 1, 2], "warm": [3, 4, 5]}
    assert make_folds(data, 2, "shelf") == {"fold 1": [0, 2, 3, 5], "fold 2": [1, 4]}
    mixed = gb.simulate(RIVALS, STARTS, range(3), noise=None)
    assert make_folds(mixed, None, "species") == {"x": [0], "y": [1], "x + y": [2, 3, 4]}
    for folds, by, text in ((7, None, "only 6"), (1, None, "2 or more"), (None, "room", "room")):
        with pytest.raises(gb.DataError, match=text):
            make_folds(data, folds, by)


def test_treatments_are_followed_and_cannot_all_be_left_out(flasks, here):
    fit = gb.fit_least_squares(
        flasks(noise=None, sigma=None), gb.Model.plain("logistic", vary={"r": "treatment"})
    )
    table = fit.cross_validate(by="shelf", **here).table
    np.testing.assert_allclose(table.estimate, table.observed, rtol=1e-4)
    with pytest.raises(gb.DataError, match="outside its fold has treatment"):
        fit.cross_validate(by="treatment", **here)


def test_a_culture_that_alone_holds_a_species_has_no_forecast(here):
    data = gb.simulate(
        RIVALS, {"a": [20, 0], "b": [5, 0], "c": [20, 20]}, range(10), sigma=0.1, seed=0
    )
    fit = gb.fit_least_squares(data, "competition")
    with pytest.warns(gb.FitWarning) as caught:
        checked = fit.cross_validate(**here)
    assert "no_forecast" in [w.message.args[0].code for w in caught]
    assert (list(checked.failures), list(checked.refits.index)) == (["c"], ["a", "b"])


def test_a_forecast_of_a_pair_that_its_refit_never_saw_is_noted(here):
    data = gb.simulate(RIVALS, STARTS, range(10), sigma=0.1, seed=0)
    checked = gb.fit_least_squares(data, "competition").cross_validate(by="species", **here)
    assert checked.notes[0].code == "never_met_in_refit"
    assert checked.notes[0].figures["cultures"] == ["c", "d", "e"]
    assert checked.warnings[0].code == "unbounded_intervals"


@pytest.mark.slow
def test_a_posterior_flags_the_refits_that_fail_and_reuses_saved_ones(flasks, here, tmp_path):
    data = flasks(rates=(0.6, 0.6), copies=2, times=range(0, 15, 2))
    post = gb.fit_bayes(data, "logistic", draws=40, seed=1, cores=1, progress=False, retries=0)
    with pytest.warns(gb.FitWarning) as caught:
        checked = post.cross_validate(2, folder=tmp_path, retries=0, **here)
    assert "refits_failed" in [w.message.args[0].code for w in caught]
    assert not checked.table.ok.any()
    assert gb.load(tmp_path / "fold 1.nc").data.cultures == ("cold1", "warm1")
    assert checked.summary().rms_error < checked.summary().rms_no_change / 3
    made = (tmp_path / "fold 1.nc").stat().st_mtime_ns
    assert post.cross_validate(2, folder=tmp_path, retries=0, **here).table.equals(checked.table)
    assert (tmp_path / "fold 1.nc").stat().st_mtime_ns == made


def by_the_truth(data, model, sigma, community=RIVALS, N0=(20, 20), **more):
    """Each culture's forecast, by a refit that knows the true rates."""
    problem, rng = make_problem(data, model), np.random.default_rng(0)
    truth = {"r": community.r, "A": community.A, "N0": [N0] * len(data.series), "pulse": []}
    truth |= {"sigma": [sigma] * len(problem.design.channels), **more}
    draws = Parameters.of({k: np.array([x] * 400, dtype=float) for k, x in truth.items()})
    return [
        forecast_left_out(LeftOut(problem, c), problem, Sampled(draws), 0.8, rng).table
        for c in range(len(data.series))
    ]


@pytest.mark.parametrize(
    ("made", "model", "sigma"),
    [
        ({}, {}, 0.5),
        ({"start": -1, "sampled_fraction": 0.5}, {"start": -1, "sampled_fraction": 0.5}, 0.5),
        (
            {"relative": True, "total": True, "reads": 2000, "noise": "lognormal"},
            {"noise": "lognormal"},
            0.1,
        ),
    ],
)
@pytest.mark.slow
def test_the_intervals_cover_as_they_say_with_a_noisy_first_sample(made, model, sigma):
    data = gb.simulate(RIVALS, [20, 20], [0, 1, 2], sigma=sigma, seed=0, replicates=100, **made)
    tables = by_the_truth(data, gb.Model.plain("competition", **model), sigma)
    covered = [table.observed.between(table.lower, table.upper).mean() for table in tables]
    assert np.mean(covered) == pytest.approx(0.8, abs=3 * np.std(covered) / 10)
    if data.relative:
        shares = data.series[0].values / 2000
        assert tables[0].observed.tolist() == shares[1:].ravel().tolist()
        assert tables[0].no_change.tolist() == shares[0].tolist() * 2


def test_a_lag_keeps_the_clock_of_a_culture_that_began_before_its_first_sample():
    slow = gb.Community([1.0], [[-0.01]], ["x"], lag=3)
    data = gb.simulate(slow, [2], [2, 4, 6], noise=None, start=0, replicates=2)
    model = gb.Model.plain("logistic", lag=True, start=0)
    table = by_the_truth(data, model, 1e-9, slow, [2], lag=[3])[0]
    np.testing.assert_allclose(table.estimate, table.observed, rtol=1e-5)


def test_a_species_that_first_reads_zero_starts_as_in_cultures_that_did_too():
    data = gb.simulate(RIVALS, [20, 0.5], [0, 3, 6], noise=None, replicates=2)
    hidden = [replace(c, values=np.vstack([[20, 0], c.values[1:]])) for c in data.series]
    table = by_the_truth(
        replace(data, series=tuple(hidden)), gb.Model.plain("competition"), 1e-9, N0=[20, 0.5]
    )[0]
    np.testing.assert_allclose(table.estimate, table.observed, rtol=1e-5)
    assert table.no_change.tolist() == [20, 0] * 2
