"""Whether a curve's residuals look like noise."""

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import some_of
from gause_bayes.base.findings import Finding
from gause_bayes.checks.findings import Findings, note, warning
from gause_bayes.checks.linearisation import (
    Linearisation,
    autocorrelation,
    linearise,
    rms_by_column,
    variance_inflation,
)
from gause_bayes.checks.lotka_volterra import (
    late_starters,
    other_forms,
    pressed_signs,
    saturation,
)
from gause_bayes.checks.pooling import Disagreement, disagreement
from gause_bayes.checks.series import declines
from gause_bayes.checks.stiffness import stiffness
from gause_bayes.classical.scatter.curves import Allowances
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import AUTO, Model
from gause_bayes.prediction.counts import fitted_counts
from gause_bayes.problem.problem import Problem

#: Lag-1 correlations of residuals that get a note and a warning, if this many errors from 0.
_MILD, _STRONG, _ERRORS = 0.4, 0.6, 2.6
#: A blank must be this many standard errors above 0, and this share of the smallest count.
BLANK_ERRORS, BLANK_SHARE = 4.0, 0.3
#: Twice the gain in log likelihood from process noise, that chance gives 1 time in 40 and in 200.
SOME_SHOCKS, CLEAR_SHOCKS = 3.84, 6.63
#: Clear process noise gets a warning if it widens the rates' intervals this many times.
TOO_NARROW = 2.0
_MOST_COUNTS = 800
#: Intervals that allow for nothing that their curves lack.
BARE = Allowances(False, False, False)


def noiseless(problem: Problem, fitted: Floats) -> bool:
    """Whether the errors of the ``fitted`` counts are only those of the solver."""
    counts = problem.measurements.value
    return bool(np.median(np.abs(fitted - counts)) < 1e-5 * counts[counts > 0].min())


def plain_residuals(problem: Problem, fitted: Floats) -> Floats:
    """The errors of the ``fitted`` counts, each over its species' RMS error: ``(1, counts)``."""
    measured = problem.measurements
    errors = np.nan_to_num(measured.value - fitted, posinf=0, neginf=0)
    if not np.isnan(measured.sd).any():
        errors = errors / measured.sd
    return (errors / rms_by_column(errors, measured.column))[None]


def clear_autocorrelation(problem: Problem, residuals: Floats) -> float:
    """The lag-1 autocorrelation of ``residuals (draws, counts)``, or 0 if chance could give it."""
    frame = problem.frame().reset_index()
    # Replicates are averaged, so that neighbours are different times of one series.
    means = pd.DataFrame(residuals.T).groupby([frame.culture, frame.species, frame.time]).mean()
    series = np.array(means.index.codes[:2])
    pairs = np.flatnonzero((series[:, 1:] == series[:, :-1]).all(axis=0))
    before, after = means.to_numpy()[pairs], means.to_numpy()[pairs + 1]
    correlation = np.median(
        2 * (before * after).sum(axis=0) / ((before**2 + after**2).sum(axis=0) + 1e-300)
    )
    return float(correlation) if correlation * np.sqrt(len(pairs)) > _ERRORS else 0.0


def check_residuals(
    problem: Problem, residuals: Floats, linear: Linearisation | None, allowed: Allowances = BARE
) -> Findings:
    """Whether the cultures disagree, and what else is wrong with ``residuals (draws, counts)``.

    ``allowed`` says what the fit's intervals allow for, though its curves do not have it.
    """
    findings, complete = Disagreement()
    if linear is not None:
        # A posterior's own differences between cultures leave none in its residuals.
        if problem.model.replicates != "different":
            findings, complete = disagreement(linear, allowed=allowed.differing_cultures)
        findings += saturation(linear)
    if complete:
        return findings
    return findings + _pattern(problem, residuals, linear, allowed.process_noise)


def _pattern(
    problem: Problem, residuals: Floats, linear: Linearisation | None, allowed: bool
) -> Findings:
    """At most one finding about a pattern in the residuals: the gravest and most specific."""
    if (findings := declines(problem)).warnings:
        return findings
    if linear is not None and (findings := blanks(linear)).warnings:
        return findings
    correlation = clear_autocorrelation(problem, residuals)
    remedy = "other equations" if problem.model.equations else "another kind"
    if not problem.model.has_shocks:
        remedy = f"{with_process_noise(problem.model)}, or {remedy}"
    suggestions = [] if problem.model.has_shocks else [{"process_noise": True}]
    figures = {"autocorrelation": correlation, "suggestions": suggestions}
    if correlation > _STRONG:
        harm = "the estimates may be biased" if allowed else "the intervals are too narrow"
        text = (
            f"The model does not fit: its residuals have a lag-1 autocorrelation of "
            f"{correlation:.2f}, so {harm}."
        )
        remedy = f"Try {remedy}.{other_forms(problem)}"
        return warning(Finding("autocorrelated_residuals", text, remedy, **figures))
    if allowed:
        return Findings()
    if linear is not None and (findings := process_noise(linear)) != Findings():
        return findings
    if correlation > _MILD:
        text = (
            f"Neighbouring residuals are somewhat alike (lag-1 autocorrelation {correlation:.2f}), "
            "so the intervals may be narrow."
        )
        return note(Finding("mild_autocorrelation", text, f"You could try {remedy}.", **figures))
    return Findings()


def with_process_noise(model: Model) -> str:
    """The way to fit curves that take shocks, for a remedy."""
    if model.process_noise == AUTO:
        return "gb.fit_bayes, whose curves take process noise"
    return "gb.fit_bayes with process_noise=True"


def check_curve(problem: Problem, estimate: Parameters, allowed: Allowances = BARE) -> Findings:
    """Check the residuals and the signs of a fit that has no noise model."""
    fitted, findings = fitted_counts(problem, estimate)[0], stiffness(problem, estimate)
    if noiseless(problem, fitted):
        return findings
    linear = linearise(problem, estimate)
    findings += check_residuals(problem, plain_residuals(problem, fitted), linear, allowed)
    return findings if linear is None else findings + pressed_signs(linear)


def blanks(linear: Linearisation) -> Findings:
    """A warning if a constant added to some species' counts would explain their residuals.

    A lag looks much the same.
    """
    measured, left, names = linear.problem.measurements, linear.unexplained(linear.residuals), []
    for i, name in enumerate(linear.problem.design.columns):
        if linear.problem.observation_model.baseline[i] is True:
            continue
        smallest = measured.value[measured.column == i].min(initial=np.inf)
        column = linear.unexplained(linear.weights * (linear.column == i))
        size = column @ column
        if smallest > 0 and size > 0:
            blank = column @ left / size
            rest = (left - blank * column)[linear.column == i]
            variance = np.sum((left - blank * column) ** 2) / (linear.dof - 1)
            error = np.sqrt(variance / size * variance_inflation(autocorrelation(rest)))
            if blank > max(BLANK_ERRORS * error, BLANK_SHARE * smallest):
                names.append(name)
    names = names or late_starters(linear)
    return warning(on_a_constant(linear.problem, names)) if names else Findings()


def on_a_constant(problem: Problem, names: list[str]) -> Finding:
    """The finding that these species have a blank or a lag, of which the model has at most one."""
    statement = f"The counts of {some_of(names)} seem to sit on a constant"
    if problem.model.lag or not problem.table.signs.growers.any():
        statement += ", such as a blank that was left in. That biases the rates."
        remedy, suggestions = "Give the model baseline=True.", [{"baseline": True}]
    elif problem.observation_model.baseline[problem.design.columns.index(names[0])] is True:
        statement += " for longer than a blank explains. A lag before growth biases the rates."
        remedy, suggestions = "Give the model lag=True.", [{"lag": True}]
    else:
        statement += ": a blank that was left in, or a lag before growth. Either biases the rates."
        remedy = "Give the model baseline=True for a blank, or lag=True."
        suggestions = [{"baseline": True}, {"lag": True}]
    return Finding("blank", statement, remedy, species=names, suggestions=suggestions)


def process_noise(linear: Linearisation) -> Findings:
    """Whether shocks to the populations would explain the residuals better, by REML.

    A shock is carried forward by the dynamics, so it leaves a pattern that autocorrelation misses.
    """
    entries = np.flatnonzero(
        [row.rate or bool(row.system) for row in linear.problem.table.estimated]
    )
    if len(linear.used) > _MOST_COUNTS or not len(entries):
        return Findings()
    shocks, left = np.nan_to_num(linear.shock_jacobian()), linear.unexplained(linear.residuals)
    patterns, sizes, _ = np.linalg.svd(linear.unexplained(shocks), full_matrices=False)
    if not sizes.max(initial=0) > 0:
        return Findings()
    shares = (left @ patterns) ** 2 / (left @ left)
    # Each row is one ratio of the shocks' variance to the counts'.
    ratios = np.geomspace(0.1, 1e5, 60) / sizes[0] ** 2
    variances = 1 + np.outer(ratios, sizes**2)
    rest = max(1 - shares.sum(), 1e-12) + np.sum(shares / variances, axis=1)
    gains = -np.log(variances).sum(axis=1) - linear.dof * np.log(rest)
    best = int(gains.argmax())
    if gains[best] < SOME_SHOCKS:
        return Findings()
    rates = linear.inverse_curvature[entries] @ linear.jacobian.T
    added = (
        ratios[best] * np.sum((rates @ shocks) ** 2, axis=1) / (np.sum(rates**2, axis=1) + 1e-300)
    )
    wider = np.sqrt(rest[best] * (1 + np.median(added)))
    finding = Finding(
        "process_noise",
        "The counts stray from the curves as they would under process noise, which would make the "
        f"rates' intervals about {wider:.1f} times as wide.",
        f"Try {with_process_noise(linear.problem.model)}.",
        wider=float(wider),
        suggestions=[{"process_noise": True}],
    )
    if gains[best] > CLEAR_SHOCKS and wider > TOO_NARROW:
        return warning(finding)
    return note(finding) if wider > 1.1 else Findings()
