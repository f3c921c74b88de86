"""The observation models of ``model.noise`` as one PyMC random variable."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random import basic as random
from pytensor.tensor.random.utils import normalize_size_param

from gause_bayes.experiment.likelihood import LOWEST_LOG, Likelihood


class Abundance(SymbolicRandomVariable):
    """Counts, given the log of their expected value, ``sigma``, and the fields of a ``Likelihood``.

    PyMC's own count distributions take the mean itself, and reject a zero once that underflows,
    as it does for a species that has died out.
    """

    name = "abundance"
    extended_signature = "[rng],[size],(),(),(),(),(),(),(),()->[rng],()"
    _print_name = ("Abundance", "\\operatorname{Abundance}")

    @classmethod
    def rv_op(cls, x: Any, sigma: Any, *how: Any, size: Any, rng: Any = None) -> Any:
        """The variable."""
        given: list[Any] = [pt.as_tensor(value) for value in (x, sigma, *how)]
        size = normalize_size_param(size)
        rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
        inner = [value.type() for value in (rng, size, *given)]
        generator = _Generator(inner[0])
        counts = _likelihood(given[2:]).draw(pt.exp(_finite(inner[2])), inner[3], generator, pt)
        counts = pt.specify_shape(counts, given[2].type.shape)
        return cls(inputs=inner, outputs=[generator.state, counts])(rng, size, *given)


def fields_of(likelihood: Likelihood) -> list[Any]:
    """A ``Likelihood`` as constants of the graph, which outlast any copying of a model."""
    return [getattr(likelihood, field.name) for field in fields(likelihood)]


def _likelihood(constants: Sequence[Any]) -> Likelihood:
    return Likelihood(*(constant.data for constant in constants))


def _finite(x: Any) -> Any:
    return pt.switch(pt.eq(x, -np.inf), LOWEST_LOG, x)


class _Generator:
    """The ``rng`` of ``model.noise``: NumPy's methods, each of which advances PyTensor's state."""

    def __init__(self, state: Any) -> None:
        self.state = state

    def __getattr__(self, name: str) -> Any:
        def draw(*parameters: Any, size: Any) -> Any:
            family: Any = {"standard_t": random.t, "gamma": random.GammaRV()}.get(name)
            if name == "standard_t":
                parameters += (0.0, 1.0)
            node = (family or getattr(random, name)).make_node(self.state, size, *parameters)
            self.state, values = node.outputs
            return values

        return draw


@_support_point.register(Abundance)
def _expected(op: Abundance, rv: Any, rng: Any, size: Any, x: Any, *_: Any) -> Any:
    return pt.full_like(rv, pt.exp(x))


@_logprob.register(Abundance)
def _log_likelihood(op: Abundance, values: Any, *inputs: Any, **_: Any) -> Any:
    (counts,), (x, sigma, *how) = values, inputs[2:]
    logp = _likelihood(how).log_likelihood(counts, _finite(x), sigma, pt)
    return pt.switch(pt.isnan(x), -np.inf, logp)
