"""Fit Lotka–Volterra models to population counts, by least squares and by Bayes.

The public names are listed in ``__init__.pyi``. Each is imported on first use, so that reading a
table does not pay for the sampler.
"""

import lazy_loader

from gause_bayes.base.signatures import shorten as _shorten

__version__ = "0.3.0"
_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    globals()[name] = _import(name)
    # An import may also bring in public modules, which Python then finds without this function.
    for public in globals().keys() & __all__:
        _shorten(globals()[public])
    return globals()[name]
