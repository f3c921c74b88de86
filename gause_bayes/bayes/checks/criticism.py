"""Checks of the model against the data, which hold whether or not the sampling went well."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gause_bayes.base.arrays import Floats, evenly
from gause_bayes.base.errors import DataError
from gause_bayes.base.findings import Finding
from gause_bayes.bayes.checks.sensitivity import against_priors, led_by_priors
from gause_bayes.bayes.draws import Draws
from gause_bayes.bayes.search.choice import Resolved, mode_likelihood, resolve
from gause_bayes.checks.findings import Findings, note, warning
from gause_bayes.checks.identifiability import blind_spots
from gause_bayes.checks.latent import MixedModel, mixed_model
from gause_bayes.checks.linearisation import linearise
from gause_bayes.checks.lotka_volterra import contradicted
from gause_bayes.checks.pooling import check_pooling
from gause_bayes.checks.residuals import check_residuals, noiseless
from gause_bayes.checks.series import absent_species, flat_series
from gause_bayes.checks.shocks import check_shocks
from gause_bayes.checks.stiffness import stiffness
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.model.model import FREE
from gause_bayes.model.noise import FAMILY_NAMES, READS
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.prediction.trajectories import trajectories
from gause_bayes.problem.priors import PriorInForce
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import TEXTBOOK, Row

_DRAWS = 100
#: With more fixed signs, a search with all of them freed costs about as much as the fit.
_MOST_SIGNS = 200


def check_model(
    problem: Problem,
    priors: Sequence[PriorInForce],
    draws: Draws,
    rng: np.random.Generator,
    resolved: Resolved | None,
) -> Findings:
    """Every check of a posterior against its data and its priors."""
    parameters, led = draws.parameters, None
    # With its shocks, a curve would follow even the noise of a blank.
    some = replace(parameters.take(evenly(len(parameters), _DRAWS)), shock=None)
    findings = flat_series(problem, np.median(trajectories(problem.design, some), axis=0))
    if not draws.other_likelihood:
        mixed = mixed_model(problem, priors, parameters)
        mixed = mixed if mixed and mixed.is_quick else None
        findings += _check_fit(problem, parameters, mixed, rng, resolved)
        led = led_by_priors(problem, priors, parameters, mixed)
    blind = blind_spots(problem, draws.parameters)
    findings += stiffness(problem, draws.parameters) + blind
    explained = blind.unknown if problem.model.equations else ()
    findings += against_priors(problem, priors, parameters, led, explained)
    return findings + absent_species(problem.data, problem.design.system)


def _check_fit(
    problem: Problem,
    draws: Parameters,
    mixed: MixedModel | None,
    rng: np.random.Generator,
    resolved: Resolved | None,
) -> Findings:
    """Notes and warnings from the residuals, and warnings of signs that the data contradict.

    ``resolved`` saves a search of the problem, if there has been one.
    """
    some, model = draws.take(slice(None, None, max(1, len(draws) // _DRAWS))), problem.model
    counts, linear = expected_counts(problem, some), None
    if noiseless(problem, counts.counts):
        text = "The counts have almost no noise: the intervals show only the solver's error."
        return warning(Finding("no_noise", text, "Fit the raw counts, or simulate with noise."))
    residuals = np.nan_to_num(counts.residuals(rng))
    findings = _too_wide(problem, residuals)
    if model.has_shocks or model.replicates == "different":
        findings += check_pooling(problem, some.median())
    if mixed and model.has_shocks and (hidden := check_shocks(mixed, rng)):
        return hidden + findings
    if not model.has_shocks and draws.sigma_by_culture is None:
        best = np.argmax(np.nan_to_num(counts.log_likelihood().sum(axis=1), nan=-np.inf))
        linear = linearise(problem, some.take([best]), by_adjoints=True)
    findings = check_residuals(problem, residuals, linear) + findings
    # Freed self-limitation would only blow up, and a K that is fixed or varies needs its r > 0.
    table = problem.table
    needed = {i for row in table.rows if row.group in TEXTBOOK and row.fixed for i in row.index}
    needed |= {one.row.species for one in table.variation.varied if one.row.group in TEXTBOOK}
    signed = [
        term
        for term, governing in zip(table.terms, table.governing, strict=True)
        if term.rate
        and not (term.own or term.sign == FREE or governing.fixed)
        and not (term.group == "r" and term.species in needed)
    ]
    pressed = any(np.abs(row.of(draws)).mean() < 2.5 * row.of(draws).std() for row in signed)
    if len(signed) > _MOST_SIGNS and (pressed or findings.warnings):
        text = (
            f"The {len(signed)} fixed signs were not tested against the data, which would take a "
            "second fit."
        )
        remedy = "To test them, fit kind='free' too, and cross-validate both."
        findings += note(Finding("signs_untested", text, remedy, count=len(signed)))
    elif signed and (pressed or findings.warnings):
        findings += _sign_warnings(problem, signed, rng, resolved)
    return findings


def _too_wide(problem: Problem, residuals: Floats) -> Findings:
    """Warnings of residuals that are wider than count noise, or the known errors, allow."""
    likelihood, findings = problem.likelihood, Findings()
    known, codes = ~np.isnan(likelihood.known), np.unique(likelihood.family[likelihood.whole])
    shocks = "" if problem.model.has_shocks else "process_noise=True, or "
    for_reads = f"Try {shocks}noise={{'shares': 'lognormal'}}"
    for entries, what, remedy in (
        (
            known,
            "the known errors allow",
            "Read the table without sd=, to have the noise estimated",
        ),
        *(
            (
                likelihood.family == code,
                f"{FAMILY_NAMES[code]} noise allows",
                for_reads if code == READS else "Try noise='negative_binomial' or 'sqrt'",
            )
            for code in codes
        ),
    ):
        if entries.any():
            spread = np.median(np.sqrt(np.mean(residuals[:, entries] ** 2, axis=1)))
            if spread > 1.2 + 3 / np.sqrt(2 * entries.sum()):
                text = (
                    f"The model does not fit: its residuals are {spread:.1f} times as wide as "
                    f"{what}, so the intervals are too narrow."
                )
                findings += warning(
                    Finding("overdispersed", text, f"{remedy}.", ratio=float(spread))
                )
    return findings


def _sign_warnings(
    problem: Problem, signed: list[Row], rng: np.random.Generator, resolved: Resolved | None
) -> Findings:
    signs = {**problem.model.signs, **{str(row.label): "free" for row in signed}}
    try:
        resolved = resolved or resolve(problem.data, problem.model, rng)
        freed = resolve(problem.data, replace(problem.model, signs=signs, priors={}), rng)
    except DataError:
        return Findings()
    mode = freed.optima[0].parameters(freed.target)
    flipped = [str(row.label) for row in signed if row.of(mode)[0] * row.sign < 0]
    return contradicted(flipped, mode_likelihood(freed) - mode_likelihood(resolved))
