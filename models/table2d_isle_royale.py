"""Part d of Table 2 of the gauseR paper: fir, moose and wolves on Isle Royale, 1960 to 1994.

The signs and zeros are those of the published values: every r is positive, and moose do not limit
themselves. The paper's starting values are not known here, so its optimum need not be ours.
As in the paper, only the counting errs.
"""

from _study import load, save, show, stacked

import gause_bayes as gb

PUBLISHED = {
    "r[fir]": 0.24,
    "r[moose]": 2.02,
    "r[wolf]": "0.010",
    "a[fir,fir]": -0.14,
    "a[fir,moose]": -0.0002,
    "a[moose,fir]": 0.002,
    "a[moose,wolf]": -0.09,
    "a[wolf,moose]": "0.00004",
    "a[wolf,wolf]": -0.003,
    "N0[fir]": 0.33,
    "N0[moose]": 699.9,
    "N0[wolf]": 24.31,
}

data = load("mclaren_1994_f03").select(times=(1960, 1994))
model = gb.Model.plain("food_chain", signs={"r": +1, "a[moose,moose]": 0})
fits = {
    "least squares": gb.fit_least_squares(data, model),
    "Bayesian": gb.fit_bayes(data, model, seed=1),
}
show("Table 2d: a food chain", fits, PUBLISHED)
save(stacked(fits), "table2d_isle_royale")
