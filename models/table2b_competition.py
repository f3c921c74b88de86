"""Part b of Table 2 of the gauseR paper: two Paramecium species in one tube.

The published search stopped before it converged, so least squares does not repeat its values.
gb.gauser.gause_wrapper does.
"""

from _study import load, save, show

import gause_bayes as gb

PUBLISHED = {
    "r[caudatum]": 1.26,
    "r[aurelia]": 1.03,
    "a[caudatum,caudatum]": -0.005,
    "a[caudatum,aurelia]": -0.008,
    "a[aurelia,caudatum]": -0.002,
    "a[aurelia,aurelia]": -0.007,
    "N0[caudatum]": "1.60",
    "N0[aurelia]": 1.63,
}

data = load("gause_1934_science_f02_03").select(cultures="Mixture")
model = gb.Model.plain("competition")  # As in the paper, only the counting errs.
best = gb.fit_least_squares(data, model)
post = gb.fit_bayes(data, model, seed=1)
show("Table 2b: competition", {"least squares": best, "Bayesian": post}, PUBLISHED)
print("", post.outcomes().round(3).to_string(), sep="\n")
save(gb.compare(best, post).plot(["r", "a"]), "table2b_competition")
