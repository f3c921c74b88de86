import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gause_bayes as gb


def refused(source, limit):
    with pytest.raises(gb.DataError, match=f"limit of {limit}"):
        gb.read(source)


def test_file_size(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(100_000_001)
    refused(tmp_path / "big.csv", "100,000,000 bytes")


def test_unpacked_size():
    megabyte = b"0" * 1_000_000
    refused(io.BytesIO(gzip.compress(megabyte) * 101), "100,000,000 bytes when unpacked")
    with zipfile.ZipFile(
        buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as book:
        for part in range(101):
            book.writestr(str(part), megabyte)
    refused(io.BytesIO(buffer.getvalue()), "100,000,000 bytes when unpacked")


def test_rows_and_cells():
    refused(io.StringIO("day,a\n" + "1,2\n" * 1_048_577), "1,048,576 rows")
    refused(pd.DataFrame({"day": np.zeros(1_048_577), "a": 1}), "1,048,576 rows")
    refused(io.StringIO("day,a\n" + "1,2\n" * 5000 + "1" + ",1" * 5000), "10,000,000 cells")


def test_a_far_cell_of_a_sheet_costs_no_memory(tmp_path):
    book = openpyxl.Workbook()
    for row in (["day", "a"], [0, 5], [1, 7]):
        book.active.append(row)
    book.active["XFD100000"] = "stray"
    book.save(tmp_path / "a.xlsx")
    assert gb.read(tmp_path / "a.xlsx").to_frame().abundance.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("column", "most", "what"), [("species", 1000, "species"), ("culture", 10_000, "cultures")]
)
def test_species_and_cultures(column, most, what):
    frame = pd.DataFrame({column: [f"k{n}" for n in range(most + 1)], "day": 0, "count": 5})
    refused(frame, f"{most:,} {what}")
    assert len(getattr(gb.read(frame[:-1]), what)) == most
