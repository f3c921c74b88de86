"""The default intervals of least squares, on logistic cultures made from the closed form."""

import numpy as np
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.classical.scatter.components import CULTURE, READING, Block, sandwich

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
TIMES, TRUTH = np.arange(20.0), {"r[a]": 0.7, "K[a]": 400}


def culture(rng, shocks=0.0, difference=0.0, times=TIMES):
    (r, K), N = rng.lognormal(np.log([*TRUTH.values()]), difference), [12.0]
    for gap in np.diff(times):
        grown = K / (1 + (K / N[-1] - 1) * np.exp(-r * gap))
        N.append(rng.lognormal(np.log(grown), shocks * np.sqrt(gap)))
    return rng.poisson(N)[:, None]


@pytest.mark.parametrize("in_a_bin", [1, 4])
def test_the_mean_of_groups_that_differ_has_the_error_of_their_means(in_a_bin):
    rng = np.random.default_rng(0)
    values = rng.normal(rng.normal(0, 3, (30, 1)), 1, (30, 12))
    ones, bins = np.ones((12, 1)), np.arange(12) // in_a_bin
    sources = {(READING, None): ones[:, 0]}, {(CULTURE, None): ones}
    blocks = [Block(np.array([0]), ones, row, bins, *sources) for row in values - values.mean()]
    root = np.array([[values.size**-0.5]])
    mixing, dof = sandwich(blocks, root, root)
    assert abs(root @ mixing).item() == pytest.approx(stats.sem(values.mean(axis=1)), rel=0.02)
    assert dof.item() == pytest.approx(29, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cultures", "shocks", "difference"), [(1, 0, 0), (1, 0.1, 0), (5, 0, 0.15), (5, 0.1, 0.15)]
)
def test_default_intervals_cover_the_truth(lab, cultures, shocks, difference):
    rng, held = np.random.default_rng(0), []
    for _ in range(50):
        data = lab.observe(TIMES, *(culture(rng, shocks, difference) for _ in range(cultures)))
        summary = gb.fit_least_squares(data, "logistic").summary()
        held += [summary.lower[x] < value < summary.upper[x] for x, value in TRUTH.items()]
    assert np.mean(held) >= 0.85


def test_each_setting_widens_the_error_for_its_own_source_and_moves_no_estimate(lab):
    rng = np.random.default_rng(0)
    data = lab.observe(TIMES, *(culture(rng, difference=0.2) for _ in range(8)))
    plain, unequal, differing = (
        gb.fit_least_squares(data, gb.Model.plain("logistic", **settings))
        for settings in ({}, {"noise": "auto"}, {"replicates": "auto"})
    )
    assert (plain.intervals, differing.intervals) == ("hessian", "auto")
    assert "differences between cultures" in differing.methods()
    np.testing.assert_array_equal(differing.estimates, plain.estimates)
    K = plain.labels.index("K[a]")
    plateaus = [culture.values[12:].mean() for culture in data.series]
    bias = stats.gmean(plateaus) - plain.estimates[K]  # The objective favours the low cultures.
    assert differing.sd[K] == pytest.approx(np.hypot(stats.sem(plateaus), bias), rel=0.3)
    assert differing.dof[K] < 10 and unequal.sd[K] < differing.sd[K]
    assert plain.sd[K] == gb.fit_least_squares(data, "logistic", intervals="hessian").sd[K]
    late = differing.predict([60]).iloc[0]
    assert late.upper - late.estimate > 2 * differing.sd[K]


def test_a_long_series_has_the_error_of_the_mean_of_its_wandering(lab):
    """Near K, log abundance is an Ornstein–Uhlenbeck process, whose mean has sd σ / (r √T)."""
    times = np.linspace(0, 200, 2000)
    data = lab.observe(times, culture(np.random.default_rng(0), 0.1, times=times))
    fit = gb.fit_least_squares(data, "logistic")
    assert fit.summary().sd["K[a]"] == pytest.approx(400 * 0.1 / (0.7 * np.sqrt(195)), rel=0.35)
    assert "process_noise" not in [x.code for x in fit.notes + fit.warnings]


def test_a_contrast_is_measured_against_the_differences_between_replicates(flasks):
    data, vary = flasks(rates=(0.6, 0.6), copies=4, sd=0.2), {"K": "treatment"}
    default, plain = (
        gb.fit_least_squares(data, model("logistic", vary=vary)).contrast("treatment").iloc[0]
        for model in (gb.Model, gb.Model.plain)
    )
    assert default.estimate == plain.estimate
    assert np.log(default.upper / default.lower) > 2 * np.log(plain.upper / plain.lower)
