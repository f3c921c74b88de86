"""A fit as plain data: what printing, reports, files and commands know of it."""

import contextlib
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes import __version__
from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.errors import counted, some_of
from gause_bayes.base.threads import ignoring
from gause_bayes.bayes.error_model import FEWEST_TIMES
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.equations.expressions import names_in
from gause_bayes.equations.forms import GROWTHS, RESPONSES
from gause_bayes.equations.user import TIME
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations, all_fractions, all_readings
from gause_bayes.prediction.interactions import MOST_IN_FULL, Interactions, interactions_of
from gause_bayes.prediction.scenarios import (
    Scenario,
    conditions_over,
    every_scenario,
    only_scenario,
)
from gause_bayes.prediction.trajectories import MOST_VALUES, trajectories, usual_blank, with_total
from gause_bayes.prediction.uncertainty import Uncertainty
from gause_bayes.problem.describe import describe_equations, describe_likelihood
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import DYNAMICS

_LIBRARIES = ("numpy", "scipy", "pandas", "numba")
_SAMPLING_LIBRARIES = ("nutpie", "pymc", "arviz")
_MOST_CONDITIONS = 4
#: The median curves of a large design come from fewer draws, but at least so many.
_FEWEST_DRAWS = 200


@dataclass(frozen=True, eq=False)
class FitRecord:
    """The problem and the estimates of a fit, whatever its method."""

    problem: Problem
    estimate: Parameters  #: as one draw
    name: str  #: of the method, and of its variant
    verdict: str  #: in a sentence, whether the method did its job
    ok: bool | None = None  #: whether it converged, for a method that could fail to
    posterior: Posterior | None = None
    procedure: Sequence[str] = ()  #: of a classical method, as sentences for a paper

    @property
    def draws(self) -> Parameters:
        """A posterior's draws, or else the estimate."""
        return self.estimate if self.posterior is None else self.posterior.draws.parameters

    @property
    def failure(self) -> str:
        """What went wrong, in a few words, or nothing."""
        if self.posterior is not None and not self.ok:
            return "The sampling failed its checks"
        return "The fit did not converge" if self.ok is False else ""

    @cached_property
    def scenario(self) -> Scenario:
        """The one community of a fit whose rates depend on no condition."""
        return only_scenario(self.problem, self.draws)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """A scenario for each condition that has rates or a regime of its own."""
        scenarios = every_scenario(self.problem, self.draws)
        return scenarios if scenarios[0].condition else [self.scenario]

    @cached_property
    def scenarios_of_rates(self) -> list[Scenario]:
        """A scenario for each condition that has rates of its own."""
        names = self.problem.table.variation.depends_on(DYNAMICS)
        return [Scenario(self.problem, self.draws, x) for x in conditions_over(self.problem, names)]

    @property
    def has_outcomes(self) -> bool:
        """Whether outcomes have probabilities. The user's equations have no named outcomes."""
        return self.posterior is not None and not self.problem.model.equations

    @property
    def has_long_run(self) -> bool:
        """Whether the equations describe populations. Those of a feeding trial only remove prey."""
        problem = self.problem
        return bool(problem.model.equations or (problem.table.signs.r.any() and not problem.steady))

    @property
    def shows_long_run(self) -> bool:
        """Whether the long run is among the answers of the experiment, as it is not of an assay."""
        times = max(len(np.union1d(p.times, p.start)) for p in self.problem.design.cultures)
        return self.has_long_run and times >= FEWEST_TIMES

    @property
    def has_plane(self) -> bool:
        """Whether one phase plane shows the whole of the dynamics."""
        if (equations := self.problem.model.equations) is None:
            return len(self.problem.data.species) == 2
        states, used = set(equations.states), names_in([*equations.rates.values()])
        return len(states) == 2 and states <= used and TIME not in used

    @property
    def nonlinear(self) -> bool:
        """Whether the model lets per-capita growth be nonlinear in abundance."""
        model = self.problem.model
        return bool(RESPONSES[model.response].terms or GROWTHS[model.growth].terms)

    @cached_property
    def _compared(self) -> tuple[Floats, Floats]:
        """The fitted readings and their median curves, ``(rows, columns)``. Shares stay shares.

        The curves take no shocks, which would carry any equations through the counts.
        """
        design, data, measured = self.problem.design, self.problem.data, self.problem.measurements
        counts = np.full_like(all_readings(data), np.nan)
        counts[measured.row, measured.column] = measured.value
        most = max(_FEWEST_DRAWS, MOST_VALUES // (len(counts) * len(data.species)))
        draws = replace(self.draws.take(evenly(len(self.draws), most)), shock=None)
        curves = trajectories(design, draws)
        fitted = np.median(np.where(np.isnan(curves), np.inf, curves), axis=0)
        fitted[np.isinf(fitted)] = np.nan  # Most draws have blown up.
        if data.relative:
            counts = counts[:, : len(design.species)]
            both = counts, np.where(np.isnan(counts), np.nan, fitted)
            with np.errstate(invalid="ignore"):
                counts, fitted = (x / np.nansum(x, axis=1, keepdims=True) for x in both)
            return counts, fitted
        fitted = with_total(design, fitted) * self.problem.model.sampled_fraction
        if (fractions := all_fractions(data)) is not None:
            fitted = fitted * fractions
        blank = usual_blank(design, self.estimate)
        return counts, fitted if blank is None else fitted + blank

    def goodness(self, by_species: bool = False) -> Any:
        """The result of :meth:`Fit.goodness_of_fit`."""
        (counts, fitted), axis = self._compared, 0 if by_species else None
        with np.errstate(divide="ignore", invalid="ignore"), ignoring(RuntimeWarning):
            mean_error = np.mean((fitted - counts) ** 2, axis=axis, where=~np.isnan(counts))
            share = 1 - mean_error / np.nanvar(counts, axis=axis)
        names = self.problem.design.columns[: counts.shape[1]]
        if not by_species:
            return float(share)
        shares, system = pd.Series(share, names), self.problem.design.system
        return shares[list(system.observed)] if isinstance(system, UserSystem) else shares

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
        noise = [] if self.posterior is None else describe_likelihood(self.problem)
        return describe_equations(self.problem) + noise

    def installed_versions(self) -> dict[str, str]:
        """The versions of the software that makes such a fit here."""
        versions = {"gause-bayes": __version__, "python": platform.python_version()}
        for name in _LIBRARIES if self.posterior is None else _LIBRARIES + _SAMPLING_LIBRARIES:
            with contextlib.suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
        return versions


def few_of(scenarios: list[Scenario]) -> list[Scenario]:
    """The scenarios that figures show: all, or of more than four the first and the last."""
    return scenarios if len(scenarios) <= _MOST_CONDITIONS else [scenarios[0], scenarios[-1]]


@dataclass(frozen=True, eq=False)
class Overview:
    """What is printed or reported of a fit, with intervals of probability ``prob``."""

    record: FitRecord
    data: Observations  #: as given, without the hidden states of the user's equations
    uncertainty: Uncertainty
    prob: float
    summary: pd.DataFrame
    notes: Sequence[str]
    warnings: Sequence[str]
    made_with: Mapping[str, str] | None

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self.record.problem.model

    @property
    def verdict(self) -> tuple[str, str]:
        """``good``, ``doubtful`` or ``failed``, and a headline that says so."""
        sampled, ok = self.record.posterior is not None, self.record.ok
        if failure := self.record.failure:
            return "failed", f"{failure}: do not rely on these numbers"
        if count := len(self.warnings):
            return "doubtful", f"Read with care: the fit gave {counted(count, 'warning')}"
        if not self.record.goodness() >= 0.5:
            curves = "without shocks, the curves" if self.model.has_shocks else "the curves"
            return "doubtful", f"Read with care: {curves} miss most of the variation in the counts"
        if vague := self.record.uninformed_rates:
            return "doubtful", f"Read with care: the data say little of {some_of(vague, 3)}"
        if sampled:
            return "good", "The sampling passed its checks, and the fit gave no warnings"
        start = "The fit converged, and" if ok else "The fit"
        return "good", f"{start} gave no warnings"

    def interactions(self, scenario: Scenario) -> Interactions:
        """The interactions under one condition."""
        return interactions_of(scenario, self.uncertainty, self.summary, self.prob)

    @cached_property
    def crowded_interactions(self) -> Interactions | None:
        """The interactions in the typical culture, if there are too many to list."""
        problem = self.record.problem
        between = sum(row.group == "a" and not row.own for row in problem.table.reported)
        if between <= MOST_IN_FULL * (MOST_IN_FULL - 1):
            return None
        return self.interactions(Scenario(problem, self.record.draws, {}))

    def strongest_interactions(self, most: int) -> pd.DataFrame:
        """The summary's rows of the strongest clear interactions, if there are too many to list."""
        crowded = self.crowded_interactions
        labels = [crowded.label(*pair) for pair in crowded.strongest(most)] if crowded else []
        return self.summary.loc[[label for label in labels if label in self.summary.index]]
