"""Ordinary least squares, for the estimators that never solve the equations."""

from typing import Any, NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.classical.linearised import model_terms, ratio_and_error, ratios
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.problem.scaling import mean_series
from gause_bayes.problem.timeline import make_timeline


class Line(NamedTuple):
    """A linear fit. ``spread`` times its transpose is the covariance of the coefficients."""

    coefficients: Floats
    spread: Floats
    dof: int
    aliased: Bools  #: the columns that earlier ones explain; their coefficients are 0


def linear_fit(X: Floats, y: Floats) -> Line:
    """Regress ``y`` on the columns of ``X``."""
    size, length = X.shape[1], np.linalg.norm(X, axis=0)
    scaled, kept = X / np.where(length > 0, length, 1), np.zeros(size, dtype=bool)
    for column in range(size):
        if kept.sum() < len(X):
            kept[column] = True
            kept[column] = abs(np.linalg.qr(scaled[:, kept]).R[-1, -1]) > 1e-7
    Q, R = np.linalg.qr(scaled[:, kept])
    root, dof = np.linalg.inv(R) / length[kept, None], len(y) - int(kept.sum())
    coefficients, spread = np.zeros(size), np.zeros((size, size))
    coefficients[kept] = root @ (Q.T @ y)
    if dof:
        spread[np.ix_(kept, kept)] = root * np.linalg.norm(y - X @ coefficients) / np.sqrt(dof)
    return Line(coefficients, spread, dof, ~kept)


def linear_rows(
    data: Observations, model: Model, values: Floats, spread: Floats, dof: Floats, aliased: Bools
) -> dict[str, Any]:
    """A fit's fields for the rows ``r``, ``a``, ``K`` and ``alpha``, from arrays over its terms."""
    terms = model_terms(data, model)
    sd = np.where(aliased | (dof == 0), np.inf, np.linalg.norm(spread, axis=1))
    rows = [
        (term.label, values[k], sd[k], dof[k])
        for k, term in enumerate(terms)
        if term.field in ("r", "A")
    ]
    for name, sign, top, bottom in ratios(data, model, terms):
        value, error = ratio_and_error(values, spread, sign, top, bottom)
        if np.isinf(sd[[top, bottom]]).any():
            error = np.inf
        # Growth that does not slow, or does not start, has no carrying capacity.
        if values[bottom] >= 0 or (terms[top].field == "r" and values[top] <= 0):
            value, error = np.nan, np.inf
        rows.append((name, value, error, dof[top]))
    labels, *numbers = zip(*rows, strict=True) if rows else ((),) * 4
    estimates, errors, freedom = (np.array(column, dtype=float) for column in numbers)
    fields = {"labels": labels, "estimates": estimates, "sd": errors, "dof": np.fmax(freedom, 1)}
    return fields | {"undetermined": np.isinf(errors)}


def first_counts(data: Observations, model: Model) -> tuple[Floats, Floats]:
    """``N0`` and pulse amounts, as one draw, read off the counts.

    As in gauseR, 1% of a species' usual count stands for a first count of zero.
    """
    timeline = make_timeline(data, model)
    N0, rises = np.zeros(timeline.founders.shape), [[] for _ in model.pulses]  # type: ignore
    for c, i in np.argwhere(timeline.founders):
        counts = mean_series(data.series[c], i)[1]
        N0[c, i] = counts[0] or 0.01 * counts[counts > 0].mean()
    for segment, i, k in timeline.pulses:
        c = np.searchsorted(timeline.schedule.first_segment, segment, "right") - 1
        times, counts = mean_series(data.series[c], i)
        after = int(np.searchsorted(times, model.pulses[k].time))
        rise = counts[min(after, len(counts) - 1)] - (counts[after - 1] if after else 0)
        rises[k].append(max(rise, 0.01 * counts[counts > 0].mean()))
    amounts = [
        pulse.amount or np.mean(rise or [0.0]) / model.sampled_fraction
        for pulse, rise in zip(model.pulses, rises, strict=True)
    ]
    return N0[None] / model.sampled_fraction, np.array([amounts], dtype=float)
