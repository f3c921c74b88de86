import json
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.cli import main
from gause_bayes.fits.fit import overview_of
from gause_bayes.report.outcomes import long_run

LABEL = "alpha[caudatum,aurelia]"


@pytest.fixture(scope="module")
def gause():
    data, model = gb.datasets.load("paramecium"), gb.Model.plain("competition")
    return gb.fit_bayes(data, model, seed=1, chains=2, draws=600, cores=1, progress=False)


def test_the_standard_designs_cost_what_the_data_did(gause):
    table = gause.plan(about=LABEL, simulations=10)
    assert len(table) == 6 and table.width.is_monotonic_increasing and not table.rough.any()
    assert list(table.counts) == pytest.approx([len(gause.data.to_frame())] * 6, rel=0.1)
    assert table.width["each invading"] < table.width["each alone"]
    best = table.index[0]
    again = gause.plan({best: table.attrs["designs"][best]}, LABEL, simulations=10)
    assert again.width.item() == table.width[best]


def test_starts_take_the_forms_of_a_simulation(gause):
    rows = pd.DataFrame({"caudatum": [200, 0], "aurelia": [5, 5]}, ["mixed", "alone"])
    starts = [rows, [[5, 200], [5, 0]], {"m": {"aurelia": 5, "caudatum": 200}, "a": {"aurelia": 5}}]
    table = gause.plan([gb.Design(N0, range(5), 3) for N0 in starts], LABEL, simulations=10)
    assert table.width.nunique() == 1 and list(table.counts) == [45] * 3


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda post: gb.Design([2, 2], []), "times of the counts"),
        (lambda post: gb.Design([2, 2], 15), "times of the counts"),
        (lambda post: gb.Design([2, 2], [3, 1]), "ascending"),
        (lambda post: gb.Design([2, 2], range(3), 0), "replicates"),
        (lambda post: gb.Design({"a": [2, 2]}, {"b": [0, 1]}), "same cultures"),
        (lambda post: post.plan({"x": gb.Design({"bursaria": 2}, [0, 1])}), "'x'.*bursaria"),
        (lambda post: post.plan(gb.Design([0, 0], [0, 1])), "0 for every species"),
        (lambda post: post.plan(gb.Design([2, 2], [0, 1], like="tube")), "no culture 'tube'"),
        (lambda post: post.plan(gb.Design([2, 2], [0, 1], attributes={"heat": 1})), "heat"),
        (lambda post: post.plan(gb.Design([2, 2], range(600))), "1,200 readings"),
        (lambda post: post.plan(LABEL), "about="),
        (lambda post: post.plan({}), "gb.Design"),
        (lambda post: post.plan(about="K[bursaria]"), "nearest labels"),
        (lambda post: post.plan(about="sigma[aurelia]"), "scale of noise"),
        (lambda post: post.plan(simulations=1), "simulations"),
        (lambda post: post.plot_plan(replicates=[]), "replicates"),
    ],
)
def test_bad_input_is_named(gause, ask, words):
    with pytest.raises(gb.DataError, match=words):
        ask(gause)


def test_an_unknown_level_is_refused(growing, z):
    post = growing({"r": z, "coefficient": z[::-1]}, vary={"r": "heat"})
    with pytest.raises(gb.DataError, match="cold, warm"):
        post.plan(gb.Design([10], range(3), attributes={"heat": "hot"}), "r[y]")
    with pytest.raises(gb.DataError, match="Choose a condition"):
        post.plan()
    designs = post.plan(about="r[y]", simulations=10).attrs["designs"]
    assert "cold" in str(designs["other starts"]) and "warm" in str(designs["other starts"])


def test_a_repeat_gets_the_pulses_of_its_culture(given, z):
    truth = gb.Community([0.8, -0.4], [[-0.002, -0.02], [0.005, 0]], ["prey", "hunter"])
    pulses = [gb.Pulse(2, "hunter", 5)]
    data = gb.simulate(truth, [20, 0], range(12), pulses=pulses, sigma=0.3, seed=0)
    fixed = {"r[prey]": 0.8, "a[prey,prey]": -0.002, "a[prey,hunter]": -0.02, "N0": 20}
    fixed |= {"a[hunter,prey]": 0.005, "a[hunter,hunter]": 0}
    model = gb.Model.plain("predation", pulses=pulses, fixed=fixed)
    post = given(data, model, {"r": 0.4 + 0.02 * z, "sigma": 0.3})
    width = post.plan(about="r[hunter]", simulations=10).width
    without = post.plan(gb.Design([20, 0], range(12)), "r[hunter]", simulations=10).width.item()
    assert width["the same again"] < 0.5 and without == pytest.approx(1, abs=0.06)


def test_a_likelihood_that_bends_is_called_rough(given, z):
    # The counts give only the product, so the new posterior is a thin hyperbola.
    decay = gb.Equations("dy/dt = -u * v * y")
    data = gb.simulate(decay, [1000], range(9), parameters={"u": 1, "v": 1}, noise=None)
    signs = {"u": "free", "v": "free"}
    model = gb.Model.plain(decay, noise="lognormal", fixed={"N0[y]": 1000}, signs=signs)
    post = given(data, model, {"u": 1 + 0.3 * z, "v": 1 + 0.3 * z[::-1], "sigma": 0.01})
    with pytest.warns(gb.FitWarning) as caught:
        table = post.plan(gb.Design([1000], range(4), 10), "u", simulations=10)
    assert table.rough.item() and caught[0].message.args[0].code == "rough_plan"


def test_the_figure_has_the_figures_of_the_table(gause):
    design = gb.Design([500, 20], range(0, 20, 4))
    figure = gause.plot_plan({"$in$": design}, LABEL, replicates=[1, 8], simulations=10)
    figure.canvas.draw()
    eight = gause.plan(replace(design, replicates=8), LABEL, simulations=10).width.item()
    x, y = figure.axes[0].lines[0].get_data()
    assert list(x) == [1, 8] and np.array(y)[0] > np.array(y)[1] == eight
    plt.close(figure)


def test_the_command(gause, tmp_path, capsys):
    gause.save(path := tmp_path / "fit.nc")
    words = ["plan", str(path), "--about", LABEL, "--simulations", "10"]
    own = ["--N0", "aurelia=500,caudatum=20", "--times", "0:8:2", "--replicates", "2"]
    assert main([*words, *own, "--json", "--out", str(tmp_path)]) == 0
    (row,) = json.loads(capsys.readouterr().out)["plan"]
    expected = gause.plan(gb.Design([500, 20], range(0, 9, 2), 2), LABEL, simulations=10)
    assert row["width"] == pytest.approx(expected.width.item()) and row["counts"] == 20
    assert (tmp_path / "plan.png").exists() and len(pd.read_csv(tmp_path / "plan.csv")) == 1
    assert main([*words, *own]) == 0 and "aurelia 500" in capsys.readouterr().out
    for wrong in (["plan"], ["plan", "yeast"], [*words, *own[:2]], [*words, *own, "--N0", "5"]):
        assert main(wrong) == 2


def test_a_report_names_a_design_only_where_the_outcome_is_open(growing, z):
    def said(post):
        return [x.text for x in long_run(overview_of(post)) if "next" in getattr(x, "lead", "")]

    post = growing({"r": 0.02 * z})
    (text,) = said(post)
    assert "a longer run" in text and not said(growing({"r": 1 + 0.02 * z}))
