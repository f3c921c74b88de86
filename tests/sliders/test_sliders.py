"""The sliders, moved from Python. What they draw is read back from the figure."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

YEAST = gb.Community.from_capacities(0.5, 600, species=["y"])
SEA = gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]], ["fish", "sharks"])


@pytest.fixture
def drawn(monkeypatch):
    """Every figure that is turned into a picture."""
    figures, savefig = [], Figure.savefig

    def record(figure, *arguments, **keywords):
        figures.append(figure)
        savefig(figure, *arguments, **keywords)

    monkeypatch.setattr(Figure, "savefig", record)
    return figures


def parts(widget):
    panel, button, picture, caption = widget.children
    return {control.description: control for control in panel.children}, button, picture, caption


def curve(figure, name):
    return next(line for line in figure.axes[0].lines if line.get_label() == name).get_data()


def test_a_slider_redraws_the_logistic_curve(drawn):
    open_before = plt.get_fignums()
    controls, reset, picture, _ = parts(gb.sliders.curves(YEAST, N0=[10], until=20))
    first = bytes(picture.value)
    assert list(controls) == ["r[y]", "K[y]", "N0[y]"] and first.startswith(b"\x89PNG")
    for name, value in {"r[y]": 0.8, "K[y]": 300, "N0[y]": 20}.items():
        controls[name].value = value
    time, N = curve(drawn[-1], "y")
    assert_allclose(N, 300 / (1 + 14 * np.exp(-0.8 * time)), rtol=1e-6)
    assert drawn[-1].axes[0].get_ylim() == drawn[0].axes[0].get_ylim()
    assert bytes(picture.value) != first
    reset.click()
    assert bytes(picture.value) == first
    assert len(drawn) == 5 and plt.get_fignums() == open_before


def test_the_phase_plane_follows(drawn):
    controls, *_ = parts(gb.sliders.curves(SEA, N0=[30, 5], until=20))
    controls["r[fish]"].value, controls["r[sharks]"].value = 0.7, -0.8
    marks = {line.get_label(): np.ravel(line.get_data()) for line in drawn[-1].axes[1].lines}
    assert_allclose(marks["neutral equilibrium"], [0.8 / 0.02, 0.7 / 0.1])
    assert controls["a[fish,fish]"].min < controls["a[fish,fish]"].max == 0


def test_the_alphas_reach_all_four_outcomes():
    rivals = gb.Community.from_capacities([1, 1], [500, 100], [[1, 0.1], [0.01, 1]], ["a", "b"])
    controls, _, _, caption = parts(gb.sliders.curves(rivals, N0=[5, 5], until=20))
    on_a, on_b = controls["alpha[a,b]"], controls["alpha[b,a]"]
    assert "coexistence" in caption.value
    for slider, value, outcome in [
        (on_a, on_a.max, "only b"),
        (on_b, on_b.max, "priority effect"),
        (on_a, 0, "only a"),
    ]:
        slider.value = value
        assert outcome in caption.value


def test_the_cultures_errors_add_up_to_the_objective(drawn):
    fit = gb.fit_least_squares(gb.datasets.load("paramecium"), "competition")
    controls, _, _, caption = parts(gb.sliders.curves(fit, until=40))
    assert controls["culture"].label == "mixed"
    total = 0
    for name in fit.data.cultures:
        controls["culture"].label = name
        total += float(caption.value.partition(f"{name}: ")[2].partition(",")[0])
        assert controls["N0[aurelia]"].disabled == (name == "caudatum_alone")
    assert total == pytest.approx(fit.objective, rel=0.005)
    assert len(drawn) == 4 and curve(drawn[-1], "aurelia")[0][-1] == 40


def test_pulses_and_the_sampled_fraction_are_kept(drawn):
    design = {"pulses": [gb.Pulse(4, "sharks", 6)], "sampled_fraction": 0.5}
    data = gb.simulate(SEA, [10, 0], range(20), noise=None, **design)
    gb.sliders.curves(gb.fit_least_squares(data, gb.Model.plain("predation", **design)))
    time, sharks = curve(drawn[0], "sharks")
    assert not sharks[time < 4].any() and sharks[time == 4] == pytest.approx(6)
    assert drawn[0].axes[0].lines[0].get_ydata()[0] == pytest.approx(10)


def test_a_blow_up_is_named():
    friends = gb.Community([1, 1], [[-1, 0.5], [0.5, -1]])
    controls, _, _, caption = parts(gb.sliders.curves(friends, N0=[1, 1], until=20))
    controls["a[N1,N2]"].value = controls["a[N2,N1]"].value = 1.5
    assert "unbounded" in caption.value and "blows up" in caption.value


def test_three_species_on_far_scales_with_odd_names(drawn):
    names = ["_a", "$b^$", "<i>c"]
    apart = gb.Community.from_capacities([1, 1, 1], [1, 1000, 1], np.eye(3), names)
    controls, _, _, caption = parts(gb.sliders.curves(apart, N0=[0.1, 50, 0.1], until=20))
    legend = [text.get_text() for text in drawn[0].axes[0].get_legend().get_texts()]
    assert legend == [" _a", r"\$b^\$ ÷ 1000", "<i>c"]
    controls["alpha[_a,<i>c]"].value = 3
    assert "&lt;i&gt;c" in caption.value and "<i>" not in caption.value


def widths(figure):
    """Of least squares' and the posterior's intervals for r and K."""
    lines = figure.axes[1].collections
    return np.array([[np.ptp(ends[:, 0]) for ends in own.get_segments()] for own in lines])


@pytest.mark.slow
def test_intervals_widen_with_noise_and_narrow_with_counts(drawn):
    controls, again, _, caption = parts(gb.sliders.intervals(YEAST, [10], 20, seed=1))
    controls["counts"].value = 100
    controls["noise, %"].value = 45
    few, many, noisy = map(widths, drawn)
    assert few.shape == (2, 2) and (many < 0.7 * few).all() and (noisy > 2 * many).all()
    band = drawn[0].axes[0].collections[0].get_paths()[0].vertices
    assert np.ptp(band[:, 0]) == 20 and "of 2 hold the truth" in caption.value
    again.click()
    (time, before), (_, after) = (curve(figure, "y") for figure in drawn[-2:])
    assert len(time) == 100 and not np.allclose(before, after)


@pytest.mark.slow
def test_the_noise_slider_is_the_relative_error_at_mean_abundance(drawn):
    controls, *_ = parts(gb.sliders.intervals(YEAST, [590], 20, seed=1))
    controls["counts"].value = 100
    counts = pd.Series(curve(drawn[-1], "y")[1])
    # Three standard errors of a standard deviation from 100 counts.
    assert counts.std() / counts.mean() == pytest.approx(0.15, rel=3 / np.sqrt(200))


def test_a_setting_that_fails_keeps_the_picture_and_says_why(monkeypatch):
    controls, _, picture, caption = parts(gb.sliders.curves(SEA, N0=[30, 5], until=20))
    first = bytes(picture.value)

    def refuse(*_):
        raise gb.DataError("Too few counts.")

    monkeypatch.setattr(gb.Community, "solve", refuse)
    controls["r[fish]"].value = 2
    assert bytes(picture.value) == first and "Too few counts." in caption.value


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gb.sliders.curves(SEA), "Give N0= and until="),
        (lambda: gb.sliders.curves(SEA, N0=[0, 0], until=5), "0 for every species"),
        (lambda: gb.sliders.curves(SEA, N0=[1, 1], until=-5), "until is -5"),
        (lambda: gb.sliders.curves(gb.datasets.load("yeast")), "fit_least_squares"),
        (lambda: gb.sliders.curves(gb.fit_regression(gb.datasets.load("yeast")), N0=1), "Drop N0"),
        (lambda: gb.sliders.curves(gb.Community([1] * 6, -np.eye(6)), N0=1, until=5), "at most 5"),
        (lambda: gb.sliders.intervals("yeast", [1], 5), "must be a gb.Community"),
        (lambda: gb.sliders.intervals(SEA, [1, 0], 5), "N0 above zero"),
        (lambda: gb.sliders.intervals(gb.Community(1, 1), [1], 5), "blows up"),
        (lambda: gb.sliders.intervals(gb.Community(0, 0), [1], 5), "nothing to estimate"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gb.DataError, match=message):
        call()


@pytest.mark.parametrize("name", ["curves", "intervals"])
def test_without_ipywidgets_the_error_names_the_extra(monkeypatch, name):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match=r"\[notebooks\]"):
        getattr(gb.sliders, name)(YEAST, N0=[10], until=20)


def test_the_sliders_follow_the_protocol_and_the_instrument(drawn):
    rivals = gb.Community.from_capacities([1, 0.4], [200, 200], [[1, 1.4], [0.6, 1]], ["a", "b"])
    done = {"dilution": 0.3, "perturbations": [gb.Perturbation("drug", 4, 6)]}
    design, made = {"a": [5, 0], "b": [0, 20], "both": [5, 40]}, {"effects": {"drug": [-1, 0.2]}}
    truth = gb.simulate(rivals, design, range(15), noise=None, **done, **made)
    data = gb.simulate(
        rivals, design, range(15), noise=None, baseline=9, fraction=0.5, **done, **made
    )
    fit = gb.fit_least_squares(data, gb.Model.plain("competition", baseline=9, **done))
    caption = parts(gb.sliders.curves(fit))[-1].value
    assert rivals.outcome() == "only b" and "under washout at the rate 0.3: only a" in caption
    expected = truth.series[2].values[:, 0]
    assert_allclose(np.interp(range(15), *curve(drawn[-1], "a")), expected, rtol=1e-3)
    assert_allclose(drawn[-1].axes[0].lines[0].get_ydata(), expected)
    summed = gb.simulate(YEAST, 10, range(12), noise=None, total=True)
    with pytest.raises(gb.DataError, match="totals or shares"):
        gb.sliders.curves(gb.fit_least_squares(summed))
