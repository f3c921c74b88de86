"""Random tables in random dialects read back exactly; damaged files raise only DataError."""

import contextlib
import csv
import datetime as dt
import io
import random
import zipfile

import pandas as pd
import pytest
import rdata

import gause_bayes as gb

SPECIES = ["hare", "P. aurelia", "Rädertier", "=1+1", "<b>$x^$/../y", "NA", 'the "big" one', "a;b"]
BATCHES = [0, 1, *(pytest.param(batch, marks=pytest.mark.slow) for batch in range(2, 10))]
CULTURES = ["A", "low food", "NA", "1", "02", "Zürich", "x,y"]


def random_table(rng):
    """Rows of cells with the header first, and the counts that they hold."""
    species = rng.sample(SPECIES, rng.randint(1, 4))
    cultures = rng.sample(CULTURES, rng.randint(2, 3)) if rng.random() < 0.6 else ["all"]
    decimal, grouped = rng.choice(".,"), rng.random() < 0.3
    spelling = rng.choice([None, None, "%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d %b %Y"])
    times = sorted(rng.sample(range(-20, 300), rng.randint(4, 9)))
    missing = rng.choice(["", "NA", "NaN", "-"])

    def number(value):
        text = missing if value is None else f"{value:{',' * grouped}.2f}"
        return text.translate(str.maketrans(",.", ".,")) if decimal == "," else text

    def time(day):
        date = dt.date(1998, 11, 25) + dt.timedelta(day - times[0])
        return date.strftime(spelling) if spelling else str(day)

    counts = {
        (c, t, s): None if t != times[0] and rng.random() < 0.1 else rng.randint(1, 10**6) / 100
        for c in cultures
        for t in times
        for s in species
    }
    clock = "Date" if spelling else rng.choice(["day", "Time (h)", "t", "WEEK"])
    layout = rng.choice(["wide", "long", "turned"])
    if layout == "long":
        header = ["culture", clock, "species", rng.choice(["count", "Density"])]
        rows = [[c, time(t), s, number(n)] for (c, t, s), n in counts.items()]
    else:
        header = ["culture", clock, *species]
        rows = [
            [c, time(t), *(number(counts[c, t, s]) for s in species)]
            for c in cultures
            for t in times
        ]
    if rng.random() < 0.3:
        rng.shuffle(rows)
    rows = [row[cultures == ["all"] :] for row in [header, *rows]]
    if rng.random() < 0.3:
        rows = [[str(n or ""), *row] for n, row in enumerate(rows)]
    if layout == "turned":
        rows = list(zip(*rows, strict=True))
    origin = times[0] if spelling else 0
    return rows, [[c, t - origin, s, n] for (c, t, s), n in counts.items() if n is not None]


def random_file(rng, rows):
    text, end = io.StringIO(), rng.choice(["\n", "\r\n", "\r"])
    separator = rng.choice(",;\t ")
    quoting = csv.QUOTE_ALL if separator == " " or rng.random() < 0.2 else csv.QUOTE_MINIMAL
    text.write(rng.choice(["", "", f"# made in 2020, by us{end}", f"Our counts{end}{end}"]))
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows(rows)
    text.write(rng.choice(["", end, separator * 2 + end]))
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("batch", BATCHES)
def test_random_tables_read_back(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        rng = random.Random(seed)
        rows, expected = random_table(rng)
        content = random_file(rng, rows)
        frame = gb.read(io.BytesIO(content)).to_frame()
        assert sorted(frame.to_numpy().tolist()) == sorted(expected), (seed, content)


def mangle(rng, content):
    content = bytearray(content)
    pieces = [
        b"",
        b'"',
        b"\n",
        b",",
        b";",
        b"\x00",
        b"\xff",
        b"-",
        b"e999",
        b"#",
        b":",
        b"day",
        b" ",
    ]
    for _ in range(rng.randint(1, 6)):
        start = rng.randrange(len(content) + 1)
        piece = rng.choice([*pieces, rng.randbytes(2), content[rng.randrange(start + 1) : start]])
        content[start : start + rng.choice([0, 1, 1, 2, 30, 10**6])] = piece
    return bytes(content)


def attempt(source, **options):
    with contextlib.suppress(gb.DataError):
        assert (gb.read(source, **options).to_frame().abundance >= 0).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("batch", BATCHES)
def test_mangled_text(batch):
    for seed in range(100 * batch, 100 * batch + 100):
        rng = random.Random(seed)
        attempt(io.BytesIO(mangle(rng, random_file(rng, random_table(rng)[0]))))


NAMES = ["day", "year", "month", "date", "hour", "t", "species", "count", "culture", "rep1", "rep2",
         "a", "b", "N1", "N2", "total", "id", "notes", "temp", "", "1", "2", "3", "A01", "B02",
         "strain", "OD", "logN", "week", "Well Row"]  # fmt: skip
POOLS = [["0", "1", "2", "3"], ["1999", "2000"], ["a", "A", "b", ""], ["1.200", "1,5", "7"], ["NA"],
         ["2020-01-01", "1/2/03", "Jan"], ["1:30", "25:00"], ["-1", "inf", "1e308"], ["Total", "4"],
         ["t0", "t1"], [""], ["5", "12", "31", ""], ["A01", "B02"], ["0.1", "0.5"],
         ["5s", "1 h"]]  # fmt: skip

OTHERS = [{"table": 1}, {"missing": "1"}, {"dates": "my"}, {"time_unit": "clock"}, {"log_base": 10},
          {"time_unit": "day"}, {"together": False}, {"relative": True}, {"total": "OD"},
          {"attributes": "a"}]  # fmt: skip


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("batch", BATCHES)
def test_nonsense_tables_and_keywords(batch):
    for seed in range(200 * batch, 200 * batch + 200):
        rng = random.Random(seed)
        names = rng.choices(NAMES[:6]) + rng.choices(NAMES, k=rng.randint(0, 4))
        rng.shuffle(names)
        pools = rng.choices(POOLS, [12] + [1] * (len(POOLS) - 1), k=len(names))
        rows = [[rng.choice(pool) for pool in pools] for _ in range(rng.randint(0, 8))]
        keywords = rng.sample(["time", "species", "culture", "value", "ignore"], rng.randint(0, 2))
        options = {keyword: rng.choices(names, k=rng.randint(0, 2)) for keyword in keywords}
        options |= rng.choice([{}] * len(OTHERS) + OTHERS)
        frame = pd.DataFrame(rows, columns=names)
        attempt(rng.choice([frame, io.StringIO(frame.to_csv(index=False))]), **options)


def test_mangled_workbooks_and_r_files(tmp_path):
    frame = pd.DataFrame({"day": [0.0, 1, 2], "a": [5.0, 7, 9]})
    frame.to_excel(tmp_path / "a.xlsx")
    rdata.write_rds(tmp_path / "plain.rds", frame, compression=None)
    rdata.write_rda(tmp_path / "packed.rda", {"counts": frame})
    rng = random.Random(0)
    for path in sorted(tmp_path.iterdir()):
        for _ in range(60):
            attempt(io.BytesIO(mangle(rng, path.read_bytes())))
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        parts = {name: book.read(name) for name in book.namelist()}
    for damaged in list(parts) * 6:
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as book:
            for name, content in parts.items():
                book.writestr(name, mangle(rng, content) if name == damaged else content)
        attempt(io.BytesIO(buffer.getvalue()))
