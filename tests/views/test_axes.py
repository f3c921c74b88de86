"""The choice of a log axis, and the figure of feeding trials."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize(("K", "default"), [(200, "linear"), (1e7, "log")])
def test_counts_that_span_several_orders_get_a_log_axis(K, default):
    times = np.arange(20.0)
    data = gb.read(pd.DataFrame({"time": times, "x": K / (1 + (K - 1) * np.exp(-times))}))
    fit = gb.fit_least_squares(data, "logistic")
    scales = [fit.plot(log=log).axes[0].get_yscale() for log in (None, True, False)]
    assert scales == [default, "log", "linear"]
    assert data.plot().axes[0].get_yscale() == default
    with pytest.raises(gb.DataError, match="log is 'y'"):
        fit.plot(log="y")


def test_a_species_that_is_rare_under_one_treatment_is_not_flattened():
    truth = {
        name: gb.Community.from_capacities([1, 1], [500, K], np.eye(2), ["x", "y"])
        for name, K in (("cold", 400), ("warm", 12))
    }
    attributes = {name: {"heat": name} for name in truth}
    data = gb.simulate(truth, [5, 5], range(10), noise=None, attributes=attributes)
    fit = gb.fit_least_squares(data, gb.Model.plain("logistic", vary={"K": "heat"}))
    assert [panel.get_yscale() for panel in fit.plot(by="heat").axes] == ["log", "log"]
    assert [panel.get_yscale() for panel in fit.plot(by="heat", log=False).axes] == ["linear"] * 2


def test_feeding_trials_show_prey_eaten_against_prey_offered():
    def left(offered, predators):  # Rogers's equation, for one unit of time.
        return special.lambertw(0.025 * offered * np.exp(0.025 * offered - predators / 2)).real * 40

    dishes = [(x, y) for y in (1, 3) for x in (10, 20, 40, 80, 160)]
    rows = [(k, 0, x, y) for k, (x, y) in enumerate(dishes)]
    rows += [(k, 1, left(x, y), y) for k, (x, y) in enumerate(dishes)]
    data = gb.read(pd.DataFrame(rows, columns=["culture", "time", "x", "y"]), species=["x", "y"])
    fixed = dict.fromkeys(["r", "a[x,x]", "a[y,y]", "a[y,x]"], 0) | {"N0": "first"}
    model = gb.Model.plain("predation", response="holling2", fixed=fixed, prey="x")
    fit = gb.fit_least_squares(data, model)
    for panel, predators in zip(fit.plot().axes, (1, 3), strict=True):
        assert (panel.get_xlabel(), panel.get_ylabel()) == ("x offered", "x eaten")
        for line in panel.lines:
            offered, eaten = line.get_data()
            np.testing.assert_allclose(eaten, offered - left(offered, predators), rtol=1e-3)
    assert fit.plot(cultures="0").axes[0].get_xlabel() == "time"
    table = fit.score(data).table
    assert set(table.species) == {"x"}
    np.testing.assert_allclose(table.estimate, table.observed, rtol=1e-3)
