"""Fits with ``vary``: their estimates, and the answers of ``at`` and ``contrast``."""

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb

MIXED = gb.Model.plain("logistic", vary={"r": "treatment", "K": "heat + (1|culture)"})


def bayes(data, model):
    return gb.fit_bayes(data, model, seed=1, progress=False)


def near(row, truth):
    return abs(row.estimate - truth) < 3 * row.sd


@pytest.fixture(scope="module")
def post(flasks):
    return bayes(flasks(copies=4, slope=0.03, sd=0.15), MIXED)


@pytest.fixture(scope="module")
def fit(flasks):
    model = gb.Model.plain("logistic", vary={"r": "treatment", "K": "heat"})
    return gb.fit_least_squares(flasks(slope=0.03), model)


@pytest.fixture(scope="module")
def rivalry(warmed_rivals):
    return bayes(warmed_rivals, gb.Model.plain("competition", vary={"alpha": "treatment"}))


def test_least_squares_by_a_factor_equals_the_separate_fits(flasks):
    data = flasks(sd=0.1)
    joint = gb.fit_least_squares(
        data, gb.Model.plain("logistic", vary={"r": "culture", "K": "culture"})
    )
    total = 0
    for name in data.cultures:
        alone = gb.fit_least_squares(data.select(name), "logistic")
        result = joint.at(culture=name).summary().estimate
        np.testing.assert_allclose(result, alone.summary().estimate[result.index], rtol=1e-5)
        total += alone.objective
    assert joint.objective == pytest.approx(total, rel=1e-7)


def test_least_squares_agrees_with_scipy_on_estimates_and_intervals(fit):
    from scipy import optimize, stats

    table = fit.data.to_frame().join(fit.data.attributes, on="culture")
    codes, warm = pd.factorize(table.culture)[0], table.treatment == "warm"
    mean = table.groupby("culture").abundance.transform("mean")

    def curve(_, r_cold, r_warm, K, slope, *starts):
        r, K = np.where(warm, r_warm, r_cold), K * np.exp(slope * (table.heat - 20))
        return K / (1 + (K / np.array(starts)[codes] - 1) * np.exp(-r * table.time))

    guess = [0.5, 0.8, 500, 0, *[10] * 6]
    best, covariance = optimize.curve_fit(curve, None, table.abundance, guess, mean)
    under = fit.at(treatment="warm", heat=20).summary()
    np.testing.assert_allclose(under.estimate[["r[y]", "K[y]"]], best[1:3], rtol=1e-4)
    np.testing.assert_allclose(
        under.sd[["r[y]", "K[y]"]], np.sqrt(covariance.diagonal()[1:3]), rtol=1e-3
    )
    assert fit.summary().estimate["K[y]:heat"] == pytest.approx(best[3], rel=1e-3)

    t, by_rate = stats.t.ppf(0.975, len(table) - len(best)), np.array([-1, 1]) / best[:2]
    reach = t * np.sqrt(by_rate @ covariance[:2, :2] @ by_rate)
    expected = best[1] / best[0] * np.exp([0, -reach, reach])
    np.testing.assert_allclose(fit.contrast("treatment").loc["r[y]", "warm"], expected, rtol=1e-3)

    slopes = optimize.approx_fprime(best, lambda x: curve(None, *x).to_numpy(), 1e-7)
    band = fit.predict()
    expected = t * np.sqrt(np.sum(slopes @ covariance * slopes, axis=1))
    np.testing.assert_allclose(band.upper - band.estimate, expected, rtol=1e-2)


def test_least_squares_predicts_a_new_culture_under_a_condition(fit):
    under, times = fit.at(treatment="warm", heat=22), np.arange(0, 12.0, 2)
    r, K = under.summary().estimate[["r[y]", "K[y]"]]
    curve = under.predict(times, N0=[25])
    np.testing.assert_allclose(curve.estimate, K / (1 + (K / 25 - 1) * np.exp(-r * times)), 1e-5)
    # Long after the start, the curve is K, and so is as uncertain as K.
    end, row = under.predict([0, 200], 0.6827, N0=[25]).iloc[-1], under.summary().loc["K[y]"]
    assert (end.upper - end.lower) / 2 == pytest.approx(row.sd, rel=0.02)
    assert under.predict().estimate.iloc[0] == pytest.approx(10, rel=0.5)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_least_squares_draws_one_condition_and_cross_validates(warmed_rivals):
    fit = gb.fit_least_squares(
        warmed_rivals, gb.Model.plain("competition", vary={"alpha": "treatment"})
    )
    with pytest.raises(gb.DataError, match="depend on treatment"):
        fit.plot_phase()
    under = fit.at(treatment="warm")
    for draw in (under.plot_phase, under.plot_interactions, under.plot_network):
        assert draw().axes[0].has_data()
    scores = fit.cross_validate(folds=3, workers=1, progress=False)
    assert scores.refits.ok.all() and len(scores.table)


def test_r_varies_at_constant_k_unless_a_is_a_key(flasks):
    def changed(vary):
        result = gb.fit_least_squares(flasks(), gb.Model.plain("logistic", vary=vary)).contrast(
            "treatment"
        )
        return set(result.index.unique("parameter"))

    assert changed({"r": "treatment"}) == {"r[y]", "a[y,y]"}
    with pytest.warns(gb.FitWarning, match="disagree"):
        assert changed({"r": "treatment", "a": "1"}) == {"r[y]", "K[y]"}


def test_a_free_sign_gives_differences(flasks):
    model = gb.Model.plain("free", vary={"r": "treatment", "a": "treatment"})
    row = gb.fit_least_squares(flasks(sigma=0.01), model).contrast("treatment").loc["r[y]", "warm"]
    assert row.difference and row.estimate == pytest.approx(0.3, abs=0.005)


def test_an_effect_that_the_data_leave_open_has_no_limits(flasks):
    table = flasks().to_frame().query("culture < 'w' or time == 0")
    data = gb.read(table.assign(kept=table.culture.str[:4]), attributes="kept")
    with pytest.warns(gb.FitWarning):
        fit = gb.fit_least_squares(data, gb.Model.plain("logistic", vary={"r": "kept"}))
    assert fit.contrast("kept").upper["r[y]", "warm"] == np.inf
    assert fit.at(kept="warm").summary().undetermined["r[y]"]
    assert not fit.at(kept="cold").summary().undetermined["r[y]"]


@pytest.mark.parametrize("vary", [{"r": "(1|culture)"}, {"sigma": "treatment"}])
def test_least_squares_sends_the_rest_to_bayes(flasks, vary):
    with pytest.raises(gb.DataError, match=r"gb\.fit_bayes"):
        gb.fit_least_squares(flasks(), gb.Model.plain("logistic", vary=vary))


def test_the_posterior_finds_the_truth(post):
    assert post.diagnostics.ok and not post.warnings
    truth = {"r[y]": 0.5, "r[y]:treatment[warm]": np.log(1.6), "K[y]": 500, "K[y]:heat": 0.03}
    for label, value in (truth | {"K[y]:sd[culture]": 0.15}).items():
        assert near(post.summary().loc[label], value), label


@pytest.mark.parametrize(
    "options",
    [{"sd": 0, "sigma": 0.1}, {"sd": 0.4, "sigma": 0.1}, {"sd": 0.1, "times": [0, 4, 9, 20]}],
)
@pytest.mark.slow
@pytest.mark.parametrize("kept", [3, 12])
def test_replicates_pass_whether_they_differ_or_not(flasks, options, kept):
    data = flasks(copies=kept, **options).select(treatment="cold")
    result = bayes(data, gb.Model.plain("logistic", vary={"r": "(1|culture)", "K": "(1|culture)"}))
    assert result.diagnostics.ok and near(result.summary().loc["K[y]:sd[culture]"], options["sd"])


def test_priors_and_fixed_reach_the_effects(flasks):
    prior = gb.Prior("Normal", mu=0.2, sigma=0.0001)
    fixed = {"K:heat": 0.01, "K[y]:sd[culture]": 0.2}
    model = gb.Model.plain("logistic", vary=MIXED.vary, priors={"r:treatment": prior}, fixed=fixed)
    result = bayes(flasks(), model)
    assert result.summary().estimate["r[y]:treatment[warm]"] == pytest.approx(0.2, abs=0.001)
    assert not result.summary().index.str.startswith("K[y]:").any()
    assert result.contrast("heat").estimate["K[y]", 25] == pytest.approx(np.exp(0.1))


def test_at_and_contrast_follow_from_the_draws(post):
    draws = post.idata["posterior"]
    r, K = draws["r"].to_numpy().ravel(), draws["K"].to_numpy().ravel()
    warming, slope = draws["coefficient"].to_numpy().reshape(-1, 2).T
    under = post.at(treatment="warm", heat=22)
    expected = np.median([r * np.exp(warming), K * np.exp(2 * slope)], axis=1)
    np.testing.assert_allclose(under.summary().estimate[["r[y]", "K[y]"]], expected)
    assert under.community.r[0] == pytest.approx(expected[0])
    own = np.median(draws["K_by_culture"].sel(culture="warm1"))
    assert post.at(culture="warm1").summary().estimate["K[y]"] == pytest.approx(own)

    table = post.contrast("treatment", "warm", prob=0.8)
    assert table.index.names == ["parameter", "level"] and "K[y]" not in table.index
    expected = [*np.quantile(np.exp(-warming), [0.5, 0.1, 0.9]), np.mean(warming < 0)]
    np.testing.assert_allclose(table.loc["r[y]", "cold"], expected)


def test_a_new_replicate_has_the_variation_between_replicates(post):
    draws, rng = post.idata["posterior"], np.random.default_rng(0)
    K, sd = draws["K"].to_numpy().ravel(), draws["group_sd"].to_numpy().ravel()
    expected = np.quantile(K * np.exp(sd * rng.normal(size=(20, len(K)))), [0.05, 0.95])
    for start in ({"N0": [10]}, {}):
        end = post.at(treatment="cold", heat=20).predict([0, 60], 0.9, **start).iloc[-1]
        np.testing.assert_allclose([end.lower, end.upper], expected, rtol=0.03)
    known = post.at(culture="cold1").predict([0, 60], 0.9, N0=[10]).iloc[-1]
    assert known.upper - known.lower < np.ptp(expected) / 3


def test_replicates_alone_need_no_condition(flasks):
    result = bayes(
        flasks((0.6, 0.6), sd=0.15), gb.Model.plain("logistic", vary={"K": "(1|culture)"})
    )
    assert "typical culture" in result.outcomes().attrs["notes"][0]
    new, typical = result.predict([0, 60], N0=[10]).iloc[-1], result.summary().loc["K[y]"]
    assert new.upper - new.lower > 1.8 * (typical.upper - typical.lower)


def test_warming_changes_who_wins(rivalry):
    table = rivalry.outcomes(by="treatment")
    assert table.loc["cold", "coexistence"] > 0.9 and table.loc["warm", "only y"] > 0.9
    assert rivalry.at(treatment="warm").outcomes()["only y"] == table.loc["warm", "only y"]
    # With these alphas, x settles at (500 - 0.5 · 300) / (1 - 0.5 · 0.4).
    level = rivalry.at(treatment="cold").derived().estimate["equilibrium[x]"]
    assert level == pytest.approx(437.5, rel=0.05)


@pytest.mark.parametrize(
    "ask",
    [
        lambda post: post.community,
        lambda post: post.outcomes(),
        lambda post: post.persistence(),
        lambda post: post.derived(),
        lambda post: post.harvested(0.1),
        lambda post: post.predict([0, 5], N0=[5, 5]),
        lambda post: post.plot([0, 5], N0=[5, 5]),
        lambda post: post.probability_below(1, 20, N0=[5, 5]),
        lambda post: post.plot_phase(),
        lambda post: post.plot_outcomes(),
        lambda post: post.plot_interactions(),
        gb.plot_phase,
        gb.sliders.curves,
    ],
)
def test_nothing_answers_for_one_condition_in_silence(rivalry, ask):
    with pytest.raises(gb.DataError, match=r"depend on treatment.*fit\.at\(treatment='warm'\)"):
        ask(rivalry)


def test_doubtful_conditions_warn_from_the_users_line(fit, flasks):
    with pytest.warns(gb.FitWarning, match="also depends on heat, and is for heat 20") as caught:
        fit.at(treatment="warm")
    assert caught[0].filename == __file__
    with pytest.warns(gb.FitWarning, match="heat 40 is far outside the data, which span 15 to 25"):
        fit.at(treatment="warm", heat=40)
    crossed = gb.fit_least_squares(
        flasks(), gb.Model.plain("logistic", vary={"r": "treatment * heat"})
    )
    with pytest.warns(gb.FitWarning, match="also depends on heat"):
        crossed.contrast("treatment")


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ({"treatment": "hot"}, "No culture has the treatment 'hot'. Choose from: cold, warm"),
        ({"light": 1}, "no parameter depends on 'light'. They depend on: treatment, heat"),
        ({"heat": "high"}, "heat"),
        ({"culture": "warm9"}, "no culture 'warm9'"),
    ],
)
def test_a_bad_condition_names_its_cause(fit, condition, cause):
    with pytest.raises(gb.DataError, match=cause):
        fit.at(**condition)


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_leave_one_out_prefers_the_varying_model(post):
    with pytest.warns(gb.FitWarning, match="disagree"):
        pooled = bayes(post.data, gb.Model.plain("logistic"))
    assert gb.compare(pooled, post).loo().index[0] == "Bayesian (varying)"


@pytest.mark.parametrize("name", ["fit", "post"])
def test_saved_and_loaded_whole(request, name, tmp_path):
    made = request.getfixturevalue(name)
    made.save(tmp_path / "fit.nc")
    again = gb.load(tmp_path / "fit.nc")
    assert again.model == made.model
    for ask in (
        lambda x: x.data.attributes,
        lambda x: x.summary(),
        lambda x: x.predict([2, 30]),
        lambda x: x.contrast("treatment"),
        lambda x: x.at(culture="warm1").summary(),
    ):
        pd.testing.assert_frame_equal(ask(again), ask(made))


def test_the_figure_of_effects_shows_the_fit_and_each_culture(fit):
    by_treatment, by_heat = fit.plot_effects().axes
    assert [text.get_text() for text in by_treatment.get_xticklabels()] == ["cold", "warm"]
    line, dots = by_heat.lines
    warmest = fit.at(treatment="cold", heat=25).summary().estimate["K[y]"]
    assert line.get_xydata()[-1] == pytest.approx([25, warmest])
    alone = [gb.fit_least_squares(fit.data.select(name), "logistic") for name in fit.data.cultures]
    # The dots weigh the counts by their size, and least squares does not.
    np.testing.assert_allclose(
        dots.get_ydata(), [x.summary().estimate["K[y]"] for x in alone], 0.02
    )
    titles = [panel.get_title("left") for panel in fit.plot(by="treatment").axes]
    assert titles == ["treatment cold", "treatment warm"]


@pytest.mark.parametrize("name", ["fit", pytest.param("rivalry", marks=pytest.mark.slow)])
def test_the_report_answers_for_each_treatment(request, name, tmp_path):
    request.getfixturevalue(name).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    for text in ("Contrasts with treatment cold", "Curves by treatment", "At treatment warm"):
        assert text in page
    assert "share r and a" not in page


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
@pytest.mark.slow
def test_tetraselmis(shared):
    path = shared / "data/outside/tetraselmis_temperatures.csv"
    data = gb.read(
        path, time="days", value="cell_density", culture="unique_id", attributes="temperature"
    )
    data, fits = data.select(temperature=lambda degrees: degrees < 32), {}
    coldness = "I(1 / (8.617e-5 * (temperature + 273.15))) + (1|culture)"
    for name, r in {
        "log-linear": "temperature",
        "humped": "temperature + I(temperature**2)",
    }.items():
        model = gb.Model.plain(
            "logistic", fixed={"N0": 2200}, start=0, vary={"r": r, "K": coldness}
        )
        fits[name] = bayes(data, model)
    slope = fits["humped"].summary().filter(like="K[cell_density]:I(", axis=0).iloc[0]
    assert slope.lower < 0.234 < slope.upper
    assert gb.compare(*fits.values(), names=list(fits)).loo().index[0] == "humped"


@pytest.mark.slow
def test_soybean_against_nlme(shared):
    data = gb.read(shared / "data/outside/soybean.rda", time="Time", value="weight", culture="Plot")
    model = gb.Model.plain("logistic", noise="normal", start=0, vary={"K": "(1|culture)"})
    table = bayes(data, model).summary()
    assert table.lower["K[weight]"] < 19.25 < table.upper["K[weight]"]
    assert table.lower["K[weight]:sd[culture]"] < 5.2 / 19.25 < table.upper["K[weight]:sd[culture]"]
