"""What a plan is about, and how the answer is read off an updated posterior."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import find_labels
from gause_bayes.ecology.outcomes import UNDETERMINED
from gause_bayes.ecology.search import long_run
from gause_bayes.planning.coordinates import Coordinates, is_shared
from gause_bayes.planning.cultures import size_of_draw
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.trajectories import in_batches

OUTCOME, P_SETTLED, WIDTH = "outcome", "p_settled", "width"
#: An outcome is settled once it has this probability.
SETTLED = 0.95
_MOST_OUTCOMES, _MOST_MISTAKEN = 12, 0.1


class Question(NamedTuple):
    """A ``measure`` of an updated posterior, from its draws ``(draws, coordinates)``."""

    column: str
    measure: Callable[[Floats], float]
    doubts: list[str]


def about_label(scenario: Scenario, coordinates: Coordinates, key: str, prob: float) -> Question:
    """The width of a label's interval, over today's."""
    problem, table = scenario.problem, scenario.problem.table
    rows = {row.label: row for row in table.reported}
    row = rows[find_labels([key], rows, "about")[0]]
    if not is_shared(row):
        raise DataError(
            f"{row.label} is a start or a scale of noise, which a plan does not update. Ask about "
            "a parameter of the equations, or an effect on one."
        )

    def value(x: Floats) -> Floats:
        return row.of(table.variation.at(coordinates.parameters(x), scenario.condition))

    def width(x: Floats) -> float:
        values = in_batches(lambda some: value(x[some]), (len(x),), size_of_draw(problem))
        low, high = np.nanquantile(values, [(1 - prob) / 2, (1 + prob) / 2], method="hazen")
        return float(high - low)

    today = width(coordinates.every_draw)
    return Question(WIDTH, lambda x: width(x) / today, [])


def about_outcome(scenario: Scenario, coordinates: Coordinates) -> Question:
    """The probability of the likeliest outcome.

    Searching for the attractors of every updated draw would take minutes. So a multinomial
    regression learns the outcome from today's draws. It is quadratic, as the criteria of invasion
    are for two species, unless the draws are too few for that.
    """
    run = long_run(scenario.dynamics(scenario.regime), measure=False)
    examined = run.weight > 0
    x = coordinates.every_draw[evenly(len(coordinates.every_draw), len(examined))][examined]
    names, weights = np.array(run.names())[examined], run.weight[examined]
    known = [name for name, _ in Counter(names[names != UNDETERMINED]).most_common(_MOST_OUTCOMES)]
    is_outcome = np.column_stack([*(names == name for name in known), ~np.isin(names, known)])
    first, second = np.triu_indices(x.shape[1] if 4 * x.shape[1] ** 2 < len(x) else 0)

    def features(x: Floats) -> Floats:
        return np.column_stack([np.ones(len(x)), x, x[:, first] * x[:, second]])

    held_out = np.arange(len(x)) % 8 == 7
    slopes = _regression(features(x[~held_out]), (weights[:, None] * is_outcome)[~held_out])
    right = is_outcome[held_out, (features(x[held_out]) @ slopes).argmax(axis=1)]
    mistaken = float(np.average(~right, weights=weights[held_out])) if len(right) else 1.0
    doubts: list[str] = []
    if mistaken > _MOST_MISTAKEN:
        text = (
            f"The plan mistakes the outcome in {mistaken:.0%} of the draws that it was tested on, "
            "so p_settled is only a rough guide."
        )
        remedy = "Plan about a label, such as an interaction that is in doubt."
        doubts.append(Finding("outcome_unlearnt", text, remedy, share=mistaken))

    def likeliest(x: Floats) -> float:
        return float(softmax(features(x) @ slopes, axis=1).mean(axis=0)[:-1].max(initial=0))

    return Question(P_SETTLED, likeliest, doubts)


def _regression(X: Floats, counts: Floats) -> Floats:
    """The slopes ``(features, classes)`` of a multinomial regression with a faint ridge."""
    totals, ridge = counts.sum(axis=1, keepdims=True), 1e-3

    def loss(flat: Floats) -> tuple[float, Floats]:
        logs = log_softmax(X @ flat.reshape(X.shape[1], -1), axis=1)
        gradient = (X.T @ (totals * np.exp(logs) - counts)).ravel()
        return ridge * flat @ flat / 2 - np.vdot(counts, logs), gradient + ridge * flat

    start = np.zeros(X.shape[1] * counts.shape[1])
    best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": 200})
    return np.reshape(best.x, (X.shape[1], -1))
