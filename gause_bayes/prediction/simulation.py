"""Made-up counts from a community, a design and a noise model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, finite_array
from gause_bayes.base.checks import whole
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.community import BySpecies, Community, by_species
from gause_bayes.model.model import Model, Pulse
from gause_bayes.model.noise import draw_counts
from gause_bayes.observations.core import ONLY_CULTURE, Culture, Observations
from gause_bayes.prediction.wandering import wander


def simulate(
    community: Community,
    N0: BySpecies | Mapping[str, BySpecies] | pd.DataFrame,
    times: ArrayLike | Mapping[str, ArrayLike],
    *,
    noise: str | None = "sqrt",
    sigma: BySpecies | None = None,
    seed: int | np.random.Generator | None = None,
    replicates: int = 1,
    sampled_fraction: float = 1.0,
    detection_limit: float | Mapping[str, float] | None = None,
    pulses: Sequence[Pulse] = (),
    process_sigma: BySpecies = 0.0,
) -> Observations:
    """Simulate counts, ready for any fit.

    Parameters
    ----------
    community : Community
    N0 : array, mapping or DataFrame
        One culture's abundances at its first time, in the order of the species or by name. For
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
    sampled_fraction, pulses
        As in :class:`Model`. Every pulse needs its amount.
    detection_limit : float or mapping, optional
        Under continuous noise, a count below this is recorded as 0.
    process_sigma : float, array or mapping
        Log abundance also takes Brownian shocks, with variance ``process_sigma²`` per unit of time.

    Examples
    --------
    >>> rivals = gb.Community.from_capacities([1, 0.8], [200, 80], [[1, 1.5], [0.6, 1]], ["a", "b"])
    >>> design = {"a_alone": [5, 0], "b_alone": [0, 5], "mixed": [5, 5]}
    >>> gb.simulate(rivals, design, range(15), noise="poisson", seed=1).cultures
    ('a_alone', 'b_alone', 'mixed')
    """
    if not isinstance(community, Community):
        raise DataError("community must be a gb.Community, such as a fit's .community.")
    model = Model(
        noise="normal" if noise is None else noise,
        sampled_fraction=sampled_fraction,
        detection_limit=detection_limit,
        pulses=pulses,
    )
    species, copies = community.species, whole(replicates, "replicates")
    scale, starts = _scale(noise, sigma, species), _starts(N0, species)
    limit = by_species(model.detection_limit or 0.0, species, "detection_limit")
    shocks = by_species(process_sigma, species, "process_sigma")
    if not isinstance(seed, np.random.Generator | None):
        seed = whole(seed, "seed", 0)
    rng, schedules = np.random.default_rng(seed), _times(times, list(starts))
    additions, cultures = _additions(model.pulses, species, starts, schedules), []
    for name, start in starts.items():
        at = schedules[name]
        paths = _paths(community, start, at, additions[name], shocks, copies, rng)
        where = "" if name == ONLY_CULTURE else f" in culture {name!r}"
        if not np.isfinite(paths).all():
            when = at[np.argmin(np.isfinite(paths).all(axis=(0, 2)))]
            raise DataError(
                f"Abundance blows up before time {when:g}{where}. End the counts sooner, or give "
                "the species more self-limitation."
            )
        counts = paths * model.sampled_fraction
        if noise is not None:
            counts = draw_counts(noise, counts, scale, limit, rng)
        # What is not there is never counted, whatever the noise.
        counts = np.where((paths > 0) & (counts >= limit), counts, 0.0)
        stem = "replicate" if name == ONLY_CULTURE else name
        for k, values in enumerate(counts):
            cultures.append(Culture(f"{stem}_{k + 1}" if copies > 1 else name, at, values))
    return _observations(species, cultures)


def _observations(species: tuple[str, ...], cultures: list[Culture]) -> Observations:
    """As a table would be read: what has no count above zero is left out, and named."""
    seen = np.any([culture.present for culture in cultures], axis=0)
    if not seen.any():
        raise DataError("Every simulated count is 0. Raise N0, or count a larger fraction.")
    names = np.array(species, dtype=object)
    lost = [*names[~seen], *(culture.name for culture in cultures if not len(culture.times))]
    kept = tuple(Culture(c.name, c.times, c.values[:, seen]) for c in cultures if len(c.times))
    notes = (f"Left out, with no count above zero: {', '.join(lost)}.",) if lost else ()
    return Observations(tuple(names[seen]), kept, notes=notes)


def _scale(noise: str | None, sigma: BySpecies | None, species: Sequence[str]) -> Floats:
    if noise in (None, "poisson"):
        if sigma is not None:
            raise DataError(f"noise={noise!r} has no scale. Drop sigma.")
        return np.zeros(len(species))
    if sigma is None:
        raise DataError(f"{noise} noise needs sigma. For exact values, give noise=None.")
    scale = by_species(sigma, species, "sigma")
    if noise == "negative_binomial" and not scale.all():
        raise DataError("negative_binomial noise needs sigma above 0. At 0 it is 'poisson'.")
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


def _times(times: Any, cultures: list[str]) -> dict[str, Floats]:
    given = dict.fromkeys(cultures, times)
    if isinstance(times, Mapping):
        given = {str(name): own for name, own in times.items()}
        if set(given) != set(cultures):
            raise DataError(f"times must name the same cultures as N0: {', '.join(cultures)}.")
    found = {name: finite_array(own, "times") for name, own in given.items()}
    if any(at.ndim != 1 or not len(at) or (np.diff(at) < 0).any() for at in found.values()):
        raise DataError("times must be a list in ascending order; N0 applies at the first.")
    return found


def _additions(
    pulses: Sequence[Pulse],
    species: Sequence[str],
    starts: Mapping[str, Floats],
    times: Mapping[str, Floats],
) -> dict[str, dict[float, Floats]]:
    """For each culture, the amounts by time.

    As in a fit, a pulse that names no culture skips those without its species, if any has it.
    """
    found: dict[str, dict[float, Floats]] = {name: {} for name in starts}
    for pulse in pulses:
        what = f"The pulse of {pulse.species!r} at time {pulse.time:g}"
        if pulse.amount is None:
            raise DataError(f"{what} has no amount. A simulation needs one.")
        if pulse.culture not in (None, *starts):
            raise DataError(f"{what} names no culture of N0. Choose from: {', '.join(starts)}.")
        amount = by_species({pulse.species: pulse.amount}, species, "A pulse")
        named = {p.culture for p in pulses if p.species == pulse.species}
        holders = [name for name, start in starts.items() if start @ amount > 0 or name in named]
        targets = (holders or list(starts)) if pulse.culture is None else [pulse.culture]
        started = [name for name in targets if times[name][0] < pulse.time]
        if not started:
            raise DataError(f"{what} is not after the first time. Add it to N0.")
        for name in started:
            found[name][pulse.time] = found[name].get(pulse.time, 0.0) + amount
    return found


def _paths(
    community: Community,
    start: Floats,
    times: Floats,
    additions: Mapping[float, Floats],
    shocks: Floats,
    copies: int,
    rng: np.random.Generator,
) -> Floats:
    """True abundance ``(copies, times, species)``, from one pulse to the next."""
    due = sorted(time for time in additions if time <= times[-1])
    paths, state = np.full((copies, len(times), len(start)), np.nan), np.tile(start, (copies, 1))
    for begin, end in zip([times[0], *due], [*due, times[-1]], strict=True):
        if not np.isfinite(state).all():
            break
        state = state + additions.get(begin, 0.0)
        inside = (times >= begin) & (times <= end)
        at = np.array([begin, *times[inside], end])
        if shocks.any():
            run = wander(community.r.copy(), community.A.copy(), state, at, shocks, rng)
        else:
            run = community.solve(state[0], at)[None]
        paths[:, inside], state = run[:, 1:-1], run[:, -1]
    return paths
