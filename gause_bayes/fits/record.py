"""What a report, a file or a command needs to know of a fit, whatever its method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gause_bayes.problem.describe import describe_counting, describe_equations
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import Problem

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

    @property
    def uninformed_rates(self) -> list[str]:
        """The labels of the rates whose estimates are mostly the priors' doing."""
        marked = () if self.posterior is None else self.posterior.uninformed
        rates = [str(row.label) for row in self.problem.table.reported if not row.logged]
        return [label for label in rates if label in marked]

    def model_lines(self) -> list[str]:
        """The model in force, as indented lines."""
        noise = [] if self.posterior is None else describe_counting(self.problem)
        return describe_equations(self.problem) + noise
