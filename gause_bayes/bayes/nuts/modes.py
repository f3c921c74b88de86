"""Rival optima: which of them chains cannot cross between, and what to say of those."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gause_bayes.bayes.density.target import Target
from gause_bayes.bayes.nuts.chains import Chains
from gause_bayes.bayes.nuts.runs import Settings
from gause_bayes.bayes.search.optima import Peak

#: An optimum with this share of the weight is reported; with the second, it gets chains.
REPORTED, SAMPLED = 0.02, 0.1
_MOST_RIVALS = 3


@dataclass(frozen=True, eq=False)
class Mode:
    """An optimum, its estimated share of the posterior, and the chains that explored it."""

    optimum: Peak
    share: float
    chains: Chains


def separate_modes(
    main: Chains, optima: list[Peak], scout: Settings, cores: int, rng: np.random.Generator
) -> list[Mode]:
    """The best optimum, which ``main`` explored, then the weighty rivals that lie apart from it.

    A rival lies apart if the main chains did not reach it, and chains started at it stay there.
    """
    shares = special.softmax([optimum.log_mass for optimum in optima])
    modes = [Mode(optima[0], shares[0], main)]
    for rival, share in list(zip(optima, shares, strict=True))[1 : 1 + _MOST_RIVALS]:
        if share < REPORTED or any(_nearer(mode.chains, rival, mode.optimum) for mode in modes):
            continue
        chains = Chains.at(main.target, rival, 2).advance(scout, cores, rng)[0]
        if not any(_nearer(chains, mode.optimum, rival) for mode in modes):
            modes.append(Mode(rival, share, chains))
    return modes


def _nearer(chains: Chains, there: Peak, home: Peak) -> bool:
    """Whether the chains spent any time to speak of nearer ``there`` than ``home``."""
    points = chains.pooled
    return bool(np.mean(there.log_density(points) > home.log_density(points)) > 0.01)


def allot_chains(modes: list[Mode], count: int) -> list[int]:
    """How many of ``count`` chains each mode gets."""
    allotted = [count]
    for mode in modes[1:]:
        wanted = max(1, round(mode.share * count)) if mode.share >= SAMPLED else 0
        allotted.append(min(wanted, allotted[0] - 1))
        allotted[0] -= allotted[-1]
    return allotted


def describe_modes(target: Target, modes: list[Mode], allotted: list[int]) -> str:
    """A warning that names the modes by the term in which they differ most."""
    terms = target.problem.table.estimated[: target.problem.table.rates or None]
    gap = np.abs(modes[0].optimum.point - modes[1].optimum.point)
    term = terms[int(np.argmax((gap / modes[0].chains.pooled.std(axis=0))[: len(terms)]))]
    places = []
    for mode in modes:
        value = term.of(mode.optimum.parameters(target))[0]
        places.append(f"{value:.3g} (roughly {mode.share:.0%} of the weight)")
    covered = (
        "Each has chains of its own, so the intervals span them, with uncertain weights"
        if all(allotted)
        else f"The intervals describe only {'the first' if not any(allotted[1:]) else 'some'}"
    )
    return (
        f"Several distinct optima (modes) fit about equally well: {term.label} is near "
        f"{' or '.join(places)}. {covered}. More counts, or priors that say which is plausible, "
        "would settle it."
    )
