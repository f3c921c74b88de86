"""Run gause-bayes and its peers on the model of reference.py, and print the times as Markdown.

Each runs in a process of its own, one after another. The exit code is 1 if one fails, or misses
the reference posterior.
"""

import argparse
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import gause_bayes as gb
from benchmarks.speed.reference import POSTERIOR
from benchmarks.speed.report import Sampler, report
from benchmarks.speed.timing import run
from benchmarks.speed.workers import (
    Missing,
    parse_options,
    prepare_numpyro,
    require,
    run_parts,
    work,
)


def make_job(options: argparse.Namespace) -> dict[str, Any]:
    """What every sampler is told. Peers start at the reference's medians; ours has to search."""
    table = gb.datasets.load("hare_lynx").to_frame()
    counts = table.pivot(index="time", columns="species", values="abundance")[["hare", "lynx"]]
    return {
        "times": (counts.index - counts.index[0]).tolist(),
        "counts": counts.to_numpy().tolist(),
        "start": [abs(median) for median, _ in POSTERIOR.values()],
        "tolerance": 1e-6,
        "chains": 4,
        "cores": min(4, os.cpu_count() or 1),
        "draws": options.draws,
        "tune": options.draws,
        "runs": options.runs,
    }


def ours(job: dict[str, Any], options: argparse.Namespace) -> list[Sampler]:
    command = sys.executable, "-m", "benchmarks.speed.fit_ours"
    first, found = work(command, job | {"runs": 1})
    cold = found["runs"][0]["ended"] - first.began
    process, found = work(command, job | {"runs": job["runs"] + 1})
    name = f"gause-bayes {found['version']}"
    return [Sampler(name, cold, found["runs"][1:], found["gradient"], process.megabytes)]


def stan(job: dict[str, Any], options: argparse.Namespace) -> list[Sampler]:
    require(
        ["Rscript", "-e", "library(rstan); library(jsonlite)"],
        "On Debian, install r-cran-rstan, r-cran-bh, r-cran-rcppeigen, r-cran-jsonlite and "
        "libboost-dev.",
    )
    command, samplers = ("Rscript", "benchmarks/speed/fit_stan.R"), []
    with tempfile.TemporaryDirectory() as folder:
        job = job | {"compiled": str(Path(folder, "model.rds"))}
        compiling = work(command, job)[0].seconds
        # The diagonal metric is far the slower, and one run shows that.
        for name, metric, runs in (("dense", "dense_e", job["runs"]), ("diagonal", "diag_e", 1)):
            process, found = work(command, job | {"metric": metric, "runs": runs})
            first, name = found["runs"][0], f"Stan {found['version']}, {name} metric"
            cold = compiling + first["ended"] - first["began"]
            samplers.append(
                Sampler(name, cold, found["runs"], found["gradient"], process.megabytes)
            )
    return samplers


def numpyro(job: dict[str, Any], options: argparse.Namespace) -> list[Sampler]:
    prepare_numpyro(python := options.numpyro_python)
    # Its first run compiles, and the others give the warm time.
    command = python, "-m", "benchmarks.speed.fit_numpyro"
    process, found = work(command, job | {"runs": job["runs"] + 1})
    (first, *warm), name = found["runs"], f"NumPyro {found['version']}, dense metric"
    return [
        Sampler(name, first["ended"] - process.began, warm, found["gradient"], process.megabytes)
    ]


def gradients(job: dict[str, Any], options: argparse.Namespace) -> dict[str, Any]:
    require([sys.executable, "-c", "import pymc.ode"], "This version of PyMC has no pymc.ode.")
    return work([sys.executable, "-m", "benchmarks.speed.gradients"], job)[1]


def command_line(job: dict[str, Any], options: argparse.Namespace) -> list[float]:
    """The seconds of a repeated fit, of importing PyMC and of a first fit, as whole processes."""
    program = shutil.which("gause-bayes", path=Path(sys.executable).parent)
    if program is None:
        raise Missing("Install the package, to get its command.")
    commands = [program, "fit", "hare_lynx", "--seed", "1"], [sys.executable, "-c", "import pymc"]
    # Exit code 3 is a finished fit that failed its diagnostics.
    rounds = [[run(c, (0, 3)).seconds for c in commands] for _ in range(job["runs"] + 1)]
    firsts = []
    for _ in range(job["runs"]):
        with tempfile.TemporaryDirectory() as empty:
            command = "env", f"GAUSE_BAYES_CACHE={empty}", program, "fit", "paramecium"
            firsts.append(run([*command, "--seed", "1"], (0, 3)).seconds)
    return [*np.median(rounds[1:], axis=0).tolist(), float(np.median(firsts))]


PARTS = {part.__name__: part for part in (ours, stan, numpyro, gradients, command_line)}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="warm runs, of which the median counts")
    options = parse_options(parser, PARTS)
    job = make_job(options)
    with tempfile.TemporaryDirectory() as cache:
        if "ours" in options.only:
            os.environ["GAUSE_BAYES_CACHE"] = cache
        results, failed = run_parts(PARTS, job, options)
    text, agree = report(job, results)
    print(text)
    return int(failed or not agree)


if __name__ == "__main__":
    sys.exit(main())
