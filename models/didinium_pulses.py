"""What Gause's additions to the Didinium tube do to the fit.

The table marks immigration on five days, with neither species nor amounts. This script assumes:

- both species were added each time;
- they were added just after that day's count. Didinium is counted as 0 on days 3 and 12, and the
  prey on day 15, and a count at a pulse's very time would include the pulse;
- the amount was one of each, in the table's units, or else is unknown and estimated;
- nothing else disturbed the tube. The models are plain, since shocks could stand in for additions.

The growth rates move little, so the gauseR paper's do not hang on ignoring the additions. The
prey's self-limitation weakens: immigration damps a cycle, and a model without pulses can do that
only by crowding. Without pulses, Didinium must also be there from the start, too rare to count.
The counts cannot choose among the three models, nor give the amounts. Record what you add.
"""

from _study import load, save, show, stacked

import gause_bayes as gb

DAYS, DELAY = (3, 6, 9, 12, 15), 0.01

data = load("gause_1934_book_f32")
additions = [(day + DELAY, species) for day in DAYS for species in data.species]
models = {
    "no pulses": gb.Model.plain("predation"),
    "one of each": gb.Model.plain("predation", pulses=[gb.Pulse(*each, 1) for each in additions]),
    "estimated": gb.Model.plain("predation", pulses=[gb.Pulse(*each) for each in additions]),
}
show("Least squares", {name: gb.fit_least_squares(data, model) for name, model in models.items()})
posts = {name: gb.fit_bayes(data, model, seed=1) for name, model in models.items()}
show("Bayesian", posts)

ranking = gb.compare(*posts.values(), names=list(posts)).loo()
print("\nLeave-one-out prediction, the best first\n")
print(ranking[["elpd", "elpd_diff", "diff_se", "high_k"]].round(1).to_string())
save(stacked(posts), "didinium_pulses")
