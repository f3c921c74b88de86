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
from gause_bayes.problem.prior_draws import draw_prior
from gause_bayes.problem.priors import priors_in_force
from gause_bayes.problem.problem import make_problem
from gause_bayes.problem.rows import labelled_values

KINDS = {"logistic": "logistic", "competition": "three cultures", "predation": "predation"}
TIMES, LIMIT, BINS = range(14), 0.5, 10


def ranks(kind: str, seed: list[int]) -> dict:
    """The truth's rank among 99 well-spaced draws, for each parameter."""
    _, community, starts, _ = DESIGNS[KINDS[kind]]
    typical, rng = gb.simulate(community, starts, TIMES, noise=None), np.random.default_rng(seed)
    problem = make_problem(typical, gb.Model(kind, detection_limit=LIMIT))
    priors = {entry.label: entry.prior for entry in priors_in_force(problem)}
    model = replace(problem.model, priors=priors)
    while True:
        truth = draw_prior(problem, 1, rng)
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
    true, draws = (labelled_values(data, model, each) for each in (truth, post._draws))
    kept = np.linspace(0, len(post._draws) - 1, 99).astype(int)
    return {"ok": post.diagnostics.ok} | {k: (draws[k][kept] < true[k]).sum() for k in priors}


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
