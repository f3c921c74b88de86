"""From PyMC back to a fit: ``pm.do``, ``gb.from_pymc`` and ``sampler="pymc"``."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr

import gause_bayes as gb
from gause_bayes.bayes.compat import groups_of, inference_data

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning", "ignore::RuntimeWarning")
YEAST, MODEL = gb.datasets.load("yeast"), gb.Model.plain("logistic")
SHORT = {"draws": 60, "tune": 80, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def uncompiled():
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def sample():
    return pm.sample(step=pm.NUTS(max_treedepth=4, early_max_treedepth=4), **SHORT)


@pytest.fixture(scope="module")
def extended():
    """Draws of the yeast's model, with an assay of ``r`` that has a bias of its own."""
    with uncompiled(), gb.build_pymc_model(YEAST, MODEL) as built:
        built.add_coord("day", pd.date_range("1913-01-01", periods=2))
        bias = pm.Normal("bias", dims="day") / 1000
        pm.Normal("assay", built["r"][0] + bias, 0.002, observed=[0.56, 0.56], dims="day")
        idata = sample()
        pm.compute_log_likelihood(idata, progressbar=False)
    return idata


def edited(idata, **groups):
    found = groups_of(idata) | groups
    return inference_data({name: group for name, group in found.items() if group is not None})


def test_an_extended_model_gives_a_whole_fit(extended, tmp_path):
    post = gb.from_pymc(extended, YEAST, gb.Model.plain())
    assert post.summary().estimate["r[yeast]"] == np.median(extended.posterior["r"])
    assert post.summary().estimate["r[yeast]"] == pytest.approx(0.56, abs=0.01)
    assert post.outcomes()["only yeast"] == 1
    assert "Only the counts are left out, and not assay." in post.loo().notes
    post.report(tmp_path / "report.html")
    assert "separate run of PyMC" in (tmp_path / "report.html").read_text(encoding="utf-8")
    post.save(tmp_path / "fit.nc")
    loaded = gb.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(post)
    for other in (post, loaded):
        for group, name in [
            ("posterior", "bias"),
            ("log_likelihood", "assay"),
            ("observed_data", "assay"),
        ]:
            xr.testing.assert_equal(other.idata[group][name], extended[group][name])
        # It would lack the prior of the bias.
        assert "log_prior" not in groups_of(other.idata)


def test_their_log_likelihood_is_the_one_that_counts(extended, tmp_path):
    theirs = groups_of(extended)["log_likelihood"]
    elpd = gb.from_pymc(extended, YEAST, MODEL).loo().elpd
    for name in ("abundance", "cells"):
        lower = (theirs - 1).rename(abundance=name)
        gb.from_pymc(edited(extended, log_likelihood=lower), YEAST, MODEL).save(tmp_path / "fit.nc")
        assert gb.load(tmp_path / "fit.nc").loo().elpd == pytest.approx(elpd - 19)
    ours = gb.from_pymc(edited(extended, log_likelihood=None), YEAST, MODEL)
    assert ours.loo().elpd == pytest.approx(elpd, abs=0.01)


def test_ours_never_stands_in_for_a_likelihood_of_their_own(extended):
    observed = groups_of(extended)["observed_data"].rename(abundance="cells")
    post = gb.from_pymc(edited(extended, observed_data=observed, log_likelihood=None), YEAST, MODEL)
    assert not {"log_likelihood", "posterior_predictive"} & set(groups_of(post.idata))
    with pytest.raises(gb.DataError, match=r"pm\.compute_log_likelihood"):
        post.loo()


def test_the_fit_keeps_its_own_copy_of_the_draws(extended):
    given = edited(extended)
    post = gb.from_pymc(given, YEAST, MODEL)
    given.posterior["bias"].values[:] = given.posterior["r"].values[:] = 7
    assert post.idata.posterior["bias"].max() < 7 > post.summary().upper["r[yeast]"]


def test_their_variables_are_checked_too():
    good = gb.fit_bayes(YEAST, MODEL, seed=1, progress=False)
    posterior = groups_of(good.idata)["posterior"]
    pd.testing.assert_frame_equal(gb.from_pymc(good.idata, YEAST, MODEL).summary(), good.summary())
    apart = posterior.assign(bias=posterior["r"] + posterior.chain, constant=0 * posterior["r"])
    verdict = gb.from_pymc(edited(good.idata, posterior=apart), YEAST, MODEL).diagnostics
    assert "for bias[0]" in verdict.problems[0]


FRAME = YEAST.to_frame()


@pytest.mark.parametrize(
    ("data", "model", "words"),
    [
        (gb.datasets.load("hare_lynx"), gb.Model.plain("predation"), "have yeast.*hare, lynx"),
        (gb.read(FRAME.assign(abundance=2 * FRAME.abundance)), MODEL, "other counts"),
        (gb.read(FRAME.assign(time=2 * FRAME.time)), MODEL, "in: times"),
        (YEAST, replace(MODEL, noise="lognormal"), "in: noise"),
        (YEAST, replace(MODEL, sampled_fraction=0.1), "in: sampled_fraction"),
        (YEAST, replace(MODEL, start=-1), "in: start"),
        (YEAST, replace(MODEL, priors={"K": gb.Prior.between(1, 900)}), "in: priors"),
        (YEAST, gb.Model.plain("free"), "in: kind or signs"),
        (YEAST, replace(MODEL, process_noise=True), "no process_sigma"),
        (YEAST, replace(MODEL, fixed={"K": 600}), r"K\[yeast\] is fixed at 600"),
    ],
)
def test_draws_of_another_model_or_other_data_are_refused(extended, data, model, words):
    with pytest.raises(gb.DataError, match=words):
        gb.from_pymc(extended, data, model)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda p: None, "no posterior draws"),
        (lambda p: p.drop_vars("N0"), "var_names"),
        (lambda p: p.assign(r=p.r.isel(species=0, drop=True)), "dimensions"),
        (lambda p: p.assign(r=-p.r), r"r\[yeast\] is > 0"),
        (lambda p: p.assign(N0=p.N0 * np.nan), "missing or infinite"),
        (lambda p: p.assign(process_sigma=p.sigma), "have process_sigma"),
    ],
)
def test_damaged_draws_are_refused(extended, change, words):
    with pytest.raises(gb.DataError, match=words):
        gb.from_pymc(
            edited(extended, posterior=change(groups_of(extended)["posterior"])), YEAST, MODEL
        )


def test_do_sets_capacities_and_coefficients():
    with uncompiled():
        built = gb.build_pymc_model(gb.datasets.load("paramecium"), "competition")
        r, K, alpha = np.array([1, 0.5]), np.array([100, 50.0]), np.array([[1, 2.0], [0.5, 1]])
        a = np.array([[-0.01, -0.02], [-0.005, -0.01]])
        by_a = pm.do(built, {"r": r, "a": a})
        np.testing.assert_allclose(pm.draw(by_a["K"]), K)
        np.testing.assert_allclose(pm.draw(by_a["alpha"]), alpha)
        likelihoods = [
            model.compile_logp(model["abundance"])(model.initial_point())
            for model in (by_a, pm.do(built, {"r": r, "K": K, "alpha": alpha}))
        ]
        assert likelihoods[0] == pytest.approx(likelihoods[1])
        still = pm.do(built, {"r": np.zeros(2)})
        assert np.isfinite(pm.draw(still["abundance"])).all()
        held = pm.do(built, {"K": K})
        assert (
            held.compile_logp()(held.initial_point())
            < built.compile_logp()(built.initial_point()) - 100
        )


@pytest.mark.slow
def test_a_term_that_do_has_set_is_fixed_in_the_fit(tmp_path):
    with uncompiled(), pm.do(gb.build_pymc_model(YEAST, MODEL), {"K": [660.0], "sigma": [0.2]}):
        post = gb.from_pymc(sample(), YEAST, MODEL)
    assert post.model.fixed == {"K[yeast]": 660, "sigma[yeast]": 0.2}
    assert list(post.summary().index) == ["r[yeast]", "a[yeast,yeast]", "N0[yeast]"]
    assert np.isfinite(post.diagnostics.r_hat)
    post.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(gb.load(tmp_path / "fit.nc").predict([100]).lower, 660)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("yeast", "logistic"), ("paramecium", "competition"), ("hare_lynx", "predation")],
)
@pytest.mark.slow
def test_both_samplers_find_one_posterior(name, kind, capfd, monkeypatch):
    monkeypatch.setattr("gause_bayes.base.progress.LEAST_LOG_INTERVAL", 0.05)
    data, model = gb.datasets.load(name), gb.Model.plain(kind)
    ours = gb.fit_bayes(data, model, seed=1, draws=4000, progress=False).summary()
    post = gb.fit_bayes(data, model, seed=1, sampler="pymc", progress=name == "yeast")
    assert post.diagnostics.ok
    assert ((post.summary().estimate - ours.estimate).abs() < 0.15 * ours.sd).all()
    assert post.idata.posterior.attrs["inference_library"] == "pymc"
    out, err = capfd.readouterr()
    assert (out, bool(re.search(r"Sampling: \d+%, about", err))) == ("", name == "yeast")


@pytest.mark.slow
def test_pymc_retries_and_gives_the_same_draws_on_any_cores(monkeypatch):
    monkeypatch.setattr("gause_bayes.bayes.sampling.Request.retryable", True)
    options = {"draws": 20, "tune": 20, "chains": 2, "retries": 1, "seed": 1, "progress": False}
    one, two = (gb.fit_bayes(YEAST, MODEL, sampler="pymc", cores=k, **options) for k in (1, 2))
    for name, draws in one.idata.posterior.data_vars.items():
        np.testing.assert_allclose(two.idata.posterior[name], draws, rtol=1e-7)
    assert (one.notes[0].code, one.notes[0].figures["thin"]) == ("run_discarded", 4)
    assert one.idata.posterior["r"].shape == (2, 20, 1)
    assert not one.diagnostics.ok


def test_an_unknown_sampler_is_refused():
    with pytest.raises(gb.DataError, match="nutpie, pymc"):
        gb.fit_bayes(YEAST, sampler="stan")
