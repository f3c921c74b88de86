"""Who persists in the long run, for a stack of draws: ``r (draws, n)``, ``A (draws, n, n)``."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Bools, Floats, Ints, evenly
from gause_bayes.ecology.proofs import Ends, globally_stable, one_species, two_species
from gause_bayes.ecology.regimes import UNDILUTED, Regime

COEXISTENCE, PRIORITY, UNBOUNDED = "coexistence", "priority effect", "unbounded"
EXTINCTION, UNDETERMINED = "extinction", "undetermined"
_MOST_NAMED = 5


class Fate(enum.IntEnum):
    """What becomes of one species in one draw."""

    PERSISTS = 0
    DIES_OUT = 1
    DEPENDS_ON_START = 2
    UNBOUNDED = 3
    UNDETERMINED = 4


@dataclass(frozen=True, eq=False)
class LongRun:
    """The ends of each draw, and their probabilities. Made by :func:`long_run`."""

    species: tuple[str, ...]
    ends: Ends
    #: (draws,), summing to 1: 0 for a draw that was not examined, which others stand for.
    weight: Floats

    @property
    def examined(self) -> int:
        """How many draws the probabilities rest on."""
        return int(np.count_nonzero(self.weight))

    @property
    def depends_on_start(self) -> Bools:
        """Whether each draw has more than one end."""
        return np.asarray(self._states + self.ends.escapes > 1)

    @property
    def _states(self) -> Ints:
        return np.bincount(self.ends.draw, minlength=len(self.weight))

    def _codes(self) -> tuple[list[str], Ints]:
        """The names of the outcomes, and each draw's position among them."""
        n, ends = len(self.species), self.ends
        single = (~self.depends_on_start & ~ends.unsure)[ends.draw]
        members = ends.members[single]
        size = members.sum(axis=1)
        some = (size > 1) & (size < n)
        sets, which = np.unique(~members[some], axis=0, return_inverse=True)
        names = [COEXISTENCE] if n > 1 else []
        names += [f"only {name}" for name in self.species]
        code = np.where(size == 1, members.argmax(axis=1) + (n > 1), 0)
        code[some] = len(names) + which.ravel()
        names += ["only " + ", ".join(np.array(self.species)[~absent]) for absent in sets]
        last = len(names)
        code[size == 0] = last + 2
        codes = np.where(ends.escapes & ~ends.unsure, last + 1, last + 3)
        codes[self.depends_on_start] = last
        codes[ends.draw[single]] = code
        return [*names, PRIORITY, UNBOUNDED, EXTINCTION, UNDETERMINED], codes

    def names(self) -> list[str]:
        """Each draw's outcome."""
        names, codes = self._codes()
        return [names[code] for code in codes]

    def probabilities(self) -> "pd.Series[float]":
        """The probability of each outcome. Sets of several species are listed if they occur."""
        names, codes = self._codes()
        shares = np.bincount(codes, self.weight, len(names))
        return pd.Series(shares / shares.sum(), pd.Index(names, name="outcome"), name="probability")

    def persistence(self) -> pd.DataFrame:
        """For each species, the probabilities of five fates, which sum to 1.

        They are ``persists`` and ``dies out`` (from every start), ``depends on start``,
        ``unbounded`` (the community grows without bound from every start) and ``undetermined``.
        """
        ends, states = self.ends, self._states[:, None]
        held = np.zeros((len(self.weight), len(self.species)), dtype=np.int64)
        np.add.at(held, ends.draw, ends.members)
        escapes = ends.escapes[:, None]
        varies = ((held > 0) & (held < states)) | (escapes & (states > 0))
        fate = np.select(
            [varies, ends.unsure[:, None], escapes, held > 0],
            [Fate.DEPENDS_ON_START, Fate.UNDETERMINED, Fate.UNBOUNDED, Fate.PERSISTS],
            Fate.DIES_OUT,
        )
        table = np.array([np.bincount(column, self.weight, len(Fate)) for column in fate.T])
        return pd.DataFrame(
            table / table.sum(axis=1, keepdims=True),
            pd.Index(self.species, name="species"),
            [each.name.lower().replace("_", " ") for each in Fate],
        )

    def survivors(self, draw: int) -> list[tuple[str, ...]]:
        """The species of each bounded state in which one draw can end."""
        states = self.ends.members[self.ends.draw == draw]
        order = sorted(tuple(np.flatnonzero(members)) for members in states)
        return [tuple(self.species[i] for i in members) for members in order]


def outcome_name(outcome: str, species: Sequence[str]) -> str:
    """For display: a long list of survivors is told by the shorter one of those that die out."""
    rest, absent = outcome.removeprefix("only ") + ", ", []
    for name in species:
        if rest.startswith(f"{name}, "):
            rest = rest[len(name) + 2 :]
        else:
            absent.append(name)
    survivors = len(species) - len(absent)
    if rest or not outcome.startswith("only ") or survivors <= max(len(absent), _MOST_NAMED):
        return outcome
    return f"all but {', '.join(absent)}"


def long_run(
    r: Floats, A: Floats, species: Sequence[str], regime: Regime = UNDILUTED, effort: float = 1.0
) -> LongRun:
    """Find where each draw ends when all species start present. ``r`` is net of the regime.

    Every draw that a theorem settles is counted, which for one or two species is all. If too many
    of the others are left to integrate in seconds, an evenly spaced sample stands for them.
    The theorems rest on time averages, so they hold under transfers as well.
    """
    draws, n = r.shape
    weight = np.full(draws, 1 / draws)
    if n <= 2:
        ends = (one_species if n == 1 else two_species)(r, A)
        # A pair of which one helps itself is only locally stable, and transfers may upset that.
        pairs = ends.draw[ends.members.sum(axis=1) == 2] if regime.cyclic else ends.draw[:0]
        left = pairs[(np.diagonal(A[pairs], axis1=1, axis2=2) > 0).any(axis=1)]
    else:
        ends = globally_stable(r, A)
        left = np.flatnonzero(ends.unsure)
    if len(left):
        from gause_bayes.ecology.trials import try_starts

        sample = left[evenly(len(left), max(100, 2400 // n))]
        weight[left] = 0.0
        weight[sample] = len(left) / len(sample) / draws
        tried, proved = try_starts(r[sample], A[sample], regime, effort), ~np.isin(ends.draw, left)
        ends.escapes[sample] |= tried.escapes
        ends.unsure[sample] = tried.unsure
        ends = ends._replace(
            draw=np.append(ends.draw[proved], sample[tried.draw]),
            members=np.vstack([ends.members[proved], tried.members]),
        )
    return LongRun(tuple(species), ends, weight)
