"""Attributes of cultures, from columns and from a second table."""

import io
from pathlib import Path

import pandas as pd
import pytest
import rdata

import gause_bayes as gb
from gause_bayes.observations.core import attribute_levels

COUNTS = pd.DataFrame(
    [
        {"well": well, "dose": dose, "strain": strain, "hour": hour, "OD": 0.1 * (1 + hour + dose)}
        for well, dose, strain in (("A1", 0, "wt"), ("A2", 0.5, "wt"), ("B1", 2, "mutant"))
        for hour in range(4)
    ]
)
ROLES = {"time": "hour", "species": "OD", "culture": "well"}
PLAIN = COUNTS[["well", "hour", "OD"]]


def test_columns_keep_their_kind():
    actual = gb.read(COUNTS, **ROLES, attributes=["dose", "strain"]).attributes
    assert actual.index.tolist() == actual.well.tolist() == ["A1", "A2", "B1"]
    assert (actual.dose.tolist(), actual.strain.tolist()) == ([0, 0.5, 2], ["wt", "wt", "mutant"])


def test_the_columns_that_name_cultures_are_attributes():
    actual = gb.read(COUNTS, **ROLES | {"culture": ["strain", "dose"]}, ignore="well").attributes
    assert actual.dose.tolist() == [0, 0.5, 2]


@pytest.mark.parametrize(
    "text",
    [
        "well,dose\nB1,2\nA1,0\nA2,0.5\nH12,9\n",
        "\ufeffWell;dose\r\na01;0\r\nA02;0,5\r\nB01;2\r\n\r\n",
        "Plate 7\n\nposition\tdose\tnote\nA1\t0\t\nA2\t0.5\tbubble\nB1\t2\t\n",
    ],
)
def test_a_plate_map_however_it_was_saved(text, tmp_path):
    path = tmp_path / "map.csv"
    path.write_bytes(text.encode())
    for source in (path, str(path), io.BytesIO(text.encode())):
        assert gb.read(PLAIN, **ROLES, attributes=source).attributes.dose.tolist() == [0, 0.5, 2]


def test_a_frame_with_the_cultures_as_its_index():
    table = pd.DataFrame({"dose": [2, 0, 0.5]}, ["B1", "A1", "A2"])
    assert gb.read(PLAIN, **ROLES, attributes=table).attributes.dose.tolist() == [0, 0.5, 2]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (pd.DataFrame({"well": ["A1", "A2"], "x": [1, 2]}), "no row for 'B1'"),
        (pd.DataFrame({"well": ["A1", "A1", "A2", "B1"], "x": range(4)}), "two rows for 'A1'"),
        (pd.DataFrame({"tube": ["p", "q"], "x": [1, 2]}), "No column .* names the cultures"),
        ("light", "no column 'light'"),
        ("drift", "'drift' changes within the culture 'A1', from 0 to 1"),
    ],
)
def test_bad_attributes_name_their_cause(given, cause):
    with pytest.raises(gb.DataError, match=cause):
        gb.read(PLAIN.assign(drift=PLAIN.hour), **ROLES, attributes=given)


def test_select_by_attribute():
    data = gb.read(COUNTS, **ROLES, attributes=["dose", "strain"])
    assert data.select(strain="wt").cultures == ("A1", "A2")
    assert data.select(dose=[0, 2]).cultures == ("A1", "B1")
    assert data.select(strain="wt", dose=lambda dose: dose > 0).cultures == ("A2",)
    with pytest.raises(gb.DataError, match="Choose from: mutant, wt"):
        data.select(strain="WT2")


@pytest.mark.usefixtures("shared")
def test_gausers_data_sets_carry_theirs():
    heat = gb.datasets.load("gause_1932_QR_t05").attributes.temperature
    assert (heat.min(), heat.max()) == (5.7, 41)
    assert set(gb.datasets.load("gause_1934_book_app_t04").attributes.ration) == {
        "one loop",
        "half loop",
    }
    assert "Millet" in set(gb.datasets.load("gause_1936_AnE_f01").attributes.medium)


def test_labels_stay_as_typed():
    path = Path(__file__).parent / "cases/labels.csv"
    for options in ({"culture": "flask"}, {"culture": ["flask", "genotype"]}):
        actual = gb.read(path, **options, attributes=["genotype", "drug"]).attributes
        assert actual.genotype.tolist() == ["WT", "Aa", "aa"] * 2
        assert actual.drug.tolist() == [*"---+++"]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        (["1.1", "1.10", "2"], ["1.1", "1.10", "2"]),
        (["NA", "ND", "-"], ["NA", "ND", "-"]),
        (["none", "1", "2"], ["none", "1", "2"]),
        (["1", "1.0", "0.50"], [1, 1, 0.5]),
        (["1", "NA", "2"], [1, None, 2]),
    ],
)
def test_a_whole_column_is_numbers_or_labels(typed, expected):
    about = pd.DataFrame({"well": ["A1", "A2", "B1"], "x": typed})
    for table, attributes in ((PLAIN.merge(about), "x"), (PLAIN, about)):
        data = gb.read(table, **ROLES, attributes=attributes)
        assert [culture.attributes.get("x") for culture in data.series] == expected


def test_a_slip_in_a_covariate_is_refused_by_a_formula():
    path = Path(__file__).parent / "cases/covariate_typo.csv"
    data = gb.read(path, culture="flask", attributes="temperature")
    with pytest.raises(gb.DataError, match="'25 C'"):
        gb.fit_least_squares(data, gb.Model.plain("logistic", vary={"r": "temperature"}))


def test_a_categorical_or_a_factor_sets_the_baseline(tmp_path):
    table = COUNTS.astype({"well": object}).assign(
        strain=pd.Categorical(COUNTS.strain, pd.Index(["wt", "lost", "mutant"], dtype=object))
    )
    rdata.write_rds(tmp_path / "counts.rds", table)
    about = table[["well", "strain"]].drop_duplicates()
    for source, attributes in (
        (table, "strain"),
        (tmp_path / "counts.rds", "strain"),
        (PLAIN, about),
    ):
        data = gb.read(source, **ROLES, attributes=attributes).select(times=(0, 2))
        assert attribute_levels(data, "strain") == ["wt", "mutant"]
    plain = gb.read(COUNTS.replace("wt", "WT"), **ROLES, attributes="strain")
    assert attribute_levels(plain, "strain") == ["mutant", "WT"]
    for order, levels in (([0, 0.5, 2], [0, 0.5, 2]), ([2, 0, 0.5], ["2", "0", "0.5"])):
        doses = COUNTS.assign(dose=pd.Categorical(COUNTS.dose, order))
        assert attribute_levels(gb.read(doses, **ROLES, attributes="dose"), "dose") == levels
