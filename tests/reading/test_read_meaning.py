"""What is inferred from small tables, and what is put to the user. A bar ends a line."""

import datetime as dt
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb


def read(text, **options):
    return gb.read(io.StringIO(text.replace("|", "\n")), **options)


def brief(data):
    """``culture/species time:count ...``, with a bar between series."""
    groups = data.to_frame().groupby(["culture", "species"], sort=False)
    return "|".join(
        f"{culture}/{species} ".removeprefix("all/")
        + " ".join(f"{t:g}:{n:.10g}" for t, n in zip(part.time, part.abundance, strict=True))
        for (culture, species), part in groups
    )


TWO = "a 0:5 1:7|b 0:6 1:8"
TUBES = "1/a 0:5 1:7|2/a 0:6 1:8"
UNDERSTOOD = [
    *[
        (f"{time},a,b|0,5,6|1,7,8", TWO)
        for time in (
            "t",
            "Time (h)",
            "time_d",
            "SamplingDay",
            "Days since start",
            "Generation",
            "Week no.",
            "Année",
            "день",
            "时间",
            "t (min)",
            "Time..days.",
            "census",
        )
    ],
    ("a,b,Day|5,6,0|7,8,1", TWO),
    ("day,a,b|Day 0,5,6|Day 1,7,8", TWO),
    ("time,a,b|0h,5,6|1h,7,8", TWO),
    ("time,a,b|0:00,5,6|1:00,7,8", TWO),
    ("year,day,a,b|2020,0,5,6|2020,1,7,8", TWO),
    ("date,day,a,b|2020-03-01,0,5,6|2020-03-02,1,7,8", TWO),
    ("date,year,month,a,b|2020-12-31,2020,12,5,6|2021-01-01,2021,1,7,8", TWO),
    ("Year,Month,Day,a,b|2020,12,31,5,6|2021,1,1,7,8", TWO),
    ("year,doy,a,b|2020,366,5,6|2021,1,7,8", TWO),
    ("year,month,a|2019,Dec,5|2020,Mar,7", "a 0:5 91:7"),
    ("date,time,a|2020-01-01,18:00,5|2020-01-02,6:00 AM,7", "a 0:5 0.5:7"),
    ("year,week,a|2021,52,5|2022,1,7", "a 0:5 7:7"),
    ("year,week,a|2021,52,5|2021,53,6|2022,1,7", "a 0:5 7:6 8:7"),
    ("date,a|20 Dec,5|5 Jan,7", "a 0:5 16:7"),
    ("year,quarter,a|2020,4,5|2021,1,7", "a 0:5 92:7"),
    ("month,a|202012,5|202101,7", "a 0:5 31:7"),
    ("day,species,n|0,ab,5|1,ab.,7|2,ａｂ,9|3,ab,9", "ab 0:5 1:7 2:9 3:9"),
    ("day,a||0,5||0,6||1,7||1,8", "a 0:5 0:6 1:7 1:8"),
    ("x,y|0,5|1,7|2,9", "y 0:5 1:7 2:9"),
    ("year,a,b|yr,1000s,1000s|0,5,6|1,7,8", TWO),
    ("species,0,1|a,5,7|b,6,8", TWO),
    ("day,ID,a|0,1,5|0,2,6|1,1,7|1,2,8", TUBES),
    ("day,a|0,5|1,7|2,9|3,9|Mean,7.5|SD,1.9|n,4", "a 0:5 1:7 2:9 3:9"),
    ("season,a|1999-00,5|2000-01,7", "a 1999:5 2000:7"),
    ("Versuchstag,a|0,5|2,7|4,9", "a 0:5 2:7 4:9"),
    ("0 5|1 7|3 9", "column 2 0:5 1:7 3:9"),
    (",a|1900,5|1901,7|1903,9", "a 1900:5 1901:7 1903:9"),
    ("day,a|1,7|-1,5|1,8", "a -1:5 1:7 1:8"),
    ("day,a,b,total,notes|0,5,6,11,|1,7,8,15,cloudy", TWO),
    ("sample,day,a,b,c|1,0,5,6,0|2,1,7,8,0", TWO),
    ("day,tube,a,b|0,1,5,6|1,2,7,8", TWO),
    ("day,1,2|0,5,6|1,7,8", "1 0:5 1:7|2 0:6 1:8"),
    ("t,N1,N2|0,5,6|1,7,8", "N1 0:5 1:7|N2 0:6 1:8"),
    ("t,H,L|0,5,6|1,7,8", "H 0:5 1:7|L 0:6 1:8"),
    ("year,mouse,snow goose|0,5,6|1,7,8", "mouse 0:5 1:7|snow goose 0:6 1:8"),
    ("year,population|0,5|1,7", "population 0:5 1:7"),
    ("day,Replicate,a|0,1,5|0,2,6|1,1,7|1,2,8", TUBES),
    ("day,tube,a|0,#1,5|0,#2,6|1,#1,7|1,#2,8", "#1/a 0:5 1:7|#2/a 0:6 1:8"),
    ("tube,day,a|#1,0,5|#2,0,6|#1,1,7|#2,1,8", "#1/a 0:5 1:7|#2/a 0:6 1:8"),
    ("day,a_rep1,a_rep2|0,5,6|1,7,8", "a_rep1/a 0:5 1:7|a_rep2/a 0:6 1:8"),
    ("day,Treatment,rep,a|0,x,1,5|1,x,1,7|0,y,2,6|1,y,2,8", "x_1/a 0:5 1:7|y_2/a 0:6 1:8"),
    (
        "day,diet,a,b|0,x,1,2|1,x,3,4|0,y,5,6|1,y,7,8",
        "x/a 0:1 1:3|x/b 0:2 1:4|y/a 0:5 1:7|y/b 0:6 1:8",
    ),
    (
        "day,a alone,a in mixture,b in mixture|0,1,5,6|1,2,7,8",
        "a_alone/a 0:1 1:2|mixture/a 0:5 1:7|mixture/b 0:6 1:8",
    ),
    (",x,,y,|day,a,b,a,b|0,1,2,5,6|1,3,4,7,8", "x/a 0:1 1:3|x/b 0:2 1:4|y/a 0:5 1:7|y/b 0:6 1:8"),
    ("day,x,,y,|,a,b,a,b|0,1,2,5,6|1,3,4,7,8", "x/a 0:1 1:3|x/b 0:2 1:4|y/a 0:5 1:7|y/b 0:6 1:8"),
    (",a,,b,|day,rep1,rep2,rep1,rep2|0,1,2,5,6", "rep1/a 0:1|rep1/b 0:5|rep2/a 0:2|rep2/b 0:6"),
    ("a,,b,|day,count,day,count|0,5,0,6|1,7,1,8", TWO),
    ("time_a,a,time_b,b|0,5,0.5,6|1,7,,", "a 0:5 1:7|b 0.5:6"),
    ("day,taxon,n,sd|0,a,5,1|0,b,6,1|1,a,7,2|1,b,8,2", TWO),
    ("day,variable,value|0,a,5|0,b,6|0,Total,11|1,a,7|1,b,8|1,Total,15", TWO),
    (
        "tube,day,a_rep1,a_rep2|x,0,1,2|y,0,3,4|Total,0,4,6|x,1,5,6|y,1,7,8|Total,1,12,14",
        "x_a_rep1/a 0:1 1:5|x_a_rep2/a 0:2 1:6|y_a_rep1/a 0:3 1:7|y_a_rep2/a 0:4 1:8",
    ),
    ("day,species,count|0,1,5|0,2,6|1,1,7|1,2,8", "1 0:5 1:7|2 0:6 1:8"),
    (
        "day,species,n,treatment|0,a,5,mono|0,b,6,mono|1,a,7,mono|1,b,8,mono",
        "a_mono/a 0:5 1:7|b_mono/b 0:6 1:8",
    ),
    ("day,species,n|0,Aa,1|0,aa,2|1,Aa,3|1,aa,4|2,Aa,5|2,aa,6", "Aa 0:1 1:3 2:5|aa 0:2 1:4 2:6"),
    ("species,2020-01-01,2020-01-03,2020-01-04|a,5,7,9", "a 0:5 2:7 3:9"),
    ('day,a|0,950|1,"1,200"', "a 0:950 1:1200"),
    ("day;a|0;950,5|1;1.200", "a 0:950.5 1:1200"),
    ("day;a|0;1 200|1;1'300.5", "a 0:1200 1:1300.5"),
    ("day;a;b|0;1,234;0,5", "a 0:1.234|b 0:0.5"),
    ("day,a|0,1.234|1,2.345", "a 0:1.234 1:2.345"),
    ("day,a|0,１２|1,1.2E+1", "a 0:12 1:12"),
    ('day,a,notes|0,5,"two|lines"|1,7,', "a 0:5 1:7"),
]


@pytest.mark.parametrize(("text", "expected"), UNDERSTOOD)
def test_understood(text, expected):
    assert brief(read(text)) == expected


SIX = "|".join(f"{day},{10 + day**2},{{}}" for day in range(6))
ONLY_A = "a 0:10 1:11 2:14 3:19 4:26 5:35"
SETTLED = [
    ("t,a,b,year|0,5,6,1900|1,7,8,1901", "'t', 'year'.*time=", {"time": "t"}, TWO),
    (
        "day,low,high|0,5,6",
        "treatments",
        {"value": "low,high"},
        "low/abundance 0:5|high/abundance 0:6",
    ),
    ("day,hour,a|0,0,5|1,12,7", "'day', 'hour'.*time=", {"time": "hour"}, "a 0:5 12:7"),
    ("day,hour,a|0,0,5|1,12,7", r"time='day\+hour'", {"time": "day+hour"}, "a 0:5 1.5:7"),
    ("day,a,hour,b|0,5,0,6|1,7,24,8", "time=", {"time": "day"}, TWO),
    ("a,b|5,6|7,8|12,9", "time=", {"time": "a"}, "b 5:6 7:8 12:9"),
    (",a|1,5|2,9|3,7", "time=", {"time": "column 1"}, "a 1:5 2:9 3:7"),
    (
        "date,a|01/02/2024,5|01/03/2024,7",
        "'01/02/2024'.*line 2.*dates=",
        {"dates": "dmy"},
        "a 0:5 29:7",
    ),
    ("date,a|01/02/2024,5|01/03/2024,7", "dates='mdy'", {"dates": "mdy"}, "a 0:5 1:7"),
    ("date,a|24/01/15,5|24/01/19,7", "dates='ymd'", {"dates": "ymd"}, "a 0:5 4:7"),
    ("date,a|Mar-20,5|Apr-21,7", "dates='my'", {"dates": "my"}, "a 0:5 396:7"),
    ("day;a|0;1.200|1;1.350", "'1.200'.*line 2.*decimal=", {"decimal": ","}, "a 0:1200 1:1350"),
    ("day\ta|0\t950|1\t1,350", "line 3.*decimal=", {"decimal": "."}, "a 0:950 1:1350"),
    ("day,a,b,Temp (°C)|0,5,6,20|1,7,8,21", "'Temp.*species=", {"species": "a,b"}, TWO),
    ("day,a,b,pH|0,5,6,7|1,7,8,7.1", r"'pH'.*species=\['a', 'b'\]", {"ignore": "PH"}, TWO),
    ("day,a,b,total|0,5,6,20|1,7,8,21", "'total'", {"ignore": "total"}, TWO),
    ("day,a,z|" + SIX.format(*[80] * 6), "does not change", {"species": "a"}, ONLY_A),
    ("day,a,z|" + SIX.format(0, 1, 0, 0, 1, 0), "only 0 and 1", {"species": "a"}, ONLY_A),
    ("day,a,z|" + SIX.format(1, -2, 3, -1, 5, 2), "negative", {"species": "a"}, ONLY_A),
    ("day,z,n|0,a,5|0,b,6|1,a,7|1,b,8", "culture='z'.*or species='z'", {"species": "z"}, TWO),
    (
        "day,species,sex,n|0,a,f,5|0,a,m,6|1,a,f,7|1,a,m,8",
        "'sex' divides",
        {"culture": "sex"},
        "f/a 0:5 1:7|m/a 0:6 1:8",
    ),
    ("day,species,count,biomass|0,a,5,1|1,a,7,2", "value=", {"value": "count"}, "a 0:5 1:7"),
    (
        "day,species,temp,n|0,a,1,5|0,a,2,6|1,a,1,7|1,a,2,8|2,a,1,9|2,a,2,9",
        "'temp'.*culture=",
        {"culture": "temp"},
        "1/a 0:5 1:7 2:9|2/a 0:6 1:8 2:9",
    ),
    (",a,b|day,z,z|0,5,6|1,7,8", "species or cultures", {"species": "a,b"}, TWO),
    (",a,b|day,z,z|0,5,6|1,7,8", "value=", {"value": "a,b"}, "a/z 0:5 1:7|b/z 0:6 1:8"),
    ("day,a,b,volume_ml|0,5,6,1|1,7,8,2", "measure", {"ignore": "volume_ml"}, TWO),
    ("day,a,z|" + SIX.format(9, 90, *[""] * 4), "nearly empty", {"species": "a"}, ONLY_A),
    (
        "day,a1,a2|0,5,6|1,7,8",
        "species=.*value=",
        {"value": ["a1", "a2"]},
        "a1/a 0:5 1:7|a2/a 0:6 1:8",
    ),
    (
        "day,a|0,1|1,2||Second|day,a|0,5|1,7",
        "2 tables.*line 5.*table=",
        {"table": "2"},
        "a 0:5 1:7",
    ),
    ("day,a|0,1|1,2|year,b|0,5|1,7", "2 tables", {"table": 1}, "a 0:1 1:2"),
    ("day,a,,day,a|0,1,,0,5|1,2,,1,7", "column 4.*table=", {"table": 2}, "a 0:5 1:7"),
    ("day,a|0,1|1,2||0,5|1,7", "start again", {"table": 2}, "a 0:5 1:7"),
    ("day,a|0,1|1,2|Tube B|0,5|1,7", "culture=''", {"culture": ""}, "a 0:1 0:5 1:2 1:7"),
    ("day,a|0,5|1,-999.0|2,7", "line 3.*negative.*missing=", {"missing": -999}, "a 0:5 2:7"),
    ("day,a|0,lost|1,5|2,7", "'lost'.*line 2", {"missing": "lost"}, "a 1:5 2:7"),
]


@pytest.mark.parametrize(("text", "message", "options", "expected"), SETTLED)
def test_a_doubt_is_named_and_one_keyword_settles_it(text, message, options, expected):
    with pytest.raises(gb.DataError, match=message):
        read(text)
    assert brief(read(text, **options)) == expected


REFUSED = [
    ("|", "empty"),
    ("day,a", "no rows of numbers"),
    ("day,a|0,0|1,0", "no counts above zero"),
    ("day,a,b|0,ca. 5,6|1,7,8|2,9,9", "'ca. 5'.*line 2"),
    ("day,a,b|0,<5,6|1,<2,8|2,9,9", "'<5'"),
    ("day,a,b|0,5,6|1,#DIV/0!,8|2,9,9", "#DIV/0!"),
    ("day,a|0,5|1,inf", "line 3.*infinite"),
    ("day,a|0,5|,7|2,9", "Line 3 has a count but no time"),
    ("day,a|0,5|1,1,200|2,9", "Line 3 has 3 fields"),
    ("day,a|1,9,6|2,18,3|3,29,1", "Line 2 has 3 fields"),
    ("day a b|0 5 6|1 7|2 9 9", "Line 3 has 2 fields"),
    ('day,a,notes|0,5,"oops|1,7,|2,9,', "Line 2 has a quotation mark"),
    ("day;a|0;1.5|1;2,5", "'2,5'.*line 3"),
    ("day,a,a|0,5,6", "Two columns are named 'a'"),
    ("day,species,n|0,a,5|1,a,6|2,,7", "Line 4 has a count but no label"),
    ("date,a|2023-02-28,5|2023-02-30,7", "'2023-02-30'.*not a date"),
    ("date,a|13/01/2024,5|01/14/2024,7", "not a date in the order"),
    ("date,a|20 Feb,5|5 Mar,7", "no year"),
    ("date,a|5 Mar,5|20 Feb,7", "no year"),
    ("time,a|22:00,5|23:00,6|01:00,7", "'01:00'.*another day"),
    ("<!DOCTYPE html>|<p>1,2</p>", "web page"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED)
def test_refused(text, message):
    with pytest.raises(gb.DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    "options",
    [{"time": "x"}, {"species": ["a", "x"]}, {"culture": "x"}, {"value": "x"}, {"ignore": "x"},
     {"dates": "x"}, {"decimal": "x"}, {"encoding": "x"}, {"table": "x"}],
)  # fmt: skip
def test_a_wrong_keyword_is_named(options):
    with pytest.raises(
        gb.DataError, match=f"'x'.*{next(iter(options))}=|{next(iter(options))}='x'"
    ):
        gb.read(io.BytesIO(b"day,a\n0,5\n1,7"), **options)


def test_sources_that_are_no_tables(tmp_path):
    for source, message in ((tmp_path / "x", "no file"), (tmp_path, "folder"), (3, "not int")):
        with pytest.raises(gb.DataError, match=message):
            gb.read(source)


DAYS = [dt.datetime(1999, 12, 20), dt.datetime(2000, 1, 3), dt.datetime(2000, 3, 1)]


@pytest.mark.parametrize(
    "spelling",
    ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%Y%m%d",
     "%d-%b-%y", "%d %B %Y", '"%b %d, %Y"', "%d%b%Y", '"%A, %d %B %Y"', "%Y-%m-%dT%H:%M:%SZ",
     "%m/%d/%Y %I:%M %p", "%Y年%m月%d日"],
)  # fmt: skip
def test_dates_become_days(spelling):
    data = read("date,a|" + "|".join(f"{day:{spelling}},5" for day in DAYS))
    assert brief(data) == "a 0:5 14:5 72:5"
    assert data.time_name == "days since 1999-12-20"
    assert data.notes[-1].code == "dates"


def test_typed_times(tmp_path):
    days, counts = pd.to_datetime(DAYS), {"a": [5, 5, 5]}
    pd.DataFrame({"when": days, **counts}).to_excel(tmp_path / "a.xlsx", index=False)
    for source in (
        tmp_path / "a.xlsx",
        pd.DataFrame(counts, index=days),
        pd.DataFrame(counts, index=days.tz_localize("Europe/Berlin")),
        pd.DataFrame(counts, index=days.to_period("D")),
        pd.DataFrame(counts, index=days - days[0]),
        pd.Series(5, index=[0, 14, 72], name="a"),
        {"date": [36514, 36528, 36586], **counts},
    ):
        assert brief(gb.read(source)) == "a 0:5 14:5 72:5"


def test_two_digit_years_make_the_shortest_series():
    data = read("date,a|30/06/59,5|30/06/90,6|30/06/19,7")
    assert data.time_name == "days since 1959-06-30"
    assert data.to_frame().time.max() == (dt.date(2019, 6, 30) - dt.date(1959, 6, 30)).days


@pytest.mark.parametrize(
    "name", ["=1+1", "<script>$x^$/../y", "NA", "1", "007", "_x", "草履虫", "a,b"]
)
def test_names_stay_text(name, tmp_path):
    wide = pd.DataFrame({"culture": name, "day": [0, 1, 2], name: [5, 7, 9], "b": [1, 2, 4]})
    long = wide.melt(["culture", "day"], var_name="species")
    for table in (wide, long):
        table.to_excel(tmp_path / "a.xlsx", index=False)
        for source in (table, io.StringIO(table.to_csv(index=False)), tmp_path / "a.xlsx"):
            data = gb.read(source)
            assert (data.species, data.cultures) == ((name, "b"), (name,))


def test_a_formula_with_no_result_is_not_a_missing_count(tmp_path):
    pd.DataFrame({"day": [0, 1, 2], "a": [5, "=B2*2", 9]}).to_excel(tmp_path / "a.xlsx")
    with pytest.raises(gb.DataError, match=r"'=B2\*2'.*row 3"):
        gb.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize("name", ["Rädertier", "lièvre", "cells (µl)", "leão", "ræv", "a (×10³)"])
@pytest.mark.parametrize("rows", [2, 500])
def test_western_text_is_read_with_a_note(name, rows):
    text = f"day,{name}\n" + "".join(f"{day},{day + 5}\n" for day in range(rows))
    data = gb.read(io.BytesIO(text.encode("cp1252")))
    assert (data.species, data.notes[0].code) == ((name,), "code_page")


@pytest.mark.parametrize(
    ("page", "name"),
    [("cp1251", "рысь"), ("cp1253", "λαγός"), ("gbk", "草履虫"), ("cp932", "ゾウリムシ")],
)
def test_another_script_needs_its_code_page(page, name):
    content = f"day,{name}\n0,5\n1,7\n".encode(page)
    with pytest.raises(gb.DataError, match="encoding="):
        gb.read(io.BytesIO(content))
    assert gb.read(io.BytesIO(content), encoding=page).species == (name,)


def test_text_of_two_encodings_is_not_read_in_silence():
    content = "day,Rädertier,notes\n0,5,\n1,7,".encode() + b"tr\xfcb"
    assert gb.read(io.BytesIO(content)).notes[0].code == "code_page"
    with pytest.raises(gb.DataError, match="Line 3"):
        gb.read(io.BytesIO(content), encoding="utf-8")


def test_a_culture_seen_once_is_pointed_out():
    assert "misspelt: 'mxied'" in repr(read("culture,day,a|mixed,0,5|mxied,1,7|mixed,2,9"))


def test_species_choose_and_order_the_labels_of_a_long_table():
    text = "day,species,n|0,a,5|0,b,6|0,c,1|1,a,7|1,b,8"
    assert brief(read(text, species=["B", "a"])) == "b 0:6 1:8|a 0:5 1:7"
    with pytest.raises(gb.DataError, match="no species 'x'"):
        read(text, species=["a", "x"])


def test_the_notes_tell_all_that_was_left_out():
    notes = repr(read("# c|Title|day,a,z,notes|d,n/ml,n/ml,|0,5,0,ok|0,6,0,|1,7,0,|Total,18,0,"))
    for part in ("1 comment", "line 2", "line 4", "line 8", "'notes'", "'z'", "repeated", "'day'"):
        assert part in notes


def test_floats_are_read_exactly():
    values = np.random.default_rng(0).lognormal(0, 20, 50)
    frame = pd.DataFrame({"day": range(50), "a": values})
    for source in (frame, io.StringIO(frame.to_csv())):
        assert gb.read(source).to_frame().abundance.tolist() == values.tolist()


def test_reading_imports_nothing_heavy():
    code = (
        "import sys, gause_bayes as gb; gb.read({'day': [0, 1], 'a': [1, 2]});"
        "print(*{'numba', 'matplotlib', 'scipy', 'openpyxl', 'rdata', 'pymc'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_cultures_whose_names_would_collide_are_not_merged():
    text = ",,x_y,y|tube,day,n,n|a,0,1,2|a,1,3,4|a_x,0,5,6|a_x,1,7,8"
    with pytest.raises(gb.DataError, match="'a_x_y'"):
        read(text, value="n")
