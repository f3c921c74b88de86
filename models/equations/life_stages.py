"""Flour beetles in 16 and 64 g of flour: does four times the flour hold four times the beetles?

The table, from Gause (1931), has only totals, so both stages are hidden. Adults eat the young, and
meet them less often in more flour. If ``exponent`` is 1, the population is in proportion to the
flour. Totals say little about how long the young take to mature, so two values are tried. The
exponent hardly depends on that choice, while the birth rate does.
"""

import sys
import warnings
from pathlib import Path

import gause_bayes as gb

warnings.simplefilter("ignore", gb.FitWarning)  # A printed fit shows its warnings.

beetles = gb.Equations("""
    dyoung/dt = birth * adults - young / development - cannibalism * adults * young / flour^exponent
    dadults/dt = young / development - death * adults
    confusum = young + adults    # the column that was counted
    fourfold = 4^exponent        # the factor on the equilibrium, for four times the flour
""")

try:
    data = gb.datasets.load("gause_1931_AmN_f01")  # Each culture has the attribute flour.
except gb.DataError as error:
    print(f"This script needs the data set gause_1931_AmN_f01. {error}", file=sys.stderr)
    sys.exit(2)

for days in (20, 40):
    fixed = {"N0[young]": 0, "development": days}  # We take the founders to be adults.
    model = gb.Model.plain(beetles, start=0, fixed=fixed, noise="lognormal")
    post = gb.fit_bayes(data, model, seed=1)
    print(f"If the young mature in {days} days\n\n{post}\n{post.diagnostics}\n")

Path("output").mkdir(exist_ok=True)
post.plot().savefig("output/life_stages.png", dpi=120)
print("Wrote output/life_stages.png")
