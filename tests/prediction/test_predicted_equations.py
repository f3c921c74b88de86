"""Forecasts and figures of fits of the user's equations, against formulas."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes.prediction.counts import fitted_counts

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

# A hidden store empties into X, and both have closed forms.
DRAIN = gb.Equations("""
    flow = k * store
    dstore/dt = -flow
    dX/dt = flow / 1000 + supply - m * X
    dC/dt = flow
    drained = change(C)
    mix = X / C
    lost = -change(store)
""")
SUPPLY = {"a": 1.0, "b": 2.0, "c": 4.0}
MODEL = gb.Model.plain(DRAIN, noise="lognormal", fixed={"N0[C]": 0})


def exact(t, supply, X0=5.0, store=40_000.0, k=0.5, m=0.2):
    fed = k * store / 1000 / (k - m) * (np.exp(-m * t) - np.exp(-k * t))
    return fed + supply / m + (X0 - supply / m) * np.exp(-m * t)


def counts(**options):
    return gb.simulate(
        DRAIN,
        {name: [40_000, 5, 0] for name in SUPPLY},
        range(0, 21, 2),
        parameters={"k": 0.5, "m": 0.2},
        attributes={name: {"supply": x} for name, x in SUPPLY.items()},
        columns="X",
        **options,
    )


@pytest.fixture(scope="module")
def fit():
    return gb.fit_least_squares(counts(noise=None), MODEL)


@pytest.fixture(scope="module")
def post():
    data = counts(noise="lognormal", sigma=0.02, seed=1)
    return gb.fit_bayes(data, MODEL, chains=2, draws=150, retries=0, seed=1, progress=False)


def curve(table, name):
    return table.estimate[table.species == name].to_numpy()


def test_a_new_culture_has_the_attribute_the_hidden_start_and_the_gaps(fit):
    t = np.array([0.0, 3, 7])
    table = fit.at(supply=3).predict(t, N0={"X": 50})
    np.testing.assert_allclose(curve(table, "X"), exact(t, 3, X0=50), rtol=1e-3)
    drained = 40_000 * (np.exp(-0.5 * (t - 2).clip(0)) - np.exp(-0.5 * t))
    np.testing.assert_allclose(curve(table, "drained"), drained, rtol=1e-3)
    assert table.attrs["blown_up"] == 0  # Though mix is infinite at the start.
    empty = fit.at(supply=3).predict(t, N0={"store": 0})
    np.testing.assert_allclose(curve(empty, "X"), exact(t, 3, X0=0, store=0), rtol=1e-3)


def test_the_community_has_the_attribute(fit):
    with pytest.raises(gb.DataError, match=r"at\(supply=4\)"):
        _ = fit.community
    pond = fit.at(supply=3).community
    np.testing.assert_allclose(pond.equilibria().loc["stable"], [0, 15], rtol=1e-3)
    data = gb.simulate(pond.harvested({"X": 0.1}), {"X": 5}, [0, 4], columns="X", noise=None)
    assert data.series[0].values[1, 0] == pytest.approx(exact(4, 3, store=0, m=0.3), rel=1e-3)
    with pytest.warns(gb.FitWarning, match="also depends on supply"):
        fit.at()


def test_a_left_out_culture_takes_its_hidden_start_from_the_refit(fit):
    table = fit.cross_validate(workers=1, progress=False).table
    expected = exact(table.time.to_numpy(), table.culture.map(SUPPLY).to_numpy())
    np.testing.assert_allclose(table.estimate, expected, rtol=2e-3)


def test_expected_counts_use_each_cultures_own_parameters():
    decay, starts, rates = (
        gb.Equations("dX/dt = -k * X"),
        {"a": [9], "b": [9]},
        {"a": 0.2, "b": 0.6},
    )
    values = {name: {"k": k} for name, k in rates.items()}
    kinds = {name: {"kind": name} for name in rates}
    data = gb.simulate(decay, starts, range(5), parameters=values, attributes=kinds, noise=None)
    record = gb.fit_least_squares(data, gb.Model.plain(decay, vary={"k": "kind"})).record
    expected = 9 * np.exp(-np.outer([0.2, 0.6], range(5))).ravel()
    np.testing.assert_allclose(fitted_counts(record.problem, record.estimate)[0], expected, 1e-4)


def test_only_what_is_read_has_counts(post):
    table = post.predict([0, 4], interval="count")
    assert set(table.dropna().species) == {"X"}
    assert table.attrs["blown_up"] == 0
    assert curve(post.predict([4]), "store") == pytest.approx(40_000 * np.exp(-2), rel=0.3)


def test_a_posterior_under_a_condition(post):
    under = post.at(supply=3)
    assert under.derived().estimate["stable_equilibrium[X]"] == pytest.approx(15, rel=0.1)
    harvest = under.predict([0, 80], N0={"X": 1}, harvest={"X": 0.1})
    assert curve(harvest, "X")[1] == pytest.approx(10, rel=0.1)
    assert under.probability_below({"X": 20, "flow": 1}, [0, 80]).probability.tolist() == [
        1,
        0,
        1,
        1,
    ]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        *(
            (lambda x, name=name: getattr(x, name)(), "needs the built-in")
            for name in (
                *("outcomes", "persistence", "keystoneness", "plot_outcomes", "plot_dilution"),
                *("plot_response", "plot_interactions", "plot_network"),
            )
        ),
        (lambda x: x.community.invasion_rates(), "needs the built-in"),
        (lambda x: x.predict(relative=True), "is a shorthand"),
        (lambda x: x.predict([0, 1], N0={"flow": 1}), "no state"),
        (lambda x: x.derived(transfers=gb.Transfer(range(1, 9), 0.1)), "Under transfers"),
    ],
)
def test_refusals(post, ask, message):
    with pytest.raises(gb.DataError, match=message):
        ask(post.at(supply=2))


def test_figures_mark_hidden_curves_and_keep_the_readings_tall(post):
    def keys(figure):
        plt.close(figure)
        return [text.get_text() for text in figure.legends[0].get_texts()]

    figure = post.plot(cultures="c")
    assert figure.axes[0].get_ylim()[1] < 2 * exact(np.arange(21), 4).max()
    hidden = [key.split()[0] for key in keys(figure) if key.endswith("(hidden)")]
    assert hidden == ["store", "drained", "mix", "lost"]
    assert "store ÷ 1000 (hidden)" in keys(figure)
    for figure in (post.plot_posterior_predictive(), post.plot(by="supply")):
        assert not [key for key in keys(figure) if "store" in key]


def test_the_plane_has_the_isocline_of_the_equations(fit):
    figure = fit.at(supply=2).plot_phase(["X", "store"])
    (panel,) = figure.axes
    plt.close(figure)
    (contour,) = (x for x in panel.collections if hasattr(x, "levels"))
    X, store = contour.get_paths()[0].vertices.T
    np.testing.assert_allclose(0.2 * X, store / 2000 + 2, rtol=5e-3)
    assert panel.get_ylabel() == "store (hidden)"
