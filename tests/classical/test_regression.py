import json

import numpy as np
import pytest
from scipy import stats

import gause_bayes as gb

doubtful = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
TIMES, PLAIN = np.arange(12.0), gb.Model.plain()


def ricker(r, A, N0, pulse=None):
    """Counts on which the ordinary regression is exact."""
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
    summary = gb.fit_regression(table, PLAIN).summary(0.9)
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
    fit = gb.fit_regression(gb.datasets.load("paramecium").select("mixed"), PLAIN)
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
        community = gb.fit_regression(shared / f"data/series/{name}.csv", PLAIN).community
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
    assert gb.fit_regression(data, PLAIN).model.kind == "free"
    assert gb.fit_regression(data, "logistic").community.A[0, 1] == 0


def test_accelerating_growth_has_no_capacity(lab):
    data = lab.observe(TIMES, ricker([0.1], [[0.008]], [5]))
    fit, figures = lab.warned("regression_signs", gb.fit_regression, data, PLAIN)
    assert np.isnan(fit.summary().estimate["K[a]"]) and fit.predict([20]).estimate.isna().all()
    assert figures["labels"] == ["a[a,a]"]
    data = lab.observe(TIMES[:5], [[5], [6], [12], [13], [900]])
    assert (
        lab.warned("curves_blow_up", gb.fit_regression, data, PLAIN)[0]
        .predict()
        .estimate.isna()
        .any()
    )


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


def test_the_default_recovers_the_rates_of_continuous_cycles(lab):
    r, A, times = [0.8, -0.6], [[-0.002, -0.02], [0.006, -0.003]], np.arange(0, 20, 0.25)
    fit = gb.fit_regression(lab.observe(times, lab.solve(r, A, [200, 10], times)))
    assert fit.model.kind == "predation" and "instruments" in fit.methods()
    np.testing.assert_allclose(fit.community.A, A, rtol=0.02)


@doubtful
def test_reading_error_does_not_pass_for_crowding(lab):
    """Where a population is steady, the ordinary slope is -1 / K, whatever its ``r``."""
    rng, times, held = np.random.default_rng(0), np.arange(60.0), []
    curve = lab.solve([0.3], [[-0.003]], [10], times)
    for _ in range(20):
        data = lab.observe(times, rng.lognormal(np.log(curve), 0.3))
        rows = [gb.fit_regression(data, m).summary().loc["a[a,a]"] for m in ("auto", PLAIN)]
        held.append([row.lower < -0.003 < row.upper for row in rows])
    default, ordinary = np.sum(held, axis=0)
    assert default >= 17 and ordinary <= 10


@doubtful
def test_among_many_species_only_a_true_interaction_stands_out(lab):
    rng, times, A = np.random.default_rng(0), np.arange(8.0), -np.eye(5) / 200
    A[0, 1] = -0.004
    curves = [lab.solve(np.full(5, 0.7), A, rng.uniform(3, 100, 5), times) for _ in range(12)]
    data = lab.observe(times, *(rng.lognormal(np.log(curve), 0.1) for curve in curves))
    fit, raw = (gb.fit_regression(data, gb.Model("free", shrinkage=on)) for on in (True, False))
    terms, none = fit.summary().filter(regex=r"^a\[", axis=0), A == 0
    assert terms.upper["a[a,b]"] < 0
    assert ((terms.lower <= A.ravel()) & (A.ravel() <= terms.upper)).sum() >= 22
    assert np.abs(fit.community.A[none]).sum() < np.abs(raw.community.A[none]).sum()


def test_a_wrong_sign_within_its_error_is_flagged_without_a_warning():
    fit = gb.fit_regression(gb.datasets.load("hare_lynx"), "predation")
    row = fit.summary().loc["a[hare,hare]"]
    assert row.wrong_sign and row.lower < 0 < row.upper and not fit.warnings
