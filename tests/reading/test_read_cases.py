"""Small made-up files, after layouts that published tables have."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb

CASES = Path(__file__).parent / "cases"
FIVE = [5, 12, 30, 70, 120]
ALGA = {"species": ("alga",), "times": [0, 3, 6, 9], "counts": [12, 40, 95, 130]}
WELLS = ("A1", "A2", "A3", "B1", "B2", "B3")


def facts(data):
    table = data.to_frame()
    return {
        "species": data.species,
        "cultures": len(data.cultures),
        "times": sorted(set(table.time)),
        "counts": table.abundance.tolist(),
        "sum": round(table.abundance.sum(), 3),
    }


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("time_named_neighbour.csv", {}, {"times": [0, 3, 6, 9], "cultures": 2}),
        ("otu_header.tsv", {}, {"species": ("bug_one", "bug_two"), "times": [0, 2, 4, 7]}),
        ("sample_id_as_culture.csv", {}, {"cultures": 2, "times": [0, 10, 20, 30]}),
        ("species_called_second.csv", {"time": "time"}, {"species": ("first", "second")}),
        ("integer64.rds", {}, {"counts": FIVE}),
        ("posix_tokyo.rds", {}, {"times": [0, 1, 2, 3, 4]}),
        ("posix_berlin.rds", {}, {"times": [0, 1, 2, 3, 4]}),
        ("strain_called_t.csv", {}, {"species": ("T", "W"), "times": [0, 2, 4, 6]}),
        ("strain_called_t.csv", {"time": "hour"}, {"species": ("T", "W"), "times": [0, 2, 4, 6]}),
        ("elapsed_past_24h.xlsx", {}, {"times": [0.25, 8.25, 16.25, 24.25, 32.25]}),
        ("padded_zero_times.xlsx", {}, {"times": [0.25, 4.25, 8.25, 12.25, 16.25]}),
        ("frame_with_function.rda", {}, ALGA),
        ("many_objects.RData", {}, {"counts": FIVE}),
        ("formula_gives_blank.xlsx", {}, {"times": [0, 1, 3, 4]}),
        ("strict_ooxml.xlsx", {}, {"counts": [1, 3, 9, 12, 20]}),
        ("hint_picks_year.csv", {}, {"times": [20, 21, 22, 72, 73, 74]}),
        (
            "wells_no_times.tsv",
            {"time": range(6)},
            {"cultures": 3, "times": [*range(6)], "sum": 4.23},
        ),
        ("times_in_other_object.rda", {"time": "days"}, {"times": [5, 7, 10, 14, 21]}),
        ("plate_times_down.xlsx", {}, {"cultures": 6, "times": [*range(31)], "sum": 90.549}),
        ("pooled_doses.csv", {"culture": "flask", "species": "yeast"}, {"cultures": 6}),
        ("old_excel.xls", {}, ALGA),
        ("open_document.ods", {}, ALGA),
    ],
)
def test_it_is_read(name, options, expected):
    actual = facts(gb.read(CASES / name, **options))
    assert {key: actual[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nitrogen_column_n.csv", {"species": ("grubs", "beetles"), "cultures": 2}),
        ("melted_wells.csv", {"species": ("value",), "cultures": 4}),
        ("error_column.csv", {"species": ("yeast",)}),
        ("hint_picks_wrong_species.csv", {"species": ("ODc",), "cultures": 2}),
        ("volume_as_species.csv", {"species": ("fleas",), "cultures": 2}),
        ("hint_drops_replicate.csv", {"species": ("count",), "cultures": 4}),
        ("plate_times_across.xlsx", {"times": [*range(0, 108_001, 3600)], "sum": 90.549}),
    ],
)
def test_it_is_asked_about_and_the_first_advice_is_right(name, expected, advice):
    with pytest.raises(gb.DataError) as caught:
        gb.read(CASES / name)
    actual = facts(gb.read(CASES / name, **advice(caught.value)[0]))
    assert {key: actual[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("plate_grid.xlsx", "one read of a plate, which has no time"),
        ("formula_never_computed.xlsx", "computes formulas"),
        ("repeated_names.rds", "Two columns are named 'n'"),
        ("wells_no_times.tsv", "has no times. Give time= those 6"),
    ],
)
def test_it_is_refused(name, cause):
    with pytest.raises(gb.DataError, match=cause):
        gb.read(CASES / name)


def test_local_dates_begin_on_the_local_day():
    assert gb.read(CASES / "posix_tokyo.rds").time_name == "days since 2021-01-01"


def test_shares_get_a_note():
    assert gb.read(CASES / "shares.csv").notes[0].code == "shares"


def test_readings_just_under_zero():
    data = gb.read(CASES / "below_the_blank.csv")
    assert facts(data)["counts"][:4] == [0, 0.001, 0, 0.02] and data.notes[-1].code == "under_zero"
    for mark in ("-999", "-1"):
        text = (CASES / "below_the_blank.csv").read_text().replace("-0.002", mark)
        with pytest.raises(gb.DataError, match="negative"):
            gb.read(io.StringIO(text))


@pytest.mark.parametrize("options", [{}, {"table": 1}])
def test_a_plate_with_its_map(options):
    name = "plate_times_across.xlsx" if options else "plate_times_down.xlsx"
    data = gb.read(CASES / name, attributes=CASES / "plate_map.csv", **options)
    assert data.cultures == WELLS and data.attributes.dose["B2"] == 2
    assert data.attributes.strain["A3"] == "wild"


@pytest.mark.parametrize(
    "times",
    [
        ["0:30:00", "23:00:00", "25:30:00"],
        ["00:30:00", "23:00:00", "1.01:30:00"],
        ["0 h 30 min", "23 h", "25 h 30 min"],
        ["00:30:00", "23:00:00", "1900-01-01T01:30:00"],
    ],
)
def test_a_plate_as_text_with_durations_past_a_day(times):
    rows = [f"{time},30,0.{k + 1},0.{k + 2}" for k, time in enumerate(times)]
    lines = ["Reader,7", "", "Time,Temperature(°C),A1,A2", *rows, "0:00:00,,,", "", "~End"]
    actual = facts(gb.read(io.StringIO("\n".join(lines))))
    assert (actual["times"], actual["cultures"], actual["sum"]) == ([0.5, 23, 25.5], 2, 1.5)


def test_times_for_the_rows_of_a_table():
    data = gb.read(
        pd.DataFrame({"hare": [5, 9, 14], "lynx": [2, 3, 7]}), time=np.array([0, 2, 5.5])
    )
    assert facts(data)["times"] == [0, 2, 5.5] and data.species == ("hare", "lynx")
    with pytest.raises(gb.DataError, match="time= has 4 times, but the table has 3 rows"):
        gb.read(pd.DataFrame({"hare": [5, 9, 14]}), time=range(4))


OTUS = pd.DataFrame({f"s{k}": [10 + k, 50 - k] for k in range(6)}, pd.Index(["u", "v"], name="OTU"))
SAMPLES = pd.DataFrame(
    {"id": [f"s{k}" for k in range(6)], "mouse": [*"aaabbb"], "day": [0, 2, 5] * 2}
)


@pytest.mark.parametrize("counts", [OTUS, OTUS.T])
def test_an_otu_table_with_its_samples(counts):
    table = (
        gb.read(counts, samples=SAMPLES[::-1]).to_frame().set_index(["culture", "time", "species"])
    )
    assert len(table) == 12 and table.abundance["b", 2, "v"] == 46
    with pytest.raises(gb.DataError, match="no row for 's5'"):
        gb.read(counts, samples=SAMPLES[:5])


def test_published_tables(shared, advice):
    def followed(name, **options):
        with pytest.raises(gb.DataError) as caught:
            gb.read(folder / name, **options)
        return gb.read(folder / name, **options, **advice(caught.value)[0])

    folder = shared / "data/outside"
    wells = facts(followed("bactgrowth.txt"))
    assert (wells["cultures"], len(wells["counts"]), wells["sum"]) == (72, 2232, 101.333)
    algae = facts(followed("tetraselmis_temperatures.csv"))
    assert (algae["cultures"], algae["sum"]) == (25, 5774330)
    mice = facts(followed("cdiff_counts.txt", samples=folder / "cdiff_metadata.txt"))
    assert (mice["cultures"], mice["sum"]) == (5, 7992395)
    with pytest.raises(gb.DataError, match="samples="):
        gb.read(folder / "cdiff_counts.txt")
