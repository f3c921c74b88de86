"""The prior of every parameter: the user's where given, else a default scaled to the data."""

import math
from dataclasses import dataclass

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import find_label, label
from gause_bayes.model.families import Shape
from gause_bayes.model.kinds import FREE
from gause_bayes.model.prior import Prior
from gause_bayes.problem.defaults import default_prior
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import Term, noise_terms

#: A prior on a magnitude may have this share below 0, which is then cut off.
MOST_NEGATIVE = 0.05


@dataclass(frozen=True)
class TermPrior:
    """The prior that governs one term, in the user's units.

    It is on the term itself, or on its magnitude if the sign is fixed. A prior on ``K[i]`` stands
    in for that of ``a[i,i]``, and one on ``alpha[i,j]`` for that of ``a[i,j]``.
    """

    term: Term
    label: str
    prior: Prior
    given: bool = False  #: by the user

    @property
    def group(self) -> str:
        """The label without its species."""
        return self.label.partition("[")[0]

    @property
    def shape(self) -> Shape:
        """The distribution, held to positive values where it is of a magnitude."""
        shape = self.prior._shape
        return shape if self.term.sign == FREE else shape._replace(lower=max(shape.lower, 0.0))


def priors_in_force(problem: Problem) -> list[TermPrior]:
    """One prior for each of the problem's terms, then one for each of its noise terms."""
    terms = [*problem.terms, *noise_terms(problem.data, problem.model)]
    keys = [_keys(problem, term) for term in terms]
    known = list({key: None for own in keys for key, _ in own})
    given = {}
    for key, prior in problem.model.priors.items():
        # A bare name means every such parameter, and there may be none.
        if "[" in key or key in ("K", "alpha"):
            key = find_label(key, known, "priors")
        given[key] = prior
    found = []
    for column, (term, own) in enumerate(zip(terms, keys, strict=True)):
        chosen = [(key, name) for key, name in own if key in given]
        exact = [key for key, name in chosen if key == name]
        if len(exact) > 1:
            raise DataError(f"The priors of {' and '.join(exact)} govern one term. Keep one.")
        if chosen:
            key, name = chosen[0]
            found.append(_checked(TermPrior(term, name, given[key], given=True)))
        else:
            found.append(TermPrior(term, term.label, default_prior(problem, term, column)))
    return found


def _keys(problem: Problem, term: Term) -> list[tuple[str, str]]:
    """The keys that reach a term, the most specific first, each with the label it then has."""
    names, signs, labels = problem.data.species, problem.signs, [term.label]
    if term.field == "A":
        i, j = term.index
        if i == j and signs.capacity[i]:
            labels.insert(0, label("K", names[i]))
        elif signs.alpha[i, j]:
            labels.insert(0, label("alpha", names[i], names[j]))
    keys = [(name, name) for name in labels]
    if term.field == "N0" and len(problem.data.cultures) > 1:
        keys.append((label("N0", names[term.index[1]]), term.label))
    return keys + [(name.partition("[")[0], name) for name in labels]


def _checked(found: TermPrior) -> TermPrior:
    if found.term.sign != FREE:
        with np.errstate(invalid="ignore"):
            negative = found.prior._shape.share_below(0)
        if negative > MOST_NEGATIVE:
            raise DataError(
                f"The prior of {found.label}, {found.prior}, contradicts its fixed sign: "
                f"{negative:.0%} of it is negative, but it describes a magnitude. Use a positive "
                "one, such as Prior.between(low, high) or a TruncatedNormal with lower=0"
                + (", or set the sign to 'free'." if found.term.field in ("r", "A") else ".")
            )
    elif found.shape.lower >= 0 or found.shape.upper <= 0:
        raise DataError(
            f"The prior of {found.label}, {found.prior}, contradicts its free sign: it allows "
            "only one. Fix the sign with signs=, or use a prior such as Normal."
        )
    if not math.isfinite(found.shape.quantile(0.5)):
        raise DataError(f"The prior of {found.label} has no weight between its bounds. Widen them.")
    return found
