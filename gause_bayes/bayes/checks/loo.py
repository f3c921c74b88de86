"""How well a fit predicts each count that is left out, by Pareto-smoothed importance sampling."""

import math
import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import optimize, special

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.bayes.compat import pointwise_loo
from gause_bayes.fits.fit import Fit
from gause_bayes.model.model import COUNT_NOISES
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.problem.scaling import detection_limits

if TYPE_CHECKING:
    from gause_bayes.fits.posterior import BayesFit

_LEAST_DRAWS = 100
#: Log weights within this range of each other need no smoothing, and have no tail to fit.
_FLAT = 0.1
_PLACE = ["culture", "species", "time"]
_INTERPOLATES = (
    "Under process noise the counts on either side inform the one left out, so elpd measures "
    "filling a gap, not forecasting."
)


@dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """Leave-one-out cross-validation of a Bayesian fit. Made by its ``loo()``.

    Attributes
    ----------
    elpd, se : float
        The sum of each count's log predictive density when it is left out, and its standard
        error. Higher is better. It has a meaning only beside other fits of the same counts.
    p_loo : float
        The effective number of parameters. Far more than the model has suggests a misfit.
    pointwise : DataFrame
        ``culture, time, species, abundance, elpd, pareto_k``, a row for each count. ``pareto_k``
        is NaN where every draw gives the count nearly the same likelihood.
    good_k : float
        The largest Pareto k that can be trusted with this many draws.
    notes, warnings : tuple of str
    """

    elpd: float
    se: float
    p_loo: float
    pointwise: pd.DataFrame
    good_k: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [
            f"PSIS-LOO of {len(self.pointwise)} counts: elpd {self.elpd:.1f} (se {self.se:.1f}), "
            f"p_loo {self.p_loo:.1f}, largest Pareto k {self.pointwise.pareto_k.max():.2f}",
            *(f"Note: {text}" for text in self.notes),
            *(f"Warning: {text}" for text in self.warnings),
        ]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)


def fit_loo(fit: "BayesFit") -> Loo:
    """Cross-validate one fit. Its doubts are returned, and not raised."""
    draws = len(fit._draws)
    if draws < _LEAST_DRAWS:
        raise DataError(
            f"Leave-one-out needs at least {_LEAST_DRAWS} draws, and the fit has {draws}. Fit "
            "again with more draws."
        )
    log_likelihood = expected_counts(fit.data, fit.model, fit._draws).log_likelihood()
    if not np.isfinite(log_likelihood).all():
        raise DataError(
            "Some draws give a count no likelihood at all, so they cannot be reweighted. See the "
            "fit's .diagnostics, and try another noise model."
        )
    elpd = math.log(draws) - special.logsumexp(-log_likelihood, axis=0)
    k = np.full(len(elpd), np.nan)
    varied = np.ptp(log_likelihood, axis=0) > _FLAT
    if varied.any():
        efficiency = np.nan_to_num(np.mean(fit._convergence[:, 1]) / draws, nan=1.0)
        chains = log_likelihood[:, varied].reshape(*fit._statistics["diverging"].shape, -1)
        smoothed, shape = pointwise_loo(chains, float(np.clip(efficiency, 0.01, 1)))
        elpd[varied] = np.where(np.isfinite(smoothed), smoothed, elpd[varied])
        k[varied] = np.where(np.isnan(shape), np.inf, shape)
    pointwise = fit.data.to_frame().assign(elpd=elpd, pareto_k=k)
    within = special.logsumexp(log_likelihood, axis=0) - math.log(draws)
    good_k = min(1 - 1 / math.log10(draws), 0.7)
    return Loo(
        elpd=float(elpd.sum()),
        se=_error_of_sum(elpd),
        p_loo=float((within - elpd).sum()),
        pointwise=pointwise,
        good_k=good_k,
        notes=(_INTERPOLATES,) * fit.model.process_noise,
        warnings=tuple(_doubts(fit, pointwise, good_k)),
    )


def _error_of_sum(values: Floats) -> float:
    return math.sqrt(len(values) * values.var(ddof=1))


def _doubts(fit: "BayesFit", pointwise: pd.DataFrame, good_k: float) -> list[str]:
    doubts, high = [], pointwise[pointwise.pareto_k > good_k]
    if len(high):
        worst = high.loc[high.pareto_k.idxmax()]
        where = f" in {worst.culture}" * (len(fit.data.cultures) > 1)
        cause = (
            "That is usual under process noise, where each count steers a shock of its own."
            if fit.model.process_noise
            else "Such counts steer the fit: check them, or try noise with heavier tails."
        )
        doubts.append(
            f"Pareto k is above {good_k:.2f} for {len(high)} of {len(pointwise)} counts, so elpd "
            f"may be too high. The largest is {worst.pareto_k:.2f}, for {worst.species} at "
            f"{fit.data.time_name} {worst.time:.10g}{where}. {cause}"
        )
    if not fit.diagnostics.ok:
        doubts.append(f"elpd rests on doubtful draws. {fit.diagnostics}")
    return doubts


def compare_loo(named: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank Bayesian fits of the same counts, the best first, and raise the doubts as warnings."""
    table = rank_fits(named)
    for text in table.attrs["warnings"]:
        warnings.warn(text, FitWarning, stacklevel=3)
    return table


def rank_fits(named: Mapping[str, Fit]) -> pd.DataFrame:
    """The table of ``compare_loo``, with its doubts in ``attrs["warnings"]``."""
    fits = _comparable(named)
    found = {name: fit_loo(fit) for name, fit in fits.items()}
    found = dict(sorted(found.items(), key=lambda item: -item[1].elpd))
    each = np.array([_in_order(loo.pointwise).elpd for loo in found.values()])
    table = pd.DataFrame(
        {
            "elpd": [loo.elpd for loo in found.values()],
            "se": [loo.se for loo in found.values()],
            "elpd_diff": (each - each[0]).sum(axis=1),
            "diff_se": [_error_of_sum(row) for row in each - each[0]],
            "p_loo": [loo.p_loo for loo in found.values()],
            "weight": _stacking_weights(each),
            "max_k": [loo.pointwise.pareto_k.max() for loo in found.values()],
            "high_k": [(loo.pointwise.pareto_k > loo.good_k).sum() for loo in found.values()],
        },
        pd.Index(list(found), name="fit"),
    )
    doubts = [f"{name}: {text}" for name, loo in found.items() for text in loo.warnings]
    if len({fit.model.process_noise for fit in fits.values()}) > 1:
        doubts.append(f"{_INTERPOLATES} That favours it over the fits without.")
    table.attrs["warnings"] = doubts
    return table


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows in an order that does not depend on how the table was laid out."""
    return frame.sort_values([*_PLACE, "abundance"], ignore_index=True)


def _stacking_weights(elpd: Floats) -> Floats:
    """The mixture of the fits ``(fits, counts)`` that predicts the left-out counts best."""
    density = np.exp(elpd - elpd.max(axis=0))

    # At the minimum of this convex function the weights sum to 1, so bounds are enough.
    def loss(weights: Floats) -> tuple[float, Floats]:
        mixed = weights @ density
        return weights.sum() - np.log(mixed).mean(), 1 - (density / mixed).mean(axis=1)

    start, bounds = np.full(len(elpd), 1 / len(elpd)), [(1e-12, 1)] * len(elpd)
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-12).x
    return np.asarray((best / best.sum()).round(9))


def _comparable(named: Mapping[str, Fit]) -> dict[str, "BayesFit"]:
    """The fits, if their likelihoods are of the same events."""
    from gause_bayes.fits.posterior import BayesFit

    fits = {name: fit for name, fit in named.items() if isinstance(fit, BayesFit)}
    if others := [repr(name) for name in named if name not in fits]:
        raise DataError(
            f"Leave-one-out needs a posterior, and there is none for {', '.join(others)}. "
            "Compare only Bayesian fits, from gb.fit_bayes."
        )
    (first, reference), *rest = fits.items()
    counts = _in_order(reference.data.to_frame())
    for name, fit in rest:
        pair, own = f"{first!r} and {name!r}", _in_order(fit.data.to_frame())
        if not own.equals(counts):
            sizes = f"{len(counts)} and {len(own)} counts"
            raise DataError(
                f"{pair} are fits of different data "
                f"({sizes if len(own) != len(counts) else 'names, times or counts differ'}), so "
                "their elpd cannot be compared. Fit every model to the same data."
            )
        if (reference.model.noise in COUNT_NOISES) != (fit.model.noise in COUNT_NOISES):
            raise DataError(
                f"{pair} have {reference.model.noise} and {fit.model.noise} noise. Count noise "
                "gives a probability and continuous noise a density, which cannot be compared. "
                "Compare count models with each other, and continuous ones with each other."
            )
        if fit.model.noise not in COUNT_NOISES:
            for species in counts.species[counts.abundance == 0].unique():
                limits = _limit(reference, species), _limit(fit, species)
                if not math.isclose(*limits):
                    raise DataError(
                        f"{pair} have different detection limits for {species!r} ({limits[0]:g} "
                        f"and {limits[1]:g}), so its zeros mean different things. Give every "
                        "model the same detection_limit."
                    )
    return fits


def _limit(fit: Fit, species: str) -> float:
    return float(detection_limits(fit.data, fit.model)[fit.data.species.index(species)])
