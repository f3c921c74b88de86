"""Made-up files after the exports of instruments and pipelines, and their relatives."""

import gzip
import io
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pytest

import gause_bayes as gb

CASES = Path(__file__).parent / "cases"
OTU = {"samples": CASES / "jars_meta.tsv", "time": "day", "culture": "jar", "relative": True}
QIIME = OTU | {"samples": CASES / "qiime_metadata.tsv", "culture": "subject"}


def shape(data):
    """How many species and cultures there are, and the times of the first culture."""
    return len(data.species), len(data.cultures), pytest.approx(data.series[0].times, abs=1e-9)


def asked(source, **options):
    with pytest.raises(gb.DataError) as caught:
        gb.read(source, **options)
    return caught.value


@pytest.mark.parametrize(
    ("name", "options", "species", "cultures", "times"),
    [
        ("bioscreen.csv", {}, 1, 8, np.arange(17) + 9 / 3600),
        ("magellan.asc", {}, 1, 96, np.arange(13) * 3604),
        ("bmg_groups.csv", {}, 1, 8, np.arange(29) / 2),
        ("bmg_quoted_header.txt", {}, 1, 6, np.arange(25) / 2),
        ("blank_column.csv", {}, 1, 7, range(21)),
        ("two_plates.csv", {}, 1, 12, range(21)),
        ("image_column.csv", {}, 1, 6, range(0, 961, 60)),
        ("softmax_quarters.txt", {}, 1, 6, np.arange(97) / 4),
        ("softmax_grid.txt", {}, 1, 96, range(13)),
        ("plate_durations.xlsx", {}, 1, 6, range(0, 37, 4)),
        ("strain_rep_dose.csv", {}, 1, 4, range(15)),
        ("durations.ods", {}, 1, 1, range(0, 49, 8)),
        ("clock_change.rds", {}, 1, 1, np.arange(8) / 24),
        ("clock_change.rds", {"time_unit": "hours"}, 1, 1, range(8)),
        ("iso_weeks.csv", {}, 1, 1, range(0, 50, 7)),
        ("month_day.csv", {}, 1, 1, range(24)),
        ("ordinary_words.csv", {}, 2, 1, range(6)),
        ("strain_called_t.csv", {}, 2, 2, [0, 2, 4, 6]),
        (
            "clock_and_hours.csv",
            {"time": "Hours", "culture": "Vessel"},
            1,
            2,
            [0, 2, 4, 7, 9, 23, 26, 30],
        ),
        ("nested_ranks.tsv", OTU, 3, 2, range(0, 9, 2)),
        ("mothur.shared", OTU, 3, 2, range(0, 9, 2)),
        ("mothur.count_table", OTU, 3, 2, range(0, 9, 2)),
        ("qiime_table.tsv", QIIME, 2, 1, range(4)),
    ],
)
def test_it_is_read(name, options, species, cultures, times):
    assert shape(gb.read(CASES / name, **options)) == (species, cultures, list(times))


@pytest.mark.parametrize(
    ("name", "options", "species", "cultures", "times"),
    [
        ("softmax_short.txt", {}, 1, 6, np.arange(12) / 12),
        ("clock_wraps.csv", {}, 1, 6, np.arange(73) / 2 + 0.07),
        ("strains_alone.csv", {}, 2, 6, range(0, 17, 2)),
        ("strain_codes.csv", {}, 3, 6, range(0, 37, 12)),
        ("strain_codes.csv", {"species": "Strain", "value": "CFU"}, 3, 6, range(0, 37, 12)),
        ("two_reads_per_row.txt", {"time": "Time"}, 1, 6, np.arange(12) + 20.15 / 3600),
        ("reactor_log.csv", {}, 1, 1, range(0, 52_201, 1800)),
    ],
)
def test_one_keyword_settles_it(name, options, species, cultures, times):
    offered = asked(CASES / name, **options).suggestions
    assert len(offered[0]) == 1 and not any({"total", *options} & set(x) for x in offered)
    data = gb.read(CASES / name, **options, **offered[0])
    assert shape(data) == (species, cultures, list(times))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("error_cells.xls", "#DIV/0!.*row 4"),
        ("error_cells.ods", "#DIV/0!.*row 4"),
        ("feeding_trials.csv", "no time passes.*feeding trial"),
        ("chamber_sheet.csv", "No column is clearly the time. Name it"),
    ],
)
def test_it_is_refused(name, cause):
    with pytest.raises(gb.DataError, match=cause):
        gb.read(CASES / name)


def test_each_well_of_a_grid_has_its_own_readings():
    lines = (CASES / "softmax_grid.txt").read_text(errors="replace").splitlines()
    first_b = [float(line.split("\t")[4]) for line in lines[4::9][:13]]
    well = gb.read(CASES / "softmax_grid.txt").select(cultures="B3")
    assert well.series[0].values[:, 0].tolist() == first_b


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("bioscreen.csv", ",", ", "), ("softmax_quarters.txt", "(hh:mm:ss)", "（hh:mm:ss）")],
)
def test_an_export_typed_another_way(name, old, new):
    text = (CASES / name).read_text("utf-8").replace(old, new)
    assert gb.read(io.StringIO(text)).to_frame().equals(gb.read(CASES / name).to_frame())


def test_logarithms_are_undone():
    path = CASES / "log_cfu.csv"
    assert asked(path).suggestions == ({"log_base": 10}, {"log_base": "e"})
    data = gb.read(path, log_base=10)
    assert data.species == ("N",)
    assert data.series[0].values[:, 0] == pytest.approx(10 ** pd.read_csv(path).logN)
    assert "logarithms" in [note.code for note in gb.read(path, species="logN").notes]
    natural = pd.DataFrame({"hour": range(8), "ln(OD)": np.log(0.01 * 1.7 ** np.arange(8))})
    data = gb.read(natural, **asked(natural).suggestions[0])
    assert data.species == ("OD",) and data.series[0].values[1, 0] == pytest.approx(0.017)


def test_a_map_on_another_sheet():
    book = CASES / "map_in_same_book.xlsx"
    (offered,) = asked(book, sheet="reads", attributes=book).suggestions
    assert gb.read(book, sheet="reads", **offered).attributes.dose["A2"] == 0.5


def test_one_map_serves_two_plates():
    wells = pd.DataFrame({"well": ["A1", "A2", "A3", "B1", "B2", "B3"], "dose": range(6)})
    assert gb.read(CASES / "two_plates.csv", attributes=wells).attributes.dose["P2_B1"] == 3


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda data: pyarrow.compress(data, "zstd", asbytes=True)]
)
def test_an_r_file_however_it_is_packed(pack):
    packed = (CASES / "clock_change.rds").read_bytes()
    plain = (gzip if packed[0] == 0x1F else lzma).decompress(packed)
    for content in (pack(plain), pack(packed)):
        assert len(gb.read(io.BytesIO(content)).to_frame()) == 8


HOURS, WELLS = range(14), [f"{row}{n}" for row in "AB" for n in range(1, 5)]
#: (wells, hours)
OD = np.round(0.09 + np.linspace(0.6, 1, 8)[:, None] / (1 + 80 * np.exp(-0.6 * np.array(HOURS))), 3)
SPELT, SECONDS = [f"{t} h {'0 min' * (t % 2)}" for t in HOURS], [f"{3600 * t}s" for t in HOURS]


def across(*margins):
    return [[*names, *reads] for *names, reads in zip(*margins, OD, strict=True)]


def down(*margins):
    return [[*names, *reads] for *names, reads in zip(*margins, OD.T, strict=True)]


def grids():
    for hour, reads in zip(HOURS, OD.T, strict=True):
        yield from ([f"{hour}:00:00", 30, *reads[:4]], ["", "", *reads[4:]], [""])
    yield from (["", "", 1, 2, 3, 4], ["", "", 9, 9, 9, 9])


ROWS, COLUMNS = zip(*WELLS, strict=True)
EXPORTS = {
    "rows and columns apart": [
        ["Well Row", "Well Col", "Content", *["Raw Data (600)"] * 14],
        ["", "", "Time", *SPELT],
        *across(ROWS, COLUMNS, [f"Sample X{k}" for k in range(8)]),
    ],
    "the same, turned": [
        ["Well Row", "", *ROWS],
        ["Well Col", "", *COLUMNS],
        ["Content", "Time [h]", *["Sample"] * 8],
        *down(["Raw Data (600)"] * 14, HOURS),
    ],
    "two labels in a row": [
        ["Well", *["Raw Data (600)"] * 14, *["Blank corrected"] * 14],
        ["Time", *SPELT, *SPELT],
        *([*row, *row[1:]] for row in across(WELLS)),
    ],
    "two labels under one header": [
        ["Time", "Temperature(°C)", *WELLS],
        *[*down(HOURS, [30] * 14), [""]] * 2,
    ],
    "grids and results": [["Time", "Temperature(°C)", 1, 2, 3, 4], *grids()],
    "no name for the times": [["", *SECONDS], ["", *["37.0 °C"] * 14], *across(WELLS)],
    "no header": [*down(SECONDS, ["37.0 °C"] * 14), ["Measured on a Monday"]],
    "numbered": [["Time", *range(101, 109)], *down(HOURS)],
    "named for strains": [["Time", *(f"del{x}" for x in "ABCDEFGH")], *down(HOURS)],
    "strains and replicates": [
        ["hour", *(f"{s}_{n}" for s in ("wt", "mut") for n in "1234")],
        *down(HOURS),
    ],
    "three header rows": [
        ["time", *["wt"] * 4, *["mut"] * 4],
        ["", *[1, 1, 2, 2] * 2],
        ["", *[10, 0] * 4],
        *down(HOURS),
    ],
    "melted": [
        ["time", "variable", "value"],
        *([t, well, OD[k, t]] for k, well in enumerate(WELLS) for t in HOURS),
    ],
}


@pytest.mark.parametrize("export", EXPORTS)
def test_wells_never_become_a_community(export):
    text = "\n".join("\t".join(map(str, row)) for row in EXPORTS[export])
    try:
        data = gb.read(io.StringIO(text))
    except gb.DataError as error:
        data = gb.read(io.StringIO(text), **error.suggestions[0])
    assert sorted(c.values[:, c.present].ravel().tolist() for c in data.series) == OD.tolist()
    assert data.series[0].times.tolist() in ([*HOURS], [3600 * t for t in HOURS])


@pytest.mark.parametrize(
    ("heading", "cells", "hours"),
    [
        ("Time", ["0:00", "23:30", "24:00:00"], [0, 23.5, 24]),
        ("Time", ["0:00", "30:00", "1:00:00"], [0, 0.5, 1]),
        ("Time (mm:ss)", ["0:00", "6:00", "30:00"], [0, 0.1, 0.5]),
        ("Time", ["0:00", "12:00", "36:30"], [0, 12, 36.5]),
    ],
)
def test_the_whole_column_says_what_two_fields_are(heading, cells, hours):
    assert gb.read({heading: cells, "u": [1, 2, 3]}).series[0].times.tolist() == hours


def test_each_culture_passes_midnight_by_itself():
    table = {"jar": [*"ababab"], "time": ["20:00", "22:00", "23:00", "1:00", "2:00", "4:00"]}
    data = gb.read(table | {"u": range(1, 7)}, time_unit="clock")
    assert [culture.times.tolist() for culture in data.series] == [[20, 23, 26], [22, 25, 28]]


def test_a_frame_in_a_zone_keeps_real_hours_and_whole_days():
    for step, days in (("h", np.arange(5) / 24), ("D", range(5))):
        times = pd.date_range("2024-03-31", periods=5, freq=step, tz="Europe/Berlin")
        assert shape(gb.read({"date": times, "u": range(1, 6)})) == (1, 1, list(days))


def test_whole_percentages_are_asked_about():
    table = pd.DataFrame({"day": range(3), "u": [10, 40, 75], "v": [90, 60, 25]})
    assert asked(table, relative=True).suggestions == ({"percent": True}, {"percent": False})
    assert gb.read(table, relative=True, percent=False).series[0].values[0].tolist() == [10, 90]
    signed = table.assign(u=table.u.astype(str) + "%", v=table.v.astype(str) + "%")
    for data in (gb.read(table, percent=True), gb.read(signed, relative=True)):
        assert data.relative and data.series[0].values[0].tolist() == [0.1, 0.9]


def test_the_remedy_fits_a_header_a_column_and_a_cell():
    assert "may be a header" in str(asked(io.StringIO("day,u,v\n0,1,2\n2,x1,y1\n3,5,7\n4,6,8")))
    table = {"day": range(4), "u": [1, 2, 4, 8], "box": ["1a", "2b", "3c", "4d"]}
    assert asked(table).suggestions == ({"ignore": ["box"]},)
    assert asked(table | {"box": [3, "lost", 5, "dry"]}).suggestions == (
        {"missing": ["lost", "dry"]},
    )
