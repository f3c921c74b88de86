"""Parameters of the user's equations that the readings determine only in combination.

A direction in which the parameters can move, and no reading changes, is in the null space of the
Jacobian. Whatever stays constant along all such directions is determined. If that is a product of
powers, or a sum, its exponents or coefficients are round numbers, and it can be named.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import counted, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.classical.objective import make_objective
from gause_bayes.equations.parameters import SHORTHAND
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.table import ParameterTable

#: A singular value under this share of the largest is only the solver's error.
_SINGULAR = 3e-7
#: An entry of a unit vector that is under this counts as 0.
_NEGLIGIBLE = 1e-2
#: The step of central differences, in scaled units or in logs.
STEP = 1e-4
#: A product or a ratio is known if the sd of its log is under this share of each member's.
_NARROWER = 0.25


def null_space(problem: Problem, point: Floats, by_adjoints: bool = False) -> Floats:
    """An orthonormal basis ``(entries, directions)`` of the moves that change no reading.

    The problem is ``for_curves``. Random effects stay as they are, since their prior holds them.
    """
    free = np.flatnonzero([row.group != "group_sd" for row in problem.table.estimated])
    J = make_objective(problem).jacobian(point, by_adjoints)[:, free]
    if not len(free) or not np.isfinite(J).all():
        return np.zeros((len(point), 0))
    lengths = np.linalg.norm(J, axis=0)
    matters = lengths > 1e-9
    lengths[~matters] = 1.0
    _, sizes, vectors = np.linalg.svd(np.linalg.qr(J * matters / lengths, mode="r"))
    scaled = vectors[np.count_nonzero(sizes > _SINGULAR * sizes[0]) :].T
    basis = np.zeros((len(point), scaled.shape[1]))
    basis[free] = np.linalg.qr(scaled / lengths[:, None])[0]
    shares = np.maximum(np.linalg.norm(scaled, axis=1), np.linalg.norm(basis[free], axis=1))
    basis[free[shares < _NEGLIGIBLE]] = 0
    return basis


def shorthand_gradients(table: ParameterTable, point: Floats) -> tuple[Floats, Floats]:
    """The value of each shorthand of a summary, and its gradient ``(shorthands, entries)``."""
    steps = STEP * np.eye(len(point))
    draws = table.parameters(np.vstack([point, point + steps, point - steps]))
    values = [row.of(draws) for row in table.reported if row.group == SHORTHAND]
    at, above, below = np.hsplit(np.reshape(values, (-1, len(draws))), [1, 1 + len(point)])
    return at[:, 0], (above - below) / (2 * STEP)


def changes_along(gradients: Floats, null: Floats) -> Bools:
    """Whether each quantity with these ``gradients`` changes in any of the ``null`` directions."""
    sizes = np.linalg.norm(gradients * null.any(axis=1), axis=1)
    return np.asarray(np.linalg.norm(gradients @ null, axis=1) > 1e-3 * sizes)


def only_combined(problem: Problem, point: Floats) -> Finding | None:
    """A finding on the parameters that can change with no effect on any reading."""
    table = problem.table
    # Where two terms happen to be equal, their sum would pass for their product.
    point = point.copy()
    point[table.logged] += np.random.default_rng(0).uniform(-0.1, 0.1, len(table.logged))
    null = null_space(problem, point, by_adjoints=True)
    if not len(entries := np.flatnonzero(null.any(axis=1))):
        return None
    rows = [table.estimated[k] for k in entries]
    labels = [str(row.label) for row in rows]
    values = np.array([row.of(table.parameters(point))[0] for row in rows])
    slopes = np.where([row.logged for row in rows], values, [x.unit * x.direction for x in rows])
    names = _invariants(labels, null[entries], values, slopes)
    idle = [x for x, row in zip(labels, null[entries], strict=True) if row @ row > 1 - 1e-6]
    parts = [f"No reading depends on {some_of(idle)}."] if idle else []
    if tied := [label for label in labels if label not in idle]:
        unnamed = len(labels) - null.shape[1] - len(names)
        others = counted(unnamed, "other combination" if names else "combination")
        known = " and ".join([some_of(names, 4)] * bool(names) + [others] * bool(unnamed))
        parts.append(f"The data determine only {known}, and not each of {some_of(tied, 8)}.")
    shorthands = [str(row.label) for row in table.reported if row.group == SHORTHAND]
    lost = changes_along(shorthand_gradients(table, point)[1], null).tolist()
    hidden, how_many = hidden_states(problem), null.shape[1] if tied else "each"
    readings = f" Readings of {some_of(hidden)} may also help." if hidden else ""
    return Finding(
        "not_identifiable",
        " ".join(parts),
        f"Give {how_many} of them in fixed=, from what you know.{readings}",
        labels=[*labels, *itertools.compress(shorthands, lost)],
        combinations=names,
        to_fix=null.shape[1],
    )


def hidden_states(problem: Problem) -> list[str]:
    """The states of the user's equations that no column reads."""
    system = problem.design.system
    return system.hidden if isinstance(system, UserSystem) else []


def _invariants(labels: Sequence[str], null: Floats, values: Floats, slopes: Floats) -> list[str]:
    """The sums and products that are constant along the ``null`` directions.

    ``slopes`` are the derivatives of the ``values`` in their entries of a point.
    """
    pivots: list[int] = []
    unit_rows = null / np.linalg.norm(null, axis=1, keepdims=True)
    for k in range(len(labels)):
        if np.linalg.matrix_rank(unit_rows[[*pivots, k]], _NEGLIGIBLE) > len(pivots):
            pivots.append(k)
    names = []
    for k in np.setdiff1d(np.arange(len(labels)), pivots):
        weights = np.eye(len(labels))[k]
        weights[pivots] = -np.linalg.lstsq(null[pivots].T, null[k])[0]
        weights[np.abs(weights) < 1e-7] = 0
        for scale, write in ((1 / slopes, _sum), (values / slopes, _product)):
            terms = weights * scale
            terms = terms / (np.abs(terms[terms != 0]).min(initial=np.inf))
            whole = terms.round() * np.sign(terms[np.argmax(terms != 0)])
            if (
                np.count_nonzero(whole) > 1
                and np.abs(terms - terms.round().clip(-4, 4)).max() < 1e-3
            ):
                names.append(write({x: int(n) for x, n in zip(labels, whole, strict=True) if n}))
                break
    return names


def _sum(terms: dict[str, int]) -> str:
    parts = [
        ("+ " if n > 0 else "− ") + (f"{abs(n)} × {x}" if abs(n) > 1 else x)
        for x, n in terms.items()
    ]
    return " ".join(parts)[2:]


def _product(powers: dict[str, int]) -> str:
    parts = [
        ("× " if n > 0 else "/ ") + (f"{x}^{abs(n)}" if abs(n) > 1 else x)
        for x, n in sorted(powers.items(), key=lambda item: item[1] < 0)
    ]
    return " ".join(parts)[2:]


def known_pairs(labels: Sequence[str], spread: Floats) -> list[Finding]:
    """A finding on vague parameters whose product or ratio is known far better than either.

    ``spread (labels, ...)`` is a root of the covariance of their logs.
    """
    names, members, sd = [], dict[str, None](), np.linalg.norm(spread, axis=1)
    for (i, one), (j, other) in itertools.combinations(enumerate(labels), 2):
        for power in (1, -1) if other not in members else ():
            if np.linalg.norm(spread[i] + power * spread[j]) < _NARROWER * min(sd[i], sd[j], 2):
                names.append(_product({one: 1, other: power}))
                members |= {one: None, other: None}
    if not names:
        return []
    statement = (
        f"These data determine {some_of(names, 4)} far better than each of "
        f"{some_of(list(members), 8)}."
    )
    remedy = "To have the interval of such a combination, add it to the equations as a shorthand."
    return [Finding("weakly_identified", statement, remedy, labels=[*members], combinations=names)]
