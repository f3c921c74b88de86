import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def comparison():
    names = {"y1": "_a$x^$", "y2": "<b>"}
    data = gb.read(gb.datasets.table("faking_gause").rename(columns=names))
    return gb.compare(gb.fit_regression(data), gb.gause.two_stages(data), names=["_$^$", "b"])


def test_comparison_has_a_forest_and_every_fits_curves(comparison):
    figure = comparison.plot()
    figure.canvas.draw()
    forest, *panels = figure.axes
    assert len(forest.get_yticklabels()) == 10 and len(panels) == 3
    assert len(figure.legends[0].get_texts()) == 4
    curves = [line for line in panels[2].lines if line.get_linestyle() != "None"]
    ends = [
        fit.predict([30]).query("culture == 'mixed'").estimate for fit in comparison.fits.values()
    ]
    np.testing.assert_allclose([line.get_ydata()[-1] for line in curves], np.ravel(ends))


def test_forest_places_estimates_on_the_scale_of_their_row(comparison):
    figure, ax = plt.subplots()
    assert comparison.plot("K[<b>]", ax=ax) is figure
    low, high = (float(text.get_text()) for text in ax.texts)
    places = np.array([line.get_xdata()[0] for line in ax.lines if line.get_marker() in ("o", "s")])
    expected = comparison.table.loc["K[<b>]"].xs("estimate", level=1)
    np.testing.assert_allclose(low + places * (high - low), expected, rtol=1e-3)
    assert len(comparison.plot(["r", "alpha"]).axes[0].get_yticklabels()) == 4
    with pytest.raises(gb.DataError, match="nearest labels"):
        comparison.plot("K[c]")


def test_regression_panels_take_any_name(comparison):
    for fit in comparison.fits.values():
        figure = fit.plot_regression()
        figure.canvas.draw()
        assert len(figure.axes) == 4


def test_the_regression_line_runs_from_r_to_capacity():
    table = gb.datasets.table("yeast")
    ax = gb.fit_regression(table, gb.Model.plain()).plot_regression().axes[0]
    N = table.yeast.to_numpy()
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[N[:-1], np.diff(np.log(N))])
    slope, r = np.polyfit(*ax.lines[0].get_data(), 1)
    np.testing.assert_allclose([text.xy for text in ax.texts], [(0, r), (-r / slope, 0)])


def test_many_species_get_a_panel_each():
    table = gb.datasets.table("yeast")
    noise = np.random.default_rng(0).lognormal(0, 0.1, (5, len(table)))
    table = table.assign(**{f"s{i}": table.yeast * row for i, row in enumerate(noise)})
    data = gb.read(table, time="hour", species=list(table.columns[1:]))
    assert len(gb.fit_regression(data).plot_regression().axes) == 6


def test_an_effect_with_no_upper_limit_is_marked():
    """The cold flask grows faster than exponentially, so nothing bounds its K."""
    t = np.arange(10.0)
    counts = {"cold": 10 * np.exp(0.2 * t + 0.01 * t**2), "warm": 500 / (1 + 49 * np.exp(-t))}
    frames = [pd.DataFrame({"day": t, "y": y, "treatment": k}) for k, y in counts.items()]
    data = gb.read(pd.concat(frames), culture="treatment", attributes="treatment")
    fit = gb.fit_least_squares(
        data, gb.Model("logistic", vary={"r": "treatment", "K": "treatment"})
    )
    endless = [np.isinf(fit.at(treatment=x).summary().upper["K[y]"]) for x in ("cold", "warm")]
    figure = fit.plot_effects()
    marks = [x for ax in figure.axes for x in ax.lines if x.get_gid() == "no upper limit"]
    assert endless[0] and [list(x.get_xdata()) for x in marks] == [list(np.flatnonzero(endless))]
