"""This checkout beside another, taking turns in one run: a first fit, warm fits, and gradients.

Run it from the project's root: ``python -m benchmarks.against_release PATH``. For a checkout of an
earlier commit, use ``git worktree add PATH COMMIT``.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import ROOT, markdown

# These programs run in either checkout, and print a figure for each row of the table.
PRELUDE = """
import gause_bayes as gb

plain = getattr(gb.Model, "plain", gb.Model)  # Before version 0.3, every model was plain.
"""
FIRST_FIT = """
gb.fit_bayes(gb.datasets.load("hare_lynx"), plain("predation"), seed=1, progress=False)
"""
WARM_FITS = """
import json, sys, time
from benchmarks.speed.reference import MODEL

def seconds(name, model):
    data = gb.datasets.load(name)
    gb.fit_bayes(data, model, draws=50, seed=0, progress=False)
    began = time.process_time()
    for seed in range(3 * int(sys.argv[1]), 3 * int(sys.argv[1]) + 3):
        gb.fit_bayes(data, model, seed=seed, progress=False)
    return (time.process_time() - began) / 3

fits = {
    "yeast": ("yeast", plain("logistic")),
    "Paramecium": ("paramecium", plain("competition")),
    "hare–lynx": ("hare_lynx", plain("predation")),
    "posteriordb's hare–lynx": ("hare_lynx", MODEL),
}
print(json.dumps({f"Warm fit, {row}, CPU s": seconds(*fit) for row, fit in fits.items()}))
"""
GRADIENTS = """
import json
from benchmarks.speed.fit_ours import gradient_time

truth = gb.Community([0.8, -0.3], [[-0.0013, -0.025], [0.005, 0]], ["prey", "predator"], h=0.3)
starts = {"alone": [20, 0], "few": [100, 10], "many": [400, 60]}
feeding = gb.simulate(truth, starts, range(25), sigma=0.5, seed=1)
cases = {
    "Lotka–Volterra": (gb.datasets.load("hare_lynx"), plain("predation")),
    "Holling II": (feeding, plain("predation", response="holling2")),
    "theta-logistic": (gb.datasets.load("paramecium"), plain("competition", growth="theta")),
}
print(json.dumps({f"Gradient, {row}, µs": gradient_time(*case) for row, case in cases.items()}))
"""


def run(program: str, checkout: Path, *arguments: object, **variables: str) -> str:
    """Run a program with the package of that checkout, and return what it prints."""
    command = [sys.executable, "-W", "ignore", "-c", PRELUDE + program, *map(str, arguments)]
    variables = os.environ | variables | {"PYTHONPATH": str(checkout)}
    return subprocess.check_output(command, cwd=checkout, env=variables, text=True)


def first_fit(checkout: Path, _round: int) -> dict[str, float]:
    """Time a whole process whose cache of compiled code is empty."""

    def clocks() -> np.ndarray:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), usage.ru_utime + usage.ru_stime])

    with tempfile.TemporaryDirectory() as cache:
        began = clocks()
        run(FIRST_FIT, checkout, GAUSE_BAYES_CACHE=cache)
        wall, cpu = clocks() - began
    return {"First fit, wall s": wall, "First fit, CPU s": cpu}


def warm_fits(checkout: Path, round_number: int) -> dict[str, float]:
    """Time fits whose code is compiled already. Each round has three seeds of its own."""
    return json.loads(run(WARM_FITS, checkout, round_number))


def gradients(checkout: Path, _round: int) -> dict[str, float]:
    """Time the log density and its gradient at the mode."""
    return json.loads(run(GRADIENTS, checkout))


PARTS = {"first": first_fit, "warm": warm_fits, "gradients": gradients}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.against_release", description=__doc__)
    parser.add_argument("path", type=Path, help="the root of the other checkout")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--rounds", type=int, default=3, help="the table has their medians")
    options = parser.parse_args()
    if not (options.path / "gause_bayes").is_dir():
        parser.error(f"{options.path} has no folder gause_bayes. Give the root of a checkout.")
    checkouts, rows = (options.path.resolve(), ROOT), []
    for part in options.parts:
        rounds = [[PARTS[part](each, k) for each in checkouts] for k in range(options.rounds)]
        for name in rounds[0][0]:
            other, this = np.median([[side[name] for side in both] for both in rounds], axis=0)
            rows.append((name, other, this, this / other))
    print(markdown(["", "The other checkout", "This one", "This over the other"], rows))


if __name__ == "__main__":
    main()
