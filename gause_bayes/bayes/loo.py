"""How well a fit predicts each count that is left out, by Pareto-smoothed importance sampling."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import long_call
from gause_bayes.base.threads import one_blas_thread
from gause_bayes.bayes.compat import pointwise_loo
from gause_bayes.bayes.draws import USER
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.checks.latent import mixed_model
from gause_bayes.experiment.likelihood import NONE
from gause_bayes.model.noise import FAMILY_NAMES
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.problem.problem import Problem

_LEAST_DRAWS = 100
#: Shocks and deviations are integrated out of at most so many draws, and with about so much work.
_MOST_DRAWS, _MOST_WORK = 4000, 3e10
#: Log weights within this range of each other need no smoothing, and have no tail to fit.
_FLAT = 0.1
_READING = ["culture", "species", "time", "abundance"]
_INTERPOLATES = Finding(
    "loo_interpolates",
    "Under process noise the counts on either side inform the one left out, so elpd measures "
    "filling a gap, not forecasting.",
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
        ``culture, time, species, abundance, elpd, pareto_k``, a row for each count. A sample of
        shares is left out whole, and has one row, with its sum as ``abundance``. ``pareto_k``
        is NaN where every draw gives the count nearly the same likelihood.
    good_k : float
        The largest Pareto k that can be trusted with this many draws.
    notes, warnings : tuple of Finding
    """

    elpd: float
    se: float
    p_loo: float
    pointwise: pd.DataFrame
    good_k: float
    notes: tuple[Finding, ...]
    warnings: tuple[Finding, ...]

    def __repr__(self) -> str:
        lines = [
            f"PSIS-LOO of {len(self.pointwise)} counts: elpd {self.elpd:.1f} (se {self.se:.1f}), "
            f"p_loo {self.p_loo:.1f}, largest Pareto k {self.pointwise.pareto_k.max():.2f}",
            *(f"Note: {text}" for text in self.notes),
            *(f"Warning: {text}" for text in self.warnings),
        ]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)


def cross_validate(posterior: Posterior) -> Loo:
    """Cross-validate one fit. Its warnings are returned, and not raised."""
    draws = len(posterior.draws.parameters)
    if draws < _LEAST_DRAWS:
        raise DataError(
            f"Leave-one-out needs at least {_LEAST_DRAWS} draws, and the fit has {draws}. Fit "
            "again with more draws."
        )
    with long_call(), one_blas_thread:
        log_likelihood, notes = _log_likelihood(posterior)
    draws = len(log_likelihood)
    if posterior.problem.model.has_shocks:
        notes.append(_INTERPOLATES)
    if not np.isfinite(log_likelihood).all():
        raise DataError(
            "Some draws give a count no likelihood at all, so they cannot be reweighted. See the "
            "fit's .diagnostics, and try another noise model."
        )
    elpd = math.log(draws) - special.logsumexp(-log_likelihood, axis=0)
    k = np.full(len(elpd), np.nan)
    varied = np.ptp(log_likelihood, axis=0) > _FLAT
    if varied.any():
        efficiency = np.nan_to_num(np.mean(posterior.convergence[:, 1]) / draws, nan=1.0)
        chains = log_likelihood[:, varied].reshape(1, draws, -1)
        smoothed, shape = pointwise_loo(chains, float(np.clip(efficiency, 0.01, 1)))
        elpd[varied] = np.where(np.isfinite(smoothed), smoothed, elpd[varied])
        k[varied] = np.where(np.isnan(shape), np.inf, shape)
    pointwise = _left_out(posterior.problem).assign(elpd=elpd, pareto_k=k)
    within = special.logsumexp(log_likelihood, axis=0) - math.log(draws)
    good_k = min(1 - 1 / math.log10(draws), 0.7)
    return Loo(
        elpd=float(elpd.sum()),
        se=_error_of_sum(elpd),
        p_loo=float((within - elpd).sum()),
        pointwise=pointwise,
        good_k=good_k,
        notes=tuple(notes),
        warnings=tuple(_warnings(posterior, pointwise, good_k)),
    )


def _left_out(problem: Problem) -> pd.DataFrame:
    """A row for each count, and for each sample of shares."""
    measured, frame = problem.measurements, problem.frame()
    if not problem.data.relative:
        return frame
    names = np.array(problem.design.channels, dtype=object)[measured.channel[measured.units]]
    sums = np.add.reduceat(measured.value, measured.units)
    return frame.iloc[measured.units].assign(species=names, abundance=sums)


def _log_likelihood(posterior: Posterior) -> tuple[Floats, list[Finding]]:
    """``(draws, left out)``: that which came with the draws, if any did; and notes on it."""
    draws, measured = posterior.draws, posterior.problem.measurements
    given, notes = draws.groups.get("log_likelihood"), []
    mixed = mixed_model(posterior.problem, posterior.priors, draws.parameters)
    if mixed and draws.sampler != USER:
        count = int(np.clip(_MOST_WORK / mixed.work, _LEAST_DRAWS, _MOST_DRAWS))
        some = draws.parameters.take(evenly(len(draws.parameters), count))
        values = mixed.left_out(some)
    elif given is None and not draws.other_likelihood:
        values = expected_counts(posterior.problem, draws.parameters).log_likelihood()
    else:
        variables, count = {} if given is None else dict(given.items()), len(draws.parameters)
        sizes = count * len(measured), count * len(measured.units)
        fitting = [name for name, values in variables.items() if values.size in sizes]
        if "abundance" not in fitting and len(fitting) != 1:
            raise DataError(
                f"The draws came with no single log likelihood of the {len(measured)} counts. Run "
                "pm.compute_log_likelihood before gb.from_pymc, or give fit.idata to az.loo."
            )
        name = "abundance" if "abundance" in fitting else fitting[0]
        values = variables.pop(name).transpose("chain", "draw", ...).to_numpy().reshape(count, -1)
        if variables:
            text = f"Only the counts are left out, and not {some_of(list(variables))}."
            notes.append(Finding("loo_counts_only", text, variables=list(variables)))
    if values.shape[1] > len(measured.units):
        values = np.add.reduceat(values, measured.units, axis=1)
    return values, notes


def _error_of_sum(values: Floats) -> float:
    return math.sqrt(len(values) * values.var(ddof=1))


def _warnings(posterior: Posterior, pointwise: pd.DataFrame, good_k: float) -> list[Finding]:
    warnings, high, problem = [], pointwise[pointwise.pareto_k > good_k], posterior.problem
    if len(high):
        worst = high.loc[high.pareto_k.idxmax()]
        where = f" in {worst.culture}" if len(problem.data.cultures) > 1 else ""
        cause = "Such counts steer the fit: check them, or try noise with heavier tails."
        if problem.model.has_shocks and (problem.data.relative or posterior.draws.sampler == USER):
            cause = "That is usual for these draws, where each count steers a shock of its own."
        text = (
            f"Pareto k is above {good_k:.2f} for {len(high)} of {len(pointwise)} counts, so elpd "
            f"may be too high. The largest is {worst.pareto_k:.2f}, for {worst.species} at "
            f"{problem.data.time_name} {worst.time:.10g}{where}."
        )
        figures = {"count": len(high), "largest": float(worst.pareto_k), "limit": good_k}
        warnings.append(Finding("high_pareto_k", text, cause, **figures))
    if not posterior.diagnostics.ok:
        text = f"elpd rests on doubtful draws. {posterior.diagnostics}"
        warnings.append(Finding("loo_failed_sampling", text))
    return warnings


def rank_posteriors(named: Mapping[str, Posterior | None]) -> pd.DataFrame:
    """Rank fits of the same counts, the best first, with any warnings in ``attrs["warnings"]``."""
    fits = _comparable(named)
    loos = {name: cross_validate(fit) for name, fit in fits.items()}
    loos = dict(sorted(loos.items(), key=lambda item: -item[1].elpd))
    each = np.array([_in_order(loo.pointwise).elpd for loo in loos.values()])
    table = pd.DataFrame(
        {
            "elpd": [loo.elpd for loo in loos.values()],
            "se": [loo.se for loo in loos.values()],
            "elpd_diff": (each - each[0]).sum(axis=1),
            "diff_se": [_error_of_sum(row) for row in each - each[0]],
            "p_loo": [loo.p_loo for loo in loos.values()],
            "weight": _stacking_weights(each),
            "max_k": [loo.pointwise.pareto_k.max() for loo in loos.values()],
            "high_k": [(loo.pointwise.pareto_k > loo.good_k).sum() for loo in loos.values()],
        },
        pd.Index(list(loos), name="fit"),
    )
    warnings = [
        Finding(x.code, f"{name}: {x.statement}", x.remedy, fit=name, **x.figures)
        for name, loo in loos.items()
        for x in loo.warnings
    ]
    if len({fit.problem.model.has_shocks for fit in fits.values()}) > 1:
        text = f"{_INTERPOLATES} That favours it over the fits without."
        warnings.append(Finding("loo_favours_process_noise", text))
    table.attrs["warnings"] = warnings
    return table


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows in an order that does not depend on how the table was laid out."""
    return frame.sort_values(_READING, ignore_index=True)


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


def _comparable(named: Mapping[str, Posterior | None]) -> dict[str, Posterior]:
    """The posteriors, if their likelihoods are of the same events."""
    fits = {name: fit for name, fit in named.items() if fit is not None}
    if others := [repr(name) for name in named if name not in fits]:
        raise DataError(
            f"Leave-one-out needs a posterior, and there is none for {', '.join(others)}. "
            "Compare only Bayesian fits, from gb.fit_bayes."
        )
    (first, reference), *rest = ((name, fit.problem) for name, fit in fits.items())
    counts = _as_read(reference)
    for name, problem in rest:
        pair, other = f"{first!r} and {name!r}", _as_read(problem)
        if not other[_READING].equals(counts[_READING]):
            sizes = f"{len(counts)} and {len(other)} counts"
            raise DataError(
                f"{pair} are fits of different data "
                f"({sizes if len(other) != len(counts) else 'names, times or counts differ'}), so "
                "their elpd cannot be compared. Fit every model to the same data, and hold the "
                "same starts at their first counts."
            )
        for k in np.flatnonzero((other.whole != counts.whole) | (other.share != counts.share)):
            raise DataError(
                f"{pair} have {counts.family[k]} and {other.family[k]} noise. Count noise gives a "
                "probability, continuous noise a density, and shares one for a whole sample, which "
                "cannot be compared. Compare count models with each other, and continuous ones "
                "with each other."
            )
        censored = (counts.abundance == 0) & ~counts.whole
        for k in np.flatnonzero(
            censored & ~np.isclose(counts.limit, other.limit, rtol=1e-9, atol=0)
        ):
            raise DataError(
                f"{pair} have different detection limits for {counts.species[k]!r} "
                f"({counts.limit[k]:g} and {other.limit[k]:g}), so its zeros mean different "
                "things. Give every model the same detection_limit."
            )
    return fits


def _as_read(problem: Problem) -> pd.DataFrame:
    """The measurements in order, each with how it is read."""
    likelihood = problem.likelihood
    how = {"whole": likelihood.whole, "limit": likelihood.limit, "share": likelihood.sample != NONE}
    return _in_order(
        problem.frame().assign(family=np.array(FAMILY_NAMES)[likelihood.family], **how)
    )
