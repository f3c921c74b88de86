"""A warm hare–lynx fit, here and at an earlier commit, taking turns in one run.

Run it from the project's root: ``python -m benchmarks.against_release feb57fa``.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
#: Prints the seconds of each fit. It uses only public names, so it runs under any release.
FITS = """
import json, sys, time
import gause_bayes as gb
from benchmarks.speed.reference import MODEL

data, seconds = gb.datasets.load("hare_lynx"), {"reference model": [], "default model": []}
for seed in json.loads(sys.argv[1]):
    for own, model in zip(seconds.values(), (MODEL, "predation")):
        began = time.perf_counter()
        gb.fit_bayes(data, model, seed=seed, progress=False)
        own.append(time.perf_counter() - began)
print(json.dumps(seconds))
"""


def timed(folder: Path, seeds: list[int]) -> dict[str, list[float]]:
    """The seconds of each model's fits by the package in ``folder``, after one to warm up."""
    command = [sys.executable, "-W", "ignore", "-c", FITS, json.dumps([0, *seeds])]
    output = subprocess.check_output(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}
    )
    return {name: seconds[1:] for name, seconds in json.loads(output).items()}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.against_release", description=__doc__
    )
    parser.add_argument("commit")
    parser.add_argument("--rounds", type=int, default=5, help="each has 8 seeds")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch, filter="data")
        rounds = [
            [timed(folder, list(range(8 * k + 1, 8 * k + 9))) for folder in (Path(scratch), ROOT)]
            for k in range(options.rounds)
        ]
    for name in rounds[0][0]:
        then, now = (np.median([each[side][name] for each in rounds]) for side in (0, 1))
        print(f"{name}: median {now:.3f} s against {then:.3f} s, a ratio of {now / then:.2f}")


if __name__ == "__main__":
    main()
