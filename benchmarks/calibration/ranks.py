"""Simulation-based calibration: draw a truth from the priors, simulate, fit, and rank the truth.

The defaults depend on the data, so those of a typical data set of each kind are held fixed.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from intervals import DESIGNS
from scipy import stats
from study import arguments, in_parallel, print_table

import gause_bayes as gb
from gause_bayes.problem.priors import draw_prior, priors_in_force
from gause_bayes.problem.problem import make_problem

KINDS = {"logistic": "logistic", "competition": "three cultures", "predation": "predation"}
TIMES, LIMIT, BINS = range(14), 0.5, 10


def ranks(kind: str, seed: list[int]) -> dict:
    """The truth's rank among 99 well-spaced draws, for each parameter."""
    _, community, starts, _ = DESIGNS[KINDS[kind]]
    typical, rng = gb.simulate(community, starts, TIMES, noise=None), np.random.default_rng(seed)
    problem = make_problem(typical, gb.Model.plain(kind, detection_limit=LIMIT))
    in_force = priors_in_force(problem)
    priors = {str(entry.row.label): entry.prior for entry in in_force}
    model = replace(problem.model, priors=priors)
    while True:
        truth = draw_prior(problem, in_force, 1, rng)
        try:
            data = gb.simulate(
                gb.Community(truth.r[0], truth.A[0], community.species),
                dict(zip(typical.cultures, truth.N0[0], strict=True)),
                TIMES,
                sigma=truth.sigma[0],
                detection_limit=LIMIT,
                seed=rng,
            )
        except gb.DataError:
            continue
        # A species that is never seen reads as absent. Choosing by the data biases no rank.
        if len(data.to_frame()) == len(typical.to_frame()):
            break
    post = gb.fit_bayes(data, model, seed=seed[-1], cores=1, progress=False, retries=0, draws=500)
    true, draws = (problem.table.values(each) for each in (truth, post.record.draws))
    kept = np.linspace(0, len(post.record.draws) - 1, 99).astype(int)
    labels = [entry.row.label for entry in in_force]
    return {"ok": post.diagnostics.ok} | {str(k): (draws[k][kept] < true[k]).sum() for k in labels}


if __name__ == "__main__":
    args, rows = arguments(__doc__, fits=200), []
    for kind in args.names or KINDS:
        jobs = [(kind, [args.seed, list(KINDS).index(kind), k]) for k in range(args.fits)]
        found = pd.DataFrame(in_parallel(ranks, jobs, args.workers))
        passed = found.pop("ok")
        counts = found.apply(lambda rank: np.bincount(rank * BINS // 100, minlength=BINS))
        p = counts.apply(lambda column: stats.chisquare(column).pvalue)
        print(counts.T.assign(p=p.round(3)).to_string(), flush=True)
        rows.append(
            {
                "kind": kind,
                "fits": len(found),
                "passed in one run": passed.sum(),
                "parameters": len(p),
                "smallest p": f"{p.min():.3f}",
                "times the parameters": f"{min(1, p.min() * len(p)):.2f}",
                "in the central 90%": f"{((found >= 5) & (found < 95)).to_numpy().mean():.1%}",
            }
        )
    print_table(pd.DataFrame(rows))
