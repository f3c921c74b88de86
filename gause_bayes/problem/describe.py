"""A model in words: its equations, signs, noise and priors, in the user's units."""

from collections.abc import Collection, Mapping

import numpy as np

from gause_bayes.base.labels import label
from gause_bayes.model.kinds import FREE, kind_name, sign_pattern
from gause_bayes.model.model import COUNT_NOISES, KINDS, NOISES, Model
from gause_bayes.model.prior import Prior
from gause_bayes.observations.core import Observations
from gause_bayes.problem.scaling import all_counts, detection_limits

_SIGN_WORDS = {1: "> 0", -1: "< 0", 0: "= 0", FREE: "of either sign", "free": "of either sign"}
_MOST_SPECIES = 4
_MOST_PRIORS = 40


def describe_model(model: Model) -> str:
    """A model that has met no data yet."""
    lines = [*_general_equations(model), *describe_noise(model)]
    lines += [f"  prior: {name} ~ {prior}" for name, prior in model.priors.items()]
    rest = "other priors" if model.priors else "priors"
    lines.append(f"  {rest}: defaults, scaled to the data; printing a fit shows them")
    return "\n".join([f"Model: {kind_name(model)}", *lines])


def _general_equations(model: Model) -> list[str]:
    exceptions = [f"  sign: {name} {_SIGN_WORDS[sign]}" for name, sign in model.signs.items()]
    general = ["  dN_i/dt = N_i (r_i + Σ_j a_ij N_j)", f"  signs: {KINDS[model.kind]}"]
    return general + exceptions


def describe_equations(model: Model, data: Observations) -> list[str]:
    """Lines with each species' equation and the signs of its terms."""
    names, lines = data.species, []
    if len(names) > _MOST_SPECIES:
        return _general_equations(model) + _pulses(model)
    signs, by_sign = sign_pattern(model, names), {1: [], -1: [], FREE: []}  # type: ignore
    for i, name in enumerate(names):
        terms = [(label("r", name), "", signs.r[i])]
        terms += [(label("a", name, by), f" N[{by}]", signs.A[i, j]) for j, by in enumerate(names)]
        rate = " + ".join(term + factor for term, factor, sign in terms if sign) or "0"
        lines.append(f"  dN[{name}]/dt = N[{name}] ({rate})")
        for term, _, sign in terms:
            if sign:
                by_sign[sign].append(term)
    lines += [f"  {', '.join(terms)} {_SIGN_WORDS[s]}" for s, terms in by_sign.items() if terms]
    return lines + _pulses(model)


def _pulses(model: Model) -> list[str]:
    return [
        f"  pulse: {'an estimated amount' if p.amount is None else f'{p.amount:g}'} of {p.species} "
        f"at time {p.time:g}{f' in {p.culture}' if p.culture else ''}"
        for p in model.pulses
    ]


def describe_noise(model: Model, data: Observations | None = None) -> list[str]:
    """Lines on the observation model, the zeros and the process noise."""
    lines = [f"  noise: {model.noise}, {NOISES[model.noise]}"]
    if model.sampled_fraction != 1:
        lines[0] += f", with N the counted {model.sampled_fraction:g} of the culture"
    if data is None:
        lines += _pulses(model)
        if model.detection_limit is not None:
            lines.append(f"  zeros: censored at the detection limit {model.detection_limit}")
    elif model.noise not in COUNT_NOISES:
        zeros, limits = (all_counts(data) == 0).sum(axis=0), detection_limits(data, model)
        lines += [
            f"  zeros: {zeros[i]} of {data.species[i]}, censored at the detection limit "
            f"{limits[i]:.4g}"
            for i in np.flatnonzero(zeros)
        ]
    if model.process_noise:
        lines.append("  process noise: log N takes shocks of variance process_sigma² × time")
    return lines


def describe_priors(priors: Mapping[str, Prior], free: Collection[str]) -> list[str]:
    """Lines with each prior and its central 95%. All but the ``free`` are on magnitudes."""
    lines, width = [], max(map(len, priors), default=0)
    shown = list(priors) if len(priors) <= _MOST_PRIORS else list(priors)[: _MOST_PRIORS // 2]
    for name in shown:
        shape = priors[name]._shape
        cut = ", cut at 0" * (name not in free and shape.lower < 0)
        low, high = (shape._replace(lower=0) if cut else shape).quantile(np.array([0.025, 0.975]))
        lines.append(f"  {name:<{width}} ~ {priors[name]}{cut}, 95% in {low:.3g} to {high:.3g}")
    if len(shown) < len(priors):
        lines.append(f"  and {len(priors) - len(shown)} more, in the fit's .priors")
    return lines
