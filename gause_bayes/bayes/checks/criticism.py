"""Checks of the model against the data, which hold whether or not the sampling went well."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import label
from gause_bayes.bayes.density.target import Posterior
from gause_bayes.bayes.search.choice import Resolved, peak_likelihood, resolve
from gause_bayes.model.kinds import FREE
from gause_bayes.model.model import COUNT_NOISES
from gause_bayes.prediction.counts import Counts, expected_counts
from gause_bayes.problem.parameters import Parameters
from gause_bayes.problem.rows import Term

#: A posterior is nearly its prior if its 10% to 90% range holds this much of the prior's weight.
UNINFORMED = 0.64
#: A median with less of the prior than this beyond it is at odds with that prior.
PRIOR_TAIL = 5e-4
#: Lag-1 correlations of residuals that get a note and a warning, if this many errors from 0.
MILD_STREAK, STREAK, STREAK_ERRORS = 0.4, 0.6, 2.6
#: Signs are contradicted if freeing them gains this much log likelihood, and 1 for each flip.
SIGN_GAIN = 5.0
_DRAWS = 100


def against_priors(
    posterior: Posterior, values: dict[str, Floats]
) -> tuple[tuple[str, ...], list[str]]:
    """The labels that the data hardly inform, and a warning of any that fight their priors."""
    names, uninformed, torn = posterior.problem.data.species, [], []
    for entry in posterior.priors:
        draws = values[entry.label]
        draws = draws if entry.term.sign == FREE else np.abs(draws)
        low, middle, high = entry.shape.share_below(np.quantile(draws, [0.1, 0.5, 0.9]))
        if high - low > UNINFORMED:
            uninformed.append(entry.term.label)
            if entry.term.field == "A":
                i, j = entry.term.index
                uninformed.append(
                    label("K", names[i]) if i == j else label("alpha", names[i], names[j])
                )
        # A noise scale near 0 only says that the counts are precise.
        if middle > 1 - PRIOR_TAIL or (middle < PRIOR_TAIL and entry.group in ("K", "alpha", "N0")):
            torn.append(f"{entry.label} (median {np.median(draws):.3g}, prior {entry.prior})")
    warning = (
        f"The data pull {', '.join(torn[:3])} far into the tail of the prior, which may be holding "
        "the estimate back. Check the prior's units, or widen it with priors=."
    )
    return tuple(name for name in uninformed if name in values), [warning] if torn else []


def check_fit(
    resolved: Resolved, draws: Parameters, rng: np.random.Generator
) -> tuple[list[str], list[str]]:
    """Notes and warnings from the residuals, and warnings of signs that the data contradict."""
    problem = resolved.posterior.problem
    few = draws.take(slice(None, None, max(1, len(draws) // _DRAWS)))
    counts = expected_counts(problem.data, problem.model, few)
    if _noiseless(counts):
        return [], ["The counts have almost no noise: the intervals show only the solver's error."]
    notes, found = _judge_residuals(resolved.posterior, counts, rng)
    fixed = [t for t in problem.terms[: problem.rates] if t.sign != FREE and _between(t)]
    pressed = any(np.abs(t.of(draws)).mean() < 2.5 * t.of(draws).std() for t in fixed)
    if fixed and (pressed or found):
        found += _sign_warnings(resolved, fixed, rng)
    return notes, found


def _between(term: Term) -> bool:
    """Whether it is an ``r`` or an interaction. Freed self-limitation would only blow up."""
    return term.field == "r" or term.index[0] != term.index[1]


def _noiseless(counts: Counts) -> bool:
    return bool(np.median(np.abs(counts.expected - counts.observed)) < 1e-5 * counts.observed.min())


def _judge_residuals(
    posterior: Posterior, counts: Counts, rng: np.random.Generator
) -> tuple[list[str], list[str]]:
    model, frame = posterior.problem.model, posterior.problem.data.to_frame()
    residuals, notes, found = np.nan_to_num(counts.residuals(rng)), [], []
    # Replicates are averaged, so that neighbours are different times of one series.
    means = pd.DataFrame(residuals.T).groupby([frame.culture, frame.species, frame.time]).mean()
    series = np.array(means.index.codes[:2])
    pairs = np.flatnonzero((series[:, 1:] == series[:, :-1]).all(axis=0))
    before, after = means.to_numpy()[pairs], means.to_numpy()[pairs + 1]
    streak = np.median(2 * (before * after).sum(axis=0) / (before**2 + after**2).sum(axis=0))
    beyond_chance = streak > STREAK_ERRORS / np.sqrt(len(pairs))
    remedy = "another kind" if model.process_noise else "process_noise=True, or another kind"
    if beyond_chance and streak > STREAK:
        found.append(
            f"The model does not fit: its residuals run in streaks (lag-1 autocorrelation "
            f"{streak:.2f}), so the intervals are too narrow. Try {remedy}."
        )
    elif beyond_chance and streak > MILD_STREAK:
        notes.append(
            f"Neighbouring residuals are somewhat alike (lag-1 autocorrelation {streak:.2f}), so "
            f"the intervals may be narrow. You could try {remedy}."
        )
    spread = np.median(np.sqrt(np.mean(residuals**2, axis=1)))
    if model.noise in COUNT_NOISES and spread > 1.2 + 3 / np.sqrt(2 * len(frame)):
        found.append(
            f"The model does not fit: its residuals are {spread:.1f} times as wide as "
            f"{model.noise} noise allows, so the intervals are too narrow. Try "
            "noise='negative_binomial' or 'sqrt'."
        )
    return notes, found


def _sign_warnings(resolved: Resolved, fixed: list[Term], rng: np.random.Generator) -> list[str]:
    problem = resolved.posterior.problem
    signs = {**problem.model.signs, **{term.label: "free" for term in fixed}}
    try:
        freed = resolve(problem.data, replace(problem.model, signs=signs, priors={}), rng)
    except DataError:
        return []
    peak = freed.optima[0].parameters(freed.posterior)
    flipped = [term.label for term in fixed if term.of(peak)[0] * term.sign < 0]
    gain = peak_likelihood(freed) - peak_likelihood(resolved)
    if not flipped or gain < SIGN_GAIN + len(flipped):
        return []
    return [
        f"The data contradict the chosen signs: with the opposite sign for {', '.join(flipped)}, "
        f"the log likelihood is {gain:.1f} higher. Check the kind and which species is the prey "
        "(prey=), or try kind='auto' or 'free'."
    ]
