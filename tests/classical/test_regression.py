import json

import numpy as np
import pytest
from scipy import stats

import gause_bayes as gb

doubtful = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
TIMES = np.arange(12.0)


def ricker(r, A, N0, pulse=None):
    """Counts on which the regression is exact."""
    rows = [np.array(N0, dtype=float)]
    for time in TIMES[1:]:
        rows.append(rows[-1] * np.exp(r + np.array(A) @ rows[-1]))
        if pulse and time == pulse[0]:
            rows[-1][pulse[1]] += pulse[2]
    return np.array(rows)


def test_one_species_is_scipys_line():
    table = gb.datasets.table("yeast")
    N = table.yeast.to_numpy()
    line = stats.linregress(N[:-1], np.diff(np.log(N)) / np.diff(table.hour))
    summary = gb.fit_regression(table).summary(0.9)
    assert summary.estimate.tolist() == pytest.approx(
        [line.intercept, line.slope, -line.intercept / line.slope]
    )
    assert summary.sd[:2].tolist() == pytest.approx([line.intercept_stderr, line.stderr])
    t = stats.t.ppf(0.95, len(N) - 3)
    np.testing.assert_allclose(summary.upper - summary.estimate, t * summary.sd)
    # The error of the line's crossing point, as in calibration.
    x, K = N[:-1], summary.estimate["K[yeast]"]
    crossing = line.stderr / -line.slope * np.sqrt(x.var() + (K - x.mean()) ** 2)
    assert summary.sd["K[yeast]"] == pytest.approx(crossing)


def test_it_gives_gausers_starting_values():
    fit = gb.fit_regression(gb.datasets.load("paramecium").select("mixed"))
    expected = [
        0.86741068,
        0.73787868,
        -0.00228316389,
        -0.00212877708,
        -0.00186175017,
        -0.00393879547,
    ]
    np.testing.assert_allclose(fit.summary().estimate[:6], expected, rtol=1e-7)


@doubtful
def test_it_gives_gausers_starting_values_on_every_series(shared):
    reference = json.loads((shared / "reference/gauser_results.json").read_text())
    usable = {
        name: found["regression"] for name, found in reference.items() if "regression" in found
    }
    assert len(usable) >= 73
    for name, expected in usable.items():
        community = gb.fit_regression(shared / f"data/series/{name}.csv").community
        expected = np.nan_to_num(np.array(expected, dtype=float))
        np.testing.assert_allclose(np.append(community.r, community.A), expected, 1e-6, 1e-12, name)


def test_cultures_pulses_and_the_sampled_fraction(lab):
    r, A = [0.8, 0.6], [[-0.004, -0.003], [-0.002, -0.006]]
    cultures = [ricker(r, A, [5, 0]), ricker(r, A, [0, 5]), ricker(r, A, [5, 0], (4, 1, 20))]
    model = gb.Model.plain(sampled_fraction=0.5, pulses=[gb.Pulse(4, "b", culture="c2")])
    fit = gb.fit_regression(lab.observe(TIMES, *(c / 2 for c in cultures)), model)
    assert fit.model.kind == "competition"
    np.testing.assert_allclose(fit.community.A, A)
    curve = fit.predict().set_index(["culture", "time", "species"]).estimate
    assert curve["c2", 3, "b"] == 0
    assert [curve["c0", 0, "a"], curve["c2", 4, "b"]] == pytest.approx([5, 20])


def test_zeros_of_the_model_are_kept_and_its_signs_only_checked(lab):
    data = lab.observe(TIMES, ricker([0.8, 0.6], [[-0.004, 0.001], [-0.002, -0.006]], [5, 9]))
    summary = lab.warned("regression_signs", gb.fit_regression, data, "competition")[0].summary()
    assert summary.index[summary.wrong_sign].tolist() == ["a[a,b]"]
    assert gb.fit_regression(data).model.kind == "free"
    assert gb.fit_regression(data, "logistic").community.A[0, 1] == 0


def test_accelerating_growth_has_no_capacity(lab):
    data = lab.observe(TIMES, ricker([0.1], [[0.008]], [5]))
    fit, figures = lab.warned("regression_signs", gb.fit_regression, data)
    assert np.isnan(fit.summary().estimate["K[a]"]) and fit.predict([20]).estimate.isna().all()
    assert figures["labels"] == ["a[a,a]"]
    data = lab.observe(TIMES[:5], [[5], [6], [12], [13], [900]])
    assert lab.warned("curves_blow_up", gb.fit_regression, data)[0].predict().estimate.isna().any()


def test_what_the_steps_cannot_give(lab):
    data = gb.datasets.load("faking_gause").select(["y1_alone", "y2_alone"])
    fit, figures = lab.warned("undetermined", gb.fit_regression, data, "competition")
    assert figures["labels"] == ["a[y1,y2]", "a[y2,y1]"]
    row = fit.summary().loc["a[y1,y2]"]
    assert row.undetermined and row.sd == np.inf
    with pytest.raises(gb.DataError, match="two counts in a row"):
        gb.fit_regression(lab.observe(TIMES, (TIMES % 2)[:, None]))
    with pytest.raises(gb.DataError, match="process noise"):
        gb.fit_regression(data, gb.Model.plain(process_noise=True))
