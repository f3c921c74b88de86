"""Series that rise at once, and series that die off."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.checks.series import declines
from gause_bayes.problem.problem import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
HERE, LOGISTIC = Path(__file__).parent, gb.Model.plain("logistic")


def codes(fit):
    return {finding.code for finding in fit.warnings + fit.notes}


@pytest.mark.parametrize("cultures", [None, "j1"])
def test_a_rise_within_the_first_few_counts_is_not_flat(cultures):
    fit = gb.fit_least_squares(gb.read(HERE / "early_rise.csv").select(cultures), LOGISTIC)
    assert not codes(fit) & {"flat_series", "flat_culture"}
    assert fit.summary().estimate["K[ciliate]"] == pytest.approx(900, rel=0.15)


def test_a_decline_is_named_and_its_remedy_gives_the_truth():
    data = gb.read(HERE / "decline.csv")
    (finding,) = declines(make_problem(data, LOGISTIC)).warnings
    assert "data.select(times=(0, 16))" in finding.remedy
    fit = gb.fit_least_squares(data.select(times=(0, finding.figures["time"])), LOGISTIC)
    assert fit.summary().estimate[["r[OD]", "K[OD]"]].tolist() == pytest.approx([0.6, 1.2], 0.02)
    assert "decline" not in codes(fit)


def test_wandering_and_a_fall_from_above_k_are_no_declines():
    rng, x, rows = np.random.default_rng(0), np.log(np.repeat([0.02, 5], 50)), []
    for step in range(250):
        if step % 10 == 0:
            counts = np.exp(x + rng.normal(0, 0.1, len(x)))
            rows.append(pd.DataFrame({"culture": range(len(x)), "time": step / 10, "x": counts}))
        x = x + 0.05 * (1 - np.exp(x)) + 0.1 * rng.normal(0, 0.1**0.5, len(x))
    data = gb.read(pd.concat(rows), time="time", culture="culture")
    warnings = declines(make_problem(data, LOGISTIC)).warnings
    assert sum(len(finding.figures["cultures"]) for finding in warnings) <= 3


@pytest.mark.parametrize("method", [gb.fit_least_squares, gb.fit_regression, gb.fit_bayes])
def test_eighty_wells_taken_for_species_are_refused(method):
    wells = np.random.default_rng(0).uniform(0.1, 1, (10, 80))
    names = [f"well {k}" for k in range(80)]
    data = gb.read(pd.DataFrame(wells, columns=names).assign(time=range(10)), species=names)
    with pytest.raises(gb.DataError, match="80 species"):
        method(data)
