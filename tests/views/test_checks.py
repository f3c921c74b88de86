from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.bayes.draws import NUTPIE, Draws
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

TIMES = np.arange(40) / 4
CURVE = 500 / (1 + 99 * np.exp(-TIMES))
COUNTS = CURVE * np.random.default_rng(0).lognormal(0, 0.2, len(TIMES))


def table(counts):
    return gb.read(pd.DataFrame({"time": TIMES, "x": counts}))


def exactly(value):
    return gb.Prior.between(value, value * (1 + 1e-9))


def band(panel, time):
    corners = panel.collections[0].get_paths()[0].vertices
    heights = corners[corners[:, 0] == time, 1]
    return heights.min(), heights.max()


def marked(panel, gid):
    return next(line for line in panel.lines if line.get_gid() == gid).get_xydata()


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def post():
    model = gb.Model.plain(noise="lognormal", priors={"r": gb.Prior.between(0.1, 10)})
    return gb.fit_bayes(table(COUNTS), model, seed=1, cores=1, progress=False)


@pytest.fixture(scope="module")
def large(written_down):
    """Over 100 parameters. The draws are the prior's, which is all that a figure needs."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(5, 9, (45, 5)), columns=list("vwxyz"))
    frame = frame.assign(time=np.tile([0, 1, 2], 15), culture=np.repeat(np.arange(15), 3))
    problem = make_problem(gb.read(frame), gb.Model.plain("competition"))
    draws = draw_prior(problem, priors_in_force(problem), 200, rng)
    fit = written_down(problem.data, problem.model, draws, chains=2)
    fit.sampled.convergence[fit.summary().index.get_loc("sigma[z]"), 0] = 1.5
    return fit


@pytest.mark.parametrize(
    ("noise", "family"),
    [
        ("lognormal", stats.lognorm(0.3, scale=CURVE[-1] / 2)),
        ("poisson", stats.poisson(CURVE[-1] / 2)),
    ],
)
def test_the_prior_band_is_that_of_new_counts(noise, family):
    priors = {"r": exactly(1), "K": exactly(500), "N0": exactly(5), "sigma": exactly(0.3)}
    model = gb.Model.plain(noise=noise, priors=priors, sampled_fraction=0.5)
    figure = gb.plot_prior_predictive(table(COUNTS.round()), model, prob=0.8)
    # Four standard errors of a decile among 1000 draws.
    np.testing.assert_allclose(family.cdf(band(figure.axes[0], TIMES[-1])), [0.1, 0.9], atol=0.04)
    assert " 0 of 1000 draws blow up." in figure.get_suptitle()


def test_draws_that_blow_up_are_counted():
    # With a > 0 the blow-up comes at log(1 + r / (a N0)) / r, so it is in time for a above this.
    edge = 0.1 / (5 * np.expm1(0.1 * TIMES[-1]))
    priors = {"r": exactly(0.1), "N0": exactly(5), "a": gb.Prior("Uniform", upper=4 * edge / 3)}
    figure = gb.plot_prior_predictive(table(COUNTS), gb.Model.plain(signs={"a": 1}, priors=priors))
    assert int(figure.get_suptitle().split()[2]) == pytest.approx(250, abs=55)
    priors["a"] = exactly(2 * edge)
    figure = gb.plot_prior_predictive(table(COUNTS), gb.Model.plain(signs={"a": 1}, priors=priors))
    assert "1000 of 1000" in figure.get_suptitle()


def test_a_count_outside_the_band_is_ringed(post, written_down):
    outlier = written_down(
        table(np.where(TIMES == 5, 5 * CURVE, CURVE)), post.model, post.record.draws
    )
    figure = outlier.plot_posterior_predictive()
    assert marked(figure.axes[0], "outside")[:, 0].tolist() == [5]
    assert "39 of 40 counts" in figure.get_suptitle()


def test_residuals_are_the_standardised_errors(post):
    by_time, by_fit, by_rank = post.plot_residuals().axes
    fitted, residuals = by_fit.lines[-1].get_data()
    sigma = post.summary().estimate["sigma[x]"]
    np.testing.assert_allclose(fitted, CURVE, rtol=0.25)
    np.testing.assert_allclose(residuals, np.log(COUNTS / fitted) / sigma, rtol=0.02)
    np.testing.assert_array_equal(by_time.lines[-1].get_xdata(), TIMES)
    assert stats.spearmanr(*by_rank.lines[-1].get_data()).statistic == pytest.approx(1)


def test_divergences_are_marked_where_they_happened(post):
    diverging = np.zeros_like(post.sampled.draws.diverging)
    diverging[2, 17] = True
    fit = replace(
        post,
        sampled=replace(
            post.sampled, draws=Draws(post.record.draws, {"diverging": diverging}, NUTPIE)
        ),
    )
    r, K = (post.idata.posterior[name].values[..., 0] for name in ("r", "K"))
    (panel,) = fit.plot_traces("r").axes
    np.testing.assert_array_equal(panel.lines[2].get_ydata(), r[2])
    assert marked(panel, "divergences")[:, 0].tolist() == [17]
    (panel,) = fit.plot_pairs(["r", "K[x]"]).axes
    assert marked(panel, "divergences").tolist() == [[r[2, 17], K[2, 17]]]


def test_the_prior_is_the_fits_own_and_the_posterior_lies_over_it(post, written_down):
    plain = replace(post.model, priors={})
    fit = written_down(post.data, plain, post.record.draws, priors=post.sampled.priors)
    (panel,) = fit.plot_prior_posterior("r").axes
    prior, posterior = (shape.get_paths()[0].vertices for shape in panel.collections)
    x, height = prior[prior[:, 1] > 0].T
    np.testing.assert_allclose(height, np.exp(-0.5 * (1.96 * np.log10(x)) ** 2), atol=0.08)
    row = post.summary(0.5).loc["r[x]"]
    assert row.lower < posterior[posterior[:, 1].argmax(), 0] < row.upper


@pytest.mark.slow
def test_many_parameters_are_cut_down_to_those_that_matter(large, written_down):
    assert len(large.summary()) > 100
    traces = large.plot_traces()
    assert len(traces.axes) == 16
    assert "sigma[z]" in [panel.get_ylabel() for panel in traces.axes]
    assert len(large.plot_pairs().axes) == 15
    narrowed = replace(
        large.record.draws, r=large.record.draws.median().r * large.record.draws.r**0.01
    )
    shown = [
        p.get_xlabel()
        for p in written_down(large.data, large.model, narrowed).plot_prior_posterior().axes
    ]
    assert len(shown) == 16
    assert not any(name.startswith("r[") for name in shown)
    assert len(large.plot_traces(["r", "r[v]", "K[z]"]).axes) == 6
    assert "first 12 of 15 cultures" in large.plot_posterior_predictive().get_suptitle()
    assert large.plot_prior_predictive("14").axes[0].get_title("left") == "14"


def test_bad_choices_are_explained(post, large):
    for call, reason in [
        (lambda: post.plot_traces("r[y]"), r"nearest labels are: r\[x\]"),
        (lambda: post.plot_prior_posterior([]), "parameters is empty"),
        (lambda: post.plot_pairs("r"), "2 to 12 parameters, not 1"),
        (lambda: large.plot_pairs("a"), "not 25"),
        (lambda: post.plot_residuals(prob=95), "prob is 95"),
        (lambda: large.plot_posterior_predictive("jar"), "no culture 'jar'"),
        (lambda: gb.plot_prior_predictive(gb.datasets.load("hare_lynx")), "Name the kind"),
    ]:
        with pytest.raises(gb.DataError, match=reason):
            call()
    assert not plt.get_fignums()
