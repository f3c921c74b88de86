"""Coverage and convergence with transfers, drugs, totals, shares and instruments.

Each topic takes its experiments in turn. The fits have the plain model, as the data do.
"""

import time

import numpy as np
import pandas as pd
from experiments import EXPERIMENTS, TOPICS
from study import arguments, in_parallel, print_table

import gause_bayes as gb


def score(topic: str, name: str, seed: list[int]) -> dict:
    """One fit, and how many of its 95% intervals hold the truth."""
    rng, began = np.random.default_rng(seed), time.process_time()
    data, model, truth = EXPERIMENTS[name](rng)
    post = gb.fit_bayes(data, model, seed=int(rng.integers(2**32)), cores=1, progress=False)
    seconds, table = time.process_time() - began, post.summary()
    if data.relative and "total" not in set(data.to_frame().species):
        table = pd.concat([table, post.derived().assign(uninformed=False)])
    table = table.join(pd.Series(truth, name="truth"), how="inner").query("~uninformed")
    covered = (table.lower <= table.truth) & (table.truth <= table.upper)
    return {
        "topic": topic,
        "experiment": name,
        "fits": 1,
        "passed": post.diagnostics.ok,
        "warned": bool(post.warnings),
        "determined": len(table),
        "covered": covered.sum(),
        "CPU s": seconds,
    }


def summed(fits: pd.DataFrame, by: str) -> pd.DataFrame:
    sums = fits.groupby(by, sort=False).sum(numeric_only=True)
    columns = {
        "fits": sums.fits,
        "passed": sums.passed,
        "warned": sums.warned,
        "determined terms": sums.determined,
        "covered": (sums.covered / sums.determined).map("{:.1%}".format),
        "median CPU s": fits.groupby(by)["CPU s"].median().round(1),
    }
    return pd.DataFrame(columns, sums.index).reset_index()


if __name__ == "__main__":
    options, rows = arguments(__doc__, fits=50), []
    for place, (topic, makers) in enumerate(TOPICS.items()):
        if topic.split()[0] in (options.names or [topic.split()[0]]):
            names = [makers[k % len(makers)].__name__ for k in range(options.fits)]
            jobs = [(topic, name, [options.seed, place, k]) for k, name in enumerate(names)]
            rows += in_parallel(score, jobs, options.workers)
            print_table(summed(pd.DataFrame(rows[-options.fits :]), "experiment"))
    print_table(summed(pd.DataFrame(rows), "topic"))
