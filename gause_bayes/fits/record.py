"""What a report, a file or a command needs to know of a fit, whatever its method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from gause_bayes.prediction.scenarios import (
    Scenario,
    conditions_over,
    every_scenario,
    only_scenario,
)
from gause_bayes.problem.describe import describe_counting, describe_equations
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import DYNAMICS

if TYPE_CHECKING:
    from gause_bayes.bayes.posterior import Posterior


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The inside of a fit, as plain data."""

    problem: Problem
    estimate: Parameters  #: as one draw
    name: str  #: of the method, and of its variant
    verdict: str  #: in a sentence, whether the method did its job
    ok: bool | None = None  #: whether it converged, for a method that could fail to
    posterior: Posterior | None = None

    @property
    def draws(self) -> Parameters:
        """A posterior's draws, or else the estimate."""
        return self.estimate if self.posterior is None else self.posterior.draws.parameters

    @cached_property
    def scenario(self) -> Scenario:
        """The one community of a fit whose rates depend on no condition."""
        return only_scenario(self.problem, self.draws)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """One for each condition that has rates or a regime of its own."""
        found = every_scenario(self.problem, self.draws)
        return found if found[0].condition else [self.scenario]

    @property
    def scenarios_of_rates(self) -> list[Scenario]:
        """One for each condition that has rates of its own."""
        names = self.problem.table.variation.depends_on(DYNAMICS)
        return [Scenario(self.problem, self.draws, x) for x in conditions_over(self.problem, names)]

    @property
    def curved(self) -> bool:
        """Whether the model lets per-capita growth be curved in abundance."""
        return self.problem.model.response != "linear" or self.problem.model.growth != "logistic"

    @property
    def uninformed_rates(self) -> list[str]:
        """The labels of the rates and effects whose estimates are mostly the priors' doing."""
        marked = () if self.posterior is None else self.posterior.uninformed
        rates = [
            str(row.label)
            for row in self.problem.table.reported
            if row.dynamic or row.group in ("coefficient", "effect")
        ]
        return [label for label in rates if label in marked]

    def model_lines(self) -> list[str]:
        """The model in force, as indented lines."""
        noise = [] if self.posterior is None else describe_counting(self.problem)
        return describe_equations(self.problem) + noise
