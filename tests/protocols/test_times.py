"""Times that were rounded, or given in the wrong unit."""

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.checks.preparation import as_fitted
from gause_bayes.experiment.design import make_design

R, K = 1.5, 500.0
THIRDS = np.arange(31) / 3
#: Counts and events at the same moments, as each might be written down.
WRITTEN = {
    "spreadsheet, late": (THIRDS + 5.8e-11, THIRDS),
    "spreadsheet, early": (THIRDS - 5.8e-11, THIRDS),
    "a billionth": (THIRDS + 1e-9, THIRDS),
    "single precision": (THIRDS.astype(np.float32).astype(float), THIRDS),
    "typed counts": (THIRDS.round(4), THIRDS),
    "typed events": (THIRDS, THIRDS.round(4)),
    "both typed": (THIRDS.round(6), THIRDS.round(3)),
    "cut short": (THIRDS, np.floor(THIRDS * 1e4 + 1e-6) / 1e4),
    "two decimals": (THIRDS, THIRDS.round(2)),
}
TRANSFERS, PULSES = [4, 11, 18], [8, 22, 27]


def counts():
    """The logistic formula, from one count to the next."""
    N = [5.0]
    for k in range(1, len(THIRDS)):
        before = N[-1] * (0.05 if k - 1 in TRANSFERS else 1)
        N.append(K / (1 + (K / before - 1) * np.exp(-R / 3)) + 100 * (k in PULSES))
    return np.array(N)


def events(times):
    pulses = [gb.Pulse(time, "x", 100) for time in times[PULSES]]
    return {"transfers": [gb.Transfer(times[TRANSFERS], 0.05)], "pulses": pulses}


def table(times, name="time"):
    return gb.read(pd.DataFrame({name: times, "x": counts()[: len(times)]}), time=name)


def fitted(data, **settings):
    return gb.fit_least_squares(data, gb.Model.plain("logistic", **settings))


@pytest.mark.parametrize("way", WRITTEN)
def test_rounding_leaves_each_count_on_its_side_of_an_event(way):
    counted, typed = WRITTEN[way]
    estimate = fitted(table(counted), **events(typed)).summary().estimate
    assert estimate[["r[x]", "K[x]"]].tolist() == pytest.approx([R, K], rel=1e-4)


@pytest.mark.parametrize("way", WRITTEN)
def test_rounded_output_times_go_back_to_their_events(way):
    asked, typed = WRITTEN[way]
    data = gb.read(pd.DataFrame({"time": [0, 0.1, 0.2], "x": [5, 6, 7]}))
    (plan,) = make_design(data, gb.Model.plain("logistic", **events(typed))).cultures
    moved = plan.on_events(asked)
    if way != "a billionth":  # From the user, that is meant.
        assert (moved[TRANSFERS] <= typed[TRANSFERS]).all()
    assert (moved[PULSES] >= typed[PULSES]).all() and np.abs(moved - asked).max() < 0.004


@pytest.mark.parametrize("way", WRITTEN)
def test_a_simulation_counts_on_the_right_side_of_each_event(way):
    counted, typed = WRITTEN[way]
    data = gb.simulate(
        gb.Community([R], [[-R / K]], ["x"]), [5], counted, noise=None, **events(typed)
    )
    np.testing.assert_allclose(data.series[0].values[:, 0], counts(), rtol=1e-3)


def test_a_saved_fit_keeps_the_times_that_were_used(tmp_path):
    fit = fitted(table(THIRDS + 5.8e-11), **events(THIRDS))
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(gb.load(tmp_path / "fit.nc").predict().estimate, counts(), rtol=1e-4)


def test_cultures_whose_times_are_rounded_differently():
    errors = {"a": 5.8e-11, "b": -5.8e-11, "c": 0.0}
    parts = [
        pd.DataFrame({"culture": c, "time": THIRDS + error, "x": counts()})
        for c, error in errors.items()
    ]
    estimate = fitted(gb.read(pd.concat(parts)), **events(THIRDS)).summary().estimate
    assert estimate[["r[x]", "K[x]"]].tolist() == pytest.approx([R, K], rel=1e-4)


@pytest.mark.parametrize(
    "count, event",
    [(3, 3 + 1e-9), (3, 3.001), (1.25, 1.251), (3.006, 3.01), (3.000001, 3), (5 / 3, 5 / 3 + 1e-6)],
)
def test_an_offset_that_is_meant_stays(count, event):
    model = gb.Model.plain(transfers=gb.Transfer(event, 0.5), pulses=gb.Pulse(event, "x", 1))
    assert as_fitted(table([0, count, 5, 8]), model)[0] == model


def test_a_moved_pulse_keeps_its_prior_and_a_visible_move_is_noted():
    prior, data = gb.Prior.between(50, 200), table(THIRDS)
    given = gb.Model.plain(pulses=gb.Pulse(2.6667, "x"), priors={"pulse[2.6667,x]": prior})
    model, findings = as_fitted(data, given)
    assert model.priors == {"pulse[2.66666666667,x]": prior}
    assert [(x.code, x.figures) for x in findings.notes] == [("times_rounded", {"times": [2.6667]})]
    again, findings = as_fitted(data, model)
    assert again == model and not findings.notes


def test_a_start_and_a_perturbation_are_rounded_too():
    data = table(THIRDS[1:])
    fit = fitted(data, start=0.3333, **events(THIRDS + 1 / 3))
    assert fit.model.start == 1 / 3
    with pytest.raises(gb.DataError, match="cannot be estimated"):
        fitted(table(THIRDS + 5.8e-11), perturbations=gb.Perturbation("drug", 10, 12))


@pytest.mark.parametrize("hours", [range(24, 241, 24), range(0, 240, 48)])
def test_hours_for_a_table_in_days(hours):
    model = gb.Model.plain(transfers=gb.Transfer(hours, 0.5))
    with pytest.raises(gb.DataError, match="Divide them by 24"):
        as_fitted(table(THIRDS, "Day"), model)
    with pytest.warns(gb.FitWarning):
        fit = gb.fit_least_squares(table(THIRDS), model)
    assert "events_late" in [x.code for x in fit.warnings]


@pytest.mark.parametrize(
    "settings, notes, warnings",
    [
        ({"pulses": gb.Pulse(72, "x", 5)}, [], ["events_late"]),
        ({"transfers": gb.Transfer(np.arange(1, 11) / 24, 0.5)}, [], ["events_early"]),
        ({"transfers": gb.Transfer(range(11, 60), 0.5)}, ["events_late"], []),
        ({"transfers": gb.Transfer(range(1, 365), 0.5)}, [], []),
        ({"transfers": gb.Transfer(0, 0.5)}, [], []),
    ],
)
def test_events_that_miss_the_counts(settings, notes, warnings):
    findings = as_fitted(table(THIRDS, "day"), gb.Model.plain(**settings))[1]
    assert [x.code for x in findings.notes] == notes
    assert [x.code for x in findings.warnings] == warnings


@pytest.mark.parametrize(
    ("before", "noted"),
    [([0, 2, 0], True), ([0, 0, 0], False), ([0, 90, 0], False), ([2] * 3, False)],
)
def test_stray_counts_before_a_pulse_are_noted(before, noted):
    table = pd.DataFrame(
        {"day": range(6), "x": [9, 20, 40, 50, 40, 30], "y": [*before, 30, 400, 900]}
    )
    findings = as_fitted(gb.read(table), gb.Model("competition", pulses=[gb.Pulse(2.5, "y")]))[1]
    assert [note.code for note in findings.notes] == ["counts_before_pulse"] * noted
