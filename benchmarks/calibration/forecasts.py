"""Fit the first 70% of each real series with 10 times or more, and forecast the rest.

The interval score (Gneiting and Raftery 2007) is the width of the 95% interval plus 40 times any
miss, over the species' mean count. Lower is better. Give ``plain`` for the plain model.
"""

import numpy as np
import pandas as pd
from study import SHARED, arguments, in_parallel, print_table

import gause_bayes as gb

SERIES, FITTED, FEWEST_TIMES = SHARED / "data" / "series", 0.7, 10


def forecast(name: str, model: gb.Model, seed: int) -> dict:
    """One series' later counts, how many of them its intervals hold, and their mean score."""
    counts = gb.read(SERIES / f"{name}.csv").to_frame()
    times = np.unique(counts.time)
    early = counts.time < times[int(FITTED * len(times))]
    post = gb.fit_bayes(
        gb.read(counts[early]), model, seed=seed, cores=1, progress=False, retries=0
    )
    later = post.predict(counts.time[~early], interval="count").merge(counts[~early])
    miss = (later.lower - later.abundance).clip(0) + (later.abundance - later.upper).clip(0)
    means = later.species.map(counts.groupby("species").abundance.mean())
    row = {
        "species": "one" if model.kind == "logistic" else "several",
        "counts": len(later),
        "held": int((miss == 0).sum()),
        "score": ((later.upper - later.lower + 40 * miss) / means).mean(),
    }
    print(name, row, flush=True)
    return row


if __name__ == "__main__":
    args = arguments(__doc__)
    make = gb.Model.plain if "plain" in args.names else gb.Model
    kinds = pd.read_csv(SERIES / "index.csv", index_col="name").kind
    lengths = {
        name: gb.read(SERIES / f"{name}.csv").to_frame().time.nunique() for name in kinds.index
    }
    jobs = [(x, make(kinds[x]), args.seed) for x, n in lengths.items() if n >= FEWEST_TIMES]
    rows = pd.DataFrame(in_parallel(forecast, jobs, args.workers))
    table = pd.concat([rows, rows.assign(species="all")]).groupby("species", sort=False)
    totals = {"series": ("counts", "size"), "counts": ("counts", "sum"), "held": ("held", "sum")}
    scores = {"mean_score": ("score", "mean"), "median_score": ("score", "median")}
    print_table(table.agg(**totals, **scores).round(2).reset_index())
