"""The verdict on a run of the sampler."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.bayes.compat import convergence

MOST_R_HAT = 1.01
LEAST_ESS = 400
COLUMNS = ("r_hat", "ess_bulk", "ess_tail")


@dataclass(frozen=True)
class Diagnostics:
    """Whether the draws can stand for the posterior. It does not say that the model is right.

    Attributes
    ----------
    ok : bool
        True only if R̂ ≤ 1.01, bulk and tail ESS ≥ 400, and no transition diverged.
    problems : list of str
        Each failed check, with its figure and what to try.
    r_hat, ess_bulk, ess_tail : float
        The worst over all parameters.
    divergences : int
    """

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    problems: list[str]

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    @property
    def _figures(self) -> str:
        return (
            f"largest R-hat {self.r_hat:.3f}, smallest bulk ESS {self.ess_bulk:.0f} and tail ESS "
            f"{self.ess_tail:.0f}, {self.divergences} divergence{'s' * (self.divergences != 1)}"
        )

    def __str__(self) -> str:
        return f"Sampling {'passed' if self.ok else 'FAILED'} its checks: {self._figures}."


def convergence_table(values: Mapping[str, Floats], chains: int) -> pd.DataFrame:
    """R̂ and ESS by label, from draws that are laid out chain after chain."""
    rows = [convergence(draws.reshape(chains, -1)) for draws in values.values()]
    return pd.DataFrame(rows, list(values), list(COLUMNS))


def diagnose(table: pd.DataFrame, diverging: np.ndarray) -> Diagnostics:
    """Judge a table of R̂ and ESS, and the divergences ``(chains, draws)``."""
    problems, divergences = [], int(diverging.sum())
    r_hat = table.r_hat.max(skipna=False)
    bulk, tail = table.ess_bulk.min(skipna=False), table.ess_tail.min(skipna=False)
    if np.isnan(r_hat):
        problems.append(
            "R-hat cannot be computed: it needs several chains that move. Use chains=4 and "
            "draws=1000."
        )
    elif r_hat > MOST_R_HAT:
        problems.append(
            f"The chains disagree: R-hat is {r_hat:.3f} for {table.r_hat.idxmax()}, above "
            f"{MOST_R_HAT}. Try more draws and tune, firmer priors, or fewer terms (signs=)."
        )
    for name, least in (("bulk", bulk), ("tail", tail)):
        if not least >= LEAST_ESS:
            problems.append(
                f"Too few effective draws: {name} ESS is {least:.0f} for "
                f"{table[f'ess_{name}'].fillna(0).idxmin()}, below {LEAST_ESS}. Try more draws."
            )
    if divergences:
        problems.append(
            f"{divergences} of {diverging.size} transitions diverged, so part of the posterior "
            "may be missing. Try firmer priors, another noise model, or fewer terms (signs=)."
        )
    return Diagnostics(float(r_hat), float(bulk), float(tail), divergences, problems)
