"""Per-capita growth regressed on the abundances one count earlier, as gauseR begins."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.classical.linear import first_counts, linear_fit, linear_rows
from gause_bayes.classical.linearised import (
    LinearisedFit,
    model_terms,
    unused_settings,
)
from gause_bayes.model.kinds import FREE, candidates, kind_name, sign_pattern
from gause_bayes.model.model import Model, as_model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.problem import as_observations, check_times
from gause_bayes.problem.scaling import mean_series
from gause_bayes.problem.timeline import make_timeline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionFit(LinearisedFit):
    """The result of :func:`gause_bayes.fit_regression`.

    Attributes
    ----------
    growth, lagged : ndarray
        ``(steps, species)``: per-capita growth over each step between counts, NaN where it cannot
        be used, and the abundances at the start of the step.
    """

    method: ClassVar[str] = "regression"

    growth: Floats
    lagged: Floats
    wrong_sign: Bools  #: (rows,): where the estimate contradicts the model

    def _flags(self) -> dict[str, Bools]:
        return {"wrong_sign": self.wrong_sign, "undetermined": self.undetermined}

    def _verdict(self) -> str:
        return (
            f"Regression on {np.isfinite(self.growth).sum()} steps between counts. The model's "
            "zeros are kept, but not its signs. Curves start from the first counts."
        )

    def plot_regression(self, prob: float = 0.95, ax: Any = None) -> "Figure":
        """Draw per-capita growth against abundance, with the fitted lines and their bands.

        There is a panel for each ``a``, with the other species held at their means. With more
        than four species, there is one for each species, of observed against fitted growth.
        """
        from gause_bayes.views.regression import plot_regression

        return plot_regression(self, prob=prob, ax=ax)


def fit_regression(data: Any, model: Model | str | None = "auto") -> RegressionFit:
    """Regress each species' per-capita growth on the abundances one count earlier.

    The intercept is ``r`` and the slopes are ``a``. No equation is solved, so it is instant, but
    noise in the counts biases it. On one culture the numbers are gauseR's starting values.

    Parameters
    ----------
    data : Observations
        Or a table or path that :func:`gause_bayes.read` takes with no arguments.
    model : Model or str
        Terms that it holds at 0 are left out. Its other signs are not imposed: an estimate that
        contradicts one is flagged, with a warning. ``auto`` reads the kind off the estimates.

    Examples
    --------
    >>> fit = gb.fit_regression(gb.datasets.load("hare_lynx"))
    >>> fit.model.kind, fit.model.prey
    ('predation', 'hare')
    """
    data, model = as_observations(data), as_model(model)
    notes, models = unused_settings(model, "Regression"), candidates(model, data)
    check_times(data)
    automatic = model.kind == "auto"
    model = models[0] if len(models) == 1 else replace(model, kind="free")
    terms, n = model_terms(data, model), len(data.species)
    growth, lagged, skipped = _steps(data, model)
    values, spread = np.zeros(len(terms)), np.zeros((len(terms), len(terms)))
    dof, aliased = np.zeros(len(terms)), np.zeros(len(terms), dtype=bool)
    design = np.column_stack([np.ones(len(lagged)), lagged])
    for i, name in enumerate(data.species):
        own = [k for k, t in enumerate(terms) if t.field in ("r", "A") and t.index[0] == i]
        X = design[:, [0 if terms[k].field == "r" else 1 + terms[k].index[1] for k in own]]
        growth[np.isnan(X).any(axis=1), i] = np.nan
        used = np.isfinite(growth[:, i])
        if not used.any():
            raise DataError(
                f"{name!r} never has two counts in a row above zero, with the other species "
                "counted too, so it has no growth rate to regress. Use gb.fit_least_squares."
            )
        line = linear_fit(X[used], growth[used, i])
        values[own], spread[np.ix_(own, own)], dof[own], aliased[own] = line

    r, A = np.zeros((1, n)), np.zeros((1, n, n))
    for term, value in zip(terms, values, strict=True):
        if term.field in ("r", "A"):
            (r if term.field == "r" else A)[(0, *term.index)] = value
    if len(models) > 1:
        model = next((m for m in models if _agrees(m, data, r[0], A[0])), model)
        terms = model_terms(data, model)
    if automatic:
        notes.append(f"Kind 'auto' chose {kind_name(model)}.")
    if skipped:
        notes.append(f"Steps left out for a zero count or a pulse: {skipped}.")
    if any(pulse.amount is None for pulse in model.pulses):
        notes.append("The curves take a pulse of unknown amount as the rise in the counts.")
    parameters = Parameters(r, A, *first_counts(data, model))
    rows = linear_rows(data, model, values, spread, dof, aliased)
    wrong = [
        t.label for t, v in zip(terms, values, strict=True) if t.sign != FREE and t.sign * v < 0
    ]
    fit = RegressionFit(
        data=data,
        model=model,
        notes=tuple(notes),
        parameters=parameters,
        spread=spread,
        growth=growth,
        lagged=lagged,
        wrong_sign=np.isin(rows["labels"], wrong),
        **rows,
    )
    fit = replace(fit, warnings=tuple(_doubts(fit)))
    fit._warn()
    return fit


def _steps(data: Observations, model: Model) -> tuple[Floats, Floats, int]:
    """Growth and earlier abundance ``(steps, species)``, and how many growths cannot be used."""
    timeline, growths, lags, skipped = make_timeline(data, model), [], [], 0
    owner = np.searchsorted(timeline.schedule.first_segment, timeline.pulses[:, 0], "right") - 1
    for c, culture in enumerate(data.series):
        times, rank = np.unique(culture.times, return_inverse=True)
        means = np.zeros((len(times), len(data.species)))
        for i in np.flatnonzero(culture.present):
            seen, mean = mean_series(culture, int(i))
            means[:, i] = np.nan
            means[np.searchsorted(times, seen), i] = mean
        later, before = culture.values[rank > 0], rank[rank > 0] - 1
        start, end = times[before], times[before + 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.log(later / means[before]) / (end - start)[:, None]
        for _, i, k in timeline.pulses[owner == c]:
            growth[(start < model.pulses[k].time) & (model.pulses[k].time <= end), i] = np.nan
        skipped += int((~np.isfinite(growth) & ~np.isnan(later + means[before])).sum())
        growths.append(np.where(np.isfinite(growth), growth, np.nan))
        lags.append(means[before] / model.sampled_fraction)
    return np.concatenate(growths), np.concatenate(lags), skipped


def _agrees(model: Model, data: Observations, r: Floats, A: Floats) -> bool:
    """Whether a kind has the estimates' terms and signs. Self-limitation tells no kind apart."""
    signs = sign_pattern(model, data.species)
    free = sign_pattern(replace(model, kind="free", prey=None), data.species)
    between = ~np.eye(len(r), dtype=bool)
    wanted, found = np.append(signs.r, signs.A[between]), np.append(r, A[between])
    same_terms = np.array_equal(signs.A == 0, free.A == 0)
    given = np.append(free.r, free.A[between]) != FREE
    return same_terms and bool((given | (wanted == FREE) | (wanted * found >= 0)).all())


def _doubts(fit: RegressionFit) -> list[str]:
    doubts, rows = [], list(enumerate(fit.labels))
    if wrong := [f"{name} = {fit.estimates[k]:.3g}" for k, name in rows if fit.wrong_sign[k]]:
        doubts.append(
            f"The regression contradicts the model, {kind_name(fit.model)}: {some_of(wrong)}. "
            "gb.fit_least_squares keeps to its signs."
        )
    if vague := [name for k, name in rows if fit.undetermined[k] and name[:2] in ("r[", "a[")]:
        doubts.append(
            f"Too few independent steps between counts to determine {some_of(vague)}. A term that "
            "the others explain is set to 0. Add counts, or hold terms at 0 with signs=."
        )
    if not np.isfinite(trajectories(fit.data, fit.model, fit.parameters)).all():
        doubts.append(
            "The curves of these estimates blow up within the data, so predictions are missing "
            "from there on. gb.fit_least_squares fits the curves themselves."
        )
    return doubts
