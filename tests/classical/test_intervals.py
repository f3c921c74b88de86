import numpy as np
import pytest
from scipy import optimize, stats

import gause_bayes as gb

TIMES = np.arange(14.0)


def logistic(t, r, K, N0):
    return K / (1 + (K / N0 - 1) * np.exp(-r * t))


@pytest.fixture(scope="module")
def counts():
    return logistic(TIMES, 0.6, 200, 8) * np.exp(np.random.default_rng(0).normal(0, 0.1, 14))


def test_errors_and_band_are_those_of_scipys_curve_fit(lab, counts):
    fit = gb.fit_least_squares(lab.observe(TIMES, counts[:, None]), intervals="hessian")
    best, covariance = optimize.curve_fit(logistic, TIMES, counts, [0.6, 200, 8])
    summary, t = fit.summary(0.8).loc[["r[a]", "K[a]", "N0[a]"]], stats.t.ppf(0.9, 11)
    np.testing.assert_allclose(summary.estimate, best, rtol=1e-4)
    np.testing.assert_allclose(summary.sd, np.sqrt(np.diag(covariance)), rtol=1e-3)
    np.testing.assert_allclose((summary.upper - summary.estimate)[:2], t * summary.sd[:2])
    assert summary.lower.iloc[2] * summary.upper.iloc[2] == pytest.approx(best[2] ** 2, rel=1e-3)

    later = np.array([4.5, 20])
    slope = optimize.approx_fprime(best, lambda p: logistic(later, *p))
    band = fit.predict(later, prob=0.8)
    expected = t * np.sqrt(np.diag(slope @ covariance @ slope.T))
    np.testing.assert_allclose(band.upper - band.estimate, expected, rtol=1e-3)


def test_band_across_cultures_and_pulses_has_the_leverage_of_its_parameters(lab):
    """The leverages of a least-squares fit add up to the number of its parameters."""
    r, A, rng = [0.8, 0.6], [[-0.004, -0.003], [-0.002, -0.006]], np.random.default_rng(0)
    curves = [lab.solve(r, A, N0, TIMES, [(6, 0, 50)]) for N0 in ([10, 0], [9, 4], [3, 30])]
    data = lab.observe(TIMES, *(c * np.exp(rng.normal(0, 0.05, c.shape)) for c in curves))
    fit = gb.fit_least_squares(data, gb.Model.plain("competition", pulses=[gb.Pulse(6, "a")]))
    band, frame, dof = fit.predict(), data.to_frame(), 5 * 14 - 12
    mean = frame.groupby(["culture", "species"]).abundance.transform("mean")
    sd = (band.upper - band.estimate) / stats.t.ppf(0.975, dof) / mean
    assert (sd**2).sum() / (fit.objective / dof) == pytest.approx(12, rel=1e-5)


@pytest.mark.parametrize("prob", [0.5, 0.95, 0.99])
def test_profile_limits_raise_the_objective_by_students_t(lab, counts, prob):
    fit = gb.fit_least_squares(lab.observe(TIMES, counts[:, None]), intervals="profile")
    summary = fit.summary(prob).loc[["r[a]", "K[a]", "N0[a]"]]
    for k, row in enumerate(summary.itertuples()):
        for limit in (row.lower, row.upper):

            def errors(rest, k=k, limit=limit):
                return (logistic(TIMES, *np.insert(rest, k, limit)) - counts) / counts.mean()

            refit = 2 * optimize.least_squares(errors, np.delete(summary.estimate.values, k)).cost
            tau = np.sqrt((refit - fit.objective) / (fit.objective / 11))
            assert tau == pytest.approx(stats.t.ppf((1 + prob) / 2, 11), rel=0.02)
    with pytest.raises(gb.DataError, match=r"traced to 0\.999"):
        fit.summary(0.9999)


def test_profiles_of_a_well_determined_fit_agree_with_the_hessian():
    data = gb.datasets.load("faking_gause")
    hessian = gb.fit_least_squares(data, gb.Model.plain("competition")).summary()
    profile = gb.fit_least_squares(data, "competition", intervals="profile").summary()
    for side in ("lower", "upper"):
        assert ((profile[side] - hessian[side]).abs() < 0.25 * hessian.sd).all()


def test_growth_that_barely_slows_has_no_upper_limit_to_its_capacity(lab):
    counts = logistic(TIMES[:8], 0.4, 2000, 8) * (1 + 0.05 * (-1) ** np.arange(8))
    fit = gb.fit_least_squares(lab.observe(TIMES[:8], counts[:, None]), intervals="profile")
    row = fit.summary().loc["K[a]"]
    assert 0 < row.lower < row.estimate < row.upper == np.inf


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_term_pressed_against_its_sign_is_on_the_boundary(lab):
    curve = lab.solve([0.2], [[0.0005]], [10], TIMES)
    fit = gb.fit_least_squares(lab.observe(TIMES, curve))
    summary = fit.summary()
    assert summary.index[summary.boundary].tolist() == ["a[a,a]", "K[a]"]
    row = summary.loc["a[a,a]"]
    assert row.lower < row.estimate == row.upper == 0 and summary.estimate["K[a]"] == np.inf
    assert "at_zero" in [note.code for note in fit.notes]


def test_a_first_abundance_stays_above_a_millionth_of_the_mean(lab):
    counts = np.r_[np.zeros(10), 100, 101, 99, 100][:, None]
    fit, figures = lab.warned("at_search_limit", gb.fit_least_squares, lab.observe(TIMES, counts))
    row = fit.summary().loc["N0[a]"]
    assert figures["labels"] == ["N0[a]"]
    assert row.boundary and 1e-6 < row.estimate / counts.mean() < 1.01e-6


@pytest.mark.parametrize("intervals", ["auto", "hessian", "profile"])
def test_species_that_never_meet_leave_their_interaction_undetermined(lab, intervals):
    data = gb.datasets.load("faking_gause").select(["y1_alone", "y2_alone"])
    fit, figures = lab.warned(
        "undetermined", gb.fit_least_squares, data, "competition", intervals=intervals
    )
    assert figures["labels"] == ["a[y1,y2]", "a[y2,y1]"]
    summary = fit.summary()
    vague = summary[summary.undetermined]
    assert vague.index.tolist() == ["a[y1,y2]", "a[y2,y1]", "alpha[y1,y2]", "alpha[y2,y1]"]
    assert np.isinf(vague.upper - vague.lower).all()
    rest = gb.fit_least_squares(data, "logistic", intervals=intervals).summary()
    np.testing.assert_allclose(summary.sd[rest.index], rest.sd, rtol=1e-3)


def test_a_steady_rival_cannot_be_told_from_slower_growth(lab, counts):
    model = gb.Model.plain("competition", signs={"r[b]": 0, "a[b,a]": 0, "a[b,b]": 0})
    data = lab.observe(TIMES, np.c_[counts, TIMES * 0 + 9])
    summary = lab.warned("undetermined", gb.fit_least_squares, data, model)[0].summary()
    assert summary.index[summary.undetermined].tolist() == ["r[a]", "a[a,b]", "K[a]"]


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_capacity_that_no_count_comes_near_is_marked(lab):
    """Predators that crowd each other damp the cycles, which passes for crowding of the prey."""
    times, r, A = np.arange(40.0), [1, -0.5], [[-1 / 5000, -0.05], [0.01, -0.004]]
    noise = np.random.default_rng(0).lognormal(0, 0.03, (40, 2))
    mixture = lab.solve(r, A, [120, 20], times) * noise
    model = gb.Model.plain("predation", prey="a", signs={"a[b,b]": 0})
    fit = gb.fit_least_squares(lab.observe(times, mixture), model)
    row = fit.summary().loc["K[a]"]
    assert row.upper < 1000
    assert row.undetermined
    default = gb.Model("predation", prey="a", signs={"a[b,b]": 0})
    summary = gb.fit_least_squares(lab.observe(times, mixture), default).summary()
    assert summary.lower["K[a]"] <= mixture[:, 0].max() and summary.upper["K[a]"] == np.inf
    assert summary.lower["a[a,a]"] < -1 / 5000 < summary.upper["a[a,a]"]
    assert [x.figures["labels"] for x in fit.notes if x.code == "capacity_not_reached"] == [
        ["K[a]"]
    ]
    alone = lab.solve(r, A, [120, 0], times) * noise
    row = gb.fit_least_squares(lab.observe(times, mixture, alone), default).summary().loc["K[a]"]
    assert not row.undetermined and row.upper < np.inf
