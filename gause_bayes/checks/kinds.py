"""The kind that ``auto`` chooses, for least squares and for Bayes.

Long, noisy cycles drift out of phase with any one curve. Then the best curve of every kind is
nearly flat, and their AICs say nothing of who eats whom. Growth from one count to the next does.
"""

import math
from collections.abc import Sequence

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.findings import Finding
from gause_bayes.checks.findings import Findings, note, warning
from gause_bayes.checks.residuals import clear_autocorrelation, plain_residuals, with_process_noise
from gause_bayes.classical.ols import signed_ridge
from gause_bayes.classical.starts import make_gaps
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import FREE, Model, kind_name
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.problem.problem import Problem

#: Kinds within the first of the best, in AIC, fit about as well. The second leaves no doubt.
CLOSE_AIC, CLEAR_AIC = 4.0, 20.0
#: A curve has lost a species if it explains less than this share of its variance.
FOLLOWED = 0.5


def choose_kind(
    problems: Sequence[Problem], aic: Sequence[float], estimates: Sequence[Parameters]
) -> tuple[int, Findings]:
    """The best candidate, from the AIC and the estimate of each one's best curve."""
    best = _ranked(problems, aic)[0]
    problem, fitted = problems[best], fitted_counts(problems[best], estimates[best])[0]
    if len(problems) == 1 or problem.model.has_shocks or _follows(problem, fitted):
        return _lowest(problems, aic)
    growth = [_growth_aic(candidate) for candidate in problems]
    # Counts that are only noisy have independent residuals, and tell no kind from another.
    correlated = clear_autocorrelation(problem, plain_residuals(problem, fitted)) > 0
    if not correlated and growth[best] - min(growth) < CLEAR_AIC:
        return _lowest(problems, aic)
    best, findings = _lowest(problems, growth)
    statement = (
        f"No kind fits: none has a curve that follows the counts. The choice of "
        f"{kind_name(problems[best].model)} rests on per-capita growth from one count to the next, "
        "and its rates mean little."
    )
    remedy = f"Give that kind to {with_process_noise(problem.model)}."
    return best, findings + warning(Finding("no_kind_fits", statement, remedy))


def kind_chosen(model: Model) -> Finding:
    """The note that tells what ``auto`` chose."""
    return Finding("kind_chosen", f"Kind 'auto' chose {kind_name(model)}.", kind=kind_name(model))


def _growth_aic(problem: Problem) -> float:
    """The AIC of per-capita growth regressed on the abundances, held to the kind's signs."""
    problem = problem.for_curves()
    table, gaps, total = problem.table, make_gaps(problem), 2.0 * problem.table.rates
    for i in range(len(problem.data.species)):
        entries, weights, offset = table.growth(i)
        X, y = gaps.regression(i, weights, offset)
        signed = np.array([table.estimated[k].sign != FREE for k in entries], dtype=bool)
        errors = y - X @ signed_ridge(X, y, signed)
        total += int(np.count_nonzero(gaps.weight[:, i])) * math.log(errors @ errors + 1e-300)
    return float(total)


def _follows(problem: Problem, fitted: Floats) -> bool:
    """Whether the ``fitted`` counts explain much of the variance of every species."""
    measured = problem.measurements
    for i in np.unique(measured.column):
        counts, curve = measured.value[measured.column == i], fitted[measured.column == i]
        if np.mean((counts - curve) ** 2) > (1 - FOLLOWED) * counts.var():
            return False
    return True


def _close(problems: Sequence[Problem]) -> float:
    """The gap in AIC that settles nothing. With few counts to spare, luck makes wider gaps."""
    counts = len(problems[0].measurements)
    terms = max(sum(x.dynamic or x.group == "N0" for x in p.table.estimated) for p in problems)
    return CLOSE_AIC * counts / max(counts - terms, 1)


def _ranked(problems: Sequence[Problem], aic: Sequence[float]) -> list[int]:
    """The candidates, the best first. ``free`` is among them only if it clearly beats the rest."""
    order = np.argsort(aic, kind="stable").tolist()
    named = [k for k in order if problems[k].model.kind != "free"]
    return named if named and aic[named[0]] - aic[order[0]] < _close(problems) else order


def _lowest(problems: Sequence[Problem], aic: Sequence[float]) -> tuple[int, Findings]:
    best, *others = _ranked(problems, aic)
    findings, chosen = note(kind_chosen(problems[best].model)), kind_name(problems[best].model)
    if others and problems[best].model.kind == "free":
        text = f"The data contradict the signs of {kind_name(problems[others[0]].model)}"
        findings += note(Finding("no_named_kind", f"{text}, and of every other named kind."))
    rivals = {kind_name(problems[k].model): float(aic[k] - aic[best]) for k in others}
    if rivals := {name: gap for name, gap in rivals.items() if gap < _close(problems)}:
        listed = " and ".join(f"{name} (AIC {gap:.1f} higher)" for name, gap in rivals.items())
        statement = f"Kind 'auto' chose {chosen}, but {listed} fits about as well."
        remedy = "Name the kind that you mean."
        findings += warning(Finding("kind_unclear", statement, remedy, rivals=rivals))
    return best, findings
