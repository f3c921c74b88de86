"""Gause's yeast at 5.7 to 41 °C: how do its growth rate and carrying capacity follow the heat?"""

import pandas as pd
from _study import load, save, show

import gause_bayes as gb

data = load("gause_1932_QR_t05")
hump = "temperature + I(temperature**2) + (1|culture)"
fits = {
    "pooled": gb.fit_bayes(data, gb.Model.plain("logistic"), seed=1),  # one curve for all
    "humped": gb.fit_bayes(data, gb.Model("logistic", vary={"r": hump, "K": hump}), seed=1),
}
show("Saccharomyces cerevisiae", fits)

post = fits["humped"]
tables = {heat: post.at(temperature=heat).summary() for heat in (6, 15, 28, 33, 39)}
for group in ("r", "K"):
    rows = {f"{group} at {heat}": own.loc[f"{group}[cerevisiae]"] for heat, own in tables.items()}
    table = pd.DataFrame(rows).T[["estimate", "lower", "upper"]].astype(float)
    print("", table.round(3).to_string(), sep="\n")
save(post.plot_effects(), "yeast_temperatures")
save(post.plot(), "yeast_curves")
