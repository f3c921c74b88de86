"""``fixed=`` and ``start=``, against SciPy's own fits and the logistic's closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import gause_bayes as gb

TIMES = np.arange(3, 15.0)
ERRORS = np.random.default_rng(0).normal(0, 8, len(TIMES))
PARAMECIUM = gb.datasets.load("paramecium")


def logistic(t, r, K, N0):
    return K / (1 + (K / N0 - 1) * np.exp(-r * t))


COUNTS = logistic(TIMES, 0.6, 400, 10) + ERRORS
DATA = gb.read(pd.DataFrame({"time": TIMES, "x": COUNTS}))


def bayes(data, model, **options):
    return gb.fit_bayes(data, model, seed=0, progress=False, **options)


@pytest.mark.parametrize(
    ("fixed", "curve", "guess"),
    [
        ({"N0": 10}, lambda t, r, K: logistic(t, r, K, 10), {"r[x]": 1, "K[x]": 300}),
        ({"N0": 10, "K[x]": 390}, lambda t, r: logistic(t, r, 390, 10), {"r[x]": 1}),
        ({"N0": 10, "r": 0.62}, lambda t, K: logistic(t, 0.62, K, 10), {"K[x]": 300}),
        ({"N0": 10, "a": -0.0015}, lambda t, r: logistic(t, r, r / 0.0015, 10), {"r[x]": 1}),
        ({"r": 0.6, "K": 400}, lambda t, N0: logistic(t, 0.6, 400, N0), {"N0[x]": 5}),
        ({}, logistic, {"r[x]": 1, "K[x]": 300, "N0[x]": 5}),
    ],
)
def test_least_squares_matches_scipy(fixed, curve, guess):
    best, covariance = optimize.curve_fit(curve, TIMES, COUNTS, list(guess.values()))
    fit = gb.fit_least_squares(DATA, gb.Model.plain("logistic", fixed=fixed, start=0))
    rows = fit.summary().loc[list(guess)]
    np.testing.assert_allclose(rows.estimate, best, rtol=1e-5)
    np.testing.assert_allclose(rows.sd, np.sqrt(np.diag(covariance)), rtol=1e-3)
    times = np.array([0, 1.5, 9])
    slopes = [
        (curve(times, *best + h) - curve(times, *best - h)) / 2e-6 for h in 1e-6 * np.eye(len(best))
    ]
    sd = np.sqrt(np.einsum("it,ij,jt->t", slopes, covariance, slopes))
    reach = stats.t.ppf(0.975, len(TIMES) - len(best)) * sd
    band = fit.predict(times)
    np.testing.assert_allclose(band.estimate, curve(times, *best), rtol=1e-5)
    np.testing.assert_allclose(band.upper - band.estimate, reach, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize(
    ("fixed", "label", "curve"),
    [
        ({"r": 0.62}, "K[x]", lambda K, N0: logistic(TIMES, 0.62, K, N0)),
        ({"K": 390}, "a[x,x]", lambda a, N0: logistic(TIMES, -390 * a, 390, N0)),
        ({"a": -0.0015}, "K[x]", lambda K, N0: logistic(TIMES, 0.0015 * K, K, N0)),
    ],
)
def test_profiles_end_where_the_refitted_squares_reach_their_limit(fixed, label, curve):
    fit = gb.fit_least_squares(DATA, gb.Model.plain(fixed=fixed, start=0), intervals="profile")
    row, dof = fit.summary().loc[label], len(TIMES) - 2

    def lowest(value):
        return 2 * optimize.least_squares(lambda N0: curve(value, N0) - COUNTS, 10).cost

    assert row.lower < row.estimate < row.upper
    for end in (row.lower, row.upper):
        tau = np.sqrt(dof * (lowest(end) / lowest(row.estimate) - 1))
        assert tau == pytest.approx(stats.t.ppf(0.975, dof), rel=0.01)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_fixed_coefficient_follows_an_estimated_self_limitation():
    data = PARAMECIUM.select("mixed")
    fixed = {
        "K[aurelia]": 500,
        "alpha[aurelia,caudatum]": 2,
        "a[caudatum,aurelia]": -0.002,
        "N0": 2,
    }
    fit = gb.fit_least_squares(data, gb.Model.plain("competition", fixed=fixed))
    counts = data.to_frame().pivot(index="time", columns="species", values="abundance")

    def errors(values):
        r, s, K = values

        def growth(_, N):
            return N * [r * (1 - (N[0] + 2 * N[1]) / 500), s * (1 - N[1] / K) - 0.002 * N[0]]

        path = solve_ivp(growth, (0, 25), [2, 2], t_eval=counts.index, rtol=1e-11, atol=1e-11).y.T
        return ((path - counts) / counts.mean()).to_numpy().ravel()

    best = optimize.least_squares(errors, [1, 1, 200], x_scale=[1, 1, 200], diff_step=1e-6).x
    result = fit.summary().estimate
    np.testing.assert_allclose(
        result[["r[aurelia]", "r[caudatum]", "K[caudatum]"]], best, rtol=1e-4
    )
    assert result["a[aurelia,caudatum]"] == pytest.approx(-2 * best[0] / 500, rel=1e-4)
    assert not result.index.isin(fixed).any()


def test_the_regression_holds_a_capacity():
    growth, before = np.diff(np.log(COUNTS)), COUNTS[:-1]
    (r,), *_ = np.linalg.lstsq((1 - before / 400)[:, None], growth)
    result = gb.fit_regression(DATA, gb.Model.plain(fixed={"K": 400})).summary().estimate
    assert result.to_dict() == pytest.approx({"r[x]": r, "a[x,x]": -r / 400})


def test_the_posterior_of_one_rate_matches_quadrature():
    fixed, priors = {"K": 400, "N0": 10, "sigma": 8}, {"r": gb.Prior("Uniform", lower=0, upper=2)}
    post = bayes(DATA, gb.Model.plain(fixed=fixed, priors=priors, noise="normal", start=0))
    r = np.linspace(0.5, 0.7, 2001)
    weight = stats.norm.pdf(COUNTS, logistic(TIMES, r[:, None], 400, 10), 8).prod(axis=1)
    mean = np.average(r, weights=weight)
    sd = np.sqrt(np.average((r - mean) ** 2, weights=weight))
    table = post.summary()
    assert list(table.index) == ["r[x]", "a[x,x]"]
    assert table.estimate["r[x]"] == pytest.approx(mean, abs=0.1 * sd)
    assert table.sd["r[x]"] == pytest.approx(sd, rel=0.1)
    np.testing.assert_allclose(post.idata.posterior["K"], 400)
    assert post.predict([0]).iloc[0, 3:].tolist() == pytest.approx([10, 10, 10])
    for text in ("fixed: K[x] = 400", "fixed: sigma[x] = 8", "N0 applies at time 0"):
        assert text in post.details()


def test_a_first_count_that_is_the_start_leaves_the_likelihood():
    priors = {"sigma": gb.Prior("Uniform", lower=0, upper=100)}
    fixed = {"r": 0.6, "K": 800, "N0": "first"}
    copies = {"culture": np.repeat(list("abcd"), 12), "time": [*TIMES] * 4, "x": [*COUNTS] * 4}
    data = gb.read(pd.DataFrame(copies))  # A first value that recurs was planned.
    post = bayes(
        data,
        gb.Model.plain(fixed=fixed, priors=priors, noise="normal", sampled_fraction=0.5),
        draws=4000,
    )
    errors = np.tile((COUNTS - logistic(TIMES - 3, 0.6, 400, COUNTS[0]))[1:], 4)
    # Under a flat prior on sigma, the sum of n squares over sigma² is chi-squared on n − 1.
    ratio = errors @ errors / post.idata.posterior["sigma"].values.ravel() ** 2
    assert ratio.mean() == pytest.approx(len(errors) - 1, abs=0.7)
    np.testing.assert_array_equal(post.idata.observed_data["abundance"], [*COUNTS[1:]] * 4)
    assert post.loo().pointwise.time.tolist() == TIMES[1:].tolist() * 4
    assert (
        gb.fit_least_squares(data, gb.Model.plain(fixed={"N0": "first"})).dof[0] == len(errors) - 2
    )


def test_a_start_with_no_first_count_is_estimated_and_named():
    frame = pd.DataFrame({"culture": np.repeat(list("abcde"), 12), "time": [*TIMES] * 5})
    data = gb.read(frame.assign(x=[*COUNTS, 0, *COUNTS[1:], *COUNTS, *COUNTS, *COUNTS]))
    fit = gb.fit_least_squares(data, gb.Model.plain(fixed={"N0": "first"}))
    assert [name for name in fit.labels if "N0" in name] == ["N0[b,x]"]
    assert any("N0[b,x]" in note for note in fit.notes)


@pytest.mark.parametrize("method", [gb.fit_least_squares, bayes])
def test_a_known_inoculum_makes_single_counts_a_series(method):
    cultures = [f"tube {k}" for k in range(len(TIMES))]
    frame = pd.DataFrame({"culture": cultures, "time": TIMES, "x": COUNTS})
    data = gb.read(frame, time="time", culture="culture", species=["x"])
    table = method(data, gb.Model.plain(fixed={"N0": 10}, start=0, noise="normal")).summary(0.999)
    for label, value in {"r[x]": 0.6, "K[x]": 400}.items():
        assert 0.85 * value < table.lower[label] < value < table.upper[label] < 1.15 * value


def test_an_early_start_changes_only_what_N0_means():
    late = gb.read(pd.DataFrame({"time": TIMES + 9, "x": COUNTS}))
    usual, early = (
        bayes(late, gb.Model.plain(noise="normal", start=t)).summary() for t in (None, 0)
    )
    for label in ("r[x]", "K[x]"):
        assert early.estimate[label] == pytest.approx(
            usual.estimate[label], abs=0.25 * usual.sd[label]
        )
    assert early.lower["N0[x]"] < logistic(-9, 0.6, 400, 10) < early.upper["N0[x]"]


def test_the_most_specific_key_wins_across_priors_and_fixed():
    fixed, priors = {"N0": 2, "N0[mixed,aurelia]": 3}, {"N0[caudatum]": gb.Prior.between(1, 4)}
    fit = gb.fit_least_squares(
        PARAMECIUM, gb.Model.plain("competition", fixed=fixed, priors=priors)
    )
    assert fit.parameters.N0[0, :, 0].tolist() == [2, 0, 3]
    assert sum("N0" in name for name in fit.labels) == 2


def test_a_term_fixed_at_zero_is_one_whose_sign_is_zero():
    data, zeros = gb.datasets.load("hare_lynx"), {"a[hare,hare]": 0, "a[lynx,lynx]": 0}
    fits = [
        gb.fit_least_squares(data, gb.Model.plain("predation", **{k: zeros}))
        for k in ("fixed", "signs")
    ]
    pd.testing.assert_frame_equal(*(fit.summary() for fit in fits))


def test_a_fixed_pulse_is_a_known_one():
    models = (
        gb.Model.plain(pulses=[gb.Pulse(5.5, "x", 20)]),
        gb.Model.plain(pulses=[gb.Pulse(5.5, "x")], fixed={"pulse[5.5,x]": 20}),
    )
    pd.testing.assert_frame_equal(*(gb.fit_least_squares(DATA, m).summary() for m in models))


def test_auto_keeps_to_the_kinds_that_allow_a_value():
    fit = gb.fit_least_squares(
        gb.datasets.load("hare_lynx"), gb.Model.plain(fixed={"r[lynx]": -0.8})
    )
    assert (fit.model.prey, fit.community.r[1]) == ("hare", -0.8)


def test_a_simulation_can_start_before_its_counts():
    truth = gb.Community.from_capacities(0.6, 400)
    data = gb.simulate(truth, 10, TIMES, noise=None, start=0)
    np.testing.assert_allclose(data.to_frame().abundance, logistic(TIMES, 0.6, 400, 10))


WIDE = gb.Prior.between(0.1, 900)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"K[aurelia]": 500}}, r"fixed=\{'K\[aurelia\]': 500\}"),
        ({"fixed": {"K": WIDE}}, "priors="),
        ({"fixed": {"K": -1}}, "above 0"),
        ({"fixed": {"r": np.nan}}, "finite"),
        ({"fixed": {"r": "first"}}, "finite"),
        ({"fixed": {"N0": "last"}}, "'first'"),
        ({"fixed": {"K[wolf]": 1}}, r"K\[wolf\].*K\[aurelia\]"),
        ({"fixed": {"process_sigma": 1}}, "does not have"),
        ({"fixed": {"a[aurelia,caudatum]": 0.01}}, "give -0.01"),
        ({"fixed": {"K": 1}, "priors": {"K": WIDE}}, "both a prior and a fixed"),
        ({"fixed": {"K[aurelia]": 1, "a[aurelia,aurelia]": -1}}, "one term"),
        ({"fixed": {"r": 1}, "priors": {"r[aurelia]": WIDE, "r[caudatum]": WIDE}}, "to nothing"),
        ({"fixed": {"K": 100, "r[aurelia]": 0}}, r"K\[aurelia\] has no meaning"),
        ({"fixed": {"N0": "first"}, "start": -1}, "cannot be held at the first count"),
        ({"fixed": {"r": 1, "a": -1, "N0": 1}, "noise": "poisson"}, "nothing to fit"),
        ({"start": 3}, "after the first count"),
        ({"start": "0"}, "finite number"),
    ],
)
def test_bad_values_name_the_cause(options, words):
    with pytest.raises(gb.DataError, match=words):
        bayes(PARAMECIUM, gb.Model.plain("competition", **options))


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        (gb.fit_least_squares, {"fixed": {"sigma": 1}}, "gb.fit_bayes"),
        (gb.fit_regression, {"start": 0}, "before the first count"),
        (gb.fit_regression, {"fixed": {"r": 1, "K": 400}}, "Every rate"),
    ],
)
def test_a_method_refuses_what_has_no_meaning_for_it(method, options, words):
    with pytest.raises(gb.DataError, match=words):
        method(DATA, gb.Model.plain(**options))


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_the_published_fits_of_tetraselmis(shared):
    folder = shared / "data/outside"
    table = pd.read_csv(folder / "tetraselmis_temperatures.csv").query("temperature < 32")
    published = pd.read_csv(folder / "tetraselmis_published.csv", index_col=["unique_id", "term"])
    assert table.unique_id.nunique() == 20
    for name, rows in table.groupby("unique_id"):
        data = gb.read(rows[["days", "cell_density"]], time="days", species=["cell_density"])
        fit = gb.fit_least_squares(data, gb.Model.plain("logistic", fixed={"N0": 2200}, start=0))
        for term in ("r", "K"):
            result = fit.summary().estimate[f"{term}[cell_density]"]
            assert result == pytest.approx(published.estimate[name, term], rel=1e-3), name
