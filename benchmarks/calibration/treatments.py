"""Coverage of effects, typical values and standard deviations, and how pooled fits notice."""

import numpy as np
import pandas as pd
from study import QUICK, arguments, doubts_model, in_parallel, print_table

import gause_bayes as gb

R, K, ALPHA = np.array([0.8, 0.6]), np.array([500.0, 300.0]), np.array([[1, 0.9], [0.4, 1]])
ALONE, PAIR = [[10]], [[10, 0], [0, 10], [10, 10]]
#: Starts, cultures for each, the formulas, and the true effect on log r, slope of log K and sd.
DESIGNS = {
    "factor": (ALONE, 6, {"r": "treatment"}, (0.4, 0, 0)),
    "covariate": (ALONE, 6, {"K": "temperature"}, (0, 0.03, 0)),
    "replicates": (ALONE, 6, {"K": "(1|culture)"}, (0, 0, 0.15)),
    "all three": (PAIR, 4, {"r": "treatment", "K": "temperature + (1|culture)"}, (0.4, 0.03, 0.15)),
    "no effect": (ALONE, 6, {"r": "treatment", "K": "treatment + (1|culture)"}, (0, 0, 0.15)),
    "nothing varies": (ALONE, 6, {}, (0, 0, 0)),
}


def simulate(design: str, rng: np.random.Generator) -> tuple[gb.Observations, dict[str, float]]:
    """17 counts of each culture, with ``sqrt`` noise of 1; and the truth by label."""
    starts, copies, _, (effect, slope, sd) = DESIGNS[design]
    names = ["x", "y"][: len(starts[0])]
    n, communities, N0, attributes = len(names), {}, {}, {}
    for s, start in enumerate(starts):
        for k, temperature in enumerate(np.linspace(15, 25, copies)):
            name, warm = f"{s}_{k}", k % 2
            capacity = K[:n] * np.exp(slope * (temperature - 20) + sd * rng.normal(size=n))
            rates = R[:n] * np.exp(effect * warm)
            communities[name] = gb.Community.from_capacities(rates, capacity, ALPHA[:n, :n], names)
            attributes[name] = {"treatment": ("cold", "warm")[warm], "temperature": temperature}
            N0[name] = start
    truth = {"alpha[x,y]": ALPHA[0, 1], "alpha[y,x]": ALPHA[1, 0]}
    for i, name in enumerate(names):
        truth |= {f"r[{name}]": R[i], f"r[{name}]:treatment[warm]": effect}
        truth |= {f"K[{name}]": K[i], f"K[{name}]:treatment[warm]": 0.0}
        truth |= {f"K[{name}]:temperature": slope, f"K[{name}]:sd[culture]": sd}
    data = gb.simulate(communities, N0, range(17), sigma=1, seed=rng, attributes=attributes)
    return data, truth


def score(design: str, seed: list[int]) -> dict:
    """One short default fit. A cell is the share of such intervals that hold the truth."""
    rng = np.random.default_rng(seed)
    data, truth = simulate(design, rng)
    kind = "logistic" if len(data.species) == 1 else "competition"
    model = gb.Model(kind, vary=DESIGNS[design][2])
    post = gb.fit_bayes(data, model, seed=seed[-1], cores=1, progress=False, **QUICK)
    table = post.summary().join(pd.Series(truth, name="truth"), how="inner")
    covered = (table.lower <= table.truth) & (table.truth <= table.upper)
    sds, effects = covered.index.str.contains(":sd"), covered.index.str.contains(":")
    found = {
        "design": design,
        "typical values": covered[~effects].mean(),
        "effects": covered[effects & ~sds].mean(),
        "sds": covered[sds].mean(),
        "warned": doubts_model(post),
        "pooled fit warned": any(
            warning.code == "cultures_disagree"
            for warning in gb.fit_least_squares(data, gb.Model.plain(kind)).warnings
        ),
    }
    if design == "no effect":
        ratios = post.contrast("treatment").loc[["r[x]", "K[x]"]]
        found["contrast excludes 1"] = ((ratios.lower > 1) | (ratios.upper < 1)).mean()
    return found


if __name__ == "__main__":
    args, rows = arguments(__doc__, fits=100), []
    for d, design in enumerate(DESIGNS):
        if design in (args.names or [design]):
            jobs = [(design, [args.seed, d, k]) for k in range(args.fits)]
            rows += in_parallel(score, jobs, args.workers)
    means = pd.DataFrame(rows).groupby("design", sort=False).mean()
    print_table(means.map(lambda x: "" if np.isnan(x) else f"{x:.1%}").reset_index())
