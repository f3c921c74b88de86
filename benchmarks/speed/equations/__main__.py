"""Fit two models of ../shared/reference/equations.json here, in Stan and in NumPyro.

All times are CPU seconds. A first answer is timed from the start of the process, so it includes
imports and compiling. The peers learn a dense metric, and start at the reference's means, while
ours has to search. The exit code is 1 if a sampler fails, or misses the reference posterior.
"""

import argparse
import json
import sys
import tempfile
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.equations.fit_stan import fit_stan
from benchmarks.speed.timing import ROOT, markdown
from benchmarks.speed.workers import parse_options, prepare_numpyro, run_parts, work
from gause_bayes.bayes.convergence import convergence

SHARED = ROOT.parent / "shared"
#: How far a mean may be from the reference's, in its sds, and an sd, as a share.
MOST_GAP = 0.1
#: Our effective draws per second should be at least so many times Stan's.
TARGET = 5
Job = dict[str, Any]


@dataclass(frozen=True)
class Result:
    """One sampler on one model."""

    name: str
    first: float  #: seconds to the first answer
    runs: list[dict[str, Any]]  #: those with nothing to compile
    first_with_cache: float | None = None  #: the same, after a fit of the other model

    @property
    def seconds(self) -> float:
        return float(np.mean([run["ended"] - run["began"] for run in self.runs]))

    @property
    def draws(self) -> np.ndarray:
        """``(runs, chains, draws, parameters)``."""
        return np.array([run["draws"] for run in self.runs])

    @property
    def ess(self) -> float:
        """The lowest bulk ESS of a run, on average."""
        return float(np.mean([min(convergence(x.T)[1] for x in run.T) for run in self.draws]))

    @property
    def rate(self) -> float:
        return self.ess / self.seconds

    @property
    def divergences(self) -> int:
        return sum(run["divergences"] for run in self.runs)

    def gaps(self, job: Job) -> tuple[float, float]:
        """The worst error of a mean, in sds, and of an sd, as a share."""
        mean, sd = np.transpose([job["posterior"][label] for label in job["priors"]])
        flat = self.draws.reshape(-1, len(mean))
        return np.max(abs(flat.mean(axis=0) - mean) / sd), np.max(abs(flat.std(axis=0) / sd - 1))


def make_jobs(options: argparse.Namespace) -> list[Job]:
    """What every sampler is told about each model."""
    settings = {"chains": 4, "draws": options.draws, "tune": options.draws, "tolerance": 1e-6}
    jobs = []
    for name, case in json.loads((SHARED / "reference/equations.json").read_text()).items():
        columns = pd.read_csv(SHARED / case["table"]).to_dict("list")
        # The peers' names have no brackets: sigma[I] is sigma.
        means = {label.split("[")[0]: case["posterior"][label][0] for label in case["priors"]}
        jobs.append(case | settings | {"name": name, "columns": columns, "means": means})
    return jobs


def ours(jobs: list[Job], options: argparse.Namespace) -> list[Result]:
    """Each model is fitted with an empty cache, and then with the one that the other filled."""

    def fit(job: Job, cache: str, runs: int) -> Any:
        python = "env", f"GAUSE_BAYES_CACHE={cache}", sys.executable
        return work([*python, "-m", "benchmarks.speed.equations.fit_ours"], job | {"runs": runs})[1]

    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        empty = [fit(job, cache, 1) for job, cache in zip(jobs, (one, other), strict=True)]
        filled = [fit(job, cache, 6) for job, cache in zip(jobs, (other, one), strict=True)]
    return [
        Result("gause-bayes", cold["runs"][0]["ended"], warm["runs"][1:], warm["runs"][0]["ended"])
        for cold, warm in zip(empty, filled, strict=True)
    ]


def stan(jobs: list[Job], options: argparse.Namespace) -> list[Result]:
    fits = [fit_stan(job) for job in jobs]
    return [Result(f"Stan {x['version']}", x["runs"][0]["ended"], x["runs"]) for x in fits]


def numpyro(jobs: list[Job], options: argparse.Namespace) -> list[Result]:
    prepare_numpyro(options.numpyro_python)
    command = options.numpyro_python, "-m", "benchmarks.speed.equations.fit_numpyro"
    fits = [work(command, job | {"runs": 2})[1] for job in jobs]
    return [Result(f"NumPyro {x['version']}", x["runs"][0]["ended"], x["runs"][1:]) for x in fits]


def report(job: Job, results: dict[str, Result]) -> str:
    """A table of one model's times, and one of their ratios."""
    header = ["Sampler", "First answer, s", "With a filled cache, s", "Warm, s", "Lowest bulk ESS"]
    header += ["ESS per s", "Worst mean, in sd", "Worst sd, as a share", "Divergences"]
    rows = [
        [x.name, x.first, x.first_with_cache, x.seconds, x.ess, x.rate, *x.gaps(job), x.divergences]
        for x in results.values()
    ]
    title = f"{job['name']}, {job['chains']} chains of {job['tune']} + {job['draws']}\n"
    parts, ratios = [title, markdown(header, rows)], []
    if we := results.get("ours"):
        if "stan" in results:
            ratio = we.rate / results["stan"].rate
            ratios.append(("ESS per second, over Stan's", ratio, f"≥ {TARGET}", ratio >= TARGET))
        for peer in (x for x in results.values() if x is not we):
            for cache, seconds in (("an empty", we.first), ("a filled", we.first_with_cache)):
                name = f"First answer with {cache} cache, over that of {peer.name}"
                ratios.append((name, seconds / peer.first, "< 1", seconds < peer.first))
    if ratios:
        rows = [[*cells, "yes" if met else "NO"] for *cells, met in ratios]
        parts.append(markdown(["Ratio", "Measured", "Target", "Met"], rows))
    return "\n".join(parts)


PARTS = {part.__name__: part for part in (ours, stan, numpyro)}


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.speed.equations", description=__doc__)
    options = parse_options(parser, PARTS)
    if not SHARED.is_dir():
        print(f"Skipped, since the models and their data are in {SHARED}.", file=sys.stderr)
        return 0
    jobs, agree = make_jobs(options), True
    by_sampler, failed = run_parts(PARTS, jobs, options)
    for k, job in enumerate(jobs):
        results = {name: both[k] for name, both in by_sampler.items()}
        print(report(job, results))
        agree &= all(max(result.gaps(job)) < MOST_GAP for result in results.values())
    return int(failed or not agree)


if __name__ == "__main__":
    sys.exit(main())
