"""The priors in force as PyMC variables, which start at the posterior's best optimum."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from scipy import linalg

from gause_bayes.base.arrays import Floats
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.search.hierarchy import LEAST_WEIGHT
from gause_bayes.bayes.search.modes import Mode
from gause_bayes.bayes.variables import DEVIATIONS, free_values, free_variables, prior_blocks
from gause_bayes.equations.parameters import SHRINKAGE
from gause_bayes.problem.priors import PriorInForce, shrunk_priors
from gause_bayes.problem.shrinkage import DEGREES


class Started(SymbolicRandomVariable):
    """A distribution, unchanged but for the point at which samplers start.

    ``initval`` would do the same, but PyMC refuses to compute the log likelihood of a model that
    has one, or to apply ``pm.do`` to it.
    """

    name = "started"
    extended_signature = "(),()->()"
    _print_name = ("Started", "\\operatorname{Started}")

    @classmethod
    def rv_op(cls, distribution: Any, start: Any) -> Any:
        """The variable, from one that ``dist`` made."""
        start = pt.as_tensor(start)
        inner = distribution.type(), start.type()
        return cls(inputs=list(inner), outputs=[inner[0].copy()])(distribution, start)


@_support_point.register(Started)
def _start(op: Started, rv: Any, distribution: Any, start: Any) -> Any:
    return start


@_logprob.register(Started)
def _log_prior(op: Started, values: Any, distribution: Any, start: Any, **_: Any) -> Any:
    return pm.logp(distribution, values[0])


class Stretched(transforms.Transform):
    """The sampler's coordinate counts in units of ``step``.

    PyMC and nutpie jitter every coordinate by ±1. In the log of a rate that is a factor of e, and
    it leaves the chains of cycling data in different optima.
    """

    name = "stretched"
    ndim_supp = 0

    def __init__(self, centre: Floats, step: Floats) -> None:
        self.centre, self.step = centre, step

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.centre) / self.step

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + self.step * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + np.log(self.step)


class Shrunk(transforms.Transform):
    """For deviations: the centred form where the counts are precise, else the non-centred one.

    The counts alone would put each at ``centre``, give or take ``error``. The sampler's coordinate
    is its distance from the mean that it then has under the present sd.
    """

    name = "shrunk"
    ndim_supp = 0

    def __init__(self, centre: Floats, error: Floats) -> None:
        self.centre, self.error = centre, error

    def _mean_and_sd(self, distribution: Any, start: Any) -> tuple[Any, Any]:
        sd = distribution.owner.inputs[-1]
        weight = sd**2 / (sd**2 + self.error**2)
        return weight * self.centre, pt.sqrt(weight) * self.error

    def forward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._mean_and_sd(*inputs)
        return (value - mean) / sd

    def backward(self, value: Any, *inputs: Any) -> Any:
        mean, sd = self._mean_and_sd(*inputs)
        return mean + sd * value

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(self._mean_and_sd(*inputs)[1])


def starting_values(target: Target, mode: Mode) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each free variable at ``mode``, and its deviations there when all else is held still."""
    density, results, step = Density(target.guided(mode.guide), mode.plain), [], 1e-5
    size, shocks = target.dimension, target.dimension - target.size
    for coordinates in np.pad(mode.coordinates, (0, shocks)) + step * np.eye(size + 1, size, k=-1):
        density(coordinates)
        results.append(density.result.copy())
    named = free_values(target.problem, target.priors, target.parameters(np.array(results)))
    values = np.hstack(list(named.values())).T
    jacobian = (values[:, 1:] - values[:, :1]) / step
    # Rows of one size, since the user's units may differ by many powers of ten.
    unit = np.abs(jacobian).max(axis=1).clip(1e-300)
    inverse = np.linalg.pinv(jacobian / unit[:, None])
    precision = np.sum(
        inverse * (linalg.block_diag(mode.precision, np.eye(shocks)) @ inverse), axis=0
    )
    ends = np.cumsum([block.shape[1] for block in named.values()])[:-1]
    deviations = np.split(unit / np.sqrt(precision.clip(1e-2)), ends)
    return {name: block[0] for name, block in named.items()}, dict(
        zip(named, deviations, strict=True)
    )


def add_priors(target: Target, mode: Mode) -> dict[str, Any]:
    """Add the free variables but for the deviations to the open model, and give them by name."""
    (start, deviation), blocks = starting_values(target, mode), prior_blocks(target.priors)
    variables: dict[str, Any] = {}
    named = free_variables(target.problem, target.priors)
    # The shrunk interactions need the terms of their prior.
    for name in sorted(named, key=lambda name: not name.startswith(SHRINKAGE)):
        labels = named[name]
        if name == DEVIATIONS:
            continue
        if name in blocks and target.priors[blocks[name][0]].row.shrunk:
            distribution, bounds = (
                _shrunk_distribution(target, variables),
                np.array([-np.inf, np.inf]),
            )
        elif name in blocks:
            entries = [target.priors[k] for k in blocks[name]]
            distribution, bounds = (
                _distribution(entries),
                np.transpose([(e.shape.lower, e.shape.upper) for e in entries]),
            )
        else:
            distribution, bounds = pm.Normal.dist(shape=len(labels)), np.array([-np.inf, np.inf])
        variables[name] = _add_variable(
            name, labels, distribution, start[name], deviation[name], *bounds
        )
    return variables


def add_deviations(target: Target, mode: Mode, sds: Any) -> Any:
    """Add the random intercepts to the open model, given the variable of each one's sd."""
    start, spread = (named[DEVIATIONS] for named in starting_values(target, mode))
    variation, model = target.problem.table.variation, pm.modelcontext(None)
    best = mode.parameters(target)
    at_peak = np.concatenate([row.of(best) for row in target.problem.table.deviation_sds])
    weight = np.maximum(1 - (spread / at_peak) ** 2, LEAST_WEIGHT)
    model.add_coord(f"{DEVIATIONS}_term", variation.deviation_labels)
    return model.register_rv(
        Started.rv_op(pm.Normal.dist(0.0, sds, shape=len(start)), start),
        DEVIATIONS,
        dims=(f"{DEVIATIONS}_term",),
        default_transform=None,
        transform=Shrunk(start / weight, at_peak * np.sqrt(1 / weight - 1)),
    )


def _shrunk_distribution(target: Target, variables: dict[str, Any]) -> Any:
    """The prior of the shrunk interactions, from the ``variables`` of its terms."""
    terms = {
        k: variables[name][place]
        for name, entries in prior_blocks(target.priors).items()
        if name.startswith(SHRINKAGE)
        for place, k in enumerate(entries)
    }
    centres, scales = shrunk_priors(target.problem, pt.stack([terms[k] for k in sorted(terms)]), pt)
    return pm.StudentT.dist(nu=DEGREES, mu=centres, sigma=scales, shape=len(target.problem.shrunk))


def _distribution(entries: list[PriorInForce]) -> Any:
    """PyMC's distribution of that name, cut off at 0 if it is of magnitudes and reaches below."""
    prior, lower = entries[0].prior, np.array([entry.shape.lower for entry in entries])
    params = {key: np.array([e.prior.params[key] for e in entries], float) for key in prior.params}
    cut = entries[0].cut
    if cut and prior.name in ("TruncatedNormal", "Uniform"):
        params["lower"], cut = lower, False
    distribution = getattr(pm, prior.name).dist(**params, shape=len(entries))
    return pm.Truncated.dist(distribution, lower=lower, shape=len(entries)) if cut else distribution


def _add_variable(
    name: str,
    labels: Any,
    distribution: Any,
    start: Floats,
    deviation: Floats,
    lower: Any,
    upper: Any,
) -> Any:
    """Add a vector to the open model. The same of its bounds are finite for every entry."""
    below, above, to_line = np.isfinite(lower).all(), np.isfinite(upper).all(), None
    centre, step = start, deviation
    if below or above:
        # An optimum may press against a bound, where the transform has no value.
        margin = 1e-3 * (upper - lower if below and above else np.abs(lower if below else upper))
        margin = np.minimum(margin, 0.1 * deviation)
        start = start.clip(lower + margin, upper - margin)
        gaps = [gap for gap in (start - lower, upper - start) if np.isfinite(gap).all()]
        centre = np.log(gaps[0] / gaps[1] if below and above else gaps[0])
        step = np.minimum(deviation * sum(1 / gap for gap in gaps), 1.0)
        if above or np.any(lower):
            to_line = transforms.Interval(bounds_fn=_Bounds(lower, upper))
        else:
            to_line = transforms.log
    model = pm.modelcontext(None)
    model.add_coord(f"{name}_term", labels)
    return model.register_rv(
        Started.rv_op(distribution, start),
        name,
        dims=(f"{name}_term",),
        default_transform=to_line,
        transform=Stretched(centre, step),
    )


@dataclass(frozen=True, eq=False)
class _Bounds:
    """Fixed bounds for PyMC's interval transform, which takes vectors only from a function."""

    lower: Floats
    upper: Floats

    def __call__(self, *inputs: Any) -> tuple[Any, ...]:
        ends = self.lower, self.upper
        return tuple(pt.as_tensor(end) if np.isfinite(end).all() else None for end in ends)
