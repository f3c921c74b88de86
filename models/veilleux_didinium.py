"""Are Veilleux's cycles of Didinium and Paramecium a limit cycle, or kept going by chance?

Run it as ``python veilleux_didinium.py PATH``. The counts are those of Veilleux (1976), digitised
by Jost and Ellner (2000), as the R package dsem has them in a CSV file. They are not ours to ship.
With ``--quick`` after the path, it draws a small sample that is too rough to pass the checks.
"""

import sys

from _study import save, show, stacked

import gause_bayes as gb

paths = [word for word in sys.argv[1:] if word != "--quick"]
settings = {"draws": 200, "tune": 200, "chains": 2, "retries": 0} if "--quick" in sys.argv else {}
try:
    if len(paths) != 1:
        raise gb.DataError("Give that file's path as the argument.")
    data = gb.read(paths[0])
    if data.species != ("paramecium", "didinium"):
        raise gb.DataError("This file does not have the columns paramecium and didinium.")
except gb.DataError as error:
    source = "Veilleux (1976), digitised by Jost and Ellner (2000), from the R package dsem"
    print(f"This script needs the CSV file of the counts of {source}. {error}", file=sys.stderr)
    sys.exit(2)

shocked = gb.Model("predation", response="holling2", process_noise=True)
fits = {
    "linear": gb.fit_least_squares(data, "predation"),
    "type II": gb.fit_least_squares(data, gb.Model("predation", response="holling2")),
    "type II with shocks": gb.fit_bayes(data, shocked, seed=1, **settings),
}
show("Least squares without process noise, and a posterior with it", fits)

for name in ("linear", "type II"):
    community = fits[name].community
    print(f"\n{name}: the equilibrium is {community.stability()}.")
    if (cycle := community.limit_cycle()) is not None:
        print(cycle.round(2).rename_axis(None).to_string())
post = fits["type II with shocks"]
print("\nThe long run of the posterior, once the shocks stop\n")
print(post.derived().round(3).rename_axis(None).to_string())
save(stacked(fits), "veilleux_didinium")
save(post.plot_response(), "veilleux_didinium_response")
