"""The priors in force as PyMC variables, which start at the posterior's best optimum."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob

from gause_bayes.base.arrays import Floats
from gause_bayes.bayes.density.target import Density, Posterior
from gause_bayes.bayes.search.optima import Optimum
from gause_bayes.model.kinds import FREE
from gause_bayes.problem.priors import TermPrior
from gause_bayes.problem.rows import labelled_values


class Started(SymbolicRandomVariable):
    """A distribution, unchanged but for the point at which samplers start.

    ``initval`` would do the same, but PyMC refuses to compute the log likelihood of a model that
    has one, or to apply ``pm.do`` to it.
    """

    name = "started"
    extended_signature = "(),()->()"
    _print_name = ("Started", "\\operatorname{Started}")

    @classmethod
    def rv_op(cls, law: Any, start: Any) -> Any:
        """The variable, from one that ``dist`` made."""
        start = pt.as_tensor(start)
        inner = law.type(), start.type()
        return cls(inputs=list(inner), outputs=[inner[0].copy()])(law, start)


@_support_point.register(Started)
def _start(op: Started, rv: Any, law: Any, start: Any) -> Any:
    return start


@_logprob.register(Started)
def _log_prior(op: Started, values: Any, law: Any, start: Any, **_: Any) -> Any:
    return pm.logp(law, values[0])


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


@dataclass(frozen=True, eq=False)
class Block:
    """Priors of one group and one form, and the vector that holds their values."""

    priors: list[TermPrior]
    variable: Any


def starting_values(posterior: Posterior, optimum: Optimum) -> tuple[Floats, Floats]:
    """The optimum, and each value's deviation there when all the others are held still.

    The values are what each prior is on, then the shocks over their standard deviations.
    """
    problem, size, step = posterior.problem, posterior.size, 1e-5
    density, results = Density(posterior, optimum.plain), []
    for free in optimum.free + step * np.eye(size + 1, size, k=-1):
        density(free)
        results.append(density.result.copy())
    found = posterior.parameters(np.array(results))
    named, columns = labelled_values(problem.data, problem.model, found), []
    for entry in posterior.priors:
        value = named[entry.label] if entry.group in ("K", "alpha") else entry.term.of(found)
        columns.append(value if entry.term.sign == FREE else np.abs(value))
    if found.shock is not None and found.process_sigma is not None:
        cell, species, root_length = shock_layout(posterior)
        spread = found.process_sigma[:, species] * root_length
        columns.extend((found.shock[:, cell, species] / spread).T)
    values = np.array(columns)
    slopes = (values[:, 1:] - values[:, :1]) / step
    # Rows of one size, since the user's units may differ by many powers of ten.
    unit = np.abs(slopes).max(axis=1).clip(1e-300)
    inverse = np.linalg.pinv(slopes / unit[:, None])
    precision = np.sum(inverse * (optimum.precision @ inverse), axis=0)
    return values[:, 0], unit / np.sqrt(precision.clip(1e-2))


def shock_layout(posterior: Posterior) -> tuple[Any, Any, Floats]:
    """Each shock's cell and species, and the root of the cell's length in the user's time."""
    timeline, (segment, species) = posterior.problem.timeline, posterior.target.shock_places.T
    cell = np.searchsorted(timeline.cell_segment, segment)
    return cell, species, np.sqrt(np.diff(timeline.cell_edges)[cell, 0] / posterior.problem.pace)


def add_priors(priors: list[TermPrior], start: Floats, deviation: Floats) -> list[Block]:
    """Add the priors to the open model, as ``r_prior``, ``a_prior``, ``a_prior_2`` and so on.

    A vector for each form, and not a variable for each term, keeps compilation short for many
    species, and keeps the user's names out of the variables' names.
    """
    forms: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for k, entry in enumerate(priors):
        shape, prior = entry.shape, entry.prior
        bounds = shape.lower == 0, np.isfinite(shape.lower), np.isfinite(shape.upper)
        cut = shape.lower > prior._shape.lower
        forms[entry.group, prior.name, frozenset(prior.params), cut, bounds].append(k)
    blocks, seen = [], Counter[str]()
    for (group, *_), places in forms.items():
        seen[group] += 1
        name = f"{group}_prior" + f"_{seen[group]}" * (seen[group] > 1)
        entries = [priors[k] for k in places]
        lower, upper = np.array([(entry.shape.lower, entry.shape.upper) for entry in entries]).T
        labels, law = [entry.label for entry in entries], _law(entries)
        variable = add_variable(name, labels, law, start[places], deviation[places], lower, upper)
        blocks.append(Block(entries, variable))
    return blocks


def _law(entries: list[TermPrior]) -> Any:
    """PyMC's distribution of that name, cut off at 0 if it is of magnitudes and reaches below."""
    prior, lower = entries[0].prior, np.array([entry.shape.lower for entry in entries])
    params = {key: np.array([e.prior.params[key] for e in entries], float) for key in prior.params}
    cut = lower[0] > prior._shape.lower
    if cut and prior.name in ("TruncatedNormal", "Uniform"):
        params["lower"], cut = lower, False
    law = getattr(pm, prior.name).dist(**params, shape=len(entries))
    return pm.Truncated.dist(law, lower=lower, shape=len(entries)) if cut else law


def add_variable(
    name: str,
    labels: Any,
    law: Any,
    start: Floats,
    deviation: Floats,
    lower: Any = -np.inf,
    upper: Any = np.inf,
) -> Any:
    """Add a vector to the open model. The same of its bounds are finite for every entry."""
    below, above, to_line = np.isfinite(lower).all(), np.isfinite(upper).all(), None
    centre, step = start, deviation
    if below or above:
        # An optimum may press against a bound, where the transform has no value.
        margin = 1e-3 * (upper - lower if below and above else np.abs(lower if below else upper))
        margin = np.minimum(margin, 0.1 * deviation)
        start = start.clip(lower + margin, upper - margin)
        gaps = [start - lower] * int(below) + [upper - start] * int(above)
        centre = np.log(gaps[0] / gaps[1] if below and above else gaps[0])
        step = np.minimum(deviation * sum(1 / gap for gap in gaps), 1.0)
        if above or np.any(lower):
            to_line = transforms.Interval(bounds_fn=_Bounds(lower, upper))
        else:
            to_line = transforms.log
    model = pm.modelcontext(None)
    model.add_coord(f"{name}_term", labels)
    return model.register_rv(
        Started.rv_op(law, start),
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
