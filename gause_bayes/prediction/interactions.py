"""The matrix of interactions under one condition, with what is known of each sign."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.labels import Label
from gause_bayes.model.model import FREE
from gause_bayes.prediction.combinations import have_met
from gause_bayes.prediction.effects import interval_of
from gause_bayes.prediction.scenarios import Scenario
from gause_bayes.prediction.uncertainty import Sampled, Uncertainty
from gause_bayes.problem.problem import Problem

#: With more species, a cell of the matrix has no room for an interval.
MOST_IN_FULL = 8


@dataclass(frozen=True, eq=False)
class Interactions:
    """The arrays are ``(species, species)``, and ``[i, j]`` is the effect of j on i."""

    scenario: Scenario
    prob: float
    estimate: Floats
    lower: Floats
    upper: Floats
    p_positive: Floats | None  #: of a posterior
    vague: Bools  #: whether the summary marks it uninformed or undetermined
    tail: Floats  #: twice the probability that lies beyond 0

    @property
    def species(self) -> tuple[str, ...]:
        return self.scenario.problem.data.species

    @property
    def between(self) -> Bools:
        """Where the two species differ, which is off the diagonal."""
        return ~np.eye(len(self.species), dtype=bool)

    @property
    def free(self) -> Bools:
        """Where the model leaves the sign to the data."""
        return np.asarray(self.scenario.problem.table.signs.A == FREE)

    @property
    def never_met(self) -> Bools:
        """Where a term is estimated, though no culture held both species."""
        return ~have_met(self.scenario.problem.design) & (self.lower != self.upper)

    @property
    def strength(self) -> Floats:
        """What j at its mean abundance adds to the growth of i. Unlike ``a``, these compare."""
        return self.estimate * self.scenario.problem.scaling.abundance

    @property
    def false_share(self) -> float:
        """The share of the ``clear`` interactions that may be false: a tenth at 95%."""
        return min(2 * (1 - self.prob), 1.0)

    @cached_property
    def clear(self) -> Bools:
        """Where the data set the interval apart from 0, and not by chance among so many.

        Between species, the ``tail`` must also pass Benjamini and Hochberg's step-up rule.
        """
        apart = (self.lower > 0) | (self.upper < 0)
        tested = self.between & (self.lower != self.upper) & ~self.never_met
        tails = np.sort(self.tail[tested])
        passed = tails[tails <= self.false_share * np.arange(1, len(tails) + 1) / len(tails)]
        by_chance = tested & (self.tail > passed.max(initial=-1))
        return np.asarray(apart & ~by_chance & ~self.never_met & ~self.vague)

    def table(self) -> pd.DataFrame:
        """The table of a fit's ``interactions``."""
        i, j = np.nonzero(self.between & ((self.lower != 0) | (self.upper != 0)))
        names = np.array(self.species, dtype=object)
        columns = {"of": names[j], "on": names[i]}
        for name in ("estimate", "lower", "upper", "strength", "p_positive"):
            if (values := getattr(self, name)) is not None:
                columns[name] = values[i, j]
        index = pd.Index(list(map(self.label, i.tolist(), j.tolist())), name="parameter")
        return pd.DataFrame(columns | {"supported": self.clear[i, j]}, index)

    def strongest(self, most: int) -> list[tuple[int, int]]:
        """The ``clear`` interactions between species, the strongest first."""
        places = np.argwhere(self.clear & self.between)
        order = np.argsort(-np.abs(self.strength[*places.T]), kind="stable")
        return [(i, j) for i, j in places[order[:most]].tolist()]

    def label(self, i: int, j: int) -> str:
        """The label of this pair's interaction coefficient."""
        return str(Label("a", self.species[i], self.species[j]))


def is_community(problem: Problem) -> bool:
    """Whether there are more than two species, and any acts on another."""
    signs = problem.table.signs.A
    return len(signs) > 2 and bool(signs[~np.eye(len(signs), dtype=bool)].any())


def interactions_of(
    scenario: Scenario, uncertainty: Uncertainty, flags: pd.DataFrame, prob: float
) -> Interactions:
    """``flags`` is a summary, or its columns ``uninformed`` and ``undetermined``."""
    scenario.refuse_equations("A matrix of interactions")
    problem, names = scenario.problem, scenario.problem.data.species
    draws = problem.table.variation.at(uncertainty.draws, scenario.condition)
    A = draws.A
    marked = set(flags.index[flags.filter(["uninformed", "undetermined"]).any(axis=1)])
    vague = np.array([[str(Label("a", one, other)) in marked for other in names] for one in names])
    estimate, lower, upper = uncertainty.limits(A, prob)
    for row in problem.table.rows:
        if row.group == "a" and row.sign != FREE:
            lower[row.index], upper[row.index] = interval_of(row, draws, uncertainty, prob)[2:]
    with np.errstate(all="ignore"):
        if isinstance(uncertainty, Sampled):
            chance, tail = (A > 0).mean(axis=0), 2 * special.ndtr(-np.abs(estimate) / A.std(axis=0))
            # No draw of a fixed sign lies beyond 0, so there a normal tail stands in.
            tail = np.where(problem.table.signs.A == FREE, 2 * np.minimum(chance, 1 - chance), tail)
        else:
            ratio = np.abs(estimate) / uncertainty.errors(A)
            chance, tail = None, 2 * special.stdtr(uncertainty.dof, -ratio)
    return Interactions(scenario, prob, estimate, lower, upper, chance, vague, tail)
