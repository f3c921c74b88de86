"""A combination of species that may never have been grown: its start, and what is unknown."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, BySpecies, Floats, positions
from gause_bayes.base.errors import DataError, counted, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.experiment.design import CulturePlan, Design, Event
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.prediction.uncertainty import DeltaMethod, Uncertainty

#: What starts a new culture: abundances, or only the names of its species.
Start = BySpecies | str | Sequence[str] | set[str]
#: Among species that were never grown together, the others' effect on each is off by a Cauchy share
#: of this scale. It did best on a third of the trios of Friedman, Higgins and Gore (2017).
HIGHER_ORDER = 0.1
#: A point estimate gets so many draws of those errors.
_HIGHER_ORDER_DRAWS = 200


def named_species(N0: Any, species: Sequence[str]) -> Bools | None:
    """Which species ``N0`` names, or None if it holds abundances."""
    listed = isinstance(N0, list | tuple | set | frozenset | np.ndarray | pd.Index)
    names = list(N0) if listed and getattr(N0, "ndim", 1) > 0 else [N0]
    if not names or not all(isinstance(name, str) for name in names):
        return None
    return np.isin(np.arange(len(species)), positions(names, species, "species"))


def usual_start_time(plans: Sequence[CulturePlan]) -> float:
    """The time at which most of these cultures began; of several, the earliest."""
    counts = Counter(plan.start for plan in plans)
    return min(counts, key=lambda start: (-counts[start], start))


def usual_inocula(N0: Floats, like: Sequence[int]) -> Floats:
    """Each species' median start over the cultures that it founded, or 0 if there are none.

    ``N0`` is ``(cultures, species)``. The cultures ``like`` the new one are asked first.
    """
    inocula = np.zeros(N0.shape[1])
    for i, starts in enumerate(N0.T):
        chosen = starts[list(like)]
        chosen = chosen[chosen > 0] if chosen.any() else starts[starts > 0]
        inocula[i] = np.median(chosen) if len(chosen) else 0.0
    return inocula


def usual_starts(draws: Parameters, like: Sequence[int]) -> Floats:
    """Each draw's geometric mean start ``(draws, species)`` in those cultures that have one."""
    N0 = draws.N0[:, list(like)]
    had = N0[0] > 0
    with np.errstate(divide="ignore"):
        starts = np.exp(np.where(had, np.log(N0), 0.0).sum(axis=1) / had.sum(axis=0).clip(1))
    if draws.N0_typical is not None:
        starts = np.where(draws.N0_typical > 0, draws.N0_typical, starts)
    return np.asarray(starts * had.any(axis=0))


def usual_pulses(design: Design, like: Sequence[int], members: Bools, start: float) -> list[Event]:
    """The pulses of ``members`` that every culture of their species had, from ``start`` on."""
    pulses = []
    for i in np.flatnonzero(members).tolist():
        holders = [c for c, plan in enumerate(design.cultures) if plan.present[i]]
        first, *others = (design.cultures[c] for c in [c for c in holders if c in like] or holders)
        pulses += [
            event
            for event in first.interventions
            if event.species == i
            and event.time > start
            and all(event in plan.events for plan in others)
        ]
    return pulses


def combination(
    design: Design, N0: Floats, like: Sequence[int], members: Bools, start: float
) -> tuple[Floats, list[Event]]:
    """The inoculum and the pulses of a culture of ``members``, as is usual in the ``design``."""
    inoculum, pulses = usual_inocula(N0, like) * members, usual_pulses(design, like, members, start)
    for i in np.flatnonzero(members & (inoculum == 0)):
        if all(event.species != i for event in pulses):
            raise DataError(
                f"{design.species[i]!r} never started a culture, so it has no usual inoculum. Give "
                "N0 as abundances by name."
            )
    return inoculum, pulses


def have_met(design: Design) -> Bools:
    """Whether some culture held both species of each pair, ``(species, species)``."""
    present = np.array([plan.present for plan in design.cultures], dtype=float)
    return np.asarray(present.T @ present > 0)


def strangers(design: Design, draws: Parameters, members: Bools) -> list[tuple[str, str]]:
    """The pairs among ``members`` that never met, though the model estimates their interaction."""
    estimated = np.ptp(draws.A, axis=0) > 0
    pairs = np.triu((estimated | estimated.T) & ~have_met(design) & np.outer(members, members))
    return [(design.species[i], design.species[j]) for i, j in np.argwhere(pairs)]


def untested(design: Design, members: Bools) -> Floats:
    """For each species, the share of its trios among ``members`` that no culture held."""
    shares, count = np.zeros(len(members)), int(members.sum())
    if count > 2:
        present = np.array([plan.present[members] for plan in design.cultures], dtype=float)
        for k, i in enumerate(np.flatnonzero(members)):
            others = np.delete(present[present[:, k] > 0], k, axis=1)
            shares[i] = np.mean((others.T @ others)[np.triu_indices(count - 1, 1)] == 0)
    return shares


def with_higher_order(
    uncertainty: Uncertainty, design: Design, members: Bools, rng: np.random.Generator
) -> Uncertainty:
    """The uncertainty of a new culture, allowing for a third species to change an interaction.

    Data on pairs cannot show that. So in each draw, all effects of others on a species are scaled
    by one factor, mostly near 1 and always from 0 to 2. ``design`` is that of the fitted cultures.
    """
    draws, between = uncertainty.draws, ~np.eye(len(members), dtype=bool)
    scale, exact = HIGHER_ORDER * untested(design, members), 0
    if not (scale.any() and draws.A[:, between].any()):
        return uncertainty
    if isinstance(uncertainty, DeltaMethod):
        # With this reach, the further steps add their mean square to a variance.
        exact, reach = len(draws), np.full(_HIGHER_ORDER_DRAWS, _HIGHER_ORDER_DRAWS**-0.5)
        uncertainty = with_steps(uncertainty, reach)
        draws = uncertainty.draws
    # Evenly spaced quantiles in random order, since a limit of an interval lies far out in a tail.
    count, errors = len(draws) - exact, np.zeros(draws.r.shape)
    cauchy = np.tan(np.pi * ((np.arange(count) + 0.5) / count - 0.5))
    errors[exact:] = rng.permuted(np.outer(cauchy, scale).clip(-1, 1), axis=0)
    return replace(uncertainty, draws=replace(draws, A=draws.A * (1 + errors[..., None] * between)))


def with_steps(delta: DeltaMethod, reach: Floats) -> DeltaMethod:
    """With more steps, which as yet repeat the estimate. Unknown errors stay unknown."""
    if not len(delta.reach):
        return delta
    draws = delta.draws.take(np.pad(np.arange(len(delta.draws)), (0, len(reach))))
    return replace(delta, draws=draws, reach=np.append(delta.reach, reach))


def strangers_warning(pairs: Sequence[tuple[str, str]]) -> Finding:
    """The warning that an answer rests on interactions which no count bears on."""
    names = some_of([f"{one} with {other}" for one, other in pairs], 4)
    text = (
        f"{counted(len(pairs), 'pair')} of these species never met in the data: {names}. No count "
        "bears on how they interact, so that part of the answer is assumed, and not measured."
    )
    return Finding("never_met", text, "Add cultures that hold both.", pairs=[*map(list, pairs)])
