"""Made-up counts from a community or the user's equations, a design and a noise model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base import arrays
from gause_bayes.base.arrays import BySpecies, Floats, Seed, by_species, generator
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import long_call, stage
from gause_bayes.ecology.community import Community, a_community
from gause_bayes.ecology.user.community import UserCommunity
from gause_bayes.equations.parameters import PARAMETER
from gause_bayes.equations.system import LOTKA_VOLTERRA, System
from gause_bayes.equations.user import Equations
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import (
    Action,
    CulturePlan,
    Design,
    Event,
    check_targets,
    culture_starts,
    for_equations,
    founding,
    pulse_error,
    pulse_targets,
)
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.experiment.protocol import Subject, effect_names, make_protocols
from gause_bayes.experiment.rounding import with_events_on_counts
from gause_bayes.model.events import Names, Perturbation, Pulse, Transfer
from gause_bayes.model.model import AUTO, POWER_LAW, Model
from gause_bayes.observations.attributes import CULTURE, Condition, as_value
from gause_bayes.observations.core import ONLY_CULTURE, Observations
from gause_bayes.observations.culture import Culture
from gause_bayes.prediction.counts import predict
from gause_bayes.prediction.simulating.equations import columns_read, system_and_values
from gause_bayes.prediction.simulating.observers import (
    ByRow,
    by_culture,
    make_observer,
    make_sheets,
)
from gause_bayes.prediction.simulating.paths import true_columns, true_states
from gause_bayes.prediction.trajectories import by_state, check_times

#: The most cultures of one simulation, replicates included.
MOST_CULTURES = 100_000


def simulate(
    community: Community | UserCommunity | Equations | Mapping[str, Community],
    N0: BySpecies | Mapping[str, BySpecies] | pd.DataFrame,
    times: ArrayLike | Mapping[str, ArrayLike],
    *,
    parameters: Mapping[str, Any] | None = None,
    columns: Names = None,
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
    community : Community, Equations or mapping
        The same for all cultures, or communities by culture, which must have the same species.
    N0 : array, mapping or DataFrame
        One culture's abundances at its start, in the order of the species or by name. For
        several cultures, a mapping from their names to such starts, or a table with a row for
        each. A species that starts at 0 is absent, unless a pulse brings it. For
        ``Equations`` these are the states, and one that starts at 0 may be filled from another.
    times : array or mapping
        When to count: the same for all, or by culture. A repeated time is counted again.
    parameters : mapping
        For ``Equations``, the value of each parameter that is not one of the ``attributes``. Or a
        mapping from the cultures to such values.
    columns : str or list of str, optional
        For ``Equations``, the states and shorthands that are read. The default is each state, and
        each shorthand that changes and that no other line uses.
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
    >>> sir = gb.Equations("dS/dt = -beta * S * I \\n dI/dt = beta * S * I - gamma * I")
    >>> values = {"beta": 0.002, "gamma": 0.5}
    >>> gb.simulate(sir, [762, 1], range(15), parameters=values, columns="I", noise=None).species
    ('I',)
    """
    removal = None
    if isinstance(community, UserCommunity):
        if parameters is not None:
            raise DataError("A fit's community has its values. For others, give its .equations.")
        removal, parameters = community.dynamics.removal, community.parameters
        community = community.equations
    own = isinstance(community, Equations)
    if not own and (parameters is not None or columns is not None):
        raise DataError(
            "parameters= and columns= are for gb.Equations. A Community holds its own values, and "
            "uncounted= leaves out some of its species."
        )
    if own and (relative or total):
        raise DataError(
            "With your own equations, a total or a share is a shorthand. Drop total= and "
            "relative=, and add a line such as 'both = A + B' or 'share = A / (A + B)'."
        )
    species, copies = _species(community), whole(replicates, "replicates")
    if any(
        x in (AUTO, POWER_LAW) for x in (noise.values() if isinstance(noise, Mapping) else [noise])
    ):
        raise DataError(
            "noise='auto' and 'power' are settled by a fit. To simulate, give 'sqrt' for a noise "
            "power of 1, 'lognormal' for 2, or 'negative_binomial' for one between."
        )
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
    starts = _starts(N0, species)
    if isinstance(community, Mapping) and list(starts) == [ONLY_CULTURE]:
        starts = dict.fromkeys(map(str, community), starts[ONLY_CULTURE])
    communities = by_culture(community, list(starts), "community")
    conditions, rng = _attributes(attributes, list(starts)), generator(seed)
    system, shocks = LOTKA_VOLTERRA, by_species(process_sigma, species, "process_sigma")
    if isinstance(community, Equations):
        if removal is not None:  # The cultures' own attributes take the place of the fit's.
            given = {name for condition in conditions.values() for name in condition}
            parameters = {name: x for name, x in (parameters or {}).items() if name not in given}
        system, values = system_and_values(community, parameters, conditions)
        forcing = -by_state(0.0 if removal is None else removal, system, "removal")
        starts = {name: by_state(start, system, "N0") for name, start in starts.items()}
        species, shocks = system.species, by_state(shocks, system, "process_sigma")
        if np.isscalar(process_sigma):
            shocks *= system.shocked(len(species))
    counted = _times(times, list(starts), copies)
    model = with_events_on_counts(model, counted.values())
    design = _design(species, starts, counted, conditions, model, system)
    shown, read = design, list(range(len(species)))
    if isinstance(system, UserSystem):
        shown, uncounted = columns_read(design, system, columns, uncounted)
        read = arrays.positions(shown.species, species, "column")
    sheets = make_sheets(shown, total, uncounted, relative, reads, sd, fraction)
    observer = make_observer(shown.species, sheets, model, noise is None, sigma, baseline)
    shared = {
        "N0": np.array([[*starts.values()]]),
        "pulse": np.array([[pulse.amount for pulse in model.pulses]], dtype=float),
        "effect": _effects(effects, design),
        "process_sigma": shocks[None],
        "sigma": observer.sigma[None],
        "baseline": observer.blank[None],
    }
    cultures = []
    with long_call(), stage("simulating", len(sheets)) as bar:
        for plan, sheet in zip(design.cultures, sheets, strict=True):
            equations, sampling = communities[plan.name], observer.sampling(sheet)
            if own:
                r = np.zeros((1, len(species)))
                rates = {"r": r, "A": r[:, None] * r.T, PARAMETER: values[plan.name][None]}
                solve = partial(true_columns, read, forcing, copies)
            else:
                rates = {"r": equations.r[None], "A": equations.A[None]}
                solve = partial(true_states, equations.terms, 0.0, copies)
            truth = Parameters.of(rates | shared)
            _, readings = predict(replace(design, cultures=(plan,)), truth, sampling, rng, solve)
            stem = "replicate" if plan.name == ONLY_CULTURE else plan.name
            for k, fields in enumerate(observer.record(sheet, sampling, readings, rng)):
                name = f"{stem}_{k + 1}" if copies > 1 else plan.name
                cultures.append(Culture(name, attributes=conditions[plan.name], **fields))
            bar.advance()
    return _observations(shown.species, cultures, bool(relative))


def _observations(
    species: tuple[str, ...], cultures: list[Culture], relative: bool
) -> Observations:
    """Leave out and name whatever has no count above zero, as the reader of tables does."""
    filled = [c for c in cultures if len(c.times) and c.present.any()]
    if not filled:
        raise DataError("Every simulated count is 0. Raise N0, or count a larger fraction.")
    seen = np.any([culture.present for culture in filled], axis=0)
    names = np.array(species, dtype=object)
    lost = [*names[~seen], *(c.name for c in cultures if not (len(c.times) and c.present.any()))]
    kept = tuple(c.keeping(np.flatnonzero(seen).tolist(), relative) for c in filled)
    text = f"Left out, with no count above zero: {', '.join(lost)}."
    notes = (Finding("never_counted", text, names=lost),) if lost else ()
    return Observations(tuple(names[seen]), kept, notes=notes, relative=relative)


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
    if isinstance(community, Equations):
        return community.states
    each = list(community.values()) if isinstance(community, Mapping) and community else [community]
    species, *others = {a_community(one).species for one in each}
    if others:
        raise DataError("The communities differ in their species. Give all the same, in one order.")
    return species


def _attributes(given: Any, cultures: list[str]) -> dict[str, Condition]:
    if isinstance(given, pd.DataFrame):
        given = dict((given.set_index(CULTURE) if CULTURE in given else given).iterrows())
    rows = by_culture(pd.Series() if given is None else given, cultures, "attributes")
    if not all(
        isinstance(row, Mapping | pd.Series) and CULTURE not in row for row in rows.values()
    ):
        raise DataError("Give attributes by culture, as in {'flask_1': {'treatment': 'warm'}}.")
    return {
        name: {str(key): x for key, value in row.items() if (x := as_value(value)) is not None}
        for name, row in rows.items()
    }


def _times(times: Any, cultures: list[str], copies: int) -> dict[str, Floats]:
    given = by_culture(times, cultures, "times")
    if len(cultures) * copies > MOST_CULTURES:
        raise DataError(
            f"{len(cultures) * copies:,} cultures is more than the limit of {MOST_CULTURES:,}. "
            "Ask for fewer replicates, or make several calls."
        )
    for each in given.values():
        if np.isscalar(each):
            raise DataError(arrays.BAD_TIMES)
        check_times(each, len(cultures) * copies)
    return {name: arrays.ascending(each) for name, each in given.items()}


def _design(
    species: tuple[str, ...],
    N0: Mapping[str, Floats],
    times: Mapping[str, Floats],
    conditions: Mapping[str, Condition],
    model: Model,
    system: System,
) -> Design:
    """Plan the cultures. A pulse that names none goes to those with its species, or to all."""
    present = (np.array(list(N0.values())) > 0) | isinstance(system, UserSystem)
    for pulse in sorted(model.pulses, key=lambda pulse: pulse.culture is None):
        if pulse.amount is None:
            raise pulse_error(pulse, "has no amount. A simulation needs one.")
        brought = np.array(species, dtype=object) == pulse.species
        if pulse.culture is not None or not present[:, brought].any():
            present |= np.outer([pulse.culture in (None, name) for name in N0], brought)
    starts = culture_starts([times[name][0] for name in N0], model.start)
    subjects = [
        Subject({**conditions[name], CULTURE: name}, starts[c], present[c])
        for c, name in enumerate(N0)
    ]
    if isinstance(name := model.dilution, str) and not all(name in x for x in conditions.values()):
        raise DataError(
            f"dilution names {name!r}, which not every culture has. Give each its rate, as in "
            f"attributes={{'flask_1': {{{name!r}: 0.2}}}}."
        )
    protocols = make_protocols(model, species, subjects)
    plans = [
        CulturePlan(name, starts[c], times[name], present[c], (), protocols[c])
        for c, name in enumerate(N0)
    ]
    if isinstance(system, UserSystem):
        check_targets(model, system)
        plans = [
            for_equations(p, system, x.condition) for p, x in zip(plans, subjects, strict=True)
        ]
    events = [founding(c, starts[c], amounts > 0) for c, amounts in enumerate(N0.values())]
    for k, pulse in enumerate(model.pulses):
        for c in pulse_targets(pulse, species, plans):
            events[c].append(
                Event(Action.ADD, pulse.time, species.index(pulse.species), "pulse", (k,))
            )
    cultures = [
        replace(plan, events=tuple(jumps)) for plan, jumps in zip(plans, events, strict=True)
    ]
    return Design(species, tuple(cultures), effects=tuple(effect_names(model)), system=system)


def _effects(given: Any, design: Design) -> Floats | None:
    """The perturbations' effects, as one draw. A species that is not named feels nothing."""
    names, species = design.effects, design.species
    if not names:
        if given is not None:
            raise DataError("effects are those of perturbations. Give perturbations= as well.")
        return None
    if not isinstance(given, Mapping) or set(given) != set(names):
        raise DataError(
            f"effects must name each perturbation, and no other: {some_of(names, 60)}. Give what "
            f"each adds to growth, as in effects={{{names[0]!r}: {{{species[0]!r}: -0.5}}}}."
        )
    effects = np.zeros((1, len(names), len(species)))
    for k, name in enumerate(names):
        values, places = given[name], list(range(len(species)))
        if isinstance(values, Mapping | pd.Series):
            places = arrays.positions(list(dict(values)), species, "species")
            values = list(dict(values).values())
        sizes = arrays.finite_array(values, f"The effect of {name!r}")
        if sizes.shape not in ((), (len(places),)):
            raise DataError(
                f"The effect of {name!r} needs one number for each species: {', '.join(species)}."
            )
        effects[0, k, places] = sizes
    return effects
