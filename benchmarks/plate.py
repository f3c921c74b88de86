"""A plate of 96 wells with 8 strains and random wells, and a gradient's cost against its size."""

import time
import timeit

import numpy as np

import gause_bayes as gb
from gause_bayes.bayes.density.target import Density, make_target
from gause_bayes.bayes.search.modes import find_modes
from gause_bayes.problem.problem import make_problem

FORMULA = "strain + (1|culture)"
MODEL = gb.Model.plain("logistic", vary={"r": FORMULA, "K": FORMULA}, noise="normal")


def plate(wells: int, seed: int = 0) -> gb.Observations:
    """100 reads of each well. Strains differ by 20%, and wells within them by 5%."""
    rng, communities, attributes = np.random.default_rng(seed), {}, {}
    strains = [0.5, 1.0] * np.exp(0.2 * rng.normal(size=(8, 2)))
    for k in range(wells):
        r, K = strains[k % 8] * np.exp(0.05 * rng.normal(size=2))
        communities[f"well {k}"] = gb.Community.from_capacities([r], [K], [[1]], ["OD"])
        attributes[f"well {k}"] = {"strain": f"s{k % 8}"}
    times = np.linspace(0, 24, 100)
    return gb.simulate(
        communities, [0.02], times, noise="normal", sigma=0.01, seed=rng, attributes=attributes
    )


def gradient_seconds(wells: int) -> float:
    """At the optimum."""
    target = make_target(make_problem(plate(wells), MODEL))
    mode = find_modes(target, np.random.default_rng(0))[0]
    density = Density(target, mode.plain)
    return min(timeit.repeat(lambda: density(mode.coordinates), number=200, repeat=5)) / 200


if __name__ == "__main__":
    for wells in (24, 48, 96, 192):
        print(f"{wells} wells: {1e6 * gradient_seconds(wells) / wells:.2f} µs a well", flush=True)
    began = time.perf_counter()
    post = gb.fit_bayes(plate(96), MODEL, seed=1, progress=False)
    print(f"The plate took {time.perf_counter() - began:.0f} s. {post.diagnostics}", *post.notes)
