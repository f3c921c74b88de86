import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import gause_bayes as gb


def fit(data, model="auto", **options):
    return gb.fit_bayes(data, model, **{"seed": 0, "progress": False, **options})


@pytest.fixture(scope="module")
def post():
    return fit(gb.datasets.load("paramecium"), gb.Model.plain("competition"))


@pytest.mark.parametrize(
    "name, kind",
    [
        ("paramecium", "competition"),
        ("hare_lynx", "predation"),
        ("yeast", "logistic"),
        ("faking_gause", "competition"),
    ],
)
def test_the_built_in_data_pass_with_nothing_given(name, kind):
    found = fit(gb.datasets.load(name))
    assert found.diagnostics.ok
    assert not found.warnings
    assert found.model.kind == kind
    assert "kind_chosen" in [note.code for note in found.notes]


def test_auto_finds_the_prey_when_the_predator_comes_first():
    found = fit(gb.datasets.load("hare_lynx").select(species=["lynx", "hare"]))
    assert found.model.prey == "hare"
    assert found.community.r[0] < 0 < found.community.r[1]


def test_the_posterior_matches_quadrature():
    """Logistic growth has a closed form, so a grid gives its posterior with none of our code."""
    times, counts = np.arange(8.0), np.array([3, 0, 9, 21, 38, 47, 61, 52.0])
    priors = {
        "r": gb.Prior("Gamma", alpha=2, beta=2),
        "K": gb.Prior("Uniform", lower=30, upper=120),
        "N0": gb.Prior("LogNormal", mu=0.5, sigma=1),
        "sigma": gb.Prior("HalfNormal", sigma=1),
    }
    data = gb.read(pd.DataFrame({"time": times, "x": counts}))
    post = fit(data, gb.Model.plain("logistic", priors=priors), draws=3000)
    assert post.diagnostics.ok
    found = post.summary()
    axes = [np.linspace(*ends, 40) for ends in ((0.3, 3), (30, 120), (-4, 3), (0.15, 3))]
    r, K, log_N0, sigma = np.meshgrid(*axes, indexing="ij", sparse=True)
    log_p = np.log(r) - 2 * r - (log_N0 - 0.5) ** 2 / 2 - sigma**2 / 2
    for t, y in zip(times, counts, strict=True):
        family = stats.norm(np.sqrt(K / (1 + (K / np.exp(log_N0) - 1) * np.exp(-r * t))), sigma)
        log_p = log_p + (family.logpdf(np.sqrt(y)) if y else family.logcdf(np.sqrt(3 / 2)))
    weight = np.exp(log_p - log_p.max())
    for label, axis in (("r[x]", 0), ("K[x]", 1), ("sigma[x]", 3)):
        marginal = np.moveaxis(weight, axis, 0).reshape(40, -1).sum(axis=1) / weight.sum()
        median = np.interp(0.5, np.cumsum(marginal) - marginal / 2, axes[axis])
        sd = np.sqrt(marginal @ axes[axis] ** 2 - (marginal @ axes[axis]) ** 2)
        assert found.estimate[label] == pytest.approx(median, abs=0.1 * sd)
        assert found.sd[label] == pytest.approx(sd, rel=0.1)


def test_units_do_not_matter(post):
    frame = post.data.to_frame()
    frame["time"] = 1.7e9 + 86400 * frame.time
    frame["abundance"] *= frame.species.map({"aurelia": 1e7, "caudatum": 1e-4})
    other, ours = fit(gb.read(frame), post.model, seed=1).summary(), post.summary()
    factors = {
        "r[aurelia]": 1 / 86400,
        "a[aurelia,caudatum]": 1e4 / 86400,
        "a[caudatum,aurelia]": 1e-7 / 86400,
        "K[aurelia]": 1e7,
        "N0[mixed,caudatum]": 1e-4,
        "sigma[caudatum]": 1e-2,
    }
    for label, factor in factors.items():
        row = ours.loc[label]
        assert other.estimate[label] / factor == pytest.approx(row.estimate, abs=0.15 * row.sd)
        assert other.sd[label] / factor == pytest.approx(row.sd, rel=0.15)


def test_the_seed_alone_decides_the_result():
    data = gb.datasets.load("yeast")
    first = fit(data, seed=None, cores=2)
    pd.testing.assert_frame_equal(first.summary(), fit(data, seed=first.seed, cores=1).summary())
    assert not first.summary().equals(fit(data, seed=first.seed + 1).summary())
    assert first.summary().lower["K[yeast]"] < 665 < first.summary().upper["K[yeast]"]


def test_summary_and_idata_agree(post):
    table, idata = post.summary(0.8), post.idata
    draws = idata.posterior["a"].sel(species="aurelia", effect_of="caudatum").to_numpy()
    row = table.loc["a[aurelia,caudatum]"]
    assert [row.lower, row.estimate, row.upper] == pytest.approx(
        np.quantile(draws, [0.1, 0.5, 0.9])
    )
    assert (row.r_hat, row.ess_bulk) == pytest.approx((float(az.rhat(draws)), float(az.ess(draws))))
    own = idata.posterior["a"].sel(species="aurelia", effect_of="aurelia").to_numpy()
    assert table.estimate["alpha[aurelia,caudatum]"] == pytest.approx(np.median(draws / own))
    counts = post.data.to_frame().abundance.to_numpy()
    np.testing.assert_array_equal(idata.observed_data["abundance"], counts)
    assert idata.log_likelihood["abundance"].shape == (4, 1000, len(counts))
    low, high = np.quantile(idata.posterior_predictive["abundance"], [0.05, 0.95], axis=(0, 1))
    assert 0.8 < np.mean((low <= counts) & (counts <= high)) < 0.98
    assert not idata.sample_stats["diverging"].any()


def test_printing_shows_the_model_the_priors_and_the_verdict(post):
    for text in ("dN[aurelia]/dt", "r[caudatum] > 0", f"{post.priors['r[aurelia]']}", "passed"):
        assert text in post.details()


def test_goodness_of_fit_is_gausers(post):
    both = post.data.to_frame().merge(post.predict())
    expected = 1 - np.mean((both.abundance - both.estimate) ** 2) / np.var(both.abundance)
    assert post.goodness_of_fit() == pytest.approx(expected)


@pytest.mark.parametrize("options, code", [({"draws": 40}, "low_ess"), ({"chains": 1}, "no_r_hat")])
def test_a_poor_run_fails_and_warns(options, code):
    with pytest.warns(gb.FitWarning) as caught:
        post = fit(gb.datasets.load("yeast"), **options)
    assert not post.diagnostics.ok
    assert "FAILED" in str(post)
    (problem, *_) = (problem for problem in post.warnings if problem.code == code)
    assert problem in [each.message.args[0] for each in caught]
    assert {each.filename for each in caught if each.category is gb.FitWarning} == {__file__}


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 10**8},
        {"tune": 10**8},
        {"chains": 10**6},
        {"draws": 10**6, "chains": 16},
        {"tune": 10**5, "chains": 200},
    ],
)
@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_hopeless_sizes_are_refused(options, sampler):
    with pytest.raises(gb.DataError, match=next(iter(options))):
        fit(gb.datasets.load("paramecium"), sampler=sampler, **options)


def test_one_draw_does_not_crash():
    with pytest.warns(gb.FitWarning):
        assert not fit(gb.datasets.load("yeast"), draws=1, tune=0).diagnostics.ok


def test_a_run_that_is_too_short_is_lengthened_and_says_so(monkeypatch):
    monkeypatch.setattr("gause_bayes.bayes.checks.diagnostics.LEAST_ESS", 10**6)
    with pytest.warns(gb.FitWarning):
        post = fit(gb.datasets.load("yeast"), "logistic", draws=250, retries=2)
    notes = [note for note in post.notes if note.code in ("run_discarded", "run_extended")]
    attrs = post.idata.posterior.attrs
    assert (len(notes), attrs["retries"], attrs["retries_made"]) == (2, 2, 2)
    assert attrs["thinning"] == notes[-1].figures["thin"] > 1
    assert post.idata.posterior["r"].shape == (4, 250, 1)


@pytest.mark.parametrize("noise, sigma", [("poisson", None), ("negative_binomial", 0.15)])
def test_a_sampled_fraction_gives_the_whole_cultures_capacity(noise, sigma):
    truth = gb.Community.from_capacities(0.7, 3000, species="x")
    options = {"noise": noise, "sampled_fraction": 0.1}
    data = gb.simulate(truth, [20], range(16), sigma=sigma, replicates=3, seed=0, **options)
    row = fit(data, gb.Model.plain("logistic", **options)).summary(0.999).loc["K[x]"]
    assert 2000 < row.lower < 3000 < row.upper < 4500


def test_pulses_are_recovered():
    truth = gb.Community([1, -0.5], [[-0.002, -0.02], [0.006, -0.001]], ["prey", "predator"])
    pulses = [gb.Pulse(3, "predator", 8), gb.Pulse(12, "prey", 150)]
    data = gb.simulate(truth, [20, 0], np.arange(0, 22, 0.5), sigma=0.3, pulses=pulses, seed=0)
    model = gb.Model.plain("predation", pulses=[pulses[0], gb.Pulse(12, "prey")])
    table = fit(data, model).summary(0.999)
    assert "N0[predator]" not in table.index
    for label, value in {"pulse[12,prey]": 150, "r[prey]": 1, "a[predator,prey]": 0.006}.items():
        assert 0.7 * value < table.lower[label] < value < table.upper[label] < 1.3 * value


def test_process_noise_is_told_from_observation_noise():
    truth = gb.Community.from_capacities(0.5, 100, species="x")
    noise = {"noise": "lognormal", "sigma": 0.1, "process_sigma": 0.2}
    data = gb.simulate(truth, [5], np.repeat(range(40), 2), seed=0, **noise)
    found = fit(data, gb.Model.plain("logistic", noise="lognormal", process_noise=True))
    table = found.summary(0.999)
    assert found.diagnostics.ok
    for label, value in {"sigma[x]": 0.1, "process_sigma[x]": 0.2}.items():
        assert value / 2.5 < table.lower[label] < value < table.upper[label] < value * 2.5


def test_the_defaults_do_not_overrule_a_short_precise_series_near_its_capacity():
    table = gb.datasets.table("yeast").query("hour >= 12")

    def logistic(t, N0, r, K):
        return K / (1 + (K / N0 - 1) * np.exp(-r * (t - 12)))

    (_, r, K), _ = optimize.curve_fit(logistic, table.hour, table.yeast, (600, 0.5, 660))
    found = fit(gb.read(table), gb.Model.plain("logistic")).summary()
    assert r / 3 < found.lower["r[yeast]"] < r < found.upper["r[yeast]"] < 2 * r
    assert 0.95 * K < found.lower["K[yeast]"] < K < found.upper["K[yeast]"] < 1.05 * K
