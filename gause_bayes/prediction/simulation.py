"""Made-up counts from a community, a design and a noise model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import BySpecies, Floats, Seed, by_species, generator
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.community import Community
from gause_bayes.ecology.terms import Terms
from gause_bayes.model.events import Names, Perturbation, Pulse, Transfer
from gause_bayes.model.model import Model
from gause_bayes.observations.core import ONLY_CULTURE, Culture, Observations
from gause_bayes.prediction import plans
from gause_bayes.prediction.observers import ByRow, make_observer, make_rounds
from gause_bayes.prediction.wandering import wander, wander_curved
from gause_bayes.problem.design import Design
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.timeline import make_timeline
from gause_bayes.solver import runge_kutta, taylor
from gause_bayes.solver.schedule import FORCING
from gause_bayes.solver.taylor import MAX_STEPS, TOLERANCE


def simulate(
    community: Community | Mapping[str, Community],
    N0: BySpecies | Mapping[str, BySpecies] | pd.DataFrame,
    times: ArrayLike | Mapping[str, ArrayLike],
    *,
    noise: str | Mapping[str, str] | None = "sqrt",
    sigma: BySpecies | None = None,
    seed: Seed = None,
    replicates: int = 1,
    sampled_fraction: float = 1.0,
    detection_limit: float | Mapping[str, float] | None = None,
    pulses: Sequence[Pulse] = (),
    process_sigma: BySpecies = 0.0,
    start: float | None = None,
    attributes: pd.DataFrame | Mapping[str, Mapping[str, Any]] | None = None,
    transfers: Sequence[Transfer] = (),
    dilution: float | str | None = None,
    perturbations: Sequence[Perturbation] = (),
    effects: Mapping[str, BySpecies] | None = None,
    baseline: BySpecies = 0.0,
    total: bool | str | Sequence[str] = False,
    uncounted: Names | Mapping[str, Names] = None,
    relative: bool = False,
    reads: ByRow = None,
    sd: ByRow = None,
    fraction: ByRow = None,
) -> Observations:
    """Simulate counts, ready for any fit.

    Parameters
    ----------
    community : Community or mapping
        The same for all cultures, or by culture. They must all have the same species.
    N0 : array, mapping or DataFrame
        One culture's abundances at its start, in the order of the species or by name. For
        several cultures, a mapping from their names to such starts, or a table with a row for
        each. A species that starts at 0 is absent, unless a pulse brings it.
    times : array or mapping
        When to count: the same for all, or by culture. A repeated time is counted again.
    noise : str, mapping or None
        As in :class:`Model`. ``None`` gives exact values.
    sigma : float, array or mapping
        The scale of the noise, as a fit reports it. ``poisson`` has none. A mapping may also name
        ``total`` and ``shares``.
    seed : int or Generator, optional
    replicates : int
        Run each culture this often, as ``<culture>_1``, ``<culture>_2`` and so on.
    sampled_fraction, pulses, start
        As in :class:`Model`. Every pulse needs its amount.
    detection_limit : float or mapping, optional
        Under continuous noise, a count below this is recorded as 0.
    process_sigma : float, array or mapping
        Log abundance also takes Brownian shocks, with variance ``process_sigma²`` per unit of time.
    attributes : DataFrame or mapping, optional
        The cultures' treatments and covariates: a row, or a mapping from names, for each.
    transfers, dilution, perturbations
        As in :class:`Model`. A count at the very time of a transfer is taken before it.
    effects : mapping
        For each perturbation's name, what it adds to per-capita growth: for all, or by species.
    baseline : float, array or mapping
        A blank that is added to every reading, or to those of each species or ``total``.
    total : bool, str or list of str
        ``True`` also reads every culture's total. Cultures that are named give only their total.
    uncounted : str, list or mapping, optional
        Species that are present but not counted: in every culture, or by culture.
    relative : bool
        Read the species as shares, which sum to 1.
    reads : int, array or mapping, optional
        The depth of each sample, which then holds Dirichlet-multinomial reads and not shares.
        Without a ``sigma`` they are multinomial.
    sd, fraction : float, array or mapping, optional
        The known error of a row's readings, which takes the place of ``sigma``, and the share that
        was counted. Like ``reads``, each is one number, one for each time, or those by culture.

    Examples
    --------
    >>> rivals = gb.Community.from_capacities([1, 0.8], [200, 80], [[1, 1.5], [0.6, 1]], ["a", "b"])
    >>> design = {"a_alone": [5, 0], "b_alone": [0, 5], "mixed": [5, 5]}
    >>> gb.simulate(rivals, design, range(15), noise="poisson", seed=1).cultures
    ('a_alone', 'b_alone', 'mixed')
    """
    species, copies = plans.species_of(community), whole(replicates, "replicates")
    model = Model(
        noise="normal" if noise is None else noise,
        sampled_fraction=sampled_fraction,
        detection_limit=detection_limit,
        pulses=pulses,
        start=start,
        transfers=transfers,
        dilution=dilution,
        perturbations=perturbations,
    )
    starts = plans.starts_of(N0, species)
    if isinstance(community, Mapping) and list(starts) == [ONLY_CULTURE]:
        starts = dict.fromkeys(map(str, community), starts[ONLY_CULTURE])
    communities = plans.by_culture(community, list(starts), "community")
    conditions = plans.attributes_of(attributes, list(starts))
    shocks, rng = by_species(process_sigma, species, "process_sigma"), generator(seed)
    counted_at = plans.times_of(times, list(starts))
    design = plans.planned_design(species, starts, counted_at, conditions, model)
    rounds = make_rounds(design, total, uncounted, relative, reads, sd, fraction)
    observer = make_observer(species, rounds, model, noise is None, sigma, baseline)
    amounts = np.array([[pulse.amount for pulse in model.pulses]], dtype=float)
    inocula, effect = np.array([[*starts.values()]]), plans.true_effects(effects, design)
    cultures = []
    for plan, way in zip(design.cultures, rounds, strict=True):
        own = communities[plan.name]
        truth = Parameters(own.r[None], own.A[None], inocula, amounts, effect=effect)
        paths = _paths(replace(design, cultures=(plan,)), truth, own.terms, shocks, copies, rng)
        if not np.isfinite(paths).all():
            when = plan.times[np.argmin(np.isfinite(paths).all(axis=(0, 2)))]
            where = "" if plan.name == ONLY_CULTURE else f" in culture {plan.name!r}"
            raise DataError(
                f"Abundance blows up before time {when:g}{where}. End the counts sooner, or give "
                "the species more self-limitation."
            )
        stem = "replicate" if plan.name == ONLY_CULTURE else plan.name
        for k, culture in enumerate(observer.read(way, paths, rng)):
            name = f"{stem}_{k + 1}" if copies > 1 else plan.name
            cultures.append(Culture(name, plan.times, attributes=conditions[plan.name], **culture))
    return _observations(species, cultures, bool(relative))


def _observations(
    species: tuple[str, ...], cultures: list[Culture], relative: bool
) -> Observations:
    """As a table would be read: what has no count above zero is left out, and named."""
    filled = [c for c in cultures if len(c.times) and c.present.any()]
    if not filled:
        raise DataError("Every simulated count is 0. Raise N0, or count a larger fraction.")
    seen = np.any([culture.present for culture in filled], axis=0)
    names = np.array(species, dtype=object)
    lost = [*names[~seen], *(c.name for c in cultures if not (len(c.times) and c.present.any()))]
    kept = tuple(c.keeping(np.flatnonzero(seen).tolist(), relative) for c in filled)
    notes = (f"Left out, with no count above zero: {', '.join(lost)}.",) if lost else ()
    return Observations(tuple(names[seen]), kept, notes=notes, relative=relative)


def _paths(
    design: Design,
    truth: Parameters,
    terms: Terms | None,
    shocks: Floats,
    copies: int,
    rng: np.random.Generator,
) -> Floats:
    """True abundance ``(copies, times, species)`` in a design of one culture."""
    timeline = make_timeline(design)
    schedule, (r, A, extra, added, shift) = timeline.schedule, timeline.inputs(truth)
    solve_draws = (taylor if terms is None else runge_kutta).solve_draws
    if terms is not None:
        forcing = terms.forcing + timeline.forcing(truth.effect)
        extra = replace(terms, forcing=forcing).extra(r.shape)
    if not shocks.any():
        with np.errstate(over="ignore"):
            curve = np.exp(solve_draws(schedule, r, A, extra, added, shift, TOLERANCE, MAX_STEPS))
        return np.repeat(curve, copies, axis=0)
    paths = np.full((copies, len(schedule.times), len(shocks)), np.nan)
    state = np.zeros((copies, len(shocks)))
    for s, regime in enumerate(schedule.regime):
        if not np.isfinite(state).all():
            break
        rows = slice(schedule.first_row[s], schedule.first_row[s + 1])
        at = np.array([schedule.begin[s], *schedule.times[rows], schedule.end[s]])
        state = state * np.exp(shift[0, s]) + np.exp(added[0, s])
        if terms is None:
            forcing = extra[0, regime, :, FORCING] if timeline.layout.extras else 0.0
            run = wander(r[0, regime] + forcing, A[0, regime], state, at, shocks, rng)
        else:
            rates = r[0, [regime]], A[0, [regime]], extra[0, [regime]]
            run = wander_curved(*rates, state, at, shocks, rng)
        paths[:, rows], state = run[:, 1:-1], run[:, -1]
    return paths
