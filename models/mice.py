"""Who affects whom in the guts of four mice, and does that network forecast a fifth?

Run it as ``python mice.py COUNTS METADATA BIOMASS``. Those are the three files of Bucci et al.
(2016), as Joseph et al. (2020) have them: reads of each taxon, each sample's mouse and day, and
three qPCR totals. They are not ours to ship. It takes a few minutes. With ``--quick`` after the
paths, it fits five taxa, by a small sample that is too rough to pass the checks.
"""

import sys

import pandas as pd
from _study import save

import gause_bayes as gb

INVADER, CHALLENGE = "Clostridium-difficile", 28.75

paths, quick = [word for word in sys.argv[1:] if word != "--quick"], "--quick" in sys.argv
settings = {"draws": 100, "tune": 200, "chains": 2, "retries": 0} if quick else {}
try:
    if len(paths) != 3:
        raise gb.DataError("Give their three paths as the arguments.")
    reads = pd.read_csv(paths[0], sep="\t", index_col=0).copy()
    days = pd.read_csv(paths[1], sep="\t", index_col=0, dtype={"sampleID": str}).measurementid
    # A few reads from before the challenge are strays, and would make the invader a resident.
    reads.loc[INVADER, days.index[days < CHALLENGE]] = 0
    # A rare taxon is read so roughly that its path could stand in for any unseen cause. With
    # more residents than these, the chains do not converge.
    residents = reads.drop(INVADER).sum(axis=1).nlargest(4 if quick else 6)
    data = gb.read(
        reads.reset_index(),
        species=[*residents.index, INVADER],
        samples=paths[1],
        time="measurementid",
        culture="subjectID",
        relative=True,
        total=paths[2],
    )
except (OSError, ValueError, LookupError, AttributeError) as error:
    source = "Bucci et al. (2016), via Joseph et al. (2020)"
    print(f"This script needs the reads, metadata and qPCR of {source}. {error}", file=sys.stderr)
    sys.exit(2)

# In the first days the taxa colonise an empty gut, and some rise many fold within one step.
data = data.select(times=(4, 56))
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
