"""Figures of totals, shares, blanks and protocols. The draws are the truth, so curves are known."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters

TIMES, DRAWS = np.arange(9.0), 400
PAIR = gb.Community.from_capacities([1, 0.5], [200, 100], species=["x", "y"])
X, Y = 200 / (1 + 19 * np.exp(-TIMES)), 100 / (1 + 4 * np.exp(-TIMES / 2))
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#444444"


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


def exact(**options):
    return gb.simulate(PAIR, [10, 20], TIMES, noise=None, **options)


@pytest.fixture
def true_fit(written_down):
    def make(data, model=None, **values):
        values = {"r": PAIR.r, "A": PAIR.A, "N0": [[10, 20]], "pulse": []} | values
        draws = {k: np.repeat(np.array([x], dtype=float), DRAWS, 0) for k, x in values.items()}
        return written_down(data, gb.Model.plain("logistic", **model or {}), Parameters.of(draws))

    return make


def lines(panel, colour, marked):
    own = [line for line in panel.lines if line.get_color() == colour]
    return [line for line in own if (line.get_marker() != "None") == marked]


def points(panel, colour):
    (line,) = lines(panel, colour, True)
    return line.get_ydata()


def curve(panel, colour):
    times, values = lines(panel, colour, False)[0].get_data()
    return np.interp(TIMES, times[np.isfinite(times)], values[np.isfinite(times)])


def marked(artists, gid):
    return [artist for artist in artists if artist.get_gid() == gid]


def key(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def panels(fit):
    """That of each figure which draws the fitted curve."""
    both = gb.compare(fit, fit, names=["one", "two"])
    return [fit.plot().axes[0], fit.plot(by="culture").axes[0], both.plot().axes[1]]


def test_a_total_keeps_its_blank_and_hidden_species_have_no_points(true_fit):
    data = exact(total=True, uncounted="y", baseline=30, fraction=np.linspace(0.2, 1, 9))
    fit = true_fit(data, {"baseline": 30}, sigma=[0.01] * 3, baseline=[30, 0, 30])
    for panel in [*panels(fit), fit.plot_posterior_predictive().axes[0]]:
        for colour, expected in ((BLUE, X + 30), (GREY, X + Y + 30)):
            assert_allclose(points(panel, colour), expected, rtol=1e-6)
            assert_allclose(curve(panel, colour), expected, rtol=2e-3)
        assert_allclose(curve(panel, ORANGE), Y, rtol=2e-3)
        assert not lines(panel, ORANGE, True)
    assert "y (not counted)" in key(fit.plot())
    assert data.plot().axes[0].get_title("left") == "not counted: y"
    assert key(fit.plot_residuals())[:2] == ["x", "total"]


def test_shares_alone_are_drawn_as_shares(true_fit):
    data = exact(relative=True)
    data = replace(data, series=(replace(data.series[0], values=100 * data.series[0].values),))
    fit = true_fit(data, sigma=[0, 0, 0.01])
    for panel in panels(fit):
        assert_allclose(curve(panel, BLUE), X / (X + Y), rtol=1e-3)
    for panel in [*panels(fit), data.plot().axes[0], fit.plot_prior_predictive().axes[0]]:
        assert panel.get_ylabel() == "share"
        assert_allclose(points(panel, BLUE), X / (X + Y), rtol=1e-6)
    assert_allclose(points(fit.plot(N0=[3, 1]).axes[0], BLUE), 0.75)
    (line,) = lines(fit.plot_residuals().axes[1], BLUE, True)
    assert_allclose(line.get_xdata(), X / (X + Y), rtol=1e-6)


def test_shares_take_their_total_less_its_blank_or_else_the_fitted_one(true_fit):
    data = exact(relative=True, total=True, baseline=30)
    totals = np.where(TIMES % 2, np.nan, 2 * (X + Y) + 30)
    data = replace(data, series=(replace(data.series[0], totals=totals),))
    fit = true_fit(data, {"baseline": 30}, sigma=[0, 0, 0.1, 0.01], baseline=[0, 0, 30, 0])
    for panel in panels(fit):
        assert_allclose(points(panel, BLUE), np.where(TIMES % 2, X, 2 * X), rtol=1e-3)
        assert "some shares × their fitted sum" in panel.get_title("left")


def test_each_reading_is_judged_by_its_own_error(true_fit):
    sd = np.where(TIMES % 2, 1.0, 10.0)
    data = exact(sd=sd)
    values = data.series[0].values + np.outer(np.isin(TIMES, [4, 5]), [8, 0])
    fit = true_fit(replace(data, series=(replace(data.series[0], values=values),)))
    (panel,) = fit.plot_posterior_predictive().axes
    assert marked(panel.lines, "outside")[0].get_xdata().tolist() == [5]
    bars = marked(fit.plot().axes[0].collections, "errors")[0].get_segments()
    assert_allclose(np.array(bars)[:, :, 1].T, [values[:, 0] - sd, values[:, 0] + sd])


def test_each_sample_is_judged_by_its_own_depth(true_fit):
    depth = np.where(TIMES % 2, 10_000, 20)
    data = gb.simulate(PAIR, [10, 20], TIMES, relative=True, reads=depth, seed=1)
    (panel,) = true_fit(data, sigma=[0, 0, 1e-4]).plot_posterior_predictive().axes
    widths = np.ptp(np.array(marked(panel.collections, "own")[0].get_segments())[..., 1], axis=1)
    binomial = 2 * 1.96 * np.sqrt(X * Y / (X + Y) ** 2 / depth)
    assert_allclose(widths, binomial, rtol=0.25)


def test_transfers_and_perturbations_are_marked(true_fit):
    done = {
        "transfers": [gb.Transfer([3, 6, 50], 0.1)],
        "perturbations": [gb.Perturbation("$drug$", 7, 20)],
    }
    data = exact(effects={"$drug$": -1}, **done)
    fit = true_fit(data, done, sigma=[0.1, 0.1], effect=[[-1, -1]])
    for panel in [*panels(fit), fit.plot_posterior_predictive().axes[0]]:
        (window,) = marked(panel.patches, "perturbation")
        corners = window.get_patch_transform().transform(window.get_path().vertices)
        assert (corners[:, 0].min(), corners[:, 0].max()) == (7, 8)
        (transfers,) = marked(panel.collections, "transfers")
        assert [segment[0, 0] for segment in transfers.get_segments()] == [3, 6]
        assert_allclose(curve(panel, BLUE), data.series[0].values[:, 0], rtol=5e-3)
        assert {"transfer", r"\$drug\$"} <= set(key(panel.figure))
