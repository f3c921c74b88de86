"""Our own tables, saved in every way that people save them, give the same counts."""

import gzip
import io
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import rdata

import gause_bayes as gb

DATA = Path(__file__).resolve().parents[2] / "data"
TIMES = {"paramecium": "day", "hare_lynx": "year", "yeast": "hour", "faking_gause": "day"}


def keys(wide):
    return [name for name in wide if name in ("culture", *TIMES.values())]


def long(wide):
    return wide.melt(keys(wide), var_name="species", value_name="count").dropna()


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def under_header(wide, cells):
    header, body = csv(wide).split("\n", 1)
    return f"{header}\n{','.join(cells)}\n{body}"


def workbook(*frames, **options):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer) as writer:
        for n, frame in enumerate(frames):
            frame.to_excel(writer, sheet_name=f"s{n}", **{"index": False, **options})
    return buffer.getvalue()


def time_each(wide):
    time, species = keys(wide)[-1], wide.columns[len(keys(wide)) :]
    return csv(wide[keys(wide)[:-1] + [c for name in species for c in (time, name)]])


def times_in_header(wide, prefix=""):
    table = long(wide).pivot_table("count", [*keys(wide)[:-1], "species"], keys(wide)[-1])
    return table.add_prefix(prefix).rename_axis(columns=None)


def merged_labels(wide):
    if "culture" not in wide:
        return wide
    return wide.assign(culture=wide.culture.mask(wide.culture.duplicated()))


def stray_case(wide):
    table = long(wide)
    table.iloc[2::5, -2] = " " + table.species.iloc[2::5].str.upper() + "  "
    return csv(table)


FORMS = {
    "clean": csv,
    "frame": lambda w: w,
    "nullable frame": lambda w: w.convert_dtypes(),
    "frame of text": lambda w: w.astype(str),
    "indexed frame": lambda w: w.set_index(keys(w)),
    "long frame": lambda w: long(w).astype({"species": "category"}),
    "long": lambda w: csv(long(w)),
    "long with extras": lambda w: csv(long(w).assign(observer="AB", temperature=26, notes="")),
    "tabs": lambda w: csv(w, sep="\t"),
    "spaces": lambda w: csv(w, sep=" ", na_rep="NA"),
    "aligned": lambda w: w.to_string(index=False),
    "printed": lambda w: w.to_string(),
    "semicolons": lambda w: csv(w, sep=";", decimal=","),
    "quoted commas": lambda w: csv(w, decimal=","),
    "spaces and commas": lambda w: csv(w, sep=" ", decimal=",", na_rep="-"),
    "quoted": lambda w: csv(w, quoting=1),
    "declared separator": lambda w: "sep=;\n" + csv(w, sep=";"),
    **{mark: lambda w, mark=mark: csv(w, na_rep=mark) for mark in ("NA", "NaN", "-", "#N/A", ".")},
    **{
        code: lambda w, code=code: ("Zählung é\n" + csv(w)).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
    },
    "windows": lambda w: csv(w, lineterminator="\r\n"),
    "old mac": lambda w: csv(w, lineterminator="\r"),
    "gzip": lambda w: gzip.compress(csv(w).encode()),
    "comments": lambda w: '# a "quote, 1, 2\n' + csv(w) + "# 99,1,1,1\n",
    "header as comment": lambda w: "# counts\n# " + csv(w, sep=" ", na_rep="nan"),
    "title": lambda w: "Table 3. Counts, by day, in 1934\n\n" + csv(w),
    "export details": lambda w: "Date:,2024-01-31\nUser,someone\nVersion,2\n\n" + csv(w),
    "units": lambda w: under_header(
        w, ["", "d"][-len(keys(w)) :] + ["ind/ml"] * (w.shape[1] - len(keys(w)))
    ),
    "groups": lambda w: "Design" + "," * len(keys(w)) + "Counts\n" + csv(w),
    "empty rows": lambda w: csv(w).replace("\n", "\n,,\n\n", 4),
    "empty columns": lambda w: csv(w).replace(",", ",,").replace("\n", ",\n"),
    "pandas index": lambda w: csv(w, index=True),
    "filtered index": lambda w: csv(long(w), index=True),
    "index read back": lambda w: pd.read_csv(io.StringIO(w.to_csv())),
    "R csv": lambda w: csv(w.rename(lambda n: str(n + 1)), index=True, quoting=2),
    "R table": lambda w: csv(
        w.rename(lambda n: n + 1), index=True, index_label=False, sep=" ", na_rep="NA"
    ),
    "total row": lambda w: csv(w) + "Total," + ",".join(map(str, w.iloc[:, 1:].sum())) + "\n",
    "footnote": lambda w: csv(w) + "\nSource: Gause,1934\nCounted twice\n",
    "shuffled": lambda w: csv(w.sample(frac=1, random_state=1)),
    "reversed columns": lambda w: csv(w.iloc[:, ::-1]),
    "transposed": lambda w: w.T.to_csv(header=False),
    "transposed with numbers": lambda w: w.T.to_csv(),
    "transposed frame": lambda w: w.T,
    "times in header": lambda w: times_in_header(w).to_csv(),
    "worded times in header": lambda w: times_in_header(w, "day ").to_csv(),
    "R times in header": lambda w: times_in_header(w, "X"),
    "time for each": time_each,
    "merged labels": lambda w: csv(merged_labels(w)),
    "stray case": stray_case,
    "xlsx": workbook,
    "xlsx offset": lambda w: workbook(w, startrow=3, startcol=2, index=True),
    "xlsx with notes": lambda w: workbook(pd.DataFrame({"About": ["Counts"]}), long(w)),
}


def assert_same(data, wide):
    table = long(wide).assign(culture=lambda t: t.get("culture", "all"))
    expected = table[["culture", keys(wide)[-1], "species", "count"]]
    assert sorted(data.to_frame().to_numpy().tolist()) == sorted(expected.to_numpy().tolist())


@pytest.fixture(params=TIMES)
def wide(request):
    return pd.read_csv(DATA / f"{request.param}.csv")


@pytest.mark.parametrize("form", FORMS)
def test_form(wide, form, tmp_path):
    source = FORMS[form](wide)
    if not isinstance(source, pd.DataFrame):
        content, source = source, tmp_path / "counts"
        source.write_bytes(content.encode() if isinstance(content, str) else content)
    assert_same(gb.read(source), wide)


def test_r_files(wide, tmp_path):
    wide = wide.astype({"culture": object}) if "culture" in wide else wide
    rdata.write_rds(tmp_path / "one.rds", wide)
    assert_same(gb.read(tmp_path / "one.rds"), wide)
    rdata.write_rda(tmp_path / "two.rda", {"head": wide.head(), "whole": wide}, compression="xz")
    assert_same(gb.read(tmp_path / "two.rda", sheet="whole"), wide)
    with pytest.raises(gb.DataError, match=r"'head', 'whole'.*sheet="):
        gb.read(tmp_path / "two.rda")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_files_that_r_itself_wrote(tmp_path):
    script = """
        d <- data.frame(date = as.Date("2020-02-28") + c(0, 2, 3), a = c(5L, NA, 9L))
        saveRDS(d, "dates.rds"); write.table(d, "table.txt"); write.csv2(d, "table.csv")
        d$date <- as.POSIXct(d$date); class(d) <- c("tbl_df", "tbl", "data.frame")
        f <- function(x) x; model <- lm(dist ~ speed, cars); save.image("workspace.RData")
        saveRDS(cbind(time = c(0, 3), a = c(5, 9)), "matrix.rds", ascii = TRUE)
        saveRDS(ts(c(5, NA, NA, 9), start = 0), "series.rds")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    paths = list(tmp_path.iterdir())
    assert len(paths) == 6
    for path in paths:
        assert gb.read(path).to_frame()[["time", "abundance"]].values.tolist() == [[0, 5], [3, 9]]


def test_sheets(wide):
    book = workbook(wide.head(), wide)
    for sheet in ("s1", "S1", 2, "2"):
        assert_same(gb.read(io.BytesIO(book), sheet=sheet), wide)
    for options in ({}, {"sheet": "s9"}):
        with pytest.raises(gb.DataError, match="'s0', 's1'"):
            gb.read(io.BytesIO(book), **options)


def test_its_own_frame_reads_back_in_order(wide):
    before = wide.copy()
    frame = gb.read(wide).to_frame()
    pd.testing.assert_frame_equal(gb.read(frame).to_frame(), frame)
    pd.testing.assert_frame_equal(wide, before)
