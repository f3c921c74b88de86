"""Files and sheets that were saved apart are read as one experiment."""

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb

PREY = pd.DataFrame({"rep": [1, 1, 2, 2], "day": [0, 1, 0, 1], "prey": [1, 2, 3, 4]})
PAIR = pd.DataFrame(
    {"hour": [0, 0, 12, 12], "species": ["Prey", "predator"] * 2, "n": [5, 6, 7, 8]}
)


def rows(data):
    return data.to_frame().to_numpy().tolist()


@pytest.fixture
def files(tmp_path):
    PREY.to_csv(tmp_path / "alone.csv", index=False)
    PAIR.to_csv(tmp_path / "pair.csv", index=False, sep=";")
    return [tmp_path / "alone.csv", str(tmp_path / "pair.csv")]


def test_files_of_other_layouts_and_units(files):
    data = gb.read(files)
    assert (data.species, data.cultures, data.time_name) == (
        ("prey", "predator"),
        ("1", "2", "pair"),
        "day",
    )
    assert rows(data)[-2:] == [["pair", 0.5, "prey", 7], ["pair", 0.5, "predator", 8]]
    assert data.attributes.source.tolist() == ["alone", "alone", "pair"]
    assert not data.series[0].present[1]


def test_keywords_name_what_any_table_has(files):
    data = gb.read(files, species=["predator", "prey"], culture="rep", time=["day", "hour"])
    assert data.species == ("predator", "prey") and len(rows(data)) == 8
    assert gb.read(files, species="predator").cultures == ("pair",)
    with pytest.raises(gb.DataError, match="No table has 'jar' for culture="):
        gb.read(files, culture="jar")


def test_sheets_keep_cultures_of_one_name_apart(tmp_path):
    book = tmp_path / "book.xlsx"
    with pd.ExcelWriter(book) as writer:
        for name in ("u", "v"):
            PREY.rename(columns={"prey": name}).to_excel(writer, sheet_name=name, index=False)
    with pytest.raises(gb.DataError) as caught:
        gb.read(book)
    assert caught.value.suggestions == ({"sheet": "u"}, {"sheet": "v"}, {"sheet": ["u", "v"]})
    for data in (gb.read(book, sheet=["u", 2]), gb.read([f"{book}#u", f"{book}#v"])):
        assert data.cultures == ("u_1", "u_2", "v_1", "v_2")
        assert [culture.present.sum() for culture in data.series] == [1, 1, 1, 1]


def test_a_table_with_no_unit_of_time_is_asked_about():
    tables = [PAIR, PREY.rename(columns={"day": "time"})]
    with pytest.raises(gb.DataError, match=r"'table2' have no unit.*time_unit='hour'"):
        gb.read(tables)
    data = gb.read(tables, time_unit="day")
    assert [culture.times.tolist() for culture in data.series] == [[0, 0.5], [0, 1], [0, 1]]


def test_advice_serves_every_table():
    tables = [PREY.assign(pH=[7, 6.5, 7, 6]), PREY.assign(pH=7, predator=[4, 3, 2, 2])]
    with pytest.raises(gb.DataError, match="table1: 'pH' may be a covariate") as caught:
        gb.read(tables)
    assert gb.read(tables, **caught.value.suggestions[0]).species == ("prey", "predator")


def test_results_that_needed_their_own_keywords():
    table = {"day": [0, 1], "v": [1, 2], "od": [4, 9], "se": [0.1, 0.2]}
    mixed = gb.read(table, total="od", present="prey", sd={"total": "se"})
    data = gb.read([PREY, mixed])
    last = data.series[-1]
    assert data.species == ("prey", "v") and last.present.all()
    np.testing.assert_array_equal(last.readings, [[np.nan, 1, 4], [np.nan, 2, 9]])
    assert last.sd[:, -1].tolist() == [0.1, 0.2]
    with pytest.raises(gb.DataError, match="shares and some are not"):
        gb.read([PREY, gb.read(PAIR, relative=True)])
