"""Influenza at a boarding school: how many boys does one case infect, and how many escape?

Only the boys in bed were counted. The answer depends on whether a boy is infectious at once.
The models are plain, since random shocks would not keep the number of boys at 763.
"""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import gause_bayes as gb

warnings.simplefilter("ignore", gb.FitWarning)  # A printed fit shows its warnings.

at_once = gb.Equations("""
    dS/dt = -beta * S * I / 763               # susceptible
    dI/dt = beta * S * I / 763 - gamma * I    # infectious, and in bed
    R0 = beta / gamma
""")
latent = gb.Equations("""
    dS/dt = -beta * S * I / 763
    dE/dt = beta * S * I / 763 - onset * E    # infected, but not yet ill
    dI/dt = onset * E - gamma * I
    R0 = beta / gamma
""")
one_case = {"N0[S]": 762, "N0[I]": 1}
settings = {"start": 0, "noise": "negative_binomial"}
models = {
    "SIR": gb.Model.plain(at_once, fixed=one_case, **settings),
    "SEIR": gb.Model.plain(latent, fixed=one_case | {"N0[E]": 0}, **settings),
}

data = gb.datasets.load("influenza")
figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    post = gb.fit_bayes(data, model, seed=1)
    end = post.predict(times=[60]).set_index("species").loc["S"]
    print(f"{name}\n\n{post}\n{post.diagnostics}\n")
    print(f"Never infected: {end.estimate:.0f} [{end.lower:.0f}, {end.upper:.0f}] boys\n")
    post.plot(ax=ax)
    ax.set_title(name, loc="left")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/epidemic.png", dpi=120)
print("Wrote output/epidemic.png")
