"""Draws of a posterior, whichever sampler or file they come from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Bools
from gause_bayes.experiment.parameters import BY_CULTURE, Parameters, variables
from gause_bayes.problem.problem import Problem

#: Who sampled: ``fit_bayes`` with either sampler, or the user, from a model of their own.
NUTPIE, PYMC, USER = "nutpie", "pymc", "user"


@dataclass(frozen=True, eq=False)
class Draws:
    """Named arrays, the sampler's statistics, and whatever else came with them."""

    parameters: Parameters  #: chain after chain
    statistics: Mapping[str, np.ndarray]  #: each (chains, draws); ``diverging`` is always there
    sampler: str
    #: ArviZ's attributes, such as ``sampling_time``.
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: ArviZ's groups that came with the draws, as xarray data sets. They are never made again.
    groups: Mapping[str, Any] = field(default_factory=dict)

    @property
    def diverging(self) -> Bools:
        """``(chains, draws)``."""
        return np.asarray(self.statistics["diverging"], dtype=bool)

    @property
    def other_likelihood(self) -> bool:
        """Whether the user's model explained the counts without our variable ``abundance``."""
        observed = self.groups.get("observed_data")
        return observed is not None and "abundance" not in observed


def read_draws(problem: Problem, groups: Mapping[str, Any], sampler: str) -> Draws:
    """The draws in ArviZ's ``groups``, whose ``posterior`` has the problem's variables."""
    posterior = groups["posterior"]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    arrays, named = {}, field_variables(problem)
    for name, each in draw_shapes(problem).items():
        values = np.zeros((*shape, *each))
        if name in named:
            variable, dims = named[name]
            values = posterior[variable].transpose("chain", "draw", *dims).to_numpy()
            if values.shape != (*shape, *each):  # The compiled solver trusts these shapes.
                raise ValueError(f"{variable} has the shape {values.shape[2:]} and not {each}")
        arrays[name] = np.array(values, dtype=float, order="C").reshape(math.prod(shape), *each)
    statistics = {
        str(name): values.to_numpy()
        for name, values in groups.get("sample_stats", {}).items()
        if values.dims == ("chain", "draw")
    }
    statistics.setdefault("diverging", np.zeros(shape, dtype=bool))
    return Draws(Parameters.of(arrays), statistics, sampler, dict(posterior.attrs), groups)


def field_variables(problem: Problem) -> dict[str, tuple[str, tuple[str, ...]]]:
    """The variable and dimensions of each field of ``Parameters`` that has values to show."""
    unused = ("r", "A", BY_CULTURE["r"], BY_CULTURE["A"]) if problem.model.equations else ()
    shapes = draw_shapes(problem)
    return {
        name: variable
        for name, variable in variables(problem.design.pooled).items()
        if math.prod(shapes.get(name, [0])) and name not in unused
    }


def draw_shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    """The shape of one draw of each field of ``Parameters``, those without rows included."""
    shapes, variation = dict(problem.table.shapes), problem.table.variation
    if variation.deviations:
        shapes["deviation"] = (len(variation.deviations),)
    for name in variation.recipes.keys() & BY_CULTURE.keys():
        shapes[BY_CULTURE[name]] = len(variation.cultures), *shapes[name]
    if problem.model.has_shocks:
        shapes["shock"] = len(problem.timeline.cells.end), len(problem.data.species)
    return shapes
