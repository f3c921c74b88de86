"""``build_pymc_model``: the posterior that ``fit_bayes`` samples, written out in PyMC."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gause_bayes.base.errors import FitWarning
from gause_bayes.bayes.density.priors import NOISE_CODES
from gause_bayes.bayes.density.target import TOLERANCE, Posterior
from gause_bayes.bayes.idata import VARIABLES
from gause_bayes.bayes.pymc.noise import Abundance
from gause_bayes.bayes.pymc.operator import LogAbundance
from gause_bayes.bayes.pymc.priors import (
    Block,
    add_priors,
    add_variable,
    shock_layout,
    starting_values,
)
from gause_bayes.bayes.search.choice import resolve
from gause_bayes.bayes.search.optima import Optimum
from gause_bayes.model.kinds import FREE
from gause_bayes.model.model import COUNT_NOISES, Model, as_model
from gause_bayes.problem.problem import Problem, as_observations
from gause_bayes.problem.scaling import all_counts, detection_limits

#: A second optimum with this weight, against the best one's, is worth a warning.
RIVAL_ODDS = 0.05


def build_pymc_model(data: Any, model: Model | str | None = "auto") -> pm.Model:
    """The posterior that :func:`fit_bayes` samples, as a PyMC model to sample or to extend.

    Parameters
    ----------
    data : Observations
        Or a table or path that :func:`read` takes with no arguments.
    model : Model or str
        For ``auto``, the kind is chosen as ``fit_bayes`` chooses it.

    Returns
    -------
    pymc.Model
        Its free variables are the priors: ``r_prior``, ``a_prior``, ``N0_prior`` and so on. They
        start at the best optimum of a search. ``r``, ``a``, ``N0`` and ``sigma`` are in the user's
        units, with the dimensions of a fit's ``idata``. The counts are ``abundance``.

    Examples
    --------
    >>> with gb.build_pymc_model(gb.datasets.load("paramecium"), "competition"):
    ...     idata = pm.sample()
    """
    # A fixed seed, so that the same arguments always give the same model.
    resolved = resolve(as_observations(data), as_model(model), np.random.default_rng(0))
    (best, *others), doubts = resolved.optima, list(resolved.warnings)
    if others and (odds := np.exp(others[0].log_mass - best.log_mass)) > RIVAL_ODDS:
        doubts.append(
            f"A second optimum has about {odds:.0%} of the weight of the best, where all the "
            "chains start, and they may never visit it. Check the result against fit_bayes."
        )
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return _write_out(resolved.posterior, best)


def _write_out(posterior: Posterior, optimum: Optimum) -> pm.Model:
    problem, count = posterior.problem, len(posterior.priors)
    data, model = problem.data, problem.model
    start, deviation = starting_values(posterior, optimum)
    coords: dict[str, Any] = {
        "species": data.species,
        "effect_of": data.species,
        "culture": data.cultures,
        "observation": np.arange(np.isfinite(problem.observed).sum()),
    }
    if model.pulses:
        coords["addition"] = np.arange(len(model.pulses))
    if model.process_noise:
        coords["cell"] = np.arange(len(problem.timeline.cell_segment))
    # With no parent, it stays a model of its own when it is built inside another's block.
    with pm.Model(coords=coords, model=None) as built:
        values = _parameters(problem, add_priors(posterior.priors, start, deviation))
        if model.process_noise:
            cell, species, root_length = shock_layout(posterior)
            labels = [f"shock[{c},{data.species[i]}]" for c, i in zip(cell, species, strict=True)]
            law = pm.Normal.dist(shape=len(cell))
            z = add_variable("shock_prior", labels, law, start[count:], deviation[count:])
            sizes = z * root_length * values["process_sigma"][species]
            empty = np.zeros((len(coords["cell"]), len(data.species)))
            values["shock"] = _named("shock", _put(empty, (cell, species), sizes))
        _add_counts(built, problem, values)
    return built


def _put(array: Any, index: Any, values: Any) -> Any:
    """``array`` with ``values`` at ``index``. Flat indices compile in every mode."""
    array = pt.as_tensor(array)
    shape = array.type.shape
    flat = pt.set_subtensor(array.ravel()[np.ravel_multi_index(tuple(index), shape)], values)
    return pt.specify_shape(flat.reshape(shape), shape)


def _take(array: Any, index: Any) -> Any:
    return array.ravel()[np.ravel_multi_index(tuple(index), array.type.shape)]


def _named(field: str, value: Any) -> Any:
    name, dims = VARIABLES[field]
    return pm.Deterministic(name, pt.as_tensor(value), dims=dims)


def _parameters(problem: Problem, blocks: list[Block]) -> dict[str, Any]:
    """The fields of ``Parameters``, put together from what the priors are on."""
    n, model, signs = len(problem.scale), problem.model, problem.signs
    fixed = {"r": np.zeros(n), "A": np.zeros((n, n))}
    fixed["N0"] = np.zeros(problem.timeline.founders.shape)
    if model.pulses:
        fixed["pulse"] = np.array([pulse.amount or 0.0 for pulse in model.pulses])
    fixed |= {b.priors[0].term.field: np.zeros(n) for b in blocks if "sigma" in b.priors[0].group}
    # alpha needs a_ii, which may itself come from K.
    blocks = sorted(blocks, key=lambda block: block.priors[0].group == "alpha")
    values: dict[str, Any] = {}
    for field, array in fixed.items():
        for block in (block for block in blocks if block.priors[0].term.field == field):
            terms, group = [entry.term for entry in block.priors], block.priors[0].group
            index, size = np.array([term.index for term in terms]).T, block.variable
            direction = np.array([term.direction for term in terms], dtype=float)
            if group == "K":
                size = values["r"][index[0]] / size
            elif group == "alpha":
                size = -size * _take(array, (index[0], index[0]))
                # With no sign fixed the prior is on alpha itself, whose sign is opposite to a's.
                direction[[term.sign == FREE for term in terms]] = -1
            array = _put(array, index, direction * size)
        values[field] = _named(field, array)
    if signs.capacity.all():
        diagonal = _take(values["A"], np.diag_indices(n))
        pm.Deterministic("K", -values["r"] / diagonal, dims="species")
        if signs.alpha.any():
            pm.Deterministic("alpha", values["A"] / diagonal[:, None], dims=VARIABLES["A"][1])
    return values


def _log_abundance(problem: Problem, values: dict[str, Any]) -> Any:
    """The log of scaled abundance ``(rows, species)``, solved in the units that a fit uses."""
    timeline, scale, shape = problem.timeline, problem.scale, problem.added_column.shape
    culture, species = np.nonzero(timeline.founders)
    starts = pt.log(_take(values["N0"], (culture, species)) / scale[species])
    places = timeline.schedule.first_segment[culture], species
    added, shift = _put(np.full(shape, -np.inf), places, starts), np.zeros(shape)
    if "pulse" in values:
        segment, species, pulse = timeline.pulses.T
        added = _put(added, (segment, species), pt.log(values["pulse"][pulse] / scale[species]))
    if "shock" in values:
        shift = pt.set_subtensor(pt.as_tensor(shift)[timeline.cell_segment], values["shock"])
    r, A = values["r"] / problem.pace, values["A"] * (scale / problem.pace)
    x: Any = LogAbundance(TOLERANCE, problem.max_steps)(r, A, added, shift, *timeline.schedule)
    return pt.specify_shape(x, problem.observed.shape)


def _add_counts(built: pm.Model, problem: Problem, values: dict[str, Any]) -> None:
    """Add the observed variable, in the order of ``Observations.to_frame()``."""
    data, model, table = problem.data, problem.model, all_counts(problem.data)
    rows, species = np.nonzero(~np.isnan(table))
    mean_count = problem.scale * model.sampled_fraction
    x = _take(_log_abundance(problem, values), (rows, species)) + np.log(mean_count)[species]
    sigma = values["sigma"][species] if "sigma" in values else 0.0
    limit, code = detection_limits(data, model)[species], NOISE_CODES.index(model.noise)
    counts = table[rows, species]
    built.register_rv(
        Abundance.rv_op(x, sigma, limit, code, size=(len(counts),)),
        "abundance",
        observed=counts.round() if model.noise in COUNT_NOISES else counts,
        dims=("observation",),
    )
