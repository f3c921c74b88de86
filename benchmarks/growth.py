"""How cost grows: a gradient with cultures, times and species, and memory with the draws.

Run it from the project's root: ``python -m benchmarks.growth``.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gause_bayes as gb
from benchmarks.speed.timing import ROOT, markdown, microseconds, run

USUAL = {"cultures": 1, "times": 20, "species": 2}
SIZES = {"cultures": (2, 20, 200), "times": (20, 200, 2000), "species": (2, 5, 10, 20)}
DRAWS = (1000, 4000, 16000, 64000)
#: Published tables: what ``gb.read`` needs to be told of each, and a model to try after ``auto``.
OUTSIDE = {
    "stein_mouse_gut.csv": (
        {"culture": "ID", "ignore": "Clindamycin signal"},
        {"kind": "logistic"},
    ),
    "blasius_chemostat.csv": (
        {"species": ["algae", "rotifers"]},
        {"kind": "predation", "process_noise": True},
    ),
}


def simulated(
    cultures: int, times: int, species: int
) -> tuple[gb.Observations, gb.Community, np.ndarray]:
    """Counts, their community and each culture's N0. Pairs of species cycle, weakly linked.

    The gap between counts is fixed and the cycles last, so more times mean more to solve.
    """
    rng, prey = np.random.default_rng(0), np.arange(0, species - 1, 2)
    links = np.triu(rng.uniform(0, 0.05, (species, species)), 1)
    links[prey, prey + 1] = 1
    # An antisymmetric matrix gives neutral cycles, here about an abundance of 100.
    A = (links.T - links) / 100
    community, at = gb.Community(-100 * A.sum(axis=1), A), 0.7 * np.arange(times)
    starts, tables = 100 * np.exp(rng.normal(0.8, 0.1, (cultures, species))), []
    for c, N0 in enumerate(starts):
        counts = community.solve(N0, at) * np.exp(rng.normal(0, 0.1, (times, species)))
        tables.append(pd.DataFrame(counts, columns=community.species).assign(time=at, tube=f"t{c}"))
    data = gb.read(pd.concat(tables), time="time", culture="tube", species=list(community.species))
    return data, community, starts


def gradient_cost(cultures: int, times: int, species: int) -> tuple[int, float, float]:
    """The number of parameters, and a gradient's µs at the truth: plain, and whitened.

    A fit samples in whitened coordinates, whose map links the parameters that are correlated.
    """
    from gause_bayes.bayes.density.target import Density, make_target
    from gause_bayes.bayes.search.coordinates import laplace_transport, plain_transport, unconstrain
    from gause_bayes.experiment.parameters import Parameters
    from gause_bayes.problem.problem import make_problem

    data, community, starts = simulated(cultures, times, species)
    model = gb.Model.plain("free", signs={"a": "free"}, noise="lognormal", shrinkage=False)
    problem = make_problem(data, model)
    target = make_target(problem)
    truth = Parameters(
        community.r[None],
        community.A[None],
        starts[None],
        np.zeros((1, 0)),
        np.full((1, species), 0.1),
    )
    point = problem.table.point_of(problem.table.magnitudes(truth)[0])
    plain = plain_transport(target, 1.0)
    density, coordinates = Density(target, plain), unconstrain(point, plain.entries)[0]
    if not np.isfinite(density(coordinates)[0]):
        raise RuntimeError("The density rejects the truth, so its time would mean nothing.")
    steps = 1e-6 * np.eye(len(coordinates))
    curvature = (
        np.array([density(coordinates - h)[1] - density(coordinates + h)[1] for h in steps]) / 2e-6
    )
    curvature = (curvature + curvature.T) / 2
    # The truth is no optimum. A ridge makes the curvature definite, and leaves its zeros alone.
    ridge = 1 + 2 * max(0.0, -np.linalg.eigvalsh(curvature)[0])
    precision, centre = curvature + ridge * np.eye(len(coordinates)), np.zeros(len(coordinates))
    whitened = Density(target, laplace_transport(plain, point, precision))
    return (
        len(coordinates),
        microseconds(lambda: density(coordinates)),
        microseconds(lambda: whitened(centre)),
    )


def gradient_table() -> str:
    rows = []
    for what, sizes in SIZES.items():
        before = None
        for size in sizes:
            parameters, plain, whitened = gradient_cost(**USUAL | {what: size})
            growth = (size / before[0], whitened / before[1]) if before else (None, None)
            rows.append((f"{size} {what}", parameters, plain, whitened, *growth))
            before = size, whitened
    header = ["Size", "Parameters", "Plain, µs", "Whitened, µs", "Size ratio", "Cost ratio"]
    return markdown(header, rows)


def fit_here(source: str, model: str, draws: int) -> None:
    """Fit a data set or a published table, and print its row of the table as JSON."""
    name = Path(source).name
    data = gb.read(source, **OUTSIDE[name][0]) if name in OUTSIDE else gb.datasets.load(source)
    warnings.simplefilter("ignore", gb.FitWarning)
    began = time.perf_counter()
    fit = gb.fit_bayes(
        data, gb.Model.plain(**json.loads(model)), draws=draws, seed=1, progress=False
    )
    seconds, retries = time.perf_counter() - began, fit.sampled.draws.attrs["retries_made"]
    kind = fit.model.kind + ", process noise" * fit.model.process_noise
    print(json.dumps([kind, seconds, retries, str(fit.diagnostics)]))


def fit_table(fits: list[tuple[str, dict, int]]) -> str:
    """Each fit has a process of its own, for its peak memory."""
    rows, command = [], [sys.executable, "-m", "benchmarks.growth", "--fit"]
    for source, model, draws in fits:
        process = run([*command, source, json.dumps(model), draws])
        kind, seconds, *verdict = json.loads(process.output.splitlines()[-1])
        rows.append((Path(source).name, kind, draws, seconds, process.megabytes, *verdict))
    header = ["Data", "Model", "Draws a chain", "Seconds", "Peak MB", "Retries", "Verdict"]
    return markdown(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.growth", description=__doc__)
    parser.add_argument("--draws", type=int, nargs="*", default=DRAWS, help="for the memory table")
    parser.add_argument(
        "--outside",
        nargs="?",
        type=Path,
        const=ROOT.parent / "shared/data/outside",
        metavar="FOLDER",
        help=f"also fit {' and '.join(OUTSIDE)} from this folder",
    )
    parser.add_argument("--fit", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.fit:
        return fit_here(*options.fit[:2], int(options.fit[2]))
    usual = "paramecium", {"kind": "competition"}
    fits = [(*usual, draws) for draws in options.draws]
    for name in OUTSIDE if options.outside else ():
        if not (options.outside / name).is_file():
            parser.error(f"{options.outside / name} does not exist")
        path = str((options.outside / name).resolve())
        fits += [(path, model, 1000) for model in ({"kind": "auto"}, OUTSIDE[name][1])]
    # The fits come first, since a child's peak memory is never less than its parent's was.
    if fits:
        fit_table([(*usual, 10)])  # Compiles whatever the cache lacks.
        print(fit_table(fits), flush=True)
    print(gradient_table())


if __name__ == "__main__":
    main()
