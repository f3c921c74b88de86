"""Gause took a tenth of each Paramecium culture every day to count it. What does that change?

The models are plain, so that the removal is the only thing that disturbs a culture.
"""

import pandas as pd
from _study import load, save, show

import gause_bayes as gb

data = load("paramecium")
daily = gb.Transfer(range(1, 26), keep=0.9)
fits = {
    "removal ignored": gb.fit_bayes(data, gb.Model.plain("competition"), seed=1),
    "with the removal": gb.fit_bayes(
        data, gb.Model.plain("competition", transfers=[daily]), seed=1
    ),
}
show("Paramecium", fits)

post = fits["with the removal"]
outcomes = {
    "removal ignored": fits["removal ignored"].outcomes(),
    "as Gause kept them": post.outcomes(),
    "left alone": post.outcomes(transfers=[]),
    "a third removed": post.outcomes(transfers=[gb.Transfer([1, 2], keep=2 / 3)]),
}
print("", pd.DataFrame(outcomes).round(3).to_string(), sep="\n")
save(post.plot(), "paramecium_removal")
save(post.plot_dilution(), "paramecium_dilution")
