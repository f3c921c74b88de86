"""How often a posterior's intervals hold a true 0, and how often default fits name a misfit.

SciPy solves the equations. Give ``zeros`` or ``misfits``, and the number of fits of each case.
The runs are short, of two chains.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import gause_bayes as gb
from gause_bayes.fits.bayes import BayesFit

SEED = 2029
#: Each is the sd of a proportional error, or 0 for Poisson counts.
ERRORS = 0, 0.05, 0.12


def culture(
    growth: Callable,
    start: list,
    times: int,
    process_sigma: float,
    error: float,
    rng: np.random.Generator,
    names: str = "xy",
) -> pd.DataFrame:
    """A table of counts, from per-capita ``growth(N, t)`` and four shocks between counts."""
    x = [np.log(start)]
    for t in np.arange(0, times - 1, 0.25):
        grown = odeint(lambda logs, t: growth(np.exp(logs), t), x[-1], [t, t + 0.25])[-1]
        x.append(grown + process_sigma / 2 * rng.standard_normal(len(start)))
    N = np.exp(x[::4])
    counts = rng.lognormal(np.log(N), error) if error else rng.poisson(N)
    return pd.DataFrame(counts, columns=list(names[: len(start)])).assign(time=range(times))


def pair(r: np.ndarray, A: np.ndarray, *noise: object) -> pd.DataFrame:
    """Two species together, and each alone."""
    tables = [culture(lambda N, _: r + A @ N, [10, 10], 17, *noise).assign(culture="both")]
    for i, name in enumerate("xy"):
        alone = culture(lambda N, _, i=i: r[i] + A[i, i] * N, [10], 17, *noise, name)
        tables.append(alone.assign(culture=name))
    return pd.concat(tables)


def fit(table: pd.DataFrame, model: gb.Model | str, seed: int) -> BayesFit:
    """A short run."""
    options = {"chains": 2, "draws": 400, "retries": 0, "cores": 1, "progress": False}
    return gb.fit_bayes(table, model, seed=seed, **options)


def zero_cases(rng: np.random.Generator) -> Iterator[tuple]:
    """For each case: the counts, the model, the label and its true value."""
    r = np.array([0.8, 0.6])
    for alpha in (0, 0.1, 0.6):
        A = -(r / [500, 300])[:, None] * [[1, alpha], [0.4, 1]]
        yield pair(r, A, 0, 0, rng), gb.Model.plain("competition"), "alpha[x,y]", alpha
    for K in (np.inf, 3000):
        table = culture(lambda N, _, K=K: 0.3 * (1 - N / K), [20], 13, 0, 0, rng)
        yield table, gb.Model.plain("logistic"), "K[x]", K
    table = culture(lambda N, _: 0.3 + 0 * N, [20], 13, 0, 0, rng)
    yield table, gb.Model.plain(gb.Equations("dx/dt = b * x - c * x^2")), "c", 0


def zeros(fits: int) -> None:
    """The coverage of each truth, beside that of the equal-tailed interval."""
    rows = []
    for seed in range(SEED, SEED + fits):
        for table, model, label, truth in zero_cases(np.random.default_rng(seed)):
            post = fit(table, model, seed)
            limits = post.summary().loc[label, ["lower", "upper"]].tolist()
            draws = {str(key): x for key, x in post.sampled.values.items()}[label]
            tails = np.quantile(draws, [0.025, 0.975])
            held = [low <= truth <= high for low, high in (limits, tails)]
            rows.append([label, truth, *held, not np.allclose(limits, tails)])
    table = pd.DataFrame(rows, columns=["label", "truth", "covered", "equal-tailed", "widened"])
    print(table.groupby(["label", "truth"], sort=False).mean().round(3))


def misfit_cases(k: int, rng: np.random.Generator) -> Iterator[tuple]:
    """For each case: its name, the counts and the kind."""
    shocks, error = (0, 0.03, 0.1, 0.2)[k % 4], ERRORS[k % 3]
    mild = min(shocks, 0.05), error, rng

    def logistic(N: np.ndarray, _: float) -> np.ndarray:
        return 0.6 * (1 - N / 500)

    def lagging(N: np.ndarray, t: float) -> np.ndarray:
        return logistic(N, t) / (1 + np.expm1(3) * np.exp(-0.6 * t))

    def feeding(h: float) -> Callable:
        def growth(N: np.ndarray, _: float) -> np.ndarray:
            eaten = np.array([-0.02 * N[1], 0.006 * N[0]]) * (1 + 100 * h) / (1 + h * N[0])
            return np.array([0.8 - 0.001 * N[0], -0.6]) + eaten

        return growth

    yield "none: logistic", culture(logistic, [8], 25, shocks, error, rng), "logistic"
    yield "none: cycles", culture(feeding(0), [60, 15], 30, 0.75 * shocks, error, rng), "predation"
    yield "a lag", culture(lagging, [15], 25, *mild), "logistic"
    table = culture(logistic, [2], 25, *mild)
    yield "a blank", table.assign(x=table.x + 40), "logistic"
    yield "a full predator", culture(feeding(0.0024), [60, 15], 30, *mild), "predation"
    yield (
        "a hidden predator",
        culture(feeding(0), [60, 15], 30, *mild).drop(columns="y"),
        "logistic",
    )
    omnivore = np.array([0.9, 0.3]), np.array([[-0.002, -0.004], [0.001, -0.003]])
    yield "an omnivore", pair(*omnivore, *mild), "competition"


def misfits(fits: int) -> None:
    """The warnings about the model in each case, and how often a process_sigma of 0 is covered."""
    codes, zero = {}, []
    for k in range(fits):
        for name, table, kind in misfit_cases(k, np.random.default_rng(SEED + k)):
            post = fit(table, kind, SEED + k)
            named = [x.code for x in post.warnings if x not in post.diagnostics.problems]
            codes.setdefault(name, Counter()).update(named or ["no warning"])
            if name.startswith("none") and k % 4 == 0:
                zero += list(post.summary().lower.filter(like="process_sigma") == 0)
    for name, counts in codes.items():
        print(f"{name}: {dict(counts)}")
    print(f"A process_sigma of 0 is covered {sum(zero)} times in {len(zero)}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gb.FitWarning)
    {"zeros": zeros, "misfits": misfits}[sys.argv[1]](int(sys.argv[2]))
