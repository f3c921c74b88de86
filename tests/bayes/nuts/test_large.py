"""Posteriors with more parameters than the coordinates have links."""

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.density.transport import ENTRY, LINK, Transport
from gause_bayes.bayes.nuts import warm_up
from gause_bayes.bayes.search.coordinates import MOST_LINKS, coordinates_of, laplace_transport


@pytest.mark.parametrize("size", [MOST_LINKS // 2, 3 * MOST_LINKS])
def test_a_gaussian_gets_unit_variances_even_when_links_are_dropped(size):
    rng = np.random.default_rng(0)
    common = rng.normal(size=(size, 20))
    covariance, mean = common @ common.T + 0.1 * np.eye(size), rng.normal(size=size)
    entries = np.ones(size, ENTRY)
    entries[["offset", "linear_above"]] = 0.0
    entries["lower"], entries["upper"], entries["sd"] = -np.inf, np.inf, -1
    entries["tail"] = 0
    links = np.zeros(size + 1, np.int64), np.zeros(0, LINK)
    plain = Transport(rng.permutation(size), entries, *links)
    transport = laplace_transport(plain, mean, np.linalg.inv(covariance))
    assert np.diff(transport.first_link).max() == min(size - 1, MOST_LINKS)
    # The map is linear here, so the images of the covariance's root give the variances exactly.
    u = coordinates_of(transport, mean + np.linalg.cholesky(covariance).T)
    np.testing.assert_allclose(np.sum(u**2, axis=0), 1, rtol=1e-3)


@pytest.mark.slow
def test_eight_free_species_are_recovered():
    rng, n = np.random.default_rng(0), 8
    A = np.where(np.eye(n), -1, rng.normal(-0.1, 0.15, (n, n))) / 100
    truth = gb.Community(rng.uniform(0.6, 1.2, n), A)
    tables = [
        gb.simulate(truth, start, range(10), noise="lognormal", sigma=0.1, seed=c)
        .to_frame()
        .assign(culture=f"tube {c}")
        for c, start in enumerate(np.exp(rng.uniform(1, 5, (5, n))))
    ]
    model = gb.Model.plain("free", noise="lognormal")
    fit = gb.fit_bayes(gb.read(pd.concat(tables)), model, seed=0, progress=False)
    assert fit.diagnostics.ok
    low, high = np.quantile(fit.idata.posterior["a"], [0.025, 0.975], axis=(0, 1))
    assert np.mean((low < A) & (high > A)) > 0.85
    assert not fit.summary().uninformed[[f"a[{name},{name}]" for name in truth.species]].any()


def test_a_small_community_whose_rates_vary_is_sampled(five_species):
    model = gb.Model.plain("free", noise="lognormal", vary={"r[e]": "culture"})
    with pytest.warns(gb.FitWarning):
        fit = gb.fit_bayes(five_species[1], model, draws=50, tune=200, seed=0, progress=False)
    assert fit.idata.posterior["shrinkage"].shape == (4, 50, 4)
    assert fit.priors["a[a,b]"].name == "StudentT"
    assert all(np.isfinite(values).all() for values in fit.idata.log_prior.values())
    assert "r[e]" in fit.at(culture="tube 1").summary().index


@pytest.mark.parametrize(("ess", "met"), [(4.5, False), (40, True)])
def test_a_community_that_cannot_pass_says_so_early(five_species, monkeypatch, ess, met):
    monkeypatch.setattr(warm_up.Chains, "least_ess", lambda _: ess)
    monkeypatch.setattr(warm_up, "COMMUNITY_BUDGET", (100, 100))
    with pytest.warns(gb.FitWarning):
        fit = gb.fit_bayes(five_species[1], "free", draws=200, tune=100, seed=0, progress=False)
    assert (fit.warnings[0].code, fit.warnings[0].figures) == (
        "not_converging",
        {"chains_met": met},
    )
    assert fit.idata.sample_stats["n_steps"].max() < 8
    assert {problem.remedy for problem in fit.diagnostics.problems} == {""}
