"""Part a of Table 2 of the gauseR paper: Paramecium caudatum growing alone.

The paper's errors are one standard error, and its N0 is at day 0. Ours is at the first count.
"""

import numpy as np
from _study import load, save, show

import gause_bayes as gb

PUBLISHED = {"r[caudatum]": "0.96 ± 0.12", "K[caudatum]": "202.31 ± 3.03"}

data = load("gause_1934_science_f02_03").select(cultures="Pc")
model = gb.Model.plain("logistic")  # As in the paper, only the counting errs.
best = gb.fit_least_squares(data, model)
post = gb.fit_bayes(data, model, seed=1)
show("Table 2a: logistic growth", {"least squares": best, "Bayesian": post}, PUBLISHED)

back = [-data.to_frame()["time"].min()]
point = best.summary()["estimate"][["N0[caudatum]", "r[caudatum]", "K[caudatum]"]]
N0, r, a = (post.idata.posterior[name].values.ravel() for name in ("N0", "r", "a"))
starts = [gb.gauser.get_logistic(back, *draw)[0] for draw in zip(N0, r, -r / a, strict=True)]
print(
    "\nN0 taken back to day 0: published 0.22 ± 0.18, "
    f"least squares {gb.gauser.get_logistic(back, *point)[0]:.2f}, "
    "Bayesian {:.2f} [{:.2f}, {:.2f}]".format(*np.quantile(starts, [0.5, 0.025, 0.975]))
)
save(gb.compare(best, post).plot(), "table2a_logistic")
