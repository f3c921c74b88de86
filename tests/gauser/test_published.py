"""Table 2 of gauseR's paper, and some of its series. benchmarks/gauser_parity.py runs all 85."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import gause_bayes as gb
from gause_bayes import gauser

pytestmark = [
    pytest.mark.usefixtures("shared"),
    pytest.mark.filterwarnings("ignore::gause_bayes.base.errors.FitWarning"),
]


def assert_printed(values, printed):
    """Each value rounds to the figure that the paper prints."""
    figures = printed.split()
    digits = [len(figure.partition(".")[2]) for figure in figures]
    assert [f"{value:.{n}f}" for value, n in zip(values, digits, strict=True)] == figures


def test_table_2a_logistic():
    rows = gb.datasets.table("gause_1934_science_f02_03").query("Treatment == 'Pc'")
    best, covariance = curve_fit(
        gauser.get_logistic, rows["Day"], rows["Volume_Species1"], p0=[0.5, 1, 200]
    )
    assert_printed(best[:2], "0.22 0.96")
    assert best[2] == pytest.approx(202.31, abs=0.01)  # The exact optimum is at 202.3046.
    assert_printed(np.sqrt(np.diag(covariance)), "0.18 0.12 3.03")


def test_table_2b_competition():
    rows = gb.datasets.table("gause_1934_science_f02_03").query("Treatment == 'Mixture'")
    fit = gauser.gause_wrapper(rows["Day"], rows.filter(like="Volume"), doplot=False)
    assert_printed(fit.parameter_intervals["mu"], "1.60 1.63 1.26 1.03 -0.005 -0.008 -0.002 -0.007")


def test_table_2c_predation():
    rows = gb.datasets.table("gause_1934_book_f32")
    time, counts = rows["Day"], rows.filter(like="Individuals")
    start = gauser.gause_wrapper(time, counts, doplot=False, doopt=False)
    # The paper misprints the first as 0.10.
    assert_printed(start.parameter_intervals["mu"].iloc[2:], "1.00 -0.07 -0.02 -0.07 0.04 -0.03")
    fit = gauser.gause_wrapper(time, counts, N_starting=(4, 0.1), doplot=False)
    assert_printed(fit.parameter_intervals["mu"], "1.66 0.12 1.10 -0.89 -0.013 -0.08 0.08 -0.002")


def fit_series(shared, name):
    counts = pd.read_csv(shared / f"data/series/{name}.csv")
    return gauser.gause_wrapper(counts.pop("time"), counts, doplot=False)


# Uneven times, gaps, a blow-up on the way, and three species.
@pytest.mark.parametrize(
    "name", ["book_f09", "book_f22__Mixture", "AnE_t03__7", "mclaren_1994_f03"]
)
def test_series_match_r(shared, name):
    expected = json.loads((shared / "reference/gauser_results.json").read_text())[name]
    assert_allclose(fit_series(shared, name).parameter_intervals["mu"], expected["mu"], rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "message"), [("AnE_f01__Millet", "value for a12:"), ("AnE_t03__12", "blows up")]
)
def test_a_clear_error_where_r_crashes(shared, name, message):
    with pytest.raises(gb.DataError, match=message):
        fit_series(shared, name)
