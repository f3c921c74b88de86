"""A fit's draws as ArviZ's groups, with named coordinates and in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gause_bayes.model.kinds import sign_pattern
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.problem.parameters import Parameters

#: For each field of ``Parameters``, its variable and dimensions. ``a[i, j]`` is j's effect on i.
VARIABLES = {
    "r": ("r", ("species",)),
    "A": ("a", ("species", "effect_of")),
    "N0": ("N0", ("culture", "species")),
    "pulse": ("pulse", ("addition",)),
    "sigma": ("sigma", ("species",)),
    "process_sigma": ("process_sigma", ("species",)),
    "shock": ("shock", ("cell", "species")),
}


def make_groups(
    data: Observations,
    model: Model,
    draws: Parameters,
    statistics: Mapping[str, np.ndarray],
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """The groups, for ``draws`` that are laid out chain after chain."""
    shape = statistics["diverging"].shape

    def group(variables: Mapping[str, tuple[tuple[str, ...], Any]], **coords: Any) -> xr.Dataset:
        found = xr.Dataset(
            {
                name: (("chain", "draw", *dims), values.reshape(*shape, *values.shape[1:]))
                for name, (dims, values) in variables.items()
            }
        )
        numbered = {dim: np.arange(size) for dim, size in found.sizes.items() if dim not in coords}
        return found.assign_coords(numbered).assign_coords(coords)

    posterior = {
        VARIABLES[field][0]: (VARIABLES[field][1], values)
        for field, values in draws.arrays().items()
        if values.size
    }
    signs, diagonal = sign_pattern(model, data.species), np.einsum("dii->di", draws.A)
    if signs.capacity.all():
        posterior["K"] = (("species",), -draws.r / diagonal)
        if signs.alpha.any():
            posterior["alpha"] = (VARIABLES["A"][1], draws.A / diagonal[..., None])
    frame, counts = data.to_frame(), expected_counts(data, model, draws)
    about = {
        f"observation_{name}": ("observation", frame[name].to_numpy(dtype=kind))
        for name, kind in (("culture", object), ("time", float), ("species", object))
    }
    species, cultures = (np.array(names, dtype=object) for names in (data.species, data.cultures))
    return {
        "posterior": group(posterior, species=species, effect_of=species, culture=cultures),
        "sample_stats": group({name: ((), value.ravel()) for name, value in statistics.items()}),
        "observed_data": xr.Dataset(
            {"abundance": ("observation", counts.observed)},
            {"observation": np.arange(len(frame)), **about},
        ),
        "posterior_predictive": group(
            {"abundance": (("observation",), counts.replicates(rng))}, **about
        ),
        "log_likelihood": group(
            {"abundance": (("observation",), counts.log_likelihood())}, **about
        ),
    }
