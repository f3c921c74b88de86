"""What the classical fits share: one estimate, and intervals from a linear approximation."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.checks import check_prob
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import label
from gause_bayes.classical.objective import compact_columns
from gause_bayes.fits.fit import Fit
from gause_bayes.model.kinds import sign_pattern
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.trajectories import MAX_STEPS, TOLERANCE
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.rows import Term, curve_terms
from gause_bayes.problem.timeline import make_timeline
from gause_bayes.solver.derivatives import sensitivities
from gause_bayes.solver.taylor import record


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
        ``(terms, terms)``. Times its transpose, it is the covariance of ``r``, ``a`` and the logs
        of ``N0`` and of unknown pulses, less any direction that the data leave open.
    """

    parameters: Parameters
    labels: tuple[str, ...]
    estimates: Floats
    sd: Floats
    dof: Floats
    undetermined: Bools
    spread: Floats

    @property
    def _estimate(self) -> Parameters:
        return self.parameters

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
        return np.where(reach == np.inf, -np.inf, lower), np.where(reach == np.inf, np.inf, upper)

    def _band(self, times: Sequence[Floats], prob: float) -> tuple[Floats, Floats, Floats]:
        curve, sd = _curve_and_error(self, times)
        dof = self.dof[self.dof > 0]
        reach = (stdtrit(dof.min(), (1 + prob) / 2) if len(dof) else np.nan) * sd
        return curve, np.maximum(curve - reach, 0), curve + reach


def _curve_and_error(fit: LinearisedFit, times: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Abundance and its standard error by the delta method, both ``(rows, species)``."""
    timeline, found = make_timeline(fit.data, fit.model, times), fit.parameters
    schedule, (segment, species, pulse) = timeline.schedule, timeline.pulses.T
    n = len(fit.data.species)
    amounts = np.zeros((len(schedule.begin), n))
    amounts[schedule.first_segment[:-1]] = found.N0[0]
    amounts[segment, species] = found.pulse[0, pulse]
    r_column, A_column, column = np.full(n, -1), np.full((n, n), -1), np.full(amounts.shape, -1)
    for k, term in enumerate(model_terms(fit.data, fit.model)):
        if term.field == "N0":
            column[schedule.first_segment[term.index[0]], term.index[1]] = k
        elif term.field == "pulse":
            column[segment[pulse == term.index[0]], species[pulse == term.index[0]]] = k
        else:
            (r_column if term.field == "r" else A_column)[term.index] = k
    rates = int((r_column >= 0).sum() + (A_column >= 0).sum())
    compact, place = compact_columns(np.split(column, schedule.first_segment[1:-1]), rates)
    r, A = np.array(found.r[0], order="C"), np.array(found.A[0], order="C")
    with np.errstate(all="ignore"):
        added, keep, shift = np.log(amounts), np.ones(amounts.shape), np.zeros(amounts.shape)
        solution = record(schedule, r, A, added, keep, shift, TOLERANCE, MAX_STEPS)[1]
        J = sensitivities(schedule, A, added, solution, r_column, A_column, compact, place.shape[1])
        error = np.empty(solution.x.shape)
        edges = schedule.first_row[schedule.first_segment]
        for own, (low, high) in zip(place, pairwise(edges), strict=True):
            root = square_root(fit.spread[own[own >= 0]])
            error[low:high] = np.linalg.norm(J[low:high, :, own >= 0] @ root, axis=-1)
        curve = np.exp(solution.x)
        return curve, curve * error


def square_root(rows: Floats) -> Floats:
    """A square matrix with the same ``rows @ rows.T``, which is a covariance."""
    return np.asarray(np.linalg.qr(rows.T, mode="r")).T


def model_terms(data: Observations, model: Model) -> list[Term]:
    """The terms that shape the curves, in the order of the rows of ``spread``."""
    return curve_terms(data, model, make_timeline(data, model).founders)


def ratios(
    data: Observations, model: Model, terms: Sequence[Term]
) -> list[tuple[str, int, int, int]]:
    """``K`` and ``alpha`` as ``(label, sign, top, bottom)``: sign × one term over another."""
    names, signs = data.species, sign_pattern(model, data.species)
    place = {(term.field, *term.index): k for k, term in enumerate(terms)}
    capacities = [
        (label("K", names[i]), -1, place["r", i], place["A", i, i])
        for i in np.flatnonzero(signs.capacity)
    ]
    return capacities + [
        (label("alpha", names[i], names[j]), 1, place["A", i, j], place["A", i, i])
        for i, j in np.argwhere(signs.alpha)
    ]


def ratio_and_error(
    values: Floats, spread: Floats, sign: int, top: int, bottom: int
) -> tuple[float, float]:
    """One of :func:`ratios` and its standard error. It is infinite with no self-limitation."""
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.abs(values[bottom])
        ratio = values[top] / -size
        error = np.linalg.norm(spread[top] - ratio * spread[bottom]) / size
    return float(sign * ratio) + 0.0, float(error) if size else np.inf


def unused_settings(model: Model, method: str) -> list[str]:
    """A note on what only a Bayesian fit uses. Process noise changes the curves, so is refused."""
    if model.process_noise:
        raise DataError(
            f"{method} fits a curve with no process noise. Use gb.fit_bayes, or leave out "
            "process_noise=True."
        )
    given = {
        "priors": bool(model.priors),
        f"noise ({model.noise})": model.noise != Model().noise,
        "detection_limit": model.detection_limit is not None,
    }
    unused = " or ".join(name for name, is_set in given.items() if is_set)
    return [f"{method} does not use the model's {unused}; gb.fit_bayes does."] if unused else []
