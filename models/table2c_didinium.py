"""Part c of Table 2 of the gauseR paper: Didinium preying on Paramecium caudatum.

Like the paper, this ignores the animals that Gause added. didinium_pulses.py does not. The plain
model gives the paper's ordinary regression, which takes the counts for exact.
"""

from _study import load, save, show

import gause_bayes as gb

REGRESSION = {
    "r[caudatum]": "1.00 (misprinted 0.10)",
    "r[nasutum]": -0.07,
    "a[caudatum,caudatum]": -0.02,
    "a[caudatum,nasutum]": -0.07,
    "a[nasutum,caudatum]": 0.04,
    "a[nasutum,nasutum]": -0.03,
}
OPTIMISER = {
    "r[caudatum]": "1.10",
    "r[nasutum]": -0.89,
    "a[caudatum,caudatum]": -0.013,
    "a[caudatum,nasutum]": -0.08,
    "a[nasutum,caudatum]": 0.08,
    "a[nasutum,nasutum]": -0.002,
    "N0[caudatum]": 1.66,
    "N0[nasutum]": 0.12,
}

data = load("gause_1934_book_f32")
model = gb.Model.plain("predation")
steps = gb.fit_regression(data, model)
best = gb.fit_least_squares(data, model)
post = gb.fit_bayes(data, model, seed=1)
show("Table 2c: predation, by regression", {"regression": steps}, REGRESSION)
show("Table 2c: predation, by the optimiser", {"least squares": best, "Bayesian": post}, OPTIMISER)
save(gb.compare(steps, best, post).plot(["r", "a"]), "table2c_didinium")
