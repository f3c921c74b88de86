"""``idata`` as users of ArviZ and PyMC take it."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.bayes.compat import arviz, groups_of, has_data_tree, inference_data

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
YEAST = gb.datasets.load("yeast")


@pytest.fixture(autouse=True)
def _uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def fit(data, model, draws=100):
    return gb.fit_bayes(data, model, draws=draws, chains=2, seed=0, progress=False)


def test_editing_it_changes_neither_the_fit_nor_its_file(tmp_path):
    made = fit(YEAST, "logistic")
    made.save(tmp_path / "first.nc")
    for post in (made, gb.load(tmp_path / "first.nc")):
        before, elpd = post.summary(), post.loo().elpd
        post.idata.posterior["r"] = post.idata.posterior["r"] / 24
        post.idata.posterior["a"].values[:] = 0
        post.idata.sample_stats["diverging"].values[:] = True
        post.idata.log_likelihood["abundance"].values[:] = 0
        post.estimated().posterior["K"].values[:] = 0
        post.save(tmp_path / "fit.nc")
        for other in (post, gb.load(tmp_path / "fit.nc")):
            assert other.summary().equals(before)
            assert other.loo().elpd == elpd
            assert not other.estimated().sample_stats["diverging"].any()
        assert (post.idata.posterior["a"] == 0).all()


def test_it_has_the_usual_groups_and_attributes():
    priors = {"r": gb.Prior("Gamma", alpha=3, beta=4), "K": gb.Prior("Normal", mu=600, sigma=300)}
    idata = fit(YEAST, gb.Model.plain(priors=priors)).idata
    r, K = stats.gamma(3, scale=0.25), stats.truncnorm(-2, np.inf, 600, 300)
    for name, family in {"r": r, "K": K}.items():
        assert stats.kstest(idata.prior[name].values.ravel(), family.cdf).pvalue > 1e-3
        expected = family.logpdf(idata.posterior[name])
        np.testing.assert_allclose(idata.log_prior[f"{name}_prior"], expected)
    first = idata.prior_predictive["abundance"].values[0, :, 0]
    assert stats.spearmanr(first, idata.prior["N0"].values.ravel()).statistic > 0.1
    for group in ("posterior", "sample_stats", "prior"):
        attrs = idata[group].attrs
        assert attrs["inference_library"] == "nutpie"
        assert {"created_at", "arviz_version", "sampling_time", "tuning_steps"} <= set(attrs)


def test_pymc_predicts_from_it():
    post = fit(YEAST, "logistic")
    with gb.build_pymc_model(YEAST, "logistic"):
        new = pm.sample_posterior_predictive(post.idata, random_seed=1, progressbar=False)
    last = new.posterior_predictive["abundance"].values[..., -1]
    assert np.quantile(last, [0.05, 0.95]) == pytest.approx([661.8, 661.8], rel=0.04)


@pytest.mark.slow
def test_pymc_finds_the_same_log_densities_in_it():
    priors = {"K[aurelia]": gb.Prior.between(99, 900), "alpha": gb.Prior("Normal", mu=2, sigma=1)}
    options = {"fixed": {"N0[aurelia]": "first"}, "pulses": [gb.Pulse(4.5, "caudatum")]}
    model = gb.Model.plain("competition", priors=priors, process_noise=True, **options)
    data = gb.datasets.load("paramecium").select("mixed")
    ours = fit(data, model, draws=5).idata
    bare = inference_data({"posterior": groups_of(ours)["posterior"]})
    with gb.build_pymc_model(data, model):
        pm.compute_log_likelihood(bare, progressbar=False)
        pm.stats.compute_log_prior(bare, progressbar=False)
    for group in ("log_likelihood", "log_prior"):
        assert set(bare[group].data_vars) == set(ours[group].data_vars)
        for name in ours[group].data_vars:
            np.testing.assert_allclose(ours[group][name], bare[group][name], atol=1e-3)


@pytest.mark.slow
def test_the_estimated_terms_have_no_constant_among_them():
    post, az = fit(gb.datasets.load("paramecium"), "competition"), arviz()
    table = az.summary(post.estimated(), kind="diagnostics")
    assert sorted(table.index) == sorted(post.summary().index)
    assert np.isfinite(table.r_hat.astype(float)).all()
    chosen = post.estimated(["alpha", "r[caudatum]"])
    expected = post.idata.posterior["alpha"].sel(species="aurelia", effect_of="caudatum")
    np.testing.assert_allclose(
        chosen.posterior["alpha"].sel(alpha_term="aurelia,caudatum"), expected
    )
    assert chosen.posterior["r"].shape == (2, 100, 1)
    az.plot_pair(chosen, **{} if has_data_tree() else {"kind": "kde"})
    plt.close("all")
