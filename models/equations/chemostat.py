"""Rotifers eat algae in a chemostat, and the algae live on nitrogen that nobody measured.

Run it as ``python chemostat.py PATH``. The counts are those of Blasius et al. (2020, Nature 577,
226), in their CSV file of a run of 374 days. They are not ours to ship. Over a year the cycles
drift out of step with any one curve, so this fits the plain model to five regular ones, from days
33 to 63.

The equations find the period, but have no eggs or juveniles. Their death rate is far above what
the file's few dead animals suggest, so take it as a sign that something is missing.
"""

import sys
import warnings
from pathlib import Path

import gause_bayes as gb

warnings.simplefilter("ignore", gb.FitWarning)  # A printed fit shows its warnings.

chemostat = gb.Equations("""
    uptake = affinity * nitrogen                                   # by each alga
    clearance = attack / (1 + attack * handling * algae)           # by each rotifer
    dnitrogen/dt = flow * (supply - nitrogen) - quota * uptake * algae
    dalgae/dt = (uptake - clearance * rotifers - flow) * algae
    drotifers/dt = (conversion * clearance * algae - death - flow) * rotifers
""")
known = {
    "flow": 0.55,  # of the vessel, each day
    "supply": 80,  # µmol of nitrogen in a litre of fresh medium
    "quota": 28,  # µmol of nitrogen in a litre of a million cells per ml
}

try:
    if len(sys.argv) != 2:
        raise gb.DataError("Give that file's path as the argument.")
    counts = gb.read(sys.argv[1], species=["algae", "rotifers"]).to_frame()
except gb.DataError as error:
    print(f"This script needs the CSV file of Blasius et al. (2020). {error}", file=sys.stderr)
    sys.exit(2)

# The equations name the columns without their units.
counts["species"] = counts["species"].str.split().str[0]
table = counts.pivot(index="time", columns="species", values="abundance").loc[32.5:63.5]
data = gb.read(table.rename_axis("day").reset_index())

post = gb.fit_bayes(data, gb.Model.plain(chemostat, fixed=known, noise="lognormal"), seed=1)
print(post)
print("\nThe steady state, and the cycles about it\n")
print(post.derived().round(3).rename_axis(None).to_string())

Path("output").mkdir(exist_ok=True)
post.plot().savefig("output/chemostat.png", dpi=120)
print("Wrote output/chemostat.png")
