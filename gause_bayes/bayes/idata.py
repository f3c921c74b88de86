"""A posterior as ArviZ's groups, with named coordinates and in the user's units."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from gause_bayes.base.arrays import Floats
from gause_bayes.base.labels import Label
from gause_bayes.bayes.draws import USER, field_variables
from gause_bayes.bayes.posterior import Posterior, Stream
from gause_bayes.bayes.variables import (
    DEVIATIONS,
    coordinates,
    equation_variables,
    foreign_variables,
    free_values,
    free_variables,
    prior_blocks,
    textbook_variables,
)
from gause_bayes.ecology import capacities
from gause_bayes.experiment.parameters import Parameters
from gause_bayes.prediction.counts import expected_counts
from gause_bayes.problem.priors import shrunk_priors
from gause_bayes.problem.rows import TEXTBOOK
from gause_bayes.problem.shrinkage import DEGREES

#: As many as ``pm.sample_prior_predictive`` makes.
PRIOR_DRAWS = 500

Arrays = Mapping[str, tuple[tuple[str, ...], Any]]


def sampled_groups(posterior: Posterior) -> dict[str, xr.Dataset]:
    """The groups that a saved fit holds. Those that came with the draws are kept as they are."""
    problem, draws = posterior.problem, posterior.draws
    groups, shape = dict(draws.groups), draws.diverging.shape
    ours = _group(posterior, shape, _variables(posterior, draws.parameters))
    if (given := groups.get("posterior")) is not None:
        free = free_variables(problem, posterior.priors)
        if free.keys() & given.keys():
            ours = ours.drop_vars([*free, *(f"{name}_term" for name in free)])
        # K and alpha are made from r and a, so that they agree whatever pm.do has set.
        ours = ours.assign_coords(chain=given.chain, draw=given.draw)
        ours = given.assign(ours.data_vars).assign_attrs(ours.attrs)
    groups["posterior"] = ours
    if "sample_stats" not in groups and draws.sampler != USER:
        statistics = {name: ((), values.ravel()) for name, values in draws.statistics.items()}
        groups["sample_stats"] = _group(posterior, shape, statistics)
    if draws.other_likelihood:
        return groups
    made = {"observed_data": _counts(posterior, (), problem.measurements.value)}
    if not {"posterior_predictive", "log_likelihood"} <= groups.keys():
        counts = expected_counts(problem, draws.parameters)
        new = counts.replicates(posterior.rng(Stream.IDATA_COUNTS))
        made["posterior_predictive"] = _counts(posterior, shape, new)
        made["log_likelihood"] = _log_likelihood(posterior, shape, counts.log_likelihood())
    numbers = {"chain": ours.chain, "draw": ours.draw}
    for name, group in made.items():
        groups.setdefault(name, group.assign_coords(numbers) if "chain" in group.dims else group)
    return groups


def prior_groups(posterior: Posterior, sampled: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """``prior``, ``prior_predictive`` and ``log_prior``, unless they are among the ``sampled``."""
    problem, draws, groups = posterior.problem, posterior.draws, {}
    if "prior" not in sampled:
        drawn = posterior.prior_draws(PRIOR_DRAWS)
        groups["prior"] = _group(posterior, (1, PRIOR_DRAWS), _variables(posterior, drawn))
        if "prior_predictive" not in sampled and not draws.other_likelihood:
            new = expected_counts(problem, drawn).replicates(posterior.rng(Stream.PRIOR_COUNTS))
            groups["prior_predictive"] = _counts(posterior, (1, PRIOR_DRAWS), new)
    # The priors of a user's own variables are not known here, and a part of the sum would mislead.
    if "log_prior" not in sampled and not foreign_variables(problem, posterior.priors, draws):
        magnitudes = problem.table.magnitudes(draws.parameters).T
        each = [e.shape.log_density(x) for e, x in zip(posterior.priors, magnitudes, strict=True)]
        if len(problem.shrunk):
            centres, scales = shrunk_priors(problem, draws.parameters.shrinkage)
            for k, centre, scale in zip(problem.shrunk["entry"], centres.T, scales.T, strict=True):
                each[k] = stats.t.logpdf(magnitudes[k], DEGREES, centre, scale)
        logs = {
            name: np.transpose(each)[:, at] for name, at in prior_blocks(posterior.priors).items()
        }
        if (deviations := draws.parameters.deviation) is not None:
            sds = np.transpose([row.of(draws.parameters) for row in problem.table.deviation_sds])
            logs[DEVIATIONS] = stats.norm.logpdf(deviations, 0, sds)
        if problem.model.has_shocks:
            z = free_values(problem, posterior.priors, draws.parameters)["shock_prior"]
            logs["shock_prior"] = stats.norm.logpdf(z)
        group = _group(posterior, draws.diverging.shape, _along_terms(logs))
        groups["log_prior"] = group.assign_coords(
            chain=sampled["posterior"].chain, draw=sampled["posterior"].draw
        )
    return groups


def estimated_groups(posterior: Posterior, labels: Sequence[Label]) -> dict[str, xr.Dataset]:
    """A ``posterior`` of only these rows of the summary, and its ``sample_stats``.

    A name of the user's equations, and each effect on one, is a variable by itself.
    """
    shape, by_group = posterior.draws.diverging.shape, defaultdict(list)
    names, scalars = equation_variables(posterior.problem), {}
    for label in labels:
        if label.group in names and not label.names:
            scalars[str(Label(names[label.group], effect=label.effect))] = (
                (),
                posterior.values[label],
            )
        else:
            by_group[label.group].append(label)
    values = {
        group: np.transpose([posterior.values[x] for x in rows]) for group, rows in by_group.items()
    }
    terms = {f"{group}_term": [_term(x) for x in rows] for group, rows in by_group.items()}
    statistics = {name: ((), each.flatten()) for name, each in posterior.draws.statistics.items()}
    return {
        "posterior": _group(posterior, shape, {**scalars, **_along_terms(values)}).assign_coords(
            terms
        ),
        "sample_stats": _group(posterior, shape, statistics),
    }


def _term(label: Label) -> str:
    """A label without its group."""
    return ":".join(filter(None, [",".join(label.names), label.effect]))


def _along_terms(values: Mapping[str, Floats]) -> Arrays:
    return {name: ((f"{name}_term",), array) for name, array in values.items()}


def _variables(posterior: Posterior, draws: Parameters) -> Arrays:
    """Every variable of the PyMC model, but for the counts."""
    problem, arrays = posterior.problem, draws.arrays()
    named = field_variables(problem)
    named_arrays = {
        named[field][0]: (named[field][1], x) for field, x in arrays.items() if field in named
    }
    names = equation_variables(problem)
    named_arrays |= {
        names[row.label.group]: ((), row.of(draws)) for row in problem.table.rows if row.system
    }
    for r, A, suffix, axes in (
        (draws.r, draws.A, "", ()),
        (draws.r_by_culture, draws.A_by_culture, "_by_culture", ("culture",)),
    ):
        if r is not None:
            with np.errstate(divide="ignore", invalid="ignore"):
                textbook = dict(zip(TEXTBOOK, capacities.from_matrix(r, A), strict=True))
            for name, dims in textbook_variables(problem).items():
                named_arrays[name + suffix] = (*axes, *dims), textbook[name]
    return {**named_arrays, **_along_terms(free_values(problem, posterior.priors, draws))}


def _group(posterior: Posterior, shape: tuple[int, ...], arrays: Arrays) -> xr.Dataset:
    """A data set of arrays whose first axis is that of ``shape``, chains and draws, flattened."""
    leading = ("chain", "draw") if shape else ()
    group = xr.Dataset(
        {
            name: (
                (*leading, *dims),
                values.reshape((*shape, *values.shape[values.ndim - len(dims) :])),
            )
            for name, (dims, values) in arrays.items()
        },
        attrs=posterior.draws.attrs,
    )
    labels = coordinates(posterior.problem)
    for name, terms in free_variables(posterior.problem, posterior.priors).items():
        labels[f"{name}_term"] = np.array(terms, dtype=object)
    sizes = group.sizes.items()
    return group.assign_coords({dim: labels.get(str(dim), np.arange(size)) for dim, size in sizes})


def _counts(posterior: Posterior, shape: tuple[int, ...], values: Floats) -> xr.Dataset:
    frame = posterior.problem.frame()
    about = {
        f"observation_{name}": ("observation", frame[name].to_numpy(dtype=kind))
        for name, kind in (("culture", object), ("time", float), ("species", object))
    }
    return _group(posterior, shape, {"abundance": (("observation",), values)}).assign_coords(about)


def _log_likelihood(posterior: Posterior, shape: tuple[int, ...], each: Floats) -> xr.Dataset:
    """The group ``log_likelihood``. A sample of shares has one entry, being left out whole."""
    if not posterior.problem.data.relative:
        return _counts(posterior, shape, each)
    units = np.add.reduceat(each, posterior.problem.measurements.units, axis=1)
    return _group(posterior, shape, {"abundance": (("sample",), units)})
