"""The verdict on a run of the sampler."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import counted
from gause_bayes.base.progress import stage
from gause_bayes.bayes.compat import convergence
from gause_bayes.bayes.draws import Draws
from gause_bayes.problem.priors import shock_layout
from gause_bayes.problem.problem import Problem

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
        Each failed check, with its figure and what to try. If the sampler gave up, the fit's
        warnings say what to try.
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

    def __str__(self) -> str:
        return f"Sampling {'passed' if self.ok else 'FAILED'} its checks: {figures_of(self)}."


def figures_of(verdict: Diagnostics) -> str:
    """The figures of a verdict, as part of a sentence."""
    return (
        f"largest R-hat {verdict.r_hat:.3f}, smallest bulk ESS {verdict.ess_bulk:.0f} and tail ESS "
        f"{verdict.ess_tail:.0f}, {counted(verdict.divergences, 'divergence')}"
    )


@dataclass(frozen=True, eq=False)
class Sample:
    """A sampler's last run, the verdict on it, and what the sampler has to say."""

    draws: Draws
    convergence: Floats  #: (rows of the summary, ``COLUMNS``)
    diagnostics: Diagnostics
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def judge(problem: Problem, draws: Draws, others: Mapping[str, Floats] | None = None) -> Sample:
    """Check the rows of the summary, any shocks and deviations, and the ``others`` by name."""
    named = [(str(label), v) for label, v in problem.table.values(draws.parameters).items()]
    rows = len(named)
    if draws.parameters.shock is not None:
        cell, species, _ = shock_layout(problem)
        shocks = draws.parameters.shock[:, cell, species].T
        named += [(f"shock {k + 1}", shock) for k, shock in enumerate(shocks)]
    if draws.parameters.deviation is not None:
        labels = problem.table.variation.deviation_labels
        named += zip(labels, draws.parameters.deviation.T, strict=True)
    named += (others or {}).items()
    figures = []
    with stage(total=len(named)) as bar:
        for _, values in named:
            figures.append(convergence(values.reshape(draws.diverging.shape)))
            bar.advance()
    table = pd.DataFrame(figures, [name for name, _ in named], list(COLUMNS))
    return Sample(draws, table.to_numpy()[:rows], diagnose(table, draws.diverging))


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


def given_up(sample: Sample, reason: str) -> Sample:
    """A sample with the ``reason`` why more would be in vain, in place of each check's advice."""
    findings = [text.rsplit(" Try ", 1)[0] for text in sample.diagnostics.problems]
    verdict = replace(sample.diagnostics, problems=findings)
    return replace(sample, diagnostics=verdict, warnings=(*sample.warnings, reason))
