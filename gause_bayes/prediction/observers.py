"""How a simulation reads its cultures: which columns, with what blank, and under what noise."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Bools, Floats, by_species, finite_array, positions
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.model import noise
from gause_bayes.model.model import Model, noise_of
from gause_bayes.model.noise import LAW_NAMES, LAWS
from gause_bayes.observations.core import TOTAL
from gause_bayes.prediction.plans import by_culture
from gause_bayes.prediction.rows import counting_by_row
from gause_bayes.problem.counting import NONE, Counting
from gause_bayes.problem.design import SHARES, Design

#: One number, one for each time, or either by culture.
ByRow = ArrayLike | Mapping[str, ArrayLike] | None
#: Reads with this sigma are multinomial, to within rounding.
_NO_SCATTER = 1e-9


@dataclass(frozen=True, eq=False)
class Round:
    """What is read in one culture."""

    present: Bools  #: (species,)
    counted: Bools  #: (species,): those that are looked for, present or not
    total: bool
    relative: bool
    reads: Floats | None  #: (rows,), like the next two
    sd: Floats | None
    fraction: Floats | None


def make_rounds(
    design: Design, total: Any, uncounted: Any, relative: Any, reads: Any, sd: Any, fraction: Any
) -> list[Round]:
    """One for each culture, from the arguments of ``simulate``."""
    names = [plan.name for plan in design.cultures]
    if relative not in (True, False):
        raise DataError(f"relative is {relative!r}. Give True or False.")
    if reads is not None and not relative:
        raise DataError("reads is the depth of a sample of shares. Give relative=True as well.")
    for_all = total is None or isinstance(total, bool | np.bool_)
    only_total = [] if for_all else positions(total, names, "culture")
    hidden = dict.fromkeys(range(len(names)), uncounted)
    if isinstance(uncounted, Mapping):
        places = positions(list(uncounted), names, "culture")
        hidden = dict(zip(places, uncounted.values(), strict=True))
    depths, errors = _by_row(reads, design, "reads"), _by_row(sd, design, "sd")
    fractions, rounds = _by_row(fraction, design, "fraction"), []
    for c, plan in enumerate(design.cultures):
        counted = np.full(len(design.species), c not in only_total)
        if hidden.get(c) is not None:
            counted[positions(hidden[c], design.species, "species")] = False
        summed = bool(total) if for_all else c in only_total
        if plan.present.any() and not (summed or (counted & plan.present).any()):
            raise DataError(
                f"Nothing is read in the culture {plan.name!r}, since all its species are "
                "uncounted. Count one of them, or give total=True."
            )
        own = depths[c], errors[c], fractions[c]
        rounds.append(Round(plan.present, counted, summed, bool(relative), *own))
    return rounds


def _by_row(given: ByRow, design: Design, argument: str) -> list[Floats | None]:
    if given is None:
        return [None] * len(design.cultures)
    each, found = by_culture(given, [plan.name for plan in design.cultures], argument), []
    for plan in design.cultures:
        values = finite_array(each[plan.name], argument)
        if values.shape not in ((), plan.times.shape):
            raise DataError(
                f"{argument} needs one number, or one for each of {len(plan.times)} times."
            )
        if (values <= 0).any():
            raise DataError(f"{argument} holds {values.min():g}. Give numbers above 0.")
        if argument == "fraction" and (values > 1).any():
            raise DataError(f"fraction holds {values.max():g}. For a tenth, give 0.1.")
        if argument == "reads" and (values % 1).any():
            raise DataError("reads is the number of reads in a sample. Give whole numbers.")
        found.append(np.broadcast_to(values, plan.times.shape))
    return list(found)


@dataclass(frozen=True, eq=False)
class Observer:
    """Each array has an entry for each species, and then one for the total."""

    counting: Counting
    sigma: Floats
    blank: Floats
    sampled_fraction: float
    exact: bool

    def read(self, way: Round, paths: Floats, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
        """For each of ``paths (copies, rows, species)``, the fields of its ``Culture``."""
        rows, n = paths.shape[1:]
        is_share = self.counting.sample != NONE
        true = np.concatenate([paths, paths.sum(axis=2, keepdims=True)], axis=2)
        fraction = None if way.fraction is None else np.where(is_share, 1, way.fraction[:, None])
        expected = true * self.sampled_fraction * (1.0 if fraction is None else fraction)
        expected += self.blank * np.append(way.present, True)
        sd = None
        if way.sd is not None:
            sd = np.where(is_share | self.counting.whole, np.nan, way.sd[:, None])
        read = np.tile(np.append(way.counted, way.total), (rows, 1))
        # A species that has yet to arrive has no part in a sample, nor in its noise.
        drawn = read & ~(is_share & (true == 0).all(axis=0))
        depth = np.ones(rows) if way.reads is None else way.reads
        found = np.where(read, np.zeros(true.shape), np.nan)
        # A known error is in the units of its reading, which differs between copies that wander.
        for some in [slice(None)] if sd is None else np.arange(len(paths))[:, None]:
            own = expected[some]
            counting = counting_by_row(self.counting, drawn, own[0], sd, depth)
            part = found[some]
            part[:, drawn] = self._draw(counting, own[:, drawn], np.nonzero(drawn)[1], rng)
            found[some] = part
        if way.relative:
            found[:, ~drawn[:, :n].any(axis=1), :n] = np.nan
        unseen = way.total or (way.present & ~way.counted).any()
        for table in found:
            yield {
                "values": table[:, :n],
                "totals": table[:, n] if way.total else None,
                "declared": way.present if unseen else None,
                "sd": sd,
                "fraction": fraction,
            }

    def _draw(
        self, counting: Counting, expected: Floats, column: Any, rng: np.random.Generator
    ) -> Floats:
        if not expected.size:
            return expected
        if self.exact:
            values = counting.on_data_scale(expected)
        else:
            values = counting.draw(expected, counting.sigma(self.sigma[column]), rng)
        # What is not there is never counted, whatever the noise.
        return np.where((expected > 0) & (values >= counting.limit), values, 0.0)


def make_observer(
    species: Sequence[str],
    rounds: Sequence[Round],
    model: Model,
    exact: bool,
    sigma: Any,
    blank: Any,
) -> Observer:
    """From the arguments of ``simulate``, of which ``model`` holds the noise and the limits."""
    first, summed, n = rounds[0], any(way.total for way in rounds), len(species)
    channels = ([SHARES] if first.relative else [*species]) + [TOTAL] * summed
    # Each column's channel. If no total is read, its column borrows one.
    place = np.append(np.arange(n) * (not first.relative), len(channels) - 1)
    for name in model.noise if isinstance(model.noise, Mapping) else ():
        if name not in channels:
            raise DataError(f"noise names {name!r}. What is read is: {some_of(channels, 60)}.")
    laws = [LAW_NAMES.index(noise_of(model, name)) for name in channels]
    if first.relative:
        laws[0] = _law_of_shares(model, first.reads is not None, exact)
    known = [first.sd is not None and law < noise.READS and not LAWS[law].whole for law in laws]
    if first.sd is not None and not any(known):
        raise DataError(
            "Whole counts and shares cannot have known errors. Drop sd, or give it for a total or "
            "under noise='normal'."
        )
    if first.relative and not summed and first.fraction is not None:
        raise DataError("Shares are the same in any fraction. Drop fraction, or give total=True.")
    scale = _scale(sigma, channels, laws, known, exact)
    limit = by_species(model.detection_limit or 0.0, channels, "detection_limit")
    limit = limit * [not LAWS[law].whole for law in laws]
    counting = Counting.plain(np.array(laws)[place], limit[place])
    is_share = first.relative & (np.arange(n + 1) < n)
    counting = replace(counting, sample=np.where(is_share, 0, NONE))
    blanks = _blanks(blank, channels, first.relative)[place]
    return Observer(counting, scale[place], blanks, model.sampled_fraction, exact)


def _law_of_shares(model: Model, as_reads: bool, exact: bool) -> int:
    name, named = (
        noise_of(model, SHARES),
        isinstance(model.noise, Mapping) and SHARES in model.noise,
    )
    if as_reads and (exact or named):
        raise DataError(
            "Reads have a noise of their own, the Dirichlet-multinomial. Drop reads, or leave the "
            "shares' noise as it is."
        )
    if named and name not in ("sqrt", "lognormal"):
        raise DataError(f"Shares cannot have {name} noise. Give 'sqrt' or 'lognormal', or reads=.")
    if as_reads:
        return noise.READS
    return noise.LOG_SHARES if name == "lognormal" else noise.SQRT_SHARES


def _scale(
    sigma: Any, channels: list[str], laws: list[int], known: list[bool], exact: bool
) -> Floats:
    """Each channel's sigma."""
    scattered = [i for i, law in enumerate(laws) if LAWS[law].has_sigma and not known[i]]
    if (exact or not scattered) and sigma is not None:
        if any(known) and not exact:
            raise DataError("sd gives the error of every reading. Drop sigma.")
        raise DataError(
            f"noise={None if exact else LAW_NAMES[laws[0]]!r} has no scale. Drop sigma."
        )
    scale = by_species(0.0 if sigma is None else sigma, channels, "sigma")
    for i in () if exact else scattered:
        name = LAW_NAMES[laws[i]]
        if laws[i] == noise.READS:
            scale[i] = scale[i] or _NO_SCATTER
        elif sigma is None:
            raise DataError(f"{name} noise needs sigma. For exact values, give noise=None.")
        elif LAWS[laws[i]].whole and not scale[i]:
            raise DataError(f"{name} noise needs sigma above 0. At 0 it is 'poisson'.")
        elif (
            channels[i] in (TOTAL, SHARES)
            and isinstance(sigma, Mapping)
            and channels[i] not in sigma
        ):
            raise DataError(f"sigma does not name {channels[i]!r}. Add it, with 0 for no noise.")
    return scale


def _blanks(given: Any, channels: list[str], relative: bool) -> Floats:
    values = dict(given).values() if isinstance(given, Mapping | pd.Series) else [given]
    if any(value is True for value in values):
        raise DataError("baseline is True, but a simulation needs its value. Give a number.")
    blanks = by_species(0.0 if given is None else given, channels, "baseline")
    if relative and blanks[0]:
        if len(channels) == 1 or not np.isscalar(given):
            raise DataError("Shares have no blank. Drop baseline, or give it for a total.")
        blanks[0] = 0.0
    return blanks
