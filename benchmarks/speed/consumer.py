"""ESS per CPU second on Rosenbaum and Fronhofer's consumer and resource: ours against Stan's.

Run ``python -m benchmarks.speed.consumer``. We are charged for the whole warm call. Stan has closed
forms for a species alone, and starts at the posterior's mean. It runs twice: as for hare and lynx,
learning a dense metric in its warm-up; and at its best, given that metric and its warm-up for free.
"""

import argparse
import json
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gause_bayes as gb
from gause_bayes.bayes.convergence import convergence

TABLE = Path(__file__).resolve().parents[3] / "shared/data/outside/rosenbaum_consumer_resource.csv"
MIXED, FRACTION = range(1, 7), 0.1
PREY = [*(f"N{k}" for k in MIXED), "NC1", "NC2", "NC3"]
PREDATORS = [*(f"P{k}" for k in MIXED), "PC1", "PC2", "PC3"]
#: Each culture goes by the name of its first column.
STARTS = [f"N0[{name},x]" for name in PREY]
STARTS += [f"N0[{name},y]" for name in (*PREY[:6], *PREDATORS[6:])]
#: The median and the log-sd of each magnitude, in Stan's order.
PRIORS = {
    "r[x]": (0.1, 1),
    "K[x]": (2e4, 1),
    "a[x,y]": (5e-4, 2),
    "h[y,x]": (0.5, 1),
    "e[y,x]": (0.05, 1),
    "r[y]": (0.05, 1),
    "sigma[x]": (0.1, 1),
    "sigma[y]": (0.1, 1),
} | dict.fromkeys(STARTS, (1e3, 2))


def ours(table: pd.DataFrame) -> tuple[np.ndarray, float]:
    """Log magnitudes ``(parameters, chains, draws)``, and the CPU seconds of a warm call."""
    columns = [{"x": x, "y": y} for x, y in zip(PREY[:6], PREDATORS[:6], strict=True)]
    columns += [{"x": x} for x in PREY[6:]] + [{"y": y} for y in PREDATORS[6:]]
    parts = [
        table[["time", *own.values()]].set_axis(["time", *own], axis=1).assign(culture=first)
        for own, first in zip(columns, [*PREY, *PREDATORS[6:]], strict=True)
    ]
    data = gb.read(pd.concat(parts), time="time", culture="culture", species=["x", "y"])
    model = gb.Model.plain(
        "predation",
        response="holling2",
        signs={"a[y,y]": 0},
        noise="negative_binomial",
        sampled_fraction=FRACTION,
        priors={k: gb.Prior("LogNormal", mu=np.log(m), sigma=s) for k, (m, s) in PRIORS.items()},
    )
    gb.fit_bayes(data, model, draws=10, tune=10, seed=0, progress=False)
    began = time.process_time()
    post = gb.fit_bayes(data, model, seed=1, cores=1, progress=False)
    seconds = time.process_time() - began
    print(post.diagnostics)
    draws = [next(iter(post.estimated(k)["posterior"].data_vars.values())) for k in PRIORS]
    return np.log(np.abs(draws))[..., 0], seconds


def stans(table: pd.DataFrame, known: np.ndarray, helped: bool) -> tuple[np.ndarray, float]:
    flat, (medians, sds) = known.reshape(len(known), -1), np.transpose(list(PRIORS.values()))
    data = {
        "helped": int(helped),
        "times": len(table),
        "at": table.time.to_numpy(),
        "prey": table[PREY].to_numpy(int).T,
        "predators": table[PREDATORS].to_numpy(int).T,
        "fraction": FRACTION,
        "prior_mean": np.log(medians),
        "prior_sd": sds,
        "centre": flat.mean(axis=1),
        "root": np.linalg.cholesky(np.cov(flat)) if helped else np.eye(len(flat)),
    }
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "data.json"), Path(folder, "result.json")
        given.write_text(json.dumps(data, default=np.ndarray.tolist))
        subprocess.run(["Rscript", "benchmarks/speed/consumer.R", given, result], check=True)
        found = json.loads(result.read_text())
    print(f"Stan had {found['divergences']} divergences.")
    return np.array(found["draws"]), found["seconds"]


def rate_of(name: str, logs: np.ndarray, seconds: float) -> float:
    least = min(convergence(own)[1] for own in logs)
    print(f"{name}: lowest bulk ESS {least:.0f} in {seconds:.1f} s, {least / seconds:.1f} a second")
    return least / seconds


if __name__ == "__main__":
    argparse.ArgumentParser("python -m benchmarks.speed.consumer", description=__doc__).parse_args()
    warnings.simplefilter("ignore", gb.FitWarning)
    counts = pd.read_csv(TABLE, index_col=0).T
    known, seconds = ours(counts)
    our_rate = rate_of("gause-bayes", known, seconds)
    for name, helped in (("Stan", False), ("Stan at its best", True)):
        logs, seconds = stans(counts, known, helped)
        ratio = our_rate / rate_of(name, logs, seconds)
        gap = np.abs(np.median(known, (1, 2)) - np.median(logs, (1, 2))) / known.std(axis=(1, 2))
        print(f"Ours over that: {ratio:.1f}. Medians differ by up to {gap.max():.2f} sd.")
