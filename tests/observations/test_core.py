import dataclasses

import numpy as np
import pytest

import gause_bayes as gb
from gause_bayes import DataError, Observations
from gause_bayes.observations.attributes import check_factor
from gause_bayes.observations.culture import Culture

NAN = np.nan


@pytest.fixture
def data():
    alone = Culture("alone", [0, 1], [[2, 0], [4, NAN]])
    mixed = Culture("mixed", [1, 0], [[3, 0], [NAN, 5]])
    return Observations(("a", "b"), (alone, mixed), "day", ("A note.",))


def test_a_culture_is_sorted_stably_and_loses_its_empty_rows():
    culture = Culture("c", [2, -1, 2, 1], [[7], [1], [5], [NAN]])
    assert culture.times.tolist() == [-1, 2, 2]
    assert culture.values.ravel().tolist() == [1, 7, 5]


def test_nothing_can_be_changed_and_the_input_is_left_alone(data):
    values = np.array([[1.0, 0.0]])
    culture = Culture("c", [0], values)
    assert values.tolist() == [[1, 0]]
    with pytest.raises(ValueError, match="read-only"):
        culture.values[0, 0] = 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.species = ("x", "y")


def test_the_frame_keeps_zeros_and_omits_absent_species(data):
    assert list(data.to_frame()) == ["culture", "time", "species", "abundance"]
    assert data.to_frame().to_numpy().tolist() == [
        ["alone", 0, "a", 2],
        ["alone", 1, "a", 4],
        ["mixed", 0, "b", 5],
        ["mixed", 1, "a", 3],
        ["mixed", 1, "b", 0],
    ]


def test_select_orders_and_drops_what_is_left_empty(data):
    assert data.select(species=["b", "a"]).species == ("b", "a")
    assert data.select(species="b").cultures == ("mixed",)
    assert data.select(species="b").to_frame().abundance.tolist() == [5, 0]
    assert data.select(cultures="alone").species == ("a",)
    with pytest.raises(DataError, match=r"no culture 'x'.*alone, mixed"):
        data.select(cultures="x")
    with pytest.raises(DataError, match="no counts"):
        data.select(cultures="alone", species="b")


@pytest.mark.parametrize(
    ("species", "times", "values", "message"),
    [
        ("a", [0, 1], [[1], [-2]], "'a' at time 1 is negative"),
        ("a", [0, 1], [[1], [np.inf]], "infinite"),
        ("a", [0, NAN], [[1], [2]], "time is missing"),
        ("a", [0, 1], [[0], [0]], "no counts above zero"),
        ("ab", [0], [[1, 0]], "'b' is blank or zero"),
        ("aa", [0], [[1, 2]], "share a name"),
    ],
)
def test_bad_counts_are_refused(species, times, values, message):
    with pytest.raises(DataError, match=message):
        Observations(tuple(species), (Culture("all", times, values),))


def test_printing_shows_what_was_understood(data):
    for part in ("5 counts of 2 species in 2 cultures", "day, 0 to 1", "alone, mixed", "A note."):
        assert part in repr(data)


def test_a_window_of_time_equals_reading_only_those_rows():
    data, table = gb.datasets.load("paramecium"), gb.datasets.table("paramecium")
    for window, rows in (
        ((2, 9), "2 <= day <= 9"),
        ((None, 4), "day <= 4"),
        ((20, None), "day >= 20"),
    ):
        assert data.select(times=window).to_frame().equals(gb.read(table.query(rows)).to_frame())


def test_a_window_keeps_totals_and_errors_and_drops_what_it_empties():
    table = {"jar": [*"aaab"], "day": [0, 1, 2, 0], "u": [1, 2, 3, 4], "v": [5, 0, 0, 6]}
    table |= {"od": [7, 8, 9, 10], "se": [1, 2, 3, 4]}
    data = gb.read(table, culture="jar", total="od", sd="se").select(times=(1, 2))
    assert (data.species, data.cultures) == (("u",), ("a",))
    assert (data.series[0].totals.tolist(), data.series[0].sd[:, 0].tolist()) == ([8, 9], [2, 3])


@pytest.mark.parametrize(
    ("times", "cause"),
    [(5, "first and the last"), ((1, 2, 3), "first"), ((9, 2), "within 0 to 25")],
)
def test_a_bad_window_is_refused(times, cause):
    with pytest.raises(gb.DataError, match=cause):
        gb.datasets.load("paramecium").select(times=times)


def test_a_slip_among_numbers_makes_no_factor():
    with pytest.raises(gb.DataError, match=r"'25 C'.*C\(temperature\)"):
        check_factor("temperature", ["15", "20", "25 C", "30"])
    for labels in (["1.1", "1.10"], ["1", "2", "control"], ["5 mM", "10 mM"]):
        check_factor("dose", labels)
