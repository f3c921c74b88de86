"""Feeding against prey, and per-capita growth against abundance, with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gause_bayes.base.arrays import Floats, evenly, positions
from gause_bayes.ecology.curved.equations import Equations, equations_of
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.prediction.uncertainty import Uncertainty

#: The curves run this far past the greatest abundance in the data.
_PAST = 1.3
_POINTS = 120


@dataclass(frozen=True, eq=False)
class Response:
    """What one ``predator`` eats of a ``species`` or, without one, how that grows on its own."""

    species: int
    predator: int | None
    covered: tuple[float, float] | None  #: the range of the fitted abundances, if it was ever there
    N: Floats  #: (points,)
    bands: Floats  #: (conditions, 3, points): the estimate, and its lower and upper limits


def responses(
    scenarios: Sequence[Scenario],
    uncertainty: Uncertainty,
    species: str | Sequence[str] | None,
    prob: float,
) -> list[Response]:
    """Of the predators named, their feeding; of other species, their growth. By default, all."""
    first = scenarios[0]
    names, community = first.problem.data.species, first.community
    eats = equations_of(community.r[None], community.A[None], community.terms).eats
    eats = eats & (first.draws.A.mT != 0).any(axis=0)
    asked = positions([species] if isinstance(species, str) else species, names, "species")
    # A species that neither grows nor limits itself, as in a feeding trial, has nothing to show.
    moves = (community.r != 0) | (np.diag(community.A) != 0)
    grows = [i for i in asked if community.r[i] > 0 or (moves[i] and not eats[i].any())]
    feeding = [(int(p), c) for c in asked for p in np.flatnonzero(eats[c])]
    subjects: list[tuple[int, int | None]] = [*feeding, *((i, None) for i in grows)]
    nudged = [replace(scenario, whole=uncertainty.draws) for scenario in scenarios]
    stacks = [equations_of(own.draws.r, own.draws.A, own.terms) for own in nudged]
    fitted, found = _fitted(scenarios), []
    for i, predator in subjects or [(i, None) for i in asked]:
        there = np.isfinite(fitted[:, i]) & (fitted[:, i] > 0)
        seen = fitted[there if predator is None else there & (fitted[:, predator] > 0), i]
        most = seen.max() if len(seen) else fitted[there, i].max(initial=0) or 1.0
        N = np.linspace(0.01, 1, _POINTS) ** 1.5 * _PAST * most
        curves = [_rates(stack, i, predator, N) for stack in stacks]
        bands = np.array([_band(uncertainty, values, prob) for values in curves])
        if predator is not None and (curves[0] >= 0).all():
            bands = np.maximum(bands, 0)
        found.append(Response(i, predator, (seen.min(), most) if len(seen) else None, N, bands))
    return found


def _fitted(scenarios: Sequence[Scenario]) -> Floats:
    """Abundances at the times of the counts, in the cultures under these conditions."""
    design, draws = scenarios[0].problem.design, scenarios[0].whole
    own = {c for scenario in scenarios for c in scenario.cultures} or range(len(design.cultures))
    times = [plan.times if c in own else plan.times[:0] for c, plan in enumerate(design.cultures)]
    return np.asarray(np.median(trajectories(design, draws.take(evenly(len(draws), 50)), times), 0))


def _rates(equations: Equations, i: int, predator: int | None, N: Floats) -> Floats:
    """``(draws, points)``, with no other species present."""
    x = np.full((len(equations), len(N), equations.n), -np.inf)
    x[..., i] = np.log(N)
    if predator is None:
        return equations.growth_over(x)[..., i]
    # With no growth of their own, the prey change only by what one predator takes.
    x[..., predator] = 0.0
    A = equations.A * ~np.eye(equations.n, dtype=bool)
    return -N * replace(equations, r=np.zeros(equations.r.shape), A=A).growth_over(x)[..., i]


def _band(uncertainty: Uncertainty, values: Floats, prob: float) -> Floats:
    found = [uncertainty.interval(column, prob) for column in values.T]
    return np.array([(one.estimate, one.lower, one.upper) for one in found]).T
