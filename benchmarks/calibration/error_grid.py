"""Coverage of the default intervals where cultures wander, differ, and are read in two ways.

SciPy solves the equations, and log abundance takes a shock four times between counts. Two species
are competitors and a predator with its prey by turns. Give ``squares`` for least squares.
Give ``quick`` for short runs.
"""

import itertools
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import odeint
from study import QUICK, arguments, in_parallel, print_table

import gause_bayes as gb

TIMES, SHOCKS_IN_A_GAP = 18, 4
#: The sd of the log of each rate between cultures, and that of a proportional error.
DIFFERENCE, PROPORTION = 0.15, 0.12


class Cell(NamedTuple):
    """One combination of the grid's factors."""

    species: int
    process_sigma: float
    error: str
    cultures: int
    difference: float


def cells() -> list[Cell]:
    """The grid, and then clean replicates, on which only the widths are judged."""
    errors = "poisson", "proportional"
    crossed = itertools.product((1, 2), (0, 0.03, 0.1), errors, ((1, 0), (5, DIFFERENCE)))
    grid = [Cell(n, shocks, error, *cultures) for n, shocks, error, cultures in crossed]
    return grid + [Cell(n, 0, "poisson", 5, 0) for n in (1, 2)]


def _truth(kind: str, rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
    """The typical culture's parameters by label, and its start."""
    r, K = rng.uniform(0.5, 1.0, 2), rng.uniform(200, 800, 2)
    truth = {"r[x]": r[0], "K[x]": K[0]}
    if kind == "predation":
        prey, predators = K[0] * rng.uniform(0.15, 0.3), rng.uniform(40, 120)
        truth |= {"r[y]": -r[1], "a[x,y]": -r[0] / predators, "a[y,x]": r[1] / prey}
        return truth, np.array([2 * prey, predators / 3])
    if kind == "competition":
        overlap = rng.uniform(0.3, 0.9, 2) * K / K[::-1]
        truth |= {"r[y]": r[1], "K[y]": K[1], "alpha[x,y]": overlap[0], "alpha[y,x]": overlap[1]}
    return truth, (K * rng.uniform(0.02, 0.06, 2))[: 1 + (kind == "competition")]


def _path(
    values: dict[str, float], start: np.ndarray, process_sigma: float, rng: np.random.Generator
) -> np.ndarray:
    """One culture's abundance at each count."""
    names = "xy"[: len(start)]
    r = np.array([values[f"r[{i}]"] for i in names])
    A = np.diag([-values[f"r[{i}]"] / values.get(f"K[{i}]", np.inf) for i in names])
    for i, j in itertools.permutations(range(len(names)), 2):
        pair = f"[{names[i]},{names[j]}]"
        A[i, j] = values["a" + pair] if "a" + pair in values else A[i, i] * values["alpha" + pair]
    x, gap = [np.log(start)], 1 / SHOCKS_IN_A_GAP
    for _ in range((TIMES - 1) * SHOCKS_IN_A_GAP):
        grown = odeint(lambda logs, _: r + A @ np.exp(logs), x[-1], [0, gap])[-1]
        x.append(grown + process_sigma * np.sqrt(gap) * rng.standard_normal(len(start)))
    return np.exp(x[::SHOCKS_IN_A_GAP])


def simulate(cell: Cell, seed: int) -> tuple[gb.Observations, str, pd.Series]:
    """A data set, its kind, and the true parameters of the typical culture."""
    rng = np.random.default_rng([seed, cells().index(cell)])
    kind = "logistic" if cell.species == 1 else ("competition", "predation")[seed % 2]
    (truth, start), tables = _truth(kind, rng), []
    for c in range(cell.cultures):
        own = {label: x * rng.lognormal(0, cell.difference) for label, x in truth.items()}
        N = _path(own, start, cell.process_sigma, rng)
        counts = rng.poisson(N) if cell.error == "poisson" else rng.lognormal(np.log(N), PROPORTION)
        table = pd.DataFrame(counts, columns=list("xy"[: cell.species]))
        tables.append(table.assign(time=range(TIMES), culture=f"flask {c}"))
    return gb.read(pd.concat(tables)), kind, pd.Series(truth)


def score(cell: Cell, seed: int, method: str, with_plain: bool) -> dict:
    """Fit one data set by default and, ``with_plain``, by the plain model too."""
    (data, kind, truth), rows = simulate(cell, seed), []
    settings = QUICK if method == "quick" else {}
    for model in (gb.Model(kind), gb.Model.plain(kind))[: 1 + with_plain]:
        began = time.process_time()
        if method == "squares":
            fit = gb.fit_least_squares(data, model, progress=False)
        else:
            fit = gb.fit_bayes(data, model, seed=seed, cores=1, progress=False, **settings)
        table = fit.summary().loc[truth.index]
        rows.append(
            {
                "covered": truth.between(table.lower, table.upper).mean(),
                "passed": fit.converged if method == "squares" else fit.diagnostics.ok,
                "widths": table.upper - table.lower,
                "seconds": time.process_time() - began,
            }
        )
    row = cell._asdict() | {name: rows[0][name] for name in ("covered", "passed", "seconds")}
    if with_plain:
        row["plain covered"] = rows[1]["covered"]
        row["wider by"] = (rows[0]["widths"] / rows[1]["widths"]).median()
        row["slower by"] = rows[0]["seconds"] / rows[1]["seconds"]
    return row


if __name__ == "__main__":
    args = arguments(__doc__, fits=100)
    method = next((name for name in args.names if not name.isdigit()), "bayes")
    chosen = [cells()[int(name)] for name in args.names if name.isdigit()] or cells()
    # The plain model is fitted to all clean data, and to a fifth of the rest.
    jobs = [
        (cell, args.seed + k, method, k % 5 == 4 or not (cell.process_sigma or cell.difference))
        for cell in chosen
        for k in range(args.fits)
    ]
    results = pd.DataFrame(in_parallel(score, jobs, args.workers))
    means = dict.fromkeys(("covered", "plain covered", "passed"), "mean")
    medians = dict.fromkeys(("wider by", "slower by", "seconds"), "median")
    table = results.groupby(list(Cell._fields), sort=False).agg(means | medians)
    print_table(table.round(3).reset_index())
    print(f"In all, {results.covered.mean():.1%} are covered.")
