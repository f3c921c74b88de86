"""The rows that ``response``, ``growth`` and ``lag`` add to a model."""

from collections.abc import Sequence

import numpy as np

from gause_bayes.base.arrays import Bools
from gause_bayes.base.labels import Label
from gause_bayes.model.kinds import Signs
from gause_bayes.model.model import FREE, Model
from gause_bayes.problem.design import Design
from gause_bayes.problem.rows import AT_MEAN, Row


def _meals(design: Design, model: Model, signs: Signs) -> list[list[int]]:
    """Each predator and prey between which feeding is curved."""
    if design.eats is None or model.response == "linear":
        return []
    eats: Bools = design.eats & (signs.A.T != 0)
    return np.argwhere(eats).tolist()  # type: ignore[no-any-return]


def form_rows(design: Design, model: Model, signs: Signs) -> list[Row]:
    """A row for each ``h``, ``q``, ``theta`` and ``lag``."""
    names, meals = design.species, _meals(design, model, signs)
    rows = [Row(Label("h", names[c], names[p]), (c, p), c) for c, p in meals]
    for c in dict.fromkeys(c for c, _ in meals) if model.response != "holling2" else ():
        known = 1.0 if model.response == "holling3" else None
        rows.append(Row(Label("q", names[c]), (c,), c, FREE, fixed=known))
    for i in np.flatnonzero(signs.capacity & (model.growth == "theta")).tolist():
        rows.append(Row(Label("theta", names[i]), (i,), i))
    for i in np.flatnonzero(signs.growers & model.lag).tolist():
        rows.append(Row(Label("lag", names[i]), (i,), i))
    return rows


def restating_rows(
    design: Design, model: Model, signs: Signs, textbook: Sequence[Row]
) -> list[Row]:
    """The ``textbook`` rows that keep their meaning, and the other forms of a feeding ``a``."""
    names, meals = design.species, _meals(design, model, signs)
    pairs = {cell: (c, p) for c, p in meals for cell in ((p, c), (c, p)) if signs.A[cell]}
    rows = [row for row in textbook if row.index not in pairs]
    for (i, j), meal in pairs.items() if model.response != "holling2" else ():
        label = Label(AT_MEAN, names[i], names[j])
        rows.append(Row(label, (i, j), i, int(signs.A[i, j]), meal=meal))
    return rows + [
        Row(Label("e", names[c], names[p]), (c, p), c) for c, p in meals if signs.A[c, p]
    ]
