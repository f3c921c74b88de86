"""An interval of a fixed sign reaches 0 just where that of a free one would hold it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters

DATA = gb.read(pd.DataFrame({"time": range(4), "x": [1, 2, 4, 8], "y": [1, 2, 4, 8]}))
LEVELS = (np.arange(4000) + 0.5) / 4000


@pytest.fixture
def posterior(written_down):
    def make(magnitudes):
        """Competitors in which these are the draws of both effects on x."""
        A, ones = -np.ones((4000, 2, 2)), np.ones((4000, 2))
        A[:, 0] *= magnitudes[:, None]
        draws = Parameters(ones, A, ones[:, None], ones[:, :0], sigma=ones)
        return written_down(DATA, gb.Model.plain("competition"), draws)

    return make


@pytest.mark.parametrize("prob", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("margin", [-1.2, -0.15, 0.15, 5])
def test_a_normal_estimate_that_is_cut_at_zero(posterior, prob, margin):
    z = stats.norm.ppf((1 + prob) / 2) + margin
    truth = stats.truncnorm(-z, np.inf, loc=z)
    post, (low, high) = posterior(truth.ppf(LEVELS)), truth.interval(prob)
    near, far = (0, np.inf) if margin < 0 else (low, 1 / low)
    for table in (post.summary(prob), post.at().summary(prob)):
        limits = table[["lower", "upper"]]
        np.testing.assert_allclose(limits.loc["a[x,y]"], [-high, -near], rtol=0.03)
        np.testing.assert_allclose(limits.loc["K[x]"], [1 / high, far], rtol=0.03)
    assert post.interactions(prob).upper["a[x,y]"] == pytest.approx(-near, rel=0.03)


def test_an_effect_that_is_only_wide_in_logs_does_not_reach_zero(posterior):
    assert posterior(stats.lognorm(2).ppf(LEVELS)).summary().upper["a[x,y]"] < 0
