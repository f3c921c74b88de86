"""How often 95% intervals of r and a hold fixed truths, and how wide they are, by method.

Every method has the plain model, with which the counts were made.
"""

import contextlib

import numpy as np
import pandas as pd
from study import arguments, in_parallel, print_table

import gause_bayes as gb

RIVALS = gb.Community.from_capacities([0.8, 0.65], [500, 200], [[1, 1.4], [0.5, 1]], ["x", "y"])
CYCLE = gb.Community([1.0, -0.6], [[-0.001, -0.02], [0.006, -0.001]], ["x", "y"])
#: Kind, truth, starts and times.
DESIGNS = {
    "logistic": ("logistic", gb.Community.from_capacities(0.6, 400, species="x"), [8], range(18)),
    "three cultures": (
        "competition",
        RIVALS,
        {"x": [10, 0], "y": [0, 10], "both": [10, 10]},
        range(18),
    ),
    "mixture alone": ("competition", RIVALS, [10, 10], range(24)),
    "predation": ("predation", CYCLE, [60, 15], range(24)),
}
#: Every fit has the `sqrt` noise model, whichever made the counts.
NOISES = {"sqrt": 0.8, "poisson": None}


def intervals(design: str, noise: str, seed: list[int]) -> list[dict]:
    """Simulate one data set, and score each method's interval of each term."""
    kind, truth, starts, times = DESIGNS[design]
    rng = np.random.default_rng(seed)
    data = gb.simulate(truth, starts, times, noise=noise, sigma=NOISES[noise], seed=rng)
    values = {f"r[{name}]": r for name, r in zip(truth.species, truth.r, strict=True)}
    for (i, j), effect in np.ndenumerate(truth.A):
        values[f"a[{truth.species[i]},{truth.species[j]}]"] = effect
    model = gb.Model.plain(kind)
    post = gb.fit_bayes(
        data, model, seed=int(rng.integers(2**32)), cores=1, progress=False, retries=1
    )
    fits = {"Bayes": post, "Hessian": gb.fit_least_squares(data, model, aliases=False)}
    fits["regression"] = gb.fit_regression(data, model)
    if len(data.cultures) == 1:
        wide = data.to_frame().pivot(index="time", columns="species", values="abundance")
        with contextlib.suppress(gb.DataError):  # Where R would crash, there is no interval.
            result = gb.gauser.gause_wrapper(wide.index, wide, doplot=False)
            fits["gauseR"] = next(iter(gb.compare(result, post).fits.values()))
    rows, true = [], pd.Series(values)
    for method, fit in fits.items():
        table = fit.summary().reindex(true.index)
        covered = (table.lower <= true) & (true <= table.upper)
        width = (table.upper - table.lower) / true.abs()
        about = {"design": design, "noise": noise, "method": method, "ok": post.diagnostics.ok}
        rows += [{**about, "term": k, "covered": covered[k], "width": width[k]} for k in true.index]
    return rows


if __name__ == "__main__":
    args = arguments(__doc__, fits=50)
    jobs = [
        (design, noise, [args.seed, d, n, k])
        for d, design in enumerate(DESIGNS)
        for n, noise in enumerate(NOISES)
        for k in range(args.fits)
        if design in (args.names or DESIGNS)
    ]
    rows = pd.DataFrame([row for fit in in_parallel(intervals, jobs, args.workers) for row in fit])
    bayes = rows[rows.method == "Bayes"]
    print(bayes.pivot_table("covered", "design", "term").round(3))
    passed = bayes[bayes.term == "r[x]"].ok.mean()
    print(f"{passed:.1%} of the Bayesian fits passed; {bayes.covered.mean():.1%} covered in all.")
    cells = rows.groupby(["design", "noise", "method"], sort=False).apply(
        lambda part: f"{part.covered.mean():.1%} ({part.width.median():.2g})"
    )
    print_table(cells.unstack(sort=False).fillna("").reset_index())
