import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gause_bayes as gb

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
STATISTICS = ["estimate", "sd", "lower", "upper"]


@pytest.fixture(scope="module")
def data():
    return gb.datasets.load("faking_gause")


@pytest.fixture(scope="module")
def fit(data):
    return gb.fit_least_squares(data, "competition")


def test_table_holds_each_summary_at_one_probability(data, fit):
    fits = gb.fit_regression(data), fit, gb.gause.line(data), gb.gause.two_stages(data)
    comparison = gb.compare(*fits, prob=0.8)
    names = ["regression", "least squares", "Gause's line", "Gause's two stages"]
    assert list(comparison.fits) == names
    for name, one in zip(names, fits, strict=True):
        expected = one.summary(0.8)[STATISTICS]
        np.testing.assert_array_equal(comparison.table[name].loc[expected.index], expected)
    assert comparison.table["Gause's line"].loc["alpha[y1,y2]"].isna().all()
    assert "80% intervals" in repr(comparison) and "alpha[y2,y1]" in repr(comparison)


def test_fits_of_one_method_are_told_apart(data, fit):
    mixture = gb.fit_least_squares(data.select("mixed"), "competition")
    comparison = gb.compare(fit, mixture)
    assert list(comparison.fits) == ["least squares (3 cultures)", "least squares (mixed)"]
    assert comparison.table.loc["N0[mixed,y1]"].notna().all()
    assert list(gb.compare([fit, fit]).fits) == ["least squares (1)", "least squares (2)"]
    assert list(gb.compare(fit, mixture, names=["all", "one"]).fits) == ["all", "one"]


@pytest.mark.parametrize("signs", [None, [1, 1, -1, 0, -1, -1]])
def test_gausers_intervals_are_stretched_to_the_same_probability(fit, signs):
    mixed = gb.datasets.table("faking_gause").query("culture == 'mixed'")
    counts = mixed[["y2", "y1"]].to_numpy()
    result = gb.gauser.gause_wrapper(mixed.day, counts, doplot=False, parm_signs=signs)
    theirs = result.parameter_intervals.loc[["N10", "r2", "a21"]]
    rows = ["N0[mixed,y2]", "r[y1]", "a[y1,y2]"]
    for z in (1, 2):
        ours = gb.compare(result, fit, prob=2 * stats.norm.cdf(z) - 1).table["gauseR"].loc[rows]
        np.testing.assert_allclose(ours.estimate, theirs.mu)
        np.testing.assert_allclose(ours.lower, theirs.mu * (theirs.lower_sd / theirs.mu) ** z)
        np.testing.assert_allclose(ours.upper, theirs.mu * (theirs.upper_sd / theirs.mu) ** z)


def test_gausers_starting_values_have_no_intervals():
    yeast = gb.datasets.table("yeast")
    result = gb.gauser.gause_wrapper(yeast.hour, yeast[["yeast"]], doplot=False, doopt=False)
    comparison = gb.compare(result, gb.fit_regression(yeast, gb.Model.plain()))
    row = comparison.table.loc["K[yeast]"]
    assert row["gauseR", "estimate"] == pytest.approx(row["regression", "estimate"])
    assert np.isnan(row["gauseR", "lower"]) and "not optimised" in repr(comparison)


def test_names_stay_text_in_a_notebook(fit):
    page = gb.compare(fit, names=["<script>$x$"])._repr_html_()
    assert "<script>" not in page and "$x$" not in page and "&lt;script&gt;" in page


def test_bad_arguments(fit):
    with pytest.raises(gb.DataError, match="nothing to compare"):
        gb.compare()
    with pytest.raises(gb.DataError, match="DataFrame cannot be compared"):
        gb.compare(fit, pd.DataFrame())
    with pytest.raises(gb.DataError, match="prob"):
        gb.compare(fit, prob=95)
    with pytest.raises(gb.DataError, match="2 different names"):
        gb.compare(fit, fit, names=["same", "same"])
