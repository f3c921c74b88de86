import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gause_bayes as gb
from gause_bayes.bayes.compat import arviz, has_data_tree
from gause_bayes.bayes.loo import _stacking_weights

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

TIMES = np.arange(24) / 2
#: The median and the spread of a log-normal prior.
PRIORS = {"r": (1, 0.5), "K": (400, 1), "N0": (4, 1), "sigma": (0.2, 0.7)}


def logistic(r, K, N0, t):
    return K / (1 + (K / N0 - 1) * np.exp(-r * t))


def table(**counts):
    return gb.read(pd.DataFrame({"time": TIMES, **counts}))


def fit(data, model):
    return gb.fit_bayes(data, model, seed=1, cores=1, progress=False)


COUNTS = logistic(1, 500, 5, TIMES) * np.random.default_rng(0).lognormal(0, 0.25, len(TIMES))


@pytest.fixture(scope="module")
def right():
    priors = {k: gb.Prior("LogNormal", mu=np.log(m), sigma=s) for k, (m, s) in PRIORS.items()}
    return fit(table(x=COUNTS), gb.Model.plain(noise="lognormal", priors=priors))


@pytest.fixture(scope="module")
def wrong():
    return fit(table(x=COUNTS), gb.Model.plain(noise="normal"))


def exact_elpd():
    """log p(count | the others), by quadrature over the closed-form logistic."""
    truth, reach = np.log([1, 500, 5, 0.25]), [0.35, 0.6, 1.0, 1.0]
    axes = [np.linspace(mid - far, mid + far, 25) for mid, far in zip(truth, reach, strict=True)]
    logs = np.meshgrid(*axes, indexing="ij", sparse=True)
    prior = sum(
        stats.norm.logpdf(x, np.log(m), s) for x, (m, s) in zip(logs, PRIORS.values(), strict=True)
    )
    r, K, N0, sigma = (np.exp(x)[..., None] for x in logs)
    each = stats.lognorm.logpdf(COUNTS, sigma, scale=logistic(r, K, N0, TIMES))
    joint = prior + each.sum(axis=-1)
    return special.logsumexp(joint) - special.logsumexp(joint[..., None] - each, axis=(0, 1, 2, 3))


def test_it_matches_exact_leave_one_out(right):
    found, exact = right.loo(), exact_elpd()
    # With an ESS of 400 and a log likelihood whose sd is up to 1, a count's error is about 0.05.
    np.testing.assert_allclose(found.pointwise.elpd, exact, atol=0.15)
    assert found.elpd == pytest.approx(exact.sum(), abs=0.5)
    assert found.se == pytest.approx(stats.sem(exact) * len(exact), rel=0.05)
    assert 2 < found.p_loo < 6
    assert f"elpd {found.elpd:.1f}" in repr(found)


def test_the_noise_that_made_the_counts_ranks_first(right, wrong):
    ranking = gb.compare(wrong, right).loo()
    assert list(ranking.index) == ["Bayesian (lognormal)", "Bayesian (normal)"]
    gaps = wrong.loo().pointwise.elpd - right.loo().pointwise.elpd
    assert ranking.elpd_diff.tolist() == pytest.approx([0, gaps.sum()])
    assert ranking.diff_se.tolist() == pytest.approx([0, stats.sem(gaps) * len(gaps)])
    assert gaps.sum() < -2 * ranking.diff_se.iloc[1]
    assert ranking.weight.iloc[0] > 0.8


def test_stacking_weights_are_the_shares_that_each_fit_alone_explains():
    elpd = np.array([[0, 0, 0, -800], [-800, -800, -800, 0], [-5, -5, -5, -5.0]])
    np.testing.assert_allclose(_stacking_weights(elpd), [0.75, 0.25, 0], atol=1e-5)


def test_the_settings_of_arviz_change_nothing(right):
    setting = {"stats.ic_pointwise": False} if has_data_tree() else {"stats.ic_scale": "deviance"}
    with arviz().rc_context(setting):
        other = right.loo().elpd
    assert other == pytest.approx(right.loo().elpd)


def test_an_influential_count_is_named(right, written_down):
    # Draws that never saw the outlier give it weights with a very heavy tail.
    outlier = written_down(
        table(x=np.where(TIMES == 9, 20 * COUNTS, COUNTS)), right.model, right.record.draws
    )
    with pytest.warns(gb.FitWarning):
        loo = outlier.loo()
        ranking = gb.compare(outlier, names=["odd"]).loo()
    assert loo.pointwise.time[loo.pointwise.pareto_k.idxmax()] == 9
    assert [finding.code for finding in loo.warnings] == ["high_pareto_k"]
    assert loo.warnings[0].figures["limit"] == 0.7
    assert ranking.high_k["odd"] >= 1
    assert ranking.attrs["warnings"][0].figures["fit"] == "odd"


def test_a_zero_that_every_draw_expects_needs_no_smoothing(right, written_down):
    model = replace(right.model, detection_limit=1e4)
    censored = written_down(table(x=np.where(TIMES == 1, 0, COUNTS)), model, right.record.draws)
    zero = censored.loo().pointwise.set_index("time").loc[1]
    assert zero.elpd == pytest.approx(0, abs=1e-9)
    assert np.isnan(zero.pareto_k)


def test_fits_that_cannot_be_compared_are_refused(right, written_down):
    def refused(first, second, reason):
        with pytest.raises(gb.DataError, match=reason):
            gb.compare(first, second).loo()

    refused(right, gb.fit_regression(right.data), "none for 'regression'")

    def changed(data=right.data, model=right.model, draws=right.record.draws):
        return written_down(data, model, draws)

    refused(right, changed(table(x=COUNTS + 1)), "different data")
    refused(right, changed(model=replace(right.model, fixed={"N0[x]": "first"})), "first counts")
    whole = table(x=COUNTS.round())
    refused(
        changed(whole), changed(whole, gb.Model.plain("logistic", noise="poisson")), "a density"
    )
    limited = replace(right.model, detection_limit=1)
    zeros = table(x=np.where(TIMES == 0, 0, COUNTS))
    refused(changed(zeros), changed(zeros, limited), "detection limits for 'x'")
    # Without zeros the limit plays no part.
    assert gb.compare(changed(), changed(model=limited)).loo().elpd_diff.tolist() == [0, 0]
    with pytest.raises(gb.DataError, match="at least 100 draws"):
        changed(draws=right.record.draws.take(slice(40))).loo()


def test_counts_are_matched_whatever_the_order_of_the_species(right, written_down):
    def pair(data, order):
        one = right.record.draws
        sizes = np.array([1, 2.0])[order]
        both = replace(
            one,
            r=np.tile(one.r, 2),
            A=one.A * np.diag(1 / sizes),
            N0=one.N0 * sizes,
            sigma=np.tile(one.sigma, 2),
        )
        return written_down(data, right.model, both)

    data = table(x=COUNTS, y=2 * COUNTS)
    ranking = gb.compare(pair(data, [0, 1]), pair(data.select(species=["y", "x"]), [1, 0])).loo()
    np.testing.assert_allclose(ranking[["elpd_diff", "diff_se"]], 0, atol=1e-5)


def test_process_noise_is_said_to_measure_gap_filling(right, written_down):
    draws = replace(right.record.draws, process_sigma=np.full(right.record.draws.r.shape, 0.01))
    shaken = written_down(right.data, replace(right.model, process_noise=True), draws)
    assert shaken.loo().notes[0].code == "loo_interpolates"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gb.compare(right, shaken).loo()
    places = {w.message.args[0].code: w.filename for w in caught if w.category is gb.FitWarning}
    assert places["loo_favours_process_noise"] == __file__
