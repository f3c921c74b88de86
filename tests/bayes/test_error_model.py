"""What ``auto`` makes of the errors, and that its intervals hold where the plain ones do not."""

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.error_model import with_error_model
from gause_bayes.problem.problem import make_problem

RIVALS = gb.Community.from_capacities([0.8, 0.6], [500, 300], [[1, 0.5], [0.4, 1]], ["x", "y"])
QUICK = {"chains": 2, "draws": 300, "tune": 240, "retries": 0, "cores": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")


def rivals(times=range(12), starts=(10, 10), **options):
    return gb.simulate(RIVALS, starts, times, noise="poisson", seed=0, **options)


def settings(data, model):
    model, notes = with_error_model(data, model)
    return model.process_noise, model.noise, model.replicates, [note.code for note in notes]


def sds(data, model):
    rows = make_problem(data, with_error_model(data, model)[0]).table.rows
    return sorted(str(row.label).removesuffix(":sd[culture]") for row in rows if row.term == "sd")


def test_the_design_decides_what_is_included():
    model, apart = gb.Model("competition"), {"x": [9, 0], "y": [0, 9], "both": [9, 9]}
    assert settings(rivals(), model) == (True, "power", "identical", [])
    assert settings(rivals(starts=apart), model) == (True, "power", "identical", [])
    assert settings(rivals(replicates=2), model) == (True, "power", "different", [])
    assert settings(rivals([0, 3], replicates=9), model) == (False, "power", "identical", [])
    assert settings(rivals(range(6)), model)[::3] == (False, ["too_short_for_process_noise"])
    assert settings(rivals(range(2100)), model)[::3] == (False, ["too_large_for_process_noise"])


def test_what_the_user_says_is_kept():
    data = rivals(range(4), replicates=2)
    assert with_error_model(data, gb.Model.plain()) == (gb.Model.plain(), [])
    assert settings(data, gb.Model(fixed={"process_sigma": 0.1}))[0] is True
    noise = settings(rivals(), gb.Model(noise={"x": "poisson"}))[1]
    assert noise == {"x": "poisson", "y": "power"}


def test_replicates_differ_in_what_is_neither_known_nor_already_explained():
    data, everything = rivals(replicates=3), ["K[x]", "K[y]", "r[x]", "r[y]"]
    assert sds(data, gb.Model("competition")) == everything
    assert sds(data, gb.Model("competition", vary={"K": "(1|culture)"})) == everything
    assert sds(data, gb.Model("competition", vary={"K": "culture"})) == ["r[x]", "r[y]"]
    assert sds(data, gb.Model("competition", fixed={"r": 0.7})) == ["K[x]", "K[y]"]
    assert sds(data, gb.Model("predation")) == ["K[x]", "a[x,y]", "a[y,x]", "r[x]", "r[y]"]


def test_only_the_states_that_are_read_take_shocks():
    data = gb.datasets.load("influenza")
    flows = "dS/dt = -b * S * sick\ndsick/dt = b * S * sick - g * sick\n"
    model = with_error_model(data, gb.Model(gb.Equations(f"{flows}I = sick")))[0]
    rows = make_problem(data, model).table.rows
    assert [row.label.names for row in rows if row.group == "process_sigma"] == [("sick",)]
    changes = gb.Model(gb.Equations(f"{flows}I = -change(S)"), start=-1)
    assert settings(data, changes)[::3] == (False, ["no_state_for_process_noise"])


@pytest.mark.parametrize("power, low, high", [(0, 0, 0.5), (2, 1.5, 2)])
def test_the_power_of_the_noise_is_found(power, low, high):
    times = np.linspace(0, 12, 300)
    curve = 500 / (1 + 15 * np.exp(-0.6 * times))
    sd = 8 * (curve / 300) ** (power / 2)
    data = gb.read(pd.DataFrame({"time": times, "x": np.random.default_rng(0).normal(curve, sd)}))
    post = gb.fit_bayes(data, gb.Model("logistic", process_noise=False), seed=0, **QUICK)
    assert low < post.summary().estimate["noise_power[x]"] < high


def test_the_typical_capacity_is_as_uncertain_as_the_mean_of_a_few_cultures():
    """With precise counts each K is known, so the interval should be about Student's."""
    times, K = np.arange(14.0), np.array([400, 450, 500, 560, 620])
    counts = np.random.default_rng(0).poisson(K[:, None] / (1 + 30 * np.exp(-0.8 * times)))
    table = {
        "culture": np.repeat(list("abcde"), 14),
        "time": np.tile(times, 5),
        "x": counts.ravel(),
    }
    row = (
        gb.fit_bayes(gb.read(pd.DataFrame(table)), "logistic", seed=0, **QUICK)
        .summary()
        .loc["K[x]"]
    )
    students = 2 * 2.776 * np.log(K).std(ddof=1) / np.sqrt(5)
    assert np.log(row.upper / row.lower) == pytest.approx(students, rel=0.45)


@pytest.mark.slow
def test_the_capacity_of_a_wandering_culture_is_covered():
    """The plain model covers about 60% of these. At 90%, fewer than 30 of 40 has p = 0.0015."""
    truth, covered = gb.Community.from_capacities([0.7], [500], [[1]], ["x"]), 0
    for seed in range(40):
        data = gb.simulate(truth, [10], range(25), noise="poisson", process_sigma=0.1, seed=seed)
        row = gb.fit_bayes(data, "logistic", seed=seed, **QUICK).summary().loc["K[x]"]
        covered += row.lower < 500 < row.upper
    assert covered >= 30
