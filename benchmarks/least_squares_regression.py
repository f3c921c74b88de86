"""False interactions, and coverage of true ones, by the default and the ordinary regression.

    python benchmarks/least_squares_regression.py [--count N] [--seed N]

SciPy makes the data, which are read with 20% error.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import gause_bayes as gb

#: Species, cultures, counts in each, the share of pairs that interact, and the process noise.
DESIGNS = {
    "8 apart, 1 culture": (8, 1, 30, 0, 0),
    "8 apart, 5 cultures": (8, 5, 20, 0, 0),
    "8 apart, 20 cultures of 5 counts": (8, 20, 5, 0, 0),
    "8 apart, process noise": (8, 5, 20, 0, 0.15),
    "4 interacting": (4, 8, 15, 0.6, 0),
    "4 interacting, process noise": (4, 8, 15, 0.6, 0.15),
    "6 interacting": (6, 15, 8, 0.3, 0),
    "predator and prey": (2, 2, 25, None, 0),
}


def simulate(design: tuple, rng: np.random.Generator) -> tuple[gb.Observations, np.ndarray]:
    n, cultures, counts, share, process_sigma = design
    r, K = rng.uniform(0.4, 1, n), rng.uniform(100, 1000, n)
    if share is None:
        r[1], A = -r[1], np.array([[0, -r[0]], [r[1], 0]]) / (0.25 * K)
    else:
        alpha = rng.uniform(-0.2, 0.7, (n, n)) * (rng.random((n, n)) < share)
        A = -r[:, None] * np.where(np.eye(n), 1, alpha) / K
    tables, parts = [], 4 if process_sigma else 1
    for c in range(cultures):
        x = [np.log(K * np.exp(rng.uniform(np.log(0.03 if n > 2 else 0.08), np.log(0.6), n)))]
        for _ in range((counts - 1) * parts):
            grown = odeint(lambda logs, _: r + A @ np.exp(logs), x[-1], [0, 1 / parts])[-1]
            x.append(grown + process_sigma / np.sqrt(parts) * rng.standard_normal(n))
        table = pd.DataFrame(rng.lognormal(x[::parts], 0.2), columns=list("abcdefgh"[:n]))
        tables.append(table.assign(time=range(counts), culture=f"flask {c}"))
    return gb.read(pd.concat(tables), time="time", culture="culture"), A


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seed", type=int, default=2029)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gb.FitWarning)
    rng, rows = np.random.default_rng(arguments.seed), []
    for name, design in DESIGNS.items():
        for _ in range(arguments.count):
            data, A = simulate(design, rng)
            for method, model in (("default", gb.Model), ("ordinary", gb.Model.plain)):
                table = gb.fit_regression(data, model("free"), progress=False).summary()
                terms = table[table.index.str.startswith("a[")].itertuples()
                for ((i, j), a), row in zip(np.ndenumerate(A), terms, strict=True):
                    term = "own" if i == j else "true effect" if a else "no effect"
                    held, clear = row.lower <= a <= row.upper, row.lower * row.upper > 0
                    rows.append((name, term, method, held, clear))
    results = pd.DataFrame(rows, columns=["design", "term", "method", "covered", "excludes 0"])
    print(results.groupby(["design", "term", "method"], sort=False).mean().unstack().round(3))


if __name__ == "__main__":
    main()
