"""The checks that every method shares."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.search.choice import resolve_repeatably

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
HOURS = np.arange(145) / 6
CYCLE = gb.Community([0.8, -0.6], [[-0.001, -0.02], [0.006, -0.001]], ["x", "y"])
RIVALS = gb.Community.from_capacities([0.8, 0.6], [500, 300], [[1, 0.5], [0.4, 1]], ["x", "y"])
THREE = {"x": [10, 0], "y": [0, 10], "both": [10, 10]}
bayes = partial(gb.fit_bayes, seed=0, progress=False, draws=300, retries=0)
least_squares = partial(gb.fit_least_squares, aliases=False)


def well(level, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.003, len(HOURS))
    return pd.DataFrame({"time": HOURS, "od": np.abs(level + noise)})


def growth():
    return 1 / (1 + 49 * np.exp(-0.6 * HOURS))


def findings(fit):
    return {finding.code: finding.figures for finding in fit.warnings + fit.notes}


def warned(fit):
    return {finding.code: finding.figures for finding in fit.warnings}


def looks_flat(fit):
    return bool(findings(fit).keys() & {"flat_series", "flat_culture"})


@pytest.mark.parametrize(
    "method", [pytest.param(bayes, marks=pytest.mark.slow), least_squares, gb.fit_regression]
)
def test_an_empty_well_gives_no_growth_rate(method, tmp_path):
    fit = method(well(0.08), "logistic")
    assert warned(fit)["flat_series"] == {"species": "od"}
    row = fit.summary().loc["r[od]"]
    assert row.uninformed if method is bayes else (row.undetermined and row.upper == np.inf)
    fit.report(tmp_path / "well.html")
    assert "has a growth rate of" not in (tmp_path / "well.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_nearly_every_empty_well_is_found_and_no_faint_growth_is_taken_for_one():
    def flat(level, seed):
        return looks_flat(gb.fit_regression(well(level, seed), "logistic"))

    assert sum(flat(0.08, seed) for seed in range(40)) >= 38
    assert not any(flat(0.08 + 0.01 * growth(), seed) for seed in range(40))


@pytest.mark.slow
def test_an_empty_well_has_no_profile_interval_either():
    fit = least_squares(well(0.08), "logistic", intervals="profile")
    assert fit.summary().loc["r[od]", ["lower", "upper"]].tolist() == [0, np.inf]


@pytest.mark.parametrize(
    "counts",
    [
        [5, 498, 503, 501, 497, 502],
        [100, 103, 108, 112, 118],
        [8, 30, 9, 28, 11, 25],
        5 * [9, 20, 31, 20],
    ],
)
def test_a_jump_a_gentle_rise_and_a_coarse_cycle_are_not_flat(counts):
    table = pd.DataFrame({"time": range(len(counts)), "x": counts})
    assert not looks_flat(least_squares(table, "logistic"))


def test_an_empty_well_among_growing_ones_is_named():
    table = pd.concat([well(growth()).assign(culture="A1"), well(0.02).assign(culture="B3")])
    assert findings(least_squares(table, "logistic"))["flat_culture"]["cultures"] == ["B3"]


@pytest.mark.slow
def test_a_culture_in_which_another_species_grows_is_not_taken_for_a_blank():
    growing, still = well(growth()).od, well(0.5).od
    wells = {"A1": (growing, still), "A2": (1.02 * growing, growing), "B3": (still, still)}
    tables = [
        pd.DataFrame({"time": HOURS, "culture": name, "ash": ash, "birch": birch})
        for name, (ash, birch) in wells.items()
    ]
    assert not looks_flat(least_squares(pd.concat(tables[:2]), "logistic"))
    fit = least_squares(pd.concat(tables), "logistic")
    assert findings(fit)["flat_culture"] == {"species": "birch", "cultures": ["B3"]}


@pytest.mark.parametrize("method", [bayes, least_squares])
def test_a_blank_left_in_is_named_and_subtracting_it_works(method):
    table = well(0.09 + growth())
    assert "blank" in warned(method(table, "logistic"))
    fit = method(table.assign(od=table.od - 0.09), gb.Model.plain("logistic", noise="normal"))
    assert "blank" not in findings(fit)
    assert fit.summary().estimate["r[od]"] == pytest.approx(0.6, rel=0.02)


@pytest.mark.parametrize("method", [bayes, least_squares, gb.fit_regression, gb.gause.two_stages])
def test_monocultures_get_no_note_on_the_species_that_they_lack(method):
    fit = method(gb.simulate(RIVALS, THREE, range(17), sigma=0.3, seed=0))
    assert "absent_species" not in findings(fit)


def test_a_species_that_a_mixture_lacks_gets_a_note():
    trio = gb.Community(np.ones(3), -np.eye(3) / 100, list("xyz"))
    starts = {"pair": [5, 5, 0], "alone": [0, 0, 5]}
    fit = gb.fit_regression(gb.simulate(trio, starts, range(9), sigma=0.1, seed=0), "logistic")
    assert findings(fit)["absent_species"] == {"cultures": {"z": ["pair"]}}


def test_least_squares_sees_autocorrelated_residuals():
    hares = gb.datasets.load("hare_lynx").select(species="hare")
    assert "autocorrelated_residuals" in warned(least_squares(hares, "logistic"))


def test_least_squares_sees_signs_that_the_data_contradict():
    truth = gb.Community.from_capacities([0.8, 0.6], [500, 300], [[1, -0.5], [0.4, 1]], ["x", "y"])
    fit = least_squares(gb.simulate(truth, THREE, range(17), sigma=0.5, seed=0), "competition")
    assert warned(fit)["wrong_signs"]["labels"] == ["a[x,y]"]


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "sigma"), [("sqrt", 1), ("lognormal", 0.1), ("normal", 3)])
def test_a_right_model_seldom_warns_whatever_its_noise(noise, sigma):
    tables = [
        gb.simulate(RIVALS, THREE, range(17), noise=noise, sigma=sigma, seed=k) for k in range(20)
    ]
    assert sum(bool(least_squares(data, "competition").warnings) for data in tables) <= 2


@pytest.mark.slow
def test_mild_process_noise_is_noticed_far_more_often_than_none():
    def noticed(process_sigma, seed):
        noise = {"noise": "lognormal", "sigma": 0.15, "process_sigma": process_sigma}
        data = gb.simulate(CYCLE, [60, 15], range(30), seed=seed, **noise)
        codes = {"process_noise", "mild_autocorrelation", "autocorrelated_residuals"}
        return bool(codes & findings(least_squares(data, gb.Model.plain("predation"))).keys())

    assert sum(noticed(0, seed) for seed in range(20)) <= 2
    assert sum(noticed(0.12, seed) for seed in range(20)) >= 5


@pytest.mark.slow
@pytest.mark.parametrize("order", [["x", "y"], ["y", "x"]])
def test_auto_finds_the_prey_of_long_noisy_cycles_and_says_that_no_curve_fits(order):
    data = gb.simulate(CYCLE, [60, 15], range(250), sigma=0.3, process_sigma=0.15, seed=0)
    fit = least_squares(data.select(species=order))
    assert (fit.model.kind, fit.model.prey) == ("predation", "x")
    assert "no_kind_fits" in warned(fit)


@pytest.mark.slow
def test_auto_finds_that_rotifers_eat_algae(shared):
    data = gb.read(shared / "data/outside/blasius_chemostat.csv", species=["algae", "rotifers"])
    resolved = resolve_repeatably(data, gb.Model.plain())
    model = resolved.target.problem.model
    assert (model.kind, model.prey) == ("predation", data.species[0])
    assert "no_kind_fits" in warned(resolved)
