import matplotlib.pyplot as plt
import numpy as np
import pytest

import gause_bayes as gb


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def grow(K, N0, **options):
    community = gb.Community.from_capacities(np.ones(len(K)), K)
    return gb.simulate(community, N0, range(10), **{"noise": None, "seed": 1} | options)


def test_each_culture_has_a_panel_with_its_own_species():
    data = gb.datasets.load("paramecium")
    axes = data.plot().axes
    assert [ax.get_title("left") for ax in axes] == list(data.cultures)
    assert [sum(line.get_marker() != "None" for line in ax.lines) for ax in axes] == [1, 1, 2]
    figure, own = plt.subplots(3)
    assert data.plot(ax=own) is figure
    with pytest.raises(gb.DataError, match="3 panels"):
        data.plot(ax=own[0])


def test_species_of_different_scales_all_show():
    prey, predator = grow([1e6, 10], [1e4, 1]).plot().axes
    assert prey.get_ylim()[1] > 1e6 > 11 > predator.get_ylim()[1]
    (panel,) = grow([1e6, 1e3, 10], [1e4, 50, 1], detection_limit=2).plot().axes
    assert panel.get_yscale() == "log"
    (zero,) = (line for line in panel.lines if line.get_markerfacecolor() == "white")
    assert panel.get_ylim()[0] < zero.get_ydata()[0] < 2


def test_cultures_that_are_left_out_are_counted():
    figure = grow([10], [1], replicates=85).plot()
    assert len(figure.axes) == 80
    assert "5 more cultures" in figure.get_supxlabel()


def test_names_stay_text():
    community = gb.Community.from_capacities([1, 1], [9, 9], species=["_a", r"$\nonsense$"])
    figure = gb.simulate(community, [1, 2], range(4), noise=None).plot()
    for drawn in (figure, gb.plot_phase(community)):
        drawn.canvas.draw()
        assert "_a" in drawn.legends[0].get_texts()[0].get_text()


def test_a_point_fit_is_drawn_on_the_scale_of_its_counts_past_the_data():
    known = {"sampled_fraction": 0.1, "pulses": [gb.Pulse(2.5, "N1", 400)]}
    data = grow([1000], [20], sigma=0.01, noise="lognormal", **known)
    (panel,) = gb.fit_least_squares(data, gb.Model.plain("logistic", **known)).plot(30).axes
    assert panel.get_ylabel() == "count in 10% of the culture"
    t, curve = max(panel.lines, key=lambda line: len(line.get_xdata())).get_data()
    assert (t[-1], curve[-1]) == pytest.approx((30, 100), rel=0.03)
    assert np.diff(curve).max() == pytest.approx(40, rel=1e-3)
    assert any(line.get_marker() == 7 and line.get_xdata() == [2.5] for line in panel.lines)


def test_the_phase_plane_of_a_community_marks_what_attracts():
    rivals = gb.Community.from_capacities([1, 1], [90, 60], [[1, 3], [4 / 3, 1]])
    (panel,) = gb.plot_phase(rivals).axes
    marks = {tuple(line.get_xydata()[0].round(6)): line.get_fillstyle() for line in panel.lines}
    assert marks == {(0, 0): "none", (90, 0): "full", (0, 60): "full", (30, 20): "none"}
    isocline = panel.collections[1].get_paths()[0].vertices
    np.testing.assert_allclose(isocline @ [1, 3], 90)
    np.testing.assert_allclose(isocline.max(axis=0), [90, 30], rtol=1e-3)
    with pytest.raises(gb.DataError, match="only one"):
        gb.plot_phase(gb.Community(1, -1))


def test_the_phase_plane_of_a_point_fit_shows_only_the_mixture():
    data = gb.datasets.load("paramecium")
    (panel,) = gb.plot_phase(gb.fit_least_squares(data, "competition")).axes
    (counts,) = (line for line in panel.lines if line.get_label() == "counts")
    mixed = data.select("mixed").to_frame().abundance.to_numpy()
    np.testing.assert_array_equal(counts.get_xydata().ravel(), mixed)
