"""How a fit with one estimate and standard errors is laid out in a file.

Each name on the left of a table is part of the file format (docs/saving.md), and never changes.
The name on the right is the fit's field, which may.

Arrays run along ``parameter`` unless other dimensions are given.

- All methods: the attribute ``labels``, in JSON, names the rows. ``covariance_root`` times its
  transpose is the covariance of the first of them: ``r``, ``a``, any ``h``, ``q``, log ``theta``
  and ``lag``, the logs of ``N0`` and of estimated pulses, and any effects.
- ``least_squares``: ``allowed_range`` is the range that the sign allows, and ``log_interval`` says
  whether the interval is symmetric in the logarithm. ``profile_value`` and ``profile_tau`` hold
  each profile, below and above the estimate, or NaN if none was traced.
- ``regression``: ``per_capita_growth`` was regressed on ``lagged_abundance``.
- ``gause``: ``working_index`` has the positions of the culture and the species, and
  ``working_value`` the time, abundance, slope and alpha.
- ``gauser`` has no covariance: ``covariance_root`` is one 0.
"""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gause_bayes.fits.fit import Fit
from gause_bayes.fits.gause import GauseFit
from gause_bayes.fits.least_squares import LeastSquaresFit
from gause_bayes.fits.regression import RegressionFit
from gause_bayes.fits.wrapped import WrapperFit
from gause_bayes.problem.parameters import VARIABLES, Parameters, variables
from gause_bayes.problem.problem import curve_problem
from gause_bayes.storage.netcdf import Group, Variable

Arrays = Mapping[str, tuple[str, tuple[str, ...]]]


class Layout(NamedTuple):
    """What one method adds to the group ``estimates``."""

    kind: type[Fit]
    attrs: Mapping[str, tuple[str, Callable[[Any], Any]]]  #: field and type
    arrays: Arrays  #: field and dimensions


_ROW = ("parameter",)
_SHARED: Arrays = {
    "estimate": ("estimates", _ROW),
    "sd": ("sd", _ROW),
    "degrees_of_freedom": ("dof", _ROW),
    "undetermined": ("undetermined", _ROW),
    "covariance_root": ("spread", ("term", "direction")),
}
_SEARCH = {"objective": ("objective", float), "converged": ("converged", bool)}
LAYOUTS = {
    "least_squares": Layout(
        LeastSquaresFit,
        {
            **_SEARCH,
            "starts": ("starts", int),
            "starts_at_optimum": ("hits", int),
            "intervals": ("intervals", str),
        },
        {
            "on_boundary": ("boundary", _ROW),
            "allowed_range": ("allowed", ("parameter", "side")),
            "log_interval": ("logged", _ROW),
            "profile_value": ("profile_values", ("parameter", "side", "profile_point")),
            "profile_tau": ("profile_taus", ("parameter", "side", "profile_point")),
        },
    ),
    "regression": Layout(
        RegressionFit,
        {},
        {
            "per_capita_growth": ("growth", ("step", "species")),
            "lagged_abundance": ("lagged", ("step", "species")),
            "wrong_sign": ("wrong_sign", _ROW),
        },
    ),
    "gause": Layout(
        GauseFit,
        {"first_stage": ("growth", str), "differences": ("differences", str)},
        {
            "working_index": ("point_place", ("point", "index_column")),
            "working_value": ("point_values", ("point", "value_column")),
        },
    ),
    "gauser": Layout(WrapperFit, _SEARCH, {}),
}


def classical_groups(fit: Any, method: str) -> dict[str, Group]:
    """The groups ``estimates`` and ``curve``."""
    layout, attrs = LAYOUTS[method], {"labels": json.dumps(fit.labels)}
    for name, (field, kind) in layout.attrs.items():
        # netCDF has no type for true and false.
        attrs[name] = (int if kind is bool else kind)(getattr(fit, field))  # type: ignore[assignment]
    estimates = {
        name: Variable(dims, getattr(fit, field))
        for name, (field, dims) in {**_SHARED, **layout.arrays}.items()
    }
    named = variables(fit.record.problem.design.pooled)
    curve = {
        named[field][0]: Variable(named[field][1], values[0])
        for field, values in fit.parameters.arrays().items()
        if values.size
    }
    return {"estimates": Group(estimates, attrs), "curve": Group(curve)}


def read_classical(groups: Mapping[str, Group], method: str, common: Mapping[str, Any]) -> Fit:
    """The inverse of :func:`classical_groups`. ``common`` holds the fields of every fit."""
    layout, estimates, curve = LAYOUTS[method], groups["estimates"], groups["curve"]
    point, table = {}, curve_problem(common["data"], common["model"]).table
    for field, shape in table.shapes.items():
        point[field] = (
            curve[VARIABLES[field][0]][None] if math.prod(shape) else np.zeros((1, *shape))
        )
        if point[field].shape[1:] != shape:  # The compiled solver trusts these shapes.
            raise ValueError("the estimates do not match the counts")
    fields = {
        "parameters": table.variation.completed(Parameters(**point)),
        "labels": tuple(json.loads(estimates.attrs["labels"])),
        **{field: kind(estimates.attrs[name]) for name, (field, kind) in layout.attrs.items()},
        **{field: estimates[name] for name, (field, _) in {**_SHARED, **layout.arrays}.items()},
    }
    return layout.kind(**common, **fields)
