"""Outcomes, forecasts, harvests and their figures.

Most posteriors here are written down, not sampled, so that each answer has a formula.
"""

import tracemalloc
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import gause_bayes as gb
from gause_bayes.experiment.design import make_design
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.timeline import make_timeline
from gause_bayes.prediction.trajectories import trajectories

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:gause_bayes")

POND = gb.Community([1.0, -0.5], [[0, -0.1], [0.02, 0]])
#: The pressure of each competitor on the other, for each outcome.
PRESSURES = {
    "coexistence": (0.5, 0.6),
    "only N1": (0.5, 1.5),
    "only N2": (1.5, 0.5),
    "priority effect": (1.6, 1.5),
}


def rivals(x, y):
    return gb.Community.from_capacities([1, 0.8], [400, 200], [[1, 2 * x], [y / 2, 1]])


def sample(data, kind):
    return gb.fit_bayes(data, gb.Model.plain(kind), seed=1, draws=500, cores=1, progress=False)


@pytest.fixture(scope="module")
def paramecium():
    return sample(gb.datasets.load("paramecium"), "competition")


@pytest.fixture(scope="module")
def posterior(written_down):
    """Makes a fit with the given draws. Its data, at times 0 to 2, only set the layout."""

    def make(r, A, N0, model=None, sigma=0.1, process_sigma=None):
        r, A, N0 = np.atleast_2d(r), np.asarray(A, dtype=float), np.atleast_2d(N0)
        A, n = A.reshape(-1, *A.shape[-2:]), r.shape[1]
        model = replace(model or gb.Model.plain("free"), process_noise=process_sigma is not None)
        still = gb.Community(np.zeros(n), np.zeros((n, n)))
        data = gb.simulate(still, N0, range(3), noise=None, pulses=model.pulses)

        def each(values, *shape):
            return np.broadcast_to(values, (max(len(r), len(A)), *shape)).astype(float)

        amounts = [pulse.amount for pulse in model.pulses]
        draws = Parameters(
            each(r, n), each(A, n, n), each(N0, *N0.shape), each(amounts, len(amounts))
        )
        draws = replace(draws, sigma=each(sigma, n))
        if model.process_noise:
            shock = each(0, len(make_timeline(make_design(data, model)).cells.end), n)
            draws = replace(draws, process_sigma=each(process_sigma, n), shock=shock)
        return written_down(data, model, draws)

    return make


@pytest.fixture(scope="module")
def mixture(posterior):
    """A tenth, two, three and four tenths of the draws in the four outcomes."""
    A = np.repeat([rivals(*pair).A for pair in PRESSURES.values()], [10, 20, 30, 40], axis=0)
    return posterior([1, 0.8], A, [5, 5])


@pytest.fixture(scope="module")
def walk(posterior):
    """Log abundance is a Brownian motion, known to be log 100 at time 2."""
    return posterior(np.zeros((4000, 1)), [[0]], [100], process_sigma=0.2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("outcome", PRESSURES)
@pytest.mark.slow
def test_a_clear_truth_gets_its_outcome(outcome):
    design = {"one": [5, 0], "two": [0, 5], "mixed": [5, 5], "head_start": [4, 30]}
    data = gb.simulate(rivals(*PRESSURES[outcome]), design, range(20), sigma=0.5, seed=1)
    assert sample(data, "competition").outcomes()[outcome] > 0.9


def test_paramecium_does_not_coexist(paramecium):
    assert paramecium.outcomes()["coexistence"] < 0.05


def test_the_answers_survive_saving(paramecium, tmp_path):
    paramecium.save(tmp_path / "fit.nc")
    loaded = gb.load(tmp_path / "fit.nc")
    assert loaded.outcomes().equals(paramecium.outcomes())
    assert loaded.predict([40], interval="count").equals(paramecium.predict([40], interval="count"))


def test_outcomes_are_the_shares_of_draws(mixture):
    found = mixture.outcomes()
    others = {"unbounded": 0, "extinction": 0, "undetermined": 0}
    expected = dict(zip(PRESSURES, [0.1, 0.2, 0.3, 0.4], strict=True)) | others
    assert found.to_dict() == pytest.approx(expected)
    assert found.attrs["depends_on_start"] == pytest.approx(0.4)
    assert found.attrs["notes"] == ("In 40% of the draws the end depends on the start.",)
    np.testing.assert_allclose(mixture.persistence().loc["N1"], [0.3, 0.3, 0.4, 0, 0])


def test_outcomes_say_when_a_sample_stands_for_the_draws(posterior):
    found = posterior(np.ones((1000, 3)), np.eye(3) - 2, [1, 1, 1]).outcomes()
    assert found["priority effect"] == pytest.approx(1)
    assert found.attrs["examined"] < found.attrs["draws"] == 1000
    assert "of 1000 draws were examined" in found.attrs["notes"][0]


def test_derived_quantities_come_from_the_draws_that_have_them(mixture, posterior):
    found = mixture.derived(prob=0.9)
    # Only coexistence and the priority effect have a feasible equilibrium: K (1 - x) / (1 - x y).
    stable, saddle = 400 * 0.5 / 0.7, 400 * 0.6 / 1.4
    np.testing.assert_allclose(found.loc["equilibrium[N1]"], [saddle, saddle, stable, 0.5])
    np.testing.assert_allclose(found.loc["invasion[N1]"], [-0.5, -0.6, 0.5, 1])
    assert found.loc["niche_overlap[N1,N2]", "upper"] == pytest.approx(np.sqrt(2.4))
    period = posterior(POND.r, POND.A, [30, 4]).derived().loc["period", "estimate"]
    assert period == pytest.approx(2 * np.pi / np.sqrt(0.5))


def test_fishing_raises_the_prey_and_lowers_the_predator(posterior):
    r = POND.r * np.linspace(0.8, 1.2, 101)[:, None]
    fished = posterior(r, POND.A, [30, 4]).harvested(0.2)
    expected = [[25, 35, 10, 10, 10, 1, 1], [10, 8, -2, -2, -2, 0, 1]]
    np.testing.assert_allclose(fished.summary(), expected)
    assert "coexistence 100%" in repr(fished)


def test_a_harvest_can_remove_a_species(mixture):
    fished = mixture.harvested({"N2": 0.9})
    assert fished.outcomes()["only N1"] == pytest.approx(1)
    found = fished.summary()
    assert list(found.after) == pytest.approx([400, 0])
    assert found.loc["N1", ["p_increase", "exists"]].tolist() == pytest.approx([4 / 6, 0.6])


def test_intervals_of_the_curve_and_of_a_count(posterior):
    r = stats.norm(0.1, 0.02).ppf((np.arange(8000) + 0.5) / 8000)[:, None]
    model = gb.Model.plain("free", noise="lognormal", sampled_fraction=0.1, detection_limit=1e-9)
    fit, z = posterior(r, [[0]], [50], model, sigma=0.15), stats.norm.ppf([0.5, 0.1, 0.9])
    curve, count = (fit.predict([10], 0.8, interval=kind) for kind in ("curve", "count"))
    assert list(curve) == ["culture", "time", "species", "estimate", "lower", "upper"]
    np.testing.assert_allclose(curve.iloc[0, 3:].tolist(), 50 * np.exp(1 + 0.2 * z), rtol=1e-3)
    np.testing.assert_allclose(count.iloc[0, 3:].tolist(), 5 * np.exp(1 + 0.25 * z), rtol=0.02)
    assert count.equals(fit.predict([10], 0.8, interval="count"))


def test_a_new_culture_starts_at_the_first_time_and_takes_no_pulses(posterior):
    model = gb.Model.plain("free", pulses=[gb.Pulse(1, "N1", 50)])
    fit = posterior([1, 0.8], rivals(0.5, 0.6).A, [5, 5], model)
    t = np.array([-3, 0, 4])
    found = fit.predict(t, N0={"N2": 10}, harvest=0.2)
    assert set(found.species) == {"N2"}
    np.testing.assert_allclose(found.estimate, 150 / (1 + 14 * np.exp(-0.6 * (t + 3))), rtol=1e-6)


def test_cultures_keep_their_own_species_pulses_and_shocks(posterior, written_down):
    pulses = [gb.Pulse(0.5, "N2", 3), gb.Pulse(1, "N1", 9, "culture_3")]
    starts = [[5, 0], [0, 7], [4, 6]]
    fit = posterior([1, 0.8], rivals(0.5, 0.6).A, starts, gb.Model.plain(pulses=pulses), 0.1, 0.2)
    shock = np.random.default_rng(1).normal(0, 0.2, fit.record.draws.shock.shape)
    fit = written_down(fit.data, fit.model, replace(fit.record.draws, shock=shock))
    together = trajectories(fit.record.problem.design, fit.record.draws)[0]
    np.testing.assert_allclose(fit.predict().estimate, together[together > 0])


def test_draws_that_blow_up_are_counted(posterior):
    # From N = 1, dN/dt = a N² gives 1 / (1 - a t).
    fit = posterior([0], np.repeat([-0.1, 0.2], [90, 10])[:, None, None], [1])
    assert fit.predict([4]).upper[0] == pytest.approx(5)
    with pytest.warns(gb.FitWarning) as caught:
        found = fit.predict([10])
    assert "blow_up" in [w.message.args[0].code for w in caught]
    assert caught[0].filename == __file__
    assert found.iloc[0, 3:].tolist() == pytest.approx([0.5, 0.5, np.inf])
    assert found.attrs["blown_up"] == 0.1
    with pytest.warns(gb.FitWarning) as caught:
        assert fit.probability_below(0.6, by=10).probability[0] == pytest.approx(0.9)
    assert "blow_up" in [w.message.args[0].code for w in caught]
    with pytest.warns(gb.FitWarning) as caught:
        assert "10% of draws blow up" in texts(fit.plot(10))
    assert "blow_up" in [w.message.args[0].code for w in caught]


def test_a_long_grid_is_done_in_parts(paramecium, monkeypatch):
    times = np.linspace(0, 60, 500)
    whole = paramecium.predict(times[::100])
    monkeypatch.setattr("gause_bayes.prediction.trajectories.MOST_VALUES", 50_000)
    tracemalloc.start()
    parts = paramecium.predict(times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(paramecium.record.draws) * len(times)
    np.testing.assert_allclose(parts[parts.time.isin(whole.time)].upper, whole.upper, rtol=1e-6)


#: The sd of the walk's drift. A flat series has the characteristic rate of a half over its span.
DRIFT = 0.2 * np.sqrt(0.25 / 2)


@pytest.mark.parametrize("N0", [None, [100]])
def test_process_noise_widens_a_forecast_and_so_does_drift_after_the_last_count(walk, N0):
    times = np.array([2, 2.2, 3, 11, 38])
    found = walk.predict(times, N0=N0)
    reach = np.log(found.upper / found.lower) / 2
    variance = 0.2**2 * (times - 2) + (DRIFT * (times - 2)) ** 2 * (N0 is None)
    np.testing.assert_allclose(reach, 1.96 * np.sqrt(variance), rtol=0.06, atol=1e-9)


def test_a_drug_acts_in_full_up_to_a_horizon_within_a_cell():
    data = gb.read(pd.DataFrame({"time": range(3), "x": [1, 2, 3]}))
    drug = [gb.Perturbation("drug", 1, 2.1)]
    design = make_design(data, gb.Model("logistic", perturbations=drug, process_noise=True))
    one = np.ones((1, 1))
    draw = Parameters(0 * one, 0 * one[None], one[None], one[:, :0], effect=one[None])
    assert trajectories(design, draw, [np.array([2.1])]).item() == pytest.approx(np.exp(1.1))


def test_paths_between_counts_are_brownian_bridges(walk):
    times = [np.array([0.25, 0.5, 1.5])]
    x = np.log(
        trajectories(walk.record.problem.design, walk.record.draws, times, np.random.default_rng(1))
    )
    expected = np.array([[3, 2, 0], [2, 4, 0], [0, 0, 4]]) / 16
    np.testing.assert_allclose(np.cov(x[..., 0].T) / 0.2**2, expected, atol=0.02)


def test_crossing_under_process_noise_follows_the_reflection_principle(walk):
    by, gap = np.array([3, 6, 27]), -np.log(0.7)

    def crossing(drift, t=by - 2):
        below = stats.norm(scale=0.2 * np.sqrt(t)).cdf
        return below(-gap - drift * t) + np.exp(-2 * drift * gap / 0.2**2) * below(drift * t - gap)

    new = walk.probability_below(70, by - 2, N0=[100])
    np.testing.assert_allclose(new.probability, crossing(0), atol=0.025)
    drifting = crossing(DRIFT * stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000))[:, None]).mean(0)
    np.testing.assert_allclose(walk.probability_below(70, by).probability, drifting, atol=0.025)


def test_a_dip_counts_though_the_species_recovers(posterior):
    fit = posterior(POND.r, POND.A, [30, 4])
    run = solve_ivp(
        lambda _, N: N * (POND.r + POND.A @ N), (0, 40), [30, 4], max_step=0.01, rtol=1e-9
    )
    least = run.y[0].min()
    assert run.y[0, -1] > 1.5 * least
    for level, expected in ((1.005 * least, 1), (0.995 * least, 0)):
        found = fit.probability_below({"N1": level}, by=40)
        assert found[["species", "probability"]].values.tolist() == [["N1", expected]]


def test_a_species_that_has_not_arrived_has_not_fallen(posterior):
    fit = posterior(
        [0, -1], np.zeros((2, 2)), [5, 0], gb.Model.plain(pulses=[gb.Pulse(1, "N2", 10)])
    )
    found = fit.probability_below({"N2": 1}, by=[3.2, 3.4], since=0)
    assert list(found.probability) == [0, 1]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.predict(interval="both"), "'curve' or 'count'"),
        (lambda fit: fit.predict(30, N0=[1, 1]), "first of times"),
        (lambda fit: fit.predict(N0=[0, 0]), "N0 is 0"),
        (lambda fit: fit.predict(harvest=0.1), "new culture"),
        (lambda fit: fit.predict(prob=95), "prob"),
        (lambda fit: fit.probability_below(0, by=9), "never reaches 0"),
        (lambda fit: fit.probability_below(1, by=1), "since="),
        (lambda fit: fit.harvested({"cod": 1}), "names 'cod'"),
        (lambda fit: fit.plot_phase(["N1", "N1"]), "two species"),
    ],
)
def test_bad_questions_name_their_cause(mixture, ask, message):
    with pytest.raises(gb.DataError, match=message):
        ask(mixture)


def texts(figure):
    return [text.get_text() for text in figure.findobj(plt.Text)]


def test_the_plot_shows_what_predict_gives(paramecium):
    figure = paramecium.plot(40)
    assert {"95% for the curve", "95% for a new count"} <= set(texts(figure))
    curve, count = (paramecium.predict([40], interval=k).iloc[0] for k in ("curve", "count"))
    for band, expected in zip(figure.axes[0].collections, (curve, count), strict=True):
        x, y = band.get_paths()[0].vertices.T
        ends = y[x == 40].min(), y[x == 40].max()
        assert ends == pytest.approx((expected.lower, expected.upper))
    (panel,) = paramecium.plot([0, 20], N0={"caudatum": 3}).axes
    assert panel.lines[0].get_xydata().tolist() == [[0, 3]]


def test_the_plane_of_outcomes_places_each_draw(mixture, posterior):
    figure = mixture.plot_outcomes()
    points = np.unique(figure.axes[0].collections[-1].get_offsets().round(6), axis=0)
    assert points.tolist() == sorted(map(list, PRESSURES.values()))
    corner = next(text for text in figure.axes[0].texts if text.get_text() == "only N1\n20%")
    assert corner.get_position() == pytest.approx((0.03, 0.97))
    with pytest.raises(gb.DataError, match="carrying capacity"):
        posterior(POND.r, POND.A, [30, 4]).plot_outcomes()


def test_the_matrix_shows_intervals_doubtful_signs_and_fixed_terms(posterior):
    A = np.tile([[-1.0, 0], [0, -2]], (101, 1, 1))
    A[:, 1, 0] = np.linspace(-0.5, 1.5, 101)
    panel = (
        posterior([1, 1], A, [1, 1], gb.Model.plain("free", signs={"a[N1,N2]": 0}))
        .plot_interactions(0.9)
        .axes[0]
    )
    cells = {text.get_position(): text.get_text() for text in panel.texts}
    assert (cells[0, 1], cells[1, 0]) == ("0.5\n(−0.4 to 1.4)\n▲ 74%", "0 (fixed)")
    assert [patch.get_xy() for patch in panel.patches] == [(-0.5, 0.5)]


def test_the_phase_plane_draws_the_isoclines_of_draws(mixture):
    lines = mixture.plot_phase().axes[0].collections[1].allsegs[0]
    assert len(lines) > 10
    assert any(np.allclose(1 + line @ rivals(0.5, 0.6).A[0], 0) for line in lines)
