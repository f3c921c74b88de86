"""The long-run answers for a stack of curved equations, from as many draws as there is time for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gause_bayes.base.arrays import Floats, Ints, evenly
from gause_bayes.base.labels import Label
from gause_bayes.ecology.curved.ends import Findings, find_ends
from gause_bayes.ecology.curved.equations import Equations
from gause_bayes.ecology.curved.rests import Rests
from gause_bayes.ecology.curved.runs import Attractors
from gause_bayes.ecology.outcomes import LongRun
from gause_bayes.ecology.quantities import oscillation

#: The solver's steps for one answer, and the draws that show how many others those will cover.
_STEPS, _PILOT = 8_000_000, 50
#: A species that falls below this share of its peak would be lost from most real cultures.
_DEEP = 1e-6


@dataclass(frozen=True, eq=False)
class CurvedRun:
    """Made by :func:`examine`. The arrays have a row for each draw that was examined."""

    equations: Equations
    species: tuple[str, ...]
    draws: Ints  #: which those are
    found: Findings

    @property
    def long_run(self) -> LongRun:
        return LongRun(self.species, self.found.ends, np.full(len(self.draws), 1 / len(self.draws)))

    @property
    def averages(self) -> Floats:
        """Long-run mean abundance; NaN without a single bounded end."""
        return self.found.of_the_one_end(self.found.attractors.mean)

    @property
    def inner(self) -> Rests:
        """The rests that hold every species."""
        return self.found.rests[self.found.rests.present.all(axis=1)]

    @property
    def widest_cycles(self) -> Attractors:
        """Of each draw's limit cycles that were measured, the one with the widest swings."""
        found = self.found.attractors
        found = found[found.cycles & ~np.isnan(found.low).any(axis=1)]
        swing = np.subtract(found.high, found.low, where=found.members, out=np.zeros(found.x.shape))
        found = found[np.argsort(-swing.max(axis=1), kind="stable")]
        return found[np.unique(found.draw, return_index=True)[1]]

    @cached_property
    def invasion_rates(self) -> Floats:
        """Each species' mean growth when rare, where the others have one end without it."""
        columns = []
        for i, others in enumerate(~np.eye(self.equations.n, dtype=bool)):
            without = find_ends(self.equations, others)
            columns.append(without.of_the_one_end(without.attractors.invasion)[:, i])
        return np.column_stack(columns) if self.equations.n > 1 else self.equations.net

    @cached_property
    def derived(self) -> dict[Label, Floats]:
        """As for Lotka–Volterra, with the limit cycle. Only a lone inner equilibrium counts."""
        inner, cycles = self.inner, self.widest_cycles
        inner = inner[(inner.count(len(self.draws)) == 1)[inner.draw]]
        each = {"equilibrium": self._by_draw(inner.draw, inner.mean)}
        each["invasion"] = self.invasion_rates
        if self.equations.regime.cyclic:
            lasting = inner[(inner.exponents.real <= 0).all(axis=1)]
            each["before_transfer"] = self._by_draw(lasting.draw, np.exp(lasting.x))
        found = self._labelled(each)
        for name, values in zip(("period", "damping"), oscillation(inner.exponents), strict=True):
            found[Label(name)] = self._by_draw(inner.draw, values)
        found[Label("cycle_period")] = self._by_draw(cycles.draw, cycles.period)
        ranges = {"cycle_low": np.exp(cycles.low), "cycle_high": np.exp(cycles.high)}
        found |= self._labelled({k: self._by_draw(cycles.draw, v) for k, v in ranges.items()})
        return {
            label: values
            for label, values in found.items()
            if label.group == "equilibrium" or not np.isnan(values).all()
        }

    @property
    def limit_cycle(self) -> tuple[float, float]:
        """The share of draws that have one, and the share in which that was decided."""
        cycling = self.found.cycling
        return float(cycling.mean()), float((cycling | ~self.found.unsettled).mean())

    def _by_draw(self, draw: Ints, values: Floats) -> Floats:
        found = np.full((len(self.draws), *values.shape[1:]), np.nan)
        found[draw] = values
        return found

    def _labelled(self, arrays: dict[str, Floats]) -> dict[Label, Floats]:
        return {
            Label(group, name): values[:, i]
            for group, values in arrays.items()
            for i, name in enumerate(self.species)
        }

    def outcome_notes(self) -> list[str]:
        """What the names of the outcomes leave unsaid."""
        draws, found, cycles = len(self.draws), self.found, self.widest_cycles
        sets = np.bincount(found.ends.draw, minlength=draws)
        deep = (cycles.low < cycles.high + np.log(_DEEP)).any(axis=1).sum()
        deep += found.cycling.sum() - len(cycles)  # Those too wide to follow.
        return self._sentences(
            {
                "the populations can cycle for ever, on a limit cycle": found.cycling.sum(),
                "the cycle takes a species below a millionth of its peak, or is too slow to "
                "follow, so a real culture might lose a species that persists here": deep,
                "the same species can end in more than one state, depending on the start": (
                    found.attractors.count(draws) > sets
                ).sum(),
                "q is below 0, so that a predator eats the last of its prey if those start rare "
                "enough; near q = 0 that may be far below one individual": (
                    self.equations.exhaustible.any(axis=(1, 2)).sum()
                ),
            }
        )

    def derived_notes(self) -> list[str]:
        """The draws that the derived quantities leave out."""
        draws, cycling = len(self.draws), self.found.cycling
        return self._sentences(
            {
                "there are several equilibria with every species, which are left out": (
                    self.inner.count(draws) > 1
                ).sum(),
                "a limit cycle was neither found nor ruled out": (
                    self.found.unsettled & ~cycling
                ).sum(),
                "there is a limit cycle that was too slow to measure": (
                    cycling.sum() - len(self.widest_cycles)
                ),
            }
        )

    def _sentences(self, counts: dict[str, int]) -> list[str]:
        draws = len(self.draws)
        return [
            f"In {100 * count / draws:.3g}% of the draws {text}." if draws > 1 else f"Here {text}."
            for text, count in counts.items()
            if count
        ]


def examine(equations: Equations, species: Sequence[str], effort: float = 1.0) -> CurvedRun:
    """Find the ends of every draw or, if that would take more than seconds, of evenly spaced ones.

    The work is counted in the solver's steps, so the choice is the same on any computer.
    """
    some = evenly(len(equations), _PILOT)
    found = find_ends(equations.take(some))
    # Seeking equilibria takes the time of about so many steps.
    n, cyclic = equations.n, equations.regime.cyclic
    seeking = (100 if n <= 2 else 1000 * n) * (10 if cyclic else 1)
    cost = (found.steps / len(some) + seeking) * max(n / 2, 1) ** 2
    count = min(int(effort * _STEPS / cost), len(equations))
    if count > 1.5 * len(some) or len(some) < count == len(equations):
        some = evenly(len(equations), count)
        found = find_ends(equations.take(some))
    return CurvedRun(equations.take(some), tuple(species), some, found)
