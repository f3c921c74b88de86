"""How the cost of ``gb.read`` grows with the table, and how soon it refuses one past a limit.

Run ``python benchmarks/reading.py`` on Linux. Each table is read in a process of its own, under a
cap on memory and CPU time, and the figures are those of the call alone.
"""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import gause_bayes as gb

MEMORY_CAP, CPU_CAP = 3 * 2**30, 120


def peak_megabytes() -> float:
    """The peak memory of this process. ``ru_maxrss`` would count that of its parent too."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(path: str, reader: str) -> None:
    read = pd.read_csv if reader == "pandas" else gb.read
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_CAP, CPU_CAP))
    memory, start, outcome = peak_megabytes(), time.process_time(), "read"
    try:
        read(path)
    except gb.DataError as error:
        outcome = str(error).split(". ")[0]
    print(time.process_time() - start, peak_megabytes() - memory, outcome)


def run(name: str, path: Path, reader: str = "ours") -> np.ndarray:
    output = subprocess.check_output([sys.executable, __file__, str(path), reader], text=True)
    seconds, megabytes, outcome = output.strip().split(" ", 2)
    print(f"{name:28}{float(seconds):7.2f} s{float(megabytes):7.0f} MB  {outcome}", flush=True)
    return np.array([float(seconds), float(megabytes)])


def table(layout: str, rows: int, species: int = 2) -> pd.DataFrame:
    counts = np.random.default_rng(0).lognormal(5, 1, (rows, species)).round(2)
    row = np.arange(rows)
    if layout == "long":
        labels = {"culture": row // 1000, "species": np.where(row % 2, "hare", "lynx")}
        return pd.DataFrame({**labels, "day": row % 1000 // 2, "count": counts[:, 0]})
    wide = pd.DataFrame(counts).add_prefix("species ")
    if layout == "dated":
        return wide.assign(date=pd.date_range("2000-01-01", periods=rows, freq="h"))
    return wide.assign(day=row)


def main(folder: Path) -> None:
    path = folder / "table"
    for layout, most in (("wide", 10**6), ("long", 10**6), ("dated", 10**6), ("xlsx", 10**5)):
        costs = []
        for rows in (most // 10, most):
            frame = table(layout, rows)
            with path.open("wb") as file:
                (frame.to_excel if layout == "xlsx" else frame.to_csv)(file, index=False)
            costs.append(run(f"{layout}, {rows:,} rows", path))
        print("  ten times the rows: {:.1f} × time, {:.1f} × memory".format(*costs[1] / costs[0]))
        if layout != "xlsx":
            ratios = costs[1] / run("  pandas.read_csv", path, "pandas")
            print("  against pandas: {:.1f} × time, {:.1f} × memory".format(*ratios))
    table("wide", 9_980, 1_000).to_csv(path, index=False)
    run("1,000 species, 9,980 rows", path)
    with path.open("wb") as file:
        file.truncate(10**10)
    run("a file of 10 GB", path)
    path.write_bytes(gzip.compress(bytes(10**7)) * 1000)
    run("gzip of 10 GB", path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", bytes(2 * 10**8))
    run("a workbook of 200 MB", path)
    for name, content in {
        "10,000,000 rows": "day,a\n" + "1,2\n" * 10**7,
        "40,000,000 cells": ("1," * 3999 + "1\n") * 10**4,
        "100,000 species": "day,species,n\n" + "".join(f"0,s{n},1\n" for n in range(10**5)),
        "100,000 cultures": "day,culture,n\n" + "".join(f"0,c{n},1\n" for n in range(10**5)),
    }.items():
        path.write_text(content)
        run(name, path)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(*sys.argv[1:])
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
