"""Totals, uncounted species, shares and instruments."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import as_model
from gause_bayes.problem.problem import make_problem

R, A = np.array([1.0, 0.7]), np.array([[-0.002, -0.001], [-0.0012, -0.002]])
STARTS = {"x": [10, 0], "y": [0, 10], "even": [10, 10], "uneven": [40, 4]}
TIMES, RATES = np.arange(15.0), ["r[x]", "r[y]", "a[x,x]", "a[x,y]", "a[y,x]", "a[y,y]"]
MIXED = {"even": ["x", "y"], "uneven": ["x", "y"]}


@pytest.fixture
def exact(lab):
    return lab.table(TIMES, {c: lab.solve(R, A, N0, TIMES) for c, N0 in STARTS.items()})


def check_rates(fit):
    np.testing.assert_allclose(fit.summary().estimate[RATES], [*R, *A.ravel()], rtol=1e-3)
    assert fit.goodness_of_fit() == pytest.approx(1)


@pytest.mark.parametrize(
    ("before", "starts"),
    [
        ({"od": 5}, ["N0[x]", "N0[y]"]),
        ({"od": 5, "x": 0}, ["N0[y]"]),
        ({"od": 5, "x": 3}, ["N0[x]"]),
        ({"od": 0}, []),
    ],
)
def test_a_total_from_before_the_pulses_needs_founders(before, starts):
    rows = [{"day": 0, **before}, *({"day": day, "od": 9 * day, "x": day} for day in (2, 3, 4))]
    data = gb.read(pd.DataFrame(rows), species="x", total="od", present=["x", "y"])
    problem = make_problem(
        data, gb.Model.plain("competition", pulses=[gb.Pulse(1, n, 2) for n in "xy"])
    )
    assert [str(row.label) for row in problem.table.rows if row.group == "N0"] == starts
    assert any("absent until a pulse: y" in note for note in problem.notes) == (
        "N0[y]" not in starts
    )


def bayes(lab, name):
    data, model, truth = lab.EXPERIMENTS[name](np.random.default_rng(0))
    model = replace(as_model(model), process_noise=False, replicates="identical")
    model = replace(model, noise="sqrt") if model.noise == "auto" else model
    return gb.fit_bayes(data, model, seed=0, progress=False), pd.Series(truth)


def test_least_squares_takes_totals_with_a_blank(lab, exact):
    frame = exact.assign(OD=exact.x + exact.y + 30).drop(columns=["x", "y"])
    data = gb.read(frame, total="OD", present=MIXED | {"x": ["x"], "y": ["y"]}, culture="culture")
    starts = {"N0[even,x]": 10, "N0[even,y]": 10, "N0[uneven,x]": 40, "N0[uneven,y]": 4}
    fit = gb.fit_least_squares(data, gb.Model.plain("competition", baseline=True, fixed=starts))
    check_rates(fit)
    assert fit.summary().estimate["baseline[total]"] == pytest.approx(30, rel=1e-4)
    hidden = fit.predict().query("culture == 'uneven' and species == 'y'").estimate
    np.testing.assert_allclose(hidden, exact.query("culture == 'uneven'").y, rtol=1e-3)


def test_least_squares_takes_fractions_and_known_blanks(lab, exact):
    part = np.resize([0.1, 1, 0.4], len(exact))
    frame = exact.assign(
        part=part, x=exact.x * part * 0.5 + 7 * (exact.x > 0), y=exact.y * part * 0.5
    )
    model = gb.Model.plain("competition", baseline={"x": 7}, sampled_fraction=0.5)
    check_rates(gb.fit_least_squares(lab.read(frame, fraction="part"), model))


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_least_squares_on_fractions_is_that_on_the_counts_divided_by_them(lab):
    data = lab.own_fractions(np.random.default_rng(0)).data
    divided = data.to_frame().eval("abundance = abundance / fraction").drop(columns="fraction")
    model = gb.Model.plain("competition")
    found, expected = (gb.fit_least_squares(x, model).summary() for x in (data, divided))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def test_a_new_share_is_not_multiplied_by_the_blank_of_its_total(lab, exact, written_down):
    data = lab.read(exact.assign(OD=exact.x + exact.y + 40), relative=True, total="OD")
    given = R, A, list(STARTS.values()), [], [0, 0, 1e-4, 1e-4]
    draws = Parameters(*(np.array([x], float) for x in given), baseline=np.array([[0, 0, 40.0, 0]]))
    post = written_down(data, gb.Model.plain("competition", baseline=40), draws)
    found = post.predict([0], interval="count").query("culture == 'uneven'").estimate
    assert found.tolist() == pytest.approx(STARTS["uneven"], rel=0.01)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_reading_with_a_huge_known_error_is_ignored(lab, exact):
    frame = exact.assign(se=1.0)
    frame.loc[5, ["x", "se"]] = 900, 1e6
    fit = gb.fit_least_squares(lab.read(frame, sd="se"), "competition")
    np.testing.assert_allclose(fit.summary().estimate[RATES], [*R, *A.ravel()], rtol=1e-3)


def test_known_errors_leave_no_sigma_and_warn_if_they_are_too_small(lab):
    post, _ = bayes(lab, "known_errors")
    assert not post.warnings and "sigma" not in "".join(post.summary().index)
    frame = post.data.to_frame().eval("sd = sd / 3")
    data = gb.read(frame, time="time", species="species", value="abundance", sd="sd")
    with pytest.warns(gb.FitWarning, match="times as wide as the known errors allow"):
        gb.fit_bayes(data, gb.Model.plain("competition"), seed=0, progress=False)


def test_a_predator_that_went_uncounted_in_one_tube_is_still_there(lab):
    post, truth = bayes(lab, "uncounted")
    table = post.summary(0.999).loc[truth.index]
    assert (table.lower < truth).all() and (truth < table.upper).all()
    fit = gb.fit_least_squares(post.data, "predation")
    np.testing.assert_allclose(fit.summary().estimate[["r[x]", "r[y]"]], truth[:2], rtol=0.15)
    hidden = post.predict().query("culture == '2' and species == 'y'")
    assert len(hidden) == 30 and (hidden.lower < hidden.upper).all()
    assert any("Present but not counted" in note and "y in '2'" in note for note in post.notes)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_species_that_nothing_measures_has_no_unit_until_its_start_is_known(lab):
    data, _, truth = lab.never_counted(np.random.default_rng(0))
    fit = gb.fit_least_squares(data, "predation")
    assert fit.summary().undetermined[["a[x,y]", "N0[1,y]"]].all()
    assert np.isinf(fit.predict().query("species == 'y'").upper).all()
    assert any("has no unit" in note and "a[x,y]" in note for note in fit.notes)
    fit = gb.fit_least_squares(data, gb.Model.plain("predation", fixed={"N0[1,y]": 20}))
    row = fit.summary(0.999).loc["a[x,y]"]
    assert not row.undetermined and row.lower < truth["a[x,y]"] < row.upper


def test_reads_with_totals_give_absolute_rates_and_leave_out_whole_samples(lab):
    post, truth = bayes(lab, "reads_with_totals")
    table, truth = post.summary(0.999), truth.filter(regex=r"^[rK]\[")
    assert post.diagnostics.ok and (table.lower[truth.index] < truth).all()
    assert (truth < table.upper[truth.index]).all()
    left_out = post.loo().pointwise.species.value_counts().to_dict()
    assert left_out == {"shares": 60, "total": 60}
    assert post.idata["log_likelihood"]["abundance"].shape == (4, 1000, 120)
    new = post.idata["posterior_predictive"]["abundance"][0, 0].to_numpy()
    sums = post.data.to_frame().assign(new=new).query("species != 'total'")
    sums = sums.groupby(["culture", "time"])[["abundance", "new"]].sum()
    assert sums.abundance.equals(sums.new)
    with pytest.raises(gb.DataError, match=r"not\. Use gb\.fit_bayes"):
        gb.fit_least_squares(post.data)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_shares_alone_give_differences_and_shares(lab):
    rng, grow = np.random.default_rng(0), np.exp(np.outer(TIMES, [0.9, 0.5])) * [0.05, 0.95]
    reads = rng.multinomial(2000, grow / grow.sum(axis=1, keepdims=True))
    data = lab.read(lab.table(TIMES, {"tube": reads}), relative=True)
    post = gb.fit_bayes(data, gb.Model.plain("logistic", signs={"a": 0}), seed=0, progress=False)
    assert post.summary().uninformed[["r[x]", "r[y]"]].all()
    assert any(
        "cannot tell how fast" in note and "r[x] − r[y] = 0.4" in note for note in post.notes
    )
    row = post.derived(0.999).loc["rate_difference[x,y]"]
    assert 0.35 < row.lower < 0.4 < row.upper < 0.45
    found = post.predict([0, 5], N0=[500, 500]).query("time == 5").estimate
    assert found.tolist() == pytest.approx([1 / (1 + np.exp(-2)), 1 / (1 + np.exp(2))], abs=0.01)
    with pytest.raises(gb.DataError, match="say nothing of abundance"):
        post.predict(relative=False)


@pytest.mark.parametrize("method", [gb.fit_least_squares, gb.fit_bayes])
@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_plate_with_its_blank_left_in(method):
    data = gb.read(Path(__file__).parents[1] / "reading/cases/plate_times_down.xlsx")
    model = gb.Model.plain("logistic", baseline=True)
    for well, r in {"A1": 0.6, "A2": 0.6, "A3": 0.3, "B1": 0.45, "B2": 0.4}.items():
        found = method(data.select(well), model).summary().estimate
        assert found.filter(regex=r"^r\[").item() == pytest.approx(r, rel=0.1)
        assert found.filter(like="baseline").item() == pytest.approx(0.09, rel=0.1)


@pytest.mark.parametrize(
    "reading, options, message",
    [
        ({"relative": True}, {"baseline": True}, "Shares have no blank"),
        ({"relative": True}, {"noise": {"shares": "poisson"}}, "Shares cannot have poisson"),
        ({"relative": True}, {"noise": {"x": "normal"}}, "names 'x'.*read are: shares"),
        ({"sd": "se"}, {"noise": "poisson"}, "error follows from its size"),
        ({}, {"noise": {"y": "poisson"}}, "whole numbers.*'y' is"),
        ({}, {"baseline": {"total": True}}, "baseline names 'total'"),
        ({}, {"baseline": True, "fixed": {"N0": "first"}}, "includes an unknown blank"),
    ],
)
def test_instruments_that_do_not_suit_the_data(lab, exact, reading, options, message):
    data = lab.read(exact.assign(se=1.0), **reading)
    with pytest.raises(gb.DataError, match=message):
        gb.fit_bayes(data, gb.Model.plain("competition", **options))


@pytest.mark.parametrize("method", [gb.fit_regression, gb.gause.parabola])
def test_methods_that_need_plain_counts_say_so(lab, method):
    with pytest.raises(gb.DataError, match="needs plain counts"):
        method(lab.totals(np.random.default_rng(0)).data)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_total_alone_cannot_tell_two_species_apart(lab):
    data = lab.totals(np.random.default_rng(0)).data.select("even")
    fit = gb.fit_least_squares(data, "competition")
    assert fit.summary().undetermined.all() and any("never apart" in text for text in fit.notes)


@pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")
def test_a_species_that_is_present_but_always_zero_is_saved_as_present(lab, exact, tmp_path):
    data = lab.read(exact.query("culture == 'x'"), present=["x", "y"])
    gb.fit_least_squares(data, "competition").save(tmp_path / "fit.nc")
    assert gb.load(tmp_path / "fit.nc").data.to_frame().equals(data.to_frame())
