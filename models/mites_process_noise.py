"""Huffaker's 60 weeks of mites, with process noise, and a forecast 15 weeks on.

Random shocks let each cycle have its own height and length. The exit status is 3 if the sampling
fails its checks.
"""

import sys

from _study import load, save, show

import gause_bayes as gb

data = load("huffaker_1963").select(cultures="60 weeks")
post = gb.fit_bayes(data, gb.Model("predation", process_noise=True), seed=1)
show("Huffaker's mites, with process noise", {"Bayesian": post})
print("", post.derived().round(3).to_string(), sep="\n")
save(post.plot(times=75), "mites_process_noise")
if not post.diagnostics.ok:
    sys.exit(3)
