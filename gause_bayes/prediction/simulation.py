"""Made-up counts from a community, a design and a noise model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import (
    BAD_TIMES,
    BySpecies,
    Floats,
    Seed,
    ascending,
    by_species,
    generator,
)
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.community import Community, a_community
from gause_bayes.model.events import Pulse
from gause_bayes.model.model import Model
from gause_bayes.model.noise import NOISES
from gause_bayes.observations.attributes import CULTURE, Condition, as_value
from gause_bayes.observations.core import ONLY_CULTURE, Culture, Observations
from gause_bayes.prediction.wandering import wander
from gause_bayes.problem.design import (
    Action,
    CulturePlan,
    Design,
    Event,
    culture_starts,
    founding,
    pulse_error,
    pulse_targets,
)
from gause_bayes.problem.measurements import Counting
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.timeline import make_timeline
from gause_bayes.solver.taylor import MAX_STEPS, TOLERANCE, solve_draws


def simulate(
    community: Community | Mapping[str, Community],
    N0: BySpecies | Mapping[str, BySpecies] | pd.DataFrame,
    times: ArrayLike | Mapping[str, ArrayLike],
    *,
    noise: str | None = "sqrt",
    sigma: BySpecies | None = None,
    seed: Seed = None,
    replicates: int = 1,
    sampled_fraction: float = 1.0,
    detection_limit: float | Mapping[str, float] | None = None,
    pulses: Sequence[Pulse] = (),
    process_sigma: BySpecies = 0.0,
    start: float | None = None,
    attributes: pd.DataFrame | Mapping[str, Mapping[str, Any]] | None = None,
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
    noise : str or None
        As in :class:`Model`. ``None`` gives exact values.
    sigma : float, array or mapping
        The scale of the noise, as a fit reports it. ``poisson`` has none.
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

    Examples
    --------
    >>> rivals = gb.Community.from_capacities([1, 0.8], [200, 80], [[1, 1.5], [0.6, 1]], ["a", "b"])
    >>> design = {"a_alone": [5, 0], "b_alone": [0, 5], "mixed": [5, 5]}
    >>> gb.simulate(rivals, design, range(15), noise="poisson", seed=1).cultures
    ('a_alone', 'b_alone', 'mixed')
    """
    species, copies = _species(community), whole(replicates, "replicates")
    model = Model(
        noise="normal" if noise is None else noise,
        sampled_fraction=sampled_fraction,
        detection_limit=detection_limit,
        pulses=pulses,
        start=start,
    )
    scale, starts = _scale(noise, sigma, species), _starts(N0, species)
    if isinstance(community, Mapping) and list(starts) == [ONLY_CULTURE]:
        starts = dict.fromkeys(map(str, community), starts[ONLY_CULTURE])
    communities = _by_culture(community, list(starts), "community")
    conditions = _attributes(attributes, list(starts))
    limit = by_species(model.detection_limit or 0.0, species, "detection_limit")
    counting = Counting(NOISES[model.noise], model.sampled_fraction, limit)
    shocks, rng = by_species(process_sigma, species, "process_sigma"), generator(seed)
    design = _design(species, starts, _times(times, list(starts)), model)
    amounts = np.array([[pulse.amount for pulse in model.pulses]], dtype=float)
    cultures = []
    for plan in design.cultures:
        own = communities[plan.name]
        truth = Parameters(own.r[None], own.A[None], np.array([[*starts.values()]]), amounts)
        paths = _paths(replace(design, cultures=(plan,)), truth, shocks, copies, rng)
        if not np.isfinite(paths).all():
            when = plan.times[np.argmin(np.isfinite(paths).all(axis=(0, 2)))]
            where = "" if plan.name == ONLY_CULTURE else f" in culture {plan.name!r}"
            raise DataError(
                f"Abundance blows up before time {when:g}{where}. End the counts sooner, or give "
                "the species more self-limitation."
            )
        counts = paths * counting.fraction if noise is None else counting.draw(paths, scale, rng)
        # What is not there is never counted, whatever the noise.
        counts = np.where((paths > 0) & (counts >= limit), counts, 0.0)
        stem = "replicate" if plan.name == ONLY_CULTURE else plan.name
        for k, values in enumerate(counts):
            name = f"{stem}_{k + 1}" if copies > 1 else plan.name
            cultures.append(Culture(name, plan.times, values, conditions[plan.name]))
    return _observations(species, cultures)


def _observations(species: tuple[str, ...], cultures: list[Culture]) -> Observations:
    """As a table would be read: what has no count above zero is left out, and named."""
    seen = np.any([culture.present for culture in cultures], axis=0)
    if not seen.any():
        raise DataError("Every simulated count is 0. Raise N0, or count a larger fraction.")
    names = np.array(species, dtype=object)
    lost = [*names[~seen], *(culture.name for culture in cultures if not len(culture.times))]
    kept = tuple(replace(c, values=c.values[:, seen]) for c in cultures if len(c.times))
    notes = (f"Left out, with no count above zero: {', '.join(lost)}.",) if lost else ()
    return Observations(tuple(names[seen]), kept, notes=notes)


def _scale(noise: str | None, sigma: BySpecies | None, species: Sequence[str]) -> Floats:
    if noise is None or not NOISES[noise].has_sigma:
        if sigma is not None:
            raise DataError(f"noise={noise!r} has no scale. Drop sigma.")
        return np.zeros(len(species))
    if sigma is None:
        raise DataError(f"{noise} noise needs sigma. For exact values, give noise=None.")
    scale = by_species(sigma, species, "sigma")
    if NOISES[noise].whole and not scale.all():
        raise DataError(f"{noise} noise needs sigma above 0. At 0 it is 'poisson'.")
    return scale


def _starts(N0: Any, species: Sequence[str]) -> dict[str, Floats]:
    rows: list[tuple[Any, Any]] = [(ONLY_CULTURE, N0)]
    if isinstance(N0, pd.DataFrame):
        rows = list(N0.iterrows())
    elif isinstance(N0, Mapping):
        if not all(np.isscalar(value) for value in N0.values()):
            rows = list(N0.items())
    elif np.iterable(N0) and not all(map(np.isscalar, N0)):
        rows = [(f"culture_{k + 1}", start) for k, start in enumerate(N0)]
    starts = {str(name): by_species(start, species, "N0") for name, start in rows}
    if not starts or len(starts) < len(rows):
        raise DataError("N0 needs one start for each culture, and a different name for each.")
    return starts


def _species(community: Any) -> tuple[str, ...]:
    each = list(community.values()) if isinstance(community, Mapping) and community else [community]
    species, *others = {a_community(one).species for one in each}
    if others:
        raise DataError("The communities differ in their species. Give all the same, in one order.")
    return species


def _by_culture(given: Any, cultures: list[str], argument: str) -> dict[str, Any]:
    """From one value for all, or from a mapping."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(cultures, given)
    found = {str(name): own for name, own in given.items()}
    if set(found) != set(cultures):
        raise DataError(f"{argument} must name the same cultures as N0: {', '.join(cultures)}.")
    return found


def _attributes(given: Any, cultures: list[str]) -> dict[str, Condition]:
    if isinstance(given, pd.DataFrame):
        given = dict((given.set_index(CULTURE) if CULTURE in given else given).iterrows())
    rows = _by_culture(pd.Series() if given is None else given, cultures, "attributes")
    if not all(
        isinstance(row, Mapping | pd.Series) and CULTURE not in row for row in rows.values()
    ):
        raise DataError("Give attributes by culture, as in {'flask_1': {'treatment': 'warm'}}.")
    return {
        name: {str(key): x for key, value in row.items() if (x := as_value(value)) is not None}
        for name, row in rows.items()
    }


def _times(times: Any, cultures: list[str]) -> dict[str, Floats]:
    given = _by_culture(times, cultures, "times")
    if any(np.isscalar(own) for own in given.values()):
        raise DataError(BAD_TIMES)
    return {name: ascending(own) for name, own in given.items()}


def _design(
    species: tuple[str, ...], N0: Mapping[str, Floats], times: Mapping[str, Floats], model: Model
) -> Design:
    """As in a fit, a pulse that names no culture skips those without its species, if any has it."""
    present = np.array(list(N0.values())) > 0
    for pulse in sorted(model.pulses, key=lambda pulse: pulse.culture is None):
        if pulse.amount is None:
            raise pulse_error(pulse, "has no amount. A simulation needs one.")
        brought = np.array(species, dtype=object) == pulse.species
        if pulse.culture is not None or not present[:, brought].any():
            present |= np.outer([pulse.culture in (None, name) for name in N0], brought)
    starts = culture_starts([times[name][0] for name in N0], model.start)
    plans = [CulturePlan(name, starts[c], times[name], present[c], ()) for c, name in enumerate(N0)]
    events = [founding(c, starts[c], amounts > 0) for c, amounts in enumerate(N0.values())]
    for k, pulse in enumerate(model.pulses):
        for c in pulse_targets(pulse, species, plans):
            events[c].append(
                Event(Action.ADD, pulse.time, species.index(pulse.species), "pulse", (k,))
            )
    cultures = [replace(plan, events=tuple(own)) for plan, own in zip(plans, events, strict=True)]
    return Design(species, tuple(cultures))


def _paths(
    design: Design, truth: Parameters, shocks: Floats, copies: int, rng: np.random.Generator
) -> Floats:
    """True abundance ``(copies, times, species)`` in a design of one culture."""
    timeline = make_timeline(design)
    schedule, (r, A, added, shift) = timeline.schedule, timeline.inputs(truth)
    if not shocks.any():
        with np.errstate(over="ignore"):
            curve = np.exp(solve_draws(schedule, r, A, added, shift, TOLERANCE, MAX_STEPS))
        return np.repeat(curve, copies, axis=0)
    paths = np.full((copies, len(schedule.times), len(shocks)), np.nan)
    state = np.zeros((copies, len(shocks)))
    for s, regime in enumerate(schedule.regime):
        if not np.isfinite(state).all():
            break
        rows = slice(schedule.first_row[s], schedule.first_row[s + 1])
        at = np.array([schedule.begin[s], *schedule.times[rows], schedule.end[s]])
        state = state * np.exp(shift[0, s]) + np.exp(added[0, s])
        run = wander(r[0, regime], A[0, regime], state, at, shocks, rng)
        paths[:, rows], state = run[:, 1:-1], run[:, -1]
    return paths
