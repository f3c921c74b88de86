"""What the classical fits share: one estimate, and intervals from a linear approximation."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.base.labels import group_of
from gause_bayes.checks.findings import Findings
from gause_bayes.checks.identifiability import blind_spots, effects_near_zero, unitless_species
from gause_bayes.checks.pooling import check_pooling
from gause_bayes.checks.preparation import as_fitted
from gause_bayes.checks.series import absent_species, flat_series
from gause_bayes.classical.intervals import Linearised
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.fits.fit import Fit
from gause_bayes.model.formulas import parse
from gause_bayes.model.model import AUTO, PLAIN, Model, is_parameter, noise_name
from gause_bayes.observations.core import Observations, is_direct
from gause_bayes.prediction.trajectories import Bands, trajectories
from gause_bayes.prediction.uncertainty import Uncertainty
from gause_bayes.problem.problem import Problem, curve_problem
from gause_bayes.problem.rows import NOISE_SCALES
from gause_bayes.report.record import FitRecord


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearisedFit(Fit):
    """A point estimate with standard errors. Every field is in the user's units.

    Attributes
    ----------
    parameters : Parameters
        The estimate, as one draw.
    labels, estimates, sd, dof, undetermined
        For each row of the summary: its name, value, standard error, the degrees of freedom of
        that error, and whether the data leave it open.
    spread : ndarray
        ``(terms, directions)``. Times its transpose, it is the covariance of ``r``, ``a`` and the
        logs of ``N0`` and of unknown pulses, less any direction that the data leave open.
    """

    parameters: Parameters
    labels: tuple[str, ...]
    estimates: Floats
    sd: Floats
    dof: Floats
    undetermined: Bools
    spread: Floats

    @cached_property
    def record(self) -> FitRecord:
        problem = curve_problem(self.data, self.model)
        converged, (verdict, *procedure) = getattr(self, "converged", None), self._account()
        return FitRecord(
            problem, self.parameters, self._name(), verdict, converged, None, procedure
        )

    @cached_property
    def _linearised(self) -> Linearised:
        return Linearised(self.record.problem, self.parameters, self.spread, self.dof)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return self._linearised.perturbed(set(np.array(self.labels)[~np.isfinite(self.sd)]))

    def _name(self) -> str:
        return self.method

    @abstractmethod
    def _account(self) -> list[str]:
        """The verdict on whether the method did its job, and then the sentences for a paper."""

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each parameter: ``estimate, sd``, the interval ``lower, upper``, and flags."""
        lower, upper = self._limits(check_prob(prob))
        columns = {"estimate": self.estimates, "sd": self.sd, "lower": lower, "upper": upper}
        return pd.DataFrame(columns | self._flags(), pd.Index(self.labels, name="parameter"))

    def _flags(self) -> dict[str, Bools]:
        return {"undetermined": self.undetermined}

    def _limits(self, prob: float) -> tuple[Floats, Floats]:
        reach = stdtrit(self.dof, (1 + prob) / 2) * self.sd
        with np.errstate(invalid="ignore"):
            lower, upper = self.estimates - reach, self.estimates + reach
        unknown = np.isinf(self.sd)
        return np.where(unknown, -np.inf, lower), np.where(unknown, np.inf, upper)

    def _bands(self, times: Sequence[Floats], prob: float) -> Bands:
        bands, unseen = self._linearised.bands(times, prob), unitless_species(self.record.problem)
        _, lower, upper = bands.curve[..., : len(unseen)]
        lower[:, unseen], upper[:, unseen] = 0.0, np.where(upper[:, unseen] > 0, np.inf, 0.0)
        return bands


Classical = TypeVar("Classical", bound=LinearisedFit)


def settled(data: Observations, model: Model, method: str) -> tuple[Model, Findings]:
    """The model as it is fitted, and the findings about that."""
    unused = Findings(tuple(_unused_settings(data, model, method)))
    model, prepared = as_fitted(data, model)
    return model, unused + prepared


def _unused_settings(data: Observations, model: Model, method: str) -> list[Finding]:
    """A note on what only a Bayesian fit uses. Process noise changes the curves, so is refused."""
    if data.relative:
        raise DataError(
            f"{method} takes errors to be independent, and those of a sample's shares or reads are "
            "not. Use gb.fit_bayes. Or multiply the shares by their totals yourself, and read "
            "that table without relative=True."
        )
    if model.has_shocks:
        raise DataError(
            f"{method} fits a curve with no process noise. Use gb.fit_bayes, or leave out "
            "process_noise=: the default intervals allow for it."
        )
    if model.replicates == "different":
        raise DataError(
            f"{method} fits replicate cultures with the same rates. Use gb.fit_bayes, or leave out "
            "replicates='different': the default intervals allow for differences."
        )
    if scales := _noise_keys(model, model.fixed):
        raise DataError(
            f"{method} takes the noise from its own residuals, so it cannot hold {scales[0]} "
            "fixed. Use gb.fit_bayes, or remove that from fixed=."
        )
    if _noise_keys(model, model.vary):
        raise DataError(
            f"{method} has no sigma to vary. Use gb.fit_bayes, or remove that from vary=."
        )
    if any(parse(text).groupings for text in model.vary.values()):
        raise DataError(
            f"{method} cannot estimate a random effect such as (1|culture). Use gb.fit_bayes, or "
            "keep only the fixed effects in vary=."
        )
    given = {
        "priors": bool(model.priors),
        f"noise ({noise_name(model)})": model.noise not in (AUTO, PLAIN["noise"]),
        "detection_limit": model.detection_limit is not None,
    }
    unused = [name for name, is_set in given.items() if is_set]
    statement = f"{method} does not use the model's {' or '.join(unused)}; gb.fit_bayes does."
    return [Finding("unused_settings", statement, settings=unused)] if unused else []


def _noise_keys(model: Model, keys: Iterable[str]) -> list[str]:
    """The keys that concern a noise scale, and not a parameter that the user named like one."""
    ours = [key for key in keys if not is_parameter(model, key.partition(":")[0].strip())]
    return [key for key in ours if group_of(key) in NOISE_SCALES]


def require_counts(data: Observations, method: str) -> None:
    """Refuse indirect readings, for a method that works on the counts themselves."""
    if not is_direct(data):
        raise DataError(
            f"{method} needs plain counts of every species, and cannot take totals, shares, "
            "uncounted species, or each row's own error or fraction. Use gb.fit_bayes, or for all "
            "but shares gb.fit_least_squares."
        )


def reviewed(fit: Classical, problem: Problem, findings: Findings | None = None) -> Classical:
    """The fit, with the checks that every method gets, and the ``findings`` of its own.

    A method with no checks of its own fits no curve, and is asked only if its cultures disagree.
    """
    if findings is None:
        findings = check_pooling(problem, fit.parameters)
    series = flat_series(problem, trajectories(problem.design, fit.parameters)[0])
    series += blind_spots(problem, fit.parameters)
    unknown = np.isin(fit.labels, series.unknown)
    fit = replace(
        fit,
        sd=np.where(unknown, np.inf, fit.sd),
        dof=np.where(unknown, 0.0, fit.dof),
        undetermined=fit.undetermined | unknown,
    )
    table = fit.summary()[~fit.undetermined]
    findings = (
        series
        + findings
        + absent_species(problem.data, problem.design.system)
        + effects_near_zero(problem, table)
    )
    return replace(fit, notes=fit.notes + findings.notes, warnings=findings.warnings + fit.warnings)
