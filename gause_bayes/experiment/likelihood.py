"""How readings scatter about their expected values, each under its own family."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.model.noise import LOGNORMAL, NOISE_FAMILIES, NORMAL, SQRT
from gause_bayes.model.noise.shares import Samples

#: An absent species has the log abundance -inf, which would put NaN in a likelihood.
LOWEST_LOG = -700.0
#: The family of what is never read, and the sample of what is no share.
NONE = -1


class _NumPy:
    """The ``xp`` of ``model.noise``."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np if hasattr(np, name) else special, name)


NUMPY = _NumPy()


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of some readings, which are the last axis of every argument.

    Of the expected values of one sample's shares, only the ratios count. A method that takes
    ``xp`` serves PyTensor too.
    """

    family: Ints  #: its place in ``NOISE_FAMILIES``
    limit: Floats  #: the detection limit; for a share, as a share
    known: Floats  #: its sigma where that is known, and else NaN
    sample: Ints  #: the same number for the shares of one sample, which are neighbours
    depth: Floats  #: the sum of that sample's values
    usual: Floats  #: the mean reading of its channel, at which a noise power leaves sigma as it is

    @classmethod
    def plain(cls, family: Any, limit: Any, usual: Any = 1.0) -> "Likelihood":
        """The likelihood of readings that have no known errors, and are no shares."""
        arrays = np.broadcast_arrays(family, limit, np.nan, NONE, 0.0, usual)
        return cls(*(np.array(x, ndmin=1) for x in arrays))

    def of(self, entries: Any) -> "Likelihood":
        return Likelihood(*(getattr(self, field.name)[entries] for field in fields(self)))

    def with_errors(self, sd: Floats, level: Floats) -> "Likelihood":
        """A copy for readings of about ``level``, with known errors in their units, or else NaN."""
        family = np.where(~np.isnan(sd) & (self.family == SQRT), NORMAL, self.family)
        with np.errstate(divide="ignore", over="ignore"):
            relative = np.sqrt(np.log1p((sd / np.maximum(level, self.limit)) ** 2))
        return replace(self, family=family, known=np.where(family == LOGNORMAL, relative, sd))

    @property
    def whole(self) -> Bools:
        """Where a reading has a probability. Elsewhere it has a density, and a zero is censored."""
        return np.array([*(family.whole for family in NOISE_FAMILIES), False])[self.family]

    def exact(self, counts: Floats) -> Floats:
        """Whole counts without the rounding error that a change of units may have left."""
        return np.where(self.whole, counts.round(), counts)

    def sigma(self, estimated: Any, xp: Any = NUMPY) -> Any:
        """Each reading's sigma, from the ``estimated`` one of its channel."""
        unknown = np.isnan(self.known)
        return estimated if unknown.all() else xp.where(unknown, estimated, self.known)

    def scaled(self, sigma: Any, power: Any, expected: Any) -> Any:
        """The sigma of the roots of readings whose variance grows as their mean to this ``power``.

        Below the detection limit it levels off, so that a stray count is never impossible. A power
        of 1 leaves sigma as it is, even after a blow-up.
        """
        return sigma * ((expected + self.limit) / self.usual) ** ((power - 1) / 2)

    def on_data_scale(self, expected: Floats) -> Floats:
        """The expected values, with the shares of each sample scaled to its sum."""
        scaled = expected.copy() if (self.sample != NONE).any() else expected
        for _, entries, samples in self._parts:
            for sample in samples:
                with np.errstate(all="ignore"):
                    scaled[..., entries] = sample.shares(expected[..., entries]) * sample.depth
        return scaled

    def draw(self, expected: Any, sigma: Any, rng: Any, xp: Any = NUMPY) -> Any:
        """A new reading for each expected value. One below 0 is read as 0, as in the density."""
        expected = xp.maximum(expected, 0.0)
        with np.errstate(all="ignore"):
            parts = [
                given[0] * np.nan if family is None else family.draw(xp, rng, *given)
                for family, given in self._each(expected, sigma)
            ]
        return self._joined(parts, xp)

    def log_likelihood(self, counts: Any, x: Any, sigma: Any, xp: Any = NUMPY) -> Any:
        """The log density or probability of each reading, from the log of its expected value."""
        with np.errstate(all="ignore"):
            parts = [
                family.log_likelihood(xp, *given) for family, given in self._each(counts, x, sigma)
            ]
        return self._joined(parts, xp)

    def residuals(
        self, counts: Floats, expected: Floats, sigma: Any, rng: np.random.Generator
    ) -> Floats:
        """Residuals that are standard normal if the model is right, for zeros and whole counts too.

        A count that stands for a range of values gets a random place in that range.
        """
        with np.errstate(all="ignore"):
            parts = [
                family.ranks(NUMPY, *given) for family, given in self._each(counts, expected, sigma)
            ]
        lower, upper = self._joined([np.array(np.broadcast_arrays(*x)) for x in parts], NUMPY)
        place = lower + rng.random(upper.shape) * (upper - lower)
        return np.asarray(special.ndtri(place.clip(1e-12, 1 - 1e-12)))

    def levels(self, counts: Floats, unit: Floats) -> Floats:
        """The readings as the compiled likelihood takes them, in multiples of ``unit``."""
        counts, limit = self.exact(counts) / unit, self.limit / unit
        parts = [
            family.level(NUMPY, counts[at], limit[at], *samples)
            for family, at, samples in self._parts
        ]
        return np.asarray(self._joined(parts, NUMPY))

    @cached_property
    def _parts(self) -> list[tuple[Any, Any, tuple[Samples, ...]]]:
        """Each family, the places of its entries, and their samples if they are shares."""
        codes, parts = np.unique(self.family), list[tuple[Any, Any, tuple[Samples, ...]]]()
        for code in codes:
            at = np.flatnonzero(self.family == code) if len(codes) > 1 else slice(None)
            shared = self.sample[at][0] != NONE
            samples = (_samples(self.sample[at], self.depth[at]),) if shared else ()
            parts.append((None if code == NONE else NOISE_FAMILIES[code], at, samples))
        return parts

    def _each(self, *arrays: Any) -> Iterator[tuple[Any, list[Any]]]:
        """Each family and its arguments: its part of the ``arrays``, its limits, and samples."""
        for family, at, samples in self._parts:
            selected = [
                x[..., at] if getattr(x, "ndim", 0) and len(self._parts) > 1 else x for x in arrays
            ]
            yield family, [*selected, self.limit[at], *samples]

    def _joined(self, parts: list[Any], xp: Any) -> Any:
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate([at for _, at, _ in self._parts]))
        return xp.concatenate(parts, axis=-1)[..., order]


def _samples(sample: Ints, depth: Floats) -> Samples:
    _, first, place, size = np.unique(sample, True, True, True)
    used = np.arange(size.max()) < size[:, None]
    return Samples(first[:, None] + used * np.arange(size.max()), 1.0 * used, place, depth)
