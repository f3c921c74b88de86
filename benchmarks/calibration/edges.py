"""Coverage of truths at the edges, weak and strong, and how often a right model warns."""

import numpy as np
import pandas as pd
from study import QUICK, arguments, doubts_model, in_parallel, print_table

import gause_bayes as gb

NAMES, TIMES = ["x", "y"], range(17)
THREE = {"x": [10, 0], "y": [0, 10], "both": [10, 10]}
ALPHAS = (0, 0.03, 0.1, 0.3, 1, 3)


def rivals(alpha: float, other: float = 0.4) -> gb.Community:
    """Competitors, or with negative coefficients mutualists."""
    return gb.Community.from_capacities([0.8, 0.6], [500, 300], [[1, alpha], [other, 1]], NAMES)


def hunters(attack: float, limit: float = 0.001) -> gb.Community:
    """Prey and predator. ``limit`` is the prey's effect on itself."""
    return gb.Community([0.8, -0.5], [[-limit, -attack], [0.002, -0.002]], NAMES)


HUNTS = {"prey": [30, 0], "both": [400, 10]}
#: Kind, truth, starts, and the label in question.
CELLS = {
    **{f"alpha {a}": ("competition", rivals(a), THREE, "alpha[x,y]") for a in ALPHAS},
    "weak predation": ("predation", hunters(0.00005, 0.0016), HUNTS, "a[x,y]"),
    "strong predation": ("predation", hunters(0.01), HUNTS, "a[x,y]"),
    "no self-limitation": ("predation", hunters(0.005, 0), [150, 60], "a[x,x]"),
    "weak self-limitation": ("predation", hunters(0.005, 0.00002), [150, 60], "a[x,x]"),
    "strong self-limitation": ("logistic", gb.Community([1.5], [[-0.005]], "x"), [10], "a[x,x]"),
    "weak mutualism": ("mutualism", rivals(-0.03, -0.2), THREE, "alpha[x,y]"),
    "strong mutualism": ("mutualism", rivals(-1.5, -0.3), THREE, "alpha[x,y]"),
}
#: Too few data to settle alpha. These get a fifth of the fits.
MIXTURES = {f"mixture {a}": ("competition", rivals(a), [10, 10], "alpha[x,y]") for a in ALPHAS}


def score(cell: str, seed: list[int]) -> dict:
    """Simulate with ``sqrt`` noise of 1, and make a short default fit."""
    kind, truth, starts, label = (CELLS | MIXTURES)[cell]
    rng = np.random.default_rng(seed)
    data = gb.simulate(truth, starts, TIMES, sigma=1, seed=rng)
    post = gb.fit_bayes(data, kind, seed=seed[-1], cores=1, progress=False, **QUICK)
    value = truth.A[0, -1 if label.endswith("y]") else 0]
    if label.startswith("alpha"):
        value /= truth.A[0, 0]
    row = post.summary().loc[label]
    return {
        "cell": cell,
        "covered": row.lower <= value <= row.upper,
        "marked": row.uninformed,
        "warned": doubts_model(post),
        "may be zero": any(
            note.code == "may_be_zero" and label in note.figures["labels"] for note in post.notes
        ),
    }


if __name__ == "__main__":
    args, rows = arguments(__doc__, fits=100), []
    for c, cell in enumerate(CELLS | MIXTURES):
        if cell in (args.names or [cell]):
            fits = args.fits // 5 if cell in MIXTURES else args.fits
            rows += in_parallel(
                score, [(cell, [args.seed, c, k]) for k in range(fits)], args.workers
            )
            print(cell, sum(row["covered"] for row in rows[-fits:]), "of", fits, flush=True)
    table = pd.DataFrame(rows)
    alone = table.cell.isin(MIXTURES)
    both = pd.concat([table, table[~alone].assign(cell="all but the mixtures")])
    print_table(both.groupby("cell", sort=False).mean().map("{:.1%}".format).reset_index())
    misses = table[alone & ~table.covered]
    told = (misses.marked | misses.warned).sum()
    print(f"With the mixture alone, {told} of {len(misses)} misses had a mark or a warning.")
