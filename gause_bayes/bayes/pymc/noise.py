"""The observation models of ``model.noise`` as one PyMC random variable."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random import basic as random
from pytensor.tensor.random.utils import normalize_size_param

from gause_bayes.model.noise import NOISES
from gause_bayes.model.noise.common import Noise
from gause_bayes.problem.measurements import LOWEST_LOG


class Abundance(SymbolicRandomVariable):
    """Counts, given the log of their expected value, ``sigma``, the detection limit and the noise.

    PyMC's own count distributions take the mean itself, and reject a zero once that underflows,
    as it does for a species that has died out.
    """

    name = "abundance"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("Abundance", "\\operatorname{Abundance}")

    @classmethod
    def rv_op(cls, x: Any, sigma: Any, limit: Any, code: Any, *, size: Any, rng: Any = None) -> Any:
        """The variable; ``code`` is the noise's place in ``NOISES``."""
        given: list[Any] = [pt.as_tensor(value) for value in (x, sigma, limit, code)]
        noise, size = _noise(given[-1]), normalize_size_param(size)
        rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
        inner = [value.type() for value in (rng, size, *given)]
        state, inner_size, x, sigma, limit, _ = inner
        generator = _Generator(state, inner_size)
        counts = noise.draw(pt, generator, pt.exp(x), sigma, limit)
        counts = pt.specify_shape(counts, given[0].type.shape) if counts.ndim == 1 else counts
        return cls(inputs=inner, outputs=[generator.state, counts])(rng, size, *given)


def _noise(code: Any) -> Noise:
    return list(NOISES.values())[int(code.data)]


class _Generator:
    """The ``rng`` of ``model.noise``: NumPy's methods, each of which advances PyTensor's state."""

    def __init__(self, state: Any, size: Any) -> None:
        self.state, self._size = state, size

    def __getattr__(self, name: str) -> Any:
        def draw(*parameters: Any, size: Any) -> Any:
            law: Any = {"standard_t": random.t, "gamma": random.GammaRV()}.get(name)
            if name == "standard_t":
                parameters += (0.0, 1.0)
            node = (law or getattr(random, name)).make_node(self.state, self._size, *parameters)
            self.state, values = node.outputs
            return values

        return draw


@_support_point.register(Abundance)
def _expected(op: Abundance, rv: Any, rng: Any, size: Any, x: Any, *_: Any) -> Any:
    return pt.full_like(rv, pt.exp(x))


@_logprob.register(Abundance)
def _log_likelihood(op: Abundance, values: Any, *inputs: Any, **_: Any) -> Any:
    (counts,), (x, sigma, limit, code) = values, inputs[2:]
    x = pt.switch(pt.eq(x, -np.inf), LOWEST_LOG, x)
    found = _noise(code).log_likelihood(pt, counts, x, sigma, limit)
    return pt.switch(pt.isnan(x), -np.inf, found)
