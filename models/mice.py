"""Who affects whom in the guts of four mice, and does that network forecast a fifth?

Run it as ``python mice.py COUNTS METADATA BIOMASS``. Those are the three files of Bucci et al.
(2016), as Joseph et al. (2020) have them: reads of each taxon, each sample's mouse and day, and
three qPCR totals. They are not ours to ship. It takes about ten minutes. With ``--quick`` after the
paths, it fits five taxa, by a small sample that is too rough to pass the checks.
"""

import sys

from _study import save

import gause_bayes as gb

INVADER, CHALLENGE = "Clostridium-difficile", 28.75

paths, quick = [word for word in sys.argv[1:] if word != "--quick"], "--quick" in sys.argv
settings = {"draws": 100, "tune": 200, "chains": 2, "retries": 0} if quick else {}
try:
    if len(paths) != 3:
        raise gb.DataError("Give their three paths as the arguments.")
    files = {"samples": paths[1], "total": paths[2], "relative": True}
    files |= {"time": "measurementid", "culture": "subjectID"}
    reads = gb.read(paths[0], **files).to_frame().groupby("species").abundance.sum()
    residents = reads.drop(["total", INVADER], errors="ignore").nlargest(4 if quick else 13)
    data = gb.read(paths[0], species=[*residents.index, INVADER], **files)
except gb.DataError as error:
    source = "Bucci et al. (2016), via Joseph et al. (2020)"
    print(f"This script needs the reads, metadata and qPCR of {source}. {error}", file=sys.stderr)
    sys.exit(2)

# The taxa swing several fold between samples, so each gap is one step. The mice are so alike that
# the interactions could explain away a rare taxon's shocks, so their size is held on the high side.
model = gb.Model(
    "free",
    pulses=[gb.Pulse(CHALLENGE, INVADER)],
    process_noise="stepwise",
    fixed={"process_sigma": 0.3},
)
*fitted, kept_back = data.cultures
post = gb.fit_bayes(data.select(cultures=fitted), model, seed=1, **settings)
print(post.diagnostics)

edges = post.interactions()
print(f"\nThe data support {edges.supported.sum()} of {len(edges)} interactions.\n")
print(edges[edges.supported][["strength", "p_positive"]].round(2).rename_axis(None).to_string())

print(f"\nMouse {kept_back} was not fitted.\n")
print(post.score(data.select(cultures=kept_back)))
save(post.plot_network(), "mice_network")
save(post.plot(against=data.select(cultures=kept_back)), "mice_forecast")
