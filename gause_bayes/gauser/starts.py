"""Where ``gause_wrapper`` starts its search."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.gauser.arguments import numbers, vector
from gause_bayes.gauser.lags import get_lag, percap_growth


def starting_rates(
    times: Floats, observed: Floats, r: ArrayLike | None, A: ArrayLike | None
) -> Floats:
    """``r``, then ``A`` row by row: the user's if complete, else a regression with their zeros."""
    species = observed.shape[1]
    given = np.full(species * (species + 1), np.nan)
    if r is not None:
        given[:species] = vector(r, "r_starting", species)
    if A is not None:
        matrix = numbers(A, "A_starting")
        flat = matrix.ravel() if matrix.shape == (species, species) else matrix
        given[species:] = vector(flat, "A_starting", species**2)
    if np.isinf(given).any():
        raise DataError("r_starting or A_starting holds an infinite value. Give finite numbers.")
    if not np.isnan(given).any():
        return given
    if ignored := np.count_nonzero(np.nan_to_num(given)):
        warnings.warn(
            f"Starting rates other than 0 were ignored ({ignored} given). As in gauseR, they are "
            "used only if both r_starting and A_starting are complete.",
            FitWarning,
            stacklevel=3,
        )
    return np.where(given == 0, 0.0, regression(times, observed))


def regression(times: Floats, observed: Floats) -> Floats:
    """Each species' growth on all lagged abundances. NaN is a term that the rows cannot give."""
    lags = [get_lag(column, times) for column in observed.T]
    design = np.column_stack([np.ones(len(times)), *(lag["laggedx"] for lag in lags)])
    terms = np.full((len(lags), len(lags) + 1), np.nan)
    for row, lag in zip(terms, lags, strict=True):
        growth = percap_growth(lag["x"], lag["laggedx"], lag["dt"])
        complete = ~np.isnan(growth) & ~np.isnan(design).any(axis=1)
        lengths = np.linalg.norm(design[complete], axis=0)
        scaled = design[complete] / np.where(lengths > 0, lengths, 1)
        if kept := _independent(scaled):
            row[kept] = np.linalg.lstsq(scaled[:, kept], growth[complete])[0] / lengths[kept]
    return np.append(terms[:, 0], terms[:, 1:])


def _independent(design: Floats) -> list[int]:
    """The unit-length columns that earlier ones do not explain, which are those that R keeps."""
    kept: list[int] = []
    for column in range(design.shape[1]):
        if len(kept) < len(design):
            unexplained = np.linalg.qr(design[:, [*kept, column]]).R[-1, -1]
            kept += [column] if abs(unexplained) > 1e-7 else []
    return kept


def starting_abundances(observed: Floats, given: ArrayLike | None) -> Floats:
    """The user's, or the first row with 1% of a species' usual count for a zero or a gap."""
    if given is None:
        usual = np.array([column[column > 0].mean() for column in observed.T])
        return np.where(observed[0] > 0, observed[0], usual * 0.01)
    start = vector(given, "N_starting", observed.shape[1], finite=True)
    if (start <= 0).any():
        raise DataError(f"N_starting must be above zero, not {start.tolist()}: its log is fitted.")
    return start
