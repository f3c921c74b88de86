"""``build_pymc_model``: the posterior that ``fit_bayes`` samples, written out in PyMC."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from gause_bayes.base.errors import FitWarning
from gause_bayes.base.findings import Finding
from gause_bayes.bayes.density.target import SAMPLING_TOLERANCE, Target
from gause_bayes.bayes.draws import draw_shapes
from gause_bayes.bayes.pymc.noise import Abundance, fields_of
from gause_bayes.bayes.pymc.operator import LogAbundance
from gause_bayes.bayes.pymc.priors import add_deviations, add_priors
from gause_bayes.bayes.search.choice import resolve_repeatably
from gause_bayes.bayes.search.modes import Mode
from gause_bayes.bayes.variables import (
    CHECKSUMS,
    checksums,
    coordinates,
    equation_variables,
    prior_blocks,
    textbook_variables,
)
from gause_bayes.ecology import capacities
from gause_bayes.equations.declarations import PAIR, Cell
from gause_bayes.equations.forms import TERMS
from gause_bayes.equations.parameters import DERIVED, PARAMETER, POWER
from gause_bayes.equations.user import Equations
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.design import Action
from gause_bayes.experiment.likelihood import LOWEST_LOG
from gause_bayes.experiment.parameters import variables
from gause_bayes.model.model import Model, as_model
from gause_bayes.problem.priors import shock_layout
from gause_bayes.problem.problem import Problem, as_observations
from gause_bayes.problem.rows import TEXTBOOK

#: A second optimum with this weight, against the best one's, is worth a warning.
RIVAL_ODDS = 0.05


def build_pymc_model(data: Any, model: Model | Equations | str | None = "auto") -> pm.Model:
    """The posterior that :func:`fit_bayes` samples, as a PyMC model to sample or to extend.

    Parameters
    ----------
    data : Observations
        Or a table or path that :func:`read` takes with no arguments.
    model : Model, Equations or str
        For ``auto``, the kind is chosen as ``fit_bayes`` chooses it.

    Returns
    -------
    pymc.Model
        Its free variables are the priors: ``r_prior``, ``a_prior``, ``N0_prior`` and so on. They
        start at the best optimum of a search. ``r``, ``a``, ``N0`` and ``sigma`` are in the user's
        units, with the dimensions of a fit's ``idata``. The counts are ``abundance``.
        With ``vary`` they are the typical culture's, and ``r_by_culture`` and the like are added.
        Your own equations have a variable for each parameter and derived shorthand, by its name.

    Examples
    --------
    >>> with gb.build_pymc_model(gb.datasets.load("paramecium"), "competition"):
    ...     idata = pm.sample()
    """
    resolved = resolve_repeatably(as_observations(data), as_model(model))
    for finding in (*resolved.warnings, *rival_warnings(resolved.optima)):
        warnings.warn(finding, FitWarning, stacklevel=2)
    return write_model(resolved.target, resolved.optima[0])


def rival_warnings(optima: Sequence[Mode]) -> list[Finding]:
    """A warning, if chains that all start at the best optimum could miss a weighty one."""
    odds = np.exp(optima[1].log_mass - optima[0].log_mass) if len(optima) > 1 else 0.0
    warning = Finding(
        "unvisited_mode",
        f"A second optimum has about {odds:.0%} of the weight of the best, where all the chains "
        "start, and they may never visit it.",
        "Check the result against fit_bayes with its default sampler.",
        odds=float(odds),
    )
    return [warning] if odds > RIVAL_ODDS else []


def write_model(target: Target, mode: Mode) -> pm.Model:
    """The PyMC model of ``target``, whose chains start at ``mode``."""
    problem, sums = target.problem, checksums(target.problem)
    coords = {name: labels.tolist() for name, labels in coordinates(problem).items()}
    # With no parent, it stays a model of its own when it is built inside another's block.
    with pm.Model(coords=coords | {f"{CHECKSUMS}_of": list(sums)}, model=None) as built:
        free = add_priors(target, mode)
        values = _parameters(target, free)
        if problem.table.variation.deviations:
            sds = values["group_sd"][[d.sd for d in problem.table.variation.deviations]]
            values["deviation"] = _named(problem, "deviation", add_deviations(target, mode, sds))
        if problem.table.variation:
            values |= _by_culture(problem, values)
        if "shock_prior" in free:
            cell, species, root_length = shock_layout(problem)
            sizes = free["shock_prior"] * root_length * values["process_sigma"][species]
            empty = np.zeros(draw_shapes(problem)["shock"])
            values["shock"] = _named(problem, "shock", _put(empty, (cell, species), sizes))
        _add_counts(built, problem, values)
        pm.Data(CHECKSUMS, np.array(list(sums.values())), dims=f"{CHECKSUMS}_of")
    return built


def _put(array: Any, index: Any, values: Any) -> Any:
    """``array`` with ``values`` at ``index``. Flat indices compile in every mode."""
    array = pt.as_tensor(array)
    shape = array.type.shape
    flat = pt.set_subtensor(array.ravel()[np.ravel_multi_index(tuple(index), shape)], values)
    return pt.specify_shape(flat.reshape(shape), shape)


def _take(array: Any, index: Any) -> Any:
    return array.ravel()[np.ravel_multi_index(tuple(index), array.type.shape)]


def _named(problem: Problem, field: str, value: Any) -> Any:
    name, dims = variables(problem.design.pooled)[field]
    return pm.Deterministic(name, pt.as_tensor(value), dims=dims)


def _parameters(target: Target, free: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of ``Parameters``, put together from the priors' variables and fixed values."""
    problem, table, parts = target.problem, target.problem.table, defaultdict(list)
    for name, places in prior_blocks(target.priors).items():
        rows = [target.priors[k].row for k in places]
        parts[rows[0].group].append(
            (rows, free[name] * np.array([float(r.direction) for r in rows]))
        )
    groups = dict.fromkeys(row.group for row in table.rows)
    for group in groups:
        if rows := [row for row in table.rows if row.group == group and row.fixed is not None]:
            parts[group].append((rows, np.array([row.fixed for row in rows])))
    values: dict[str, Any] = {}

    def value(group: str, *index: Any) -> Any:
        return _take(values["A" if group == "a" else group], index)

    # A derived parameter may need any other field, and any interaction that is listed before it.
    for field in sorted(table.shapes, key=lambda field: field == "A"):
        values[field] = pt.as_tensor(table.blank(field))
        for rows, given in (part for group in groups for part in parts[group]):
            if rows[0].field == field:
                if rows[0].group in DERIVED:
                    cells = Cell(*map(np.array, zip(*(row.cell for row in rows), strict=True)))
                    given = DERIVED[rows[0].group].to_interaction(given, value, cells)
                values[field] = _put(values[field], np.transpose([r.index for r in rows]), given)
        if not math.prod(table.shapes[field]):
            del values[field]
        elif problem.model.equations and field in ("r", "A"):
            continue  # They are all 0, and the user may have other parameters of those names.
        elif field == PARAMETER:
            values[field] = _through_scalars(problem, values[field])
        # A typical start is named once the cultures' own starts are in N0.
        elif not (field == "N0" and "N0_typical" in table.shapes):
            values[field] = _named(problem, field, values[field])
    values["A"] = _through_textbook(problem, values["r"], values["A"])
    return values


def _through_scalars(problem: Problem, parameters: Any) -> Any:
    """The parameters of the user's equations again, by way of a variable for each.

    So ``pm.do`` can set one by its name, and the derived shorthands follow.
    """
    system, names = problem.design.system, equation_variables(problem)
    assert isinstance(system, UserSystem)
    scalars = [pm.Deterministic(names[x], parameters[k]) for k, x in enumerate(system.parameters)]
    stacked = _named(problem, PARAMETER, pt.stack(scalars))
    for name in system.derived:
        pm.Deterministic(names[name], pt.as_tensor(system.derived_value(name, stacked, pt)))
    return stacked


def _by_culture(problem: Problem, values: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that ``vary`` gives each culture."""
    fields = problem.table.variation.by_culture(values, pt)
    shapes = draw_shapes(problem)
    return {
        field: _named(problem, field, pt.specify_shape(x, shapes[field]))
        for field, x in fields.items()
    }


def _through_textbook(problem: Problem, r: Any, A: Any) -> Any:
    """``A`` again, by way of the variables ``K`` and ``alpha``.

    So they follow an ``a`` that ``pm.do`` has set, and the counts follow whichever it has set.
    """
    named = textbook_variables(problem)
    if not named:
        return A
    values = dict(zip(TEXTBOOK, capacities.from_matrix(r, A), strict=True))
    values |= {name: pm.Deterministic(name, values[name], dims=named[name]) for name in named}
    alpha = values["alpha"] if "alpha" in named else np.eye(len(problem.data.species))
    # An r that pm.do has set to 0 leaves K no meaning.
    still = pt.eq(r, 0)
    rebuilt = capacities.to_matrix(r, pt.switch(still, 1.0, values["K"]), alpha)
    return pt.specify_shape(pt.switch(still[:, None], A, rebuilt), A.type.shape)


def _log_abundance(problem: Problem, values: Mapping[str, Any]) -> Any:
    """The log of scaled abundance ``(rows, species)``, solved in the units that a fit uses."""
    schedule, scale, rate = (
        problem.timeline.schedule,
        problem.scaling.abundance,
        problem.scaling.rate,
    )
    shift = problem.timeline.shift
    added = np.full(shift.shape, -np.inf)
    for field, jumps in problem.timeline.jumps.items():
        given, places = _take(values[field], jumps.source), (jumps.segment, jumps.species)
        if jumps.action is Action.ADD:
            added = _put(added, places, pt.log(given / scale[jumps.species]))
        else:
            shift = _put(shift, places, given)
    terms = problem.timeline.by_regime(values, axis=0)
    r, A = terms.pop("r") / rate, terms.pop("A") * (scale / rate)
    system, present = problem.timeline.system, [plan.present for plan in problem.design.cultures]
    if "q" in values:
        powers = system.eats(len(scale)) * np.log(scale) * values["q"][:, None]
        A = A * pt.exp(powers + powers.T)
    if PARAMETER in terms:
        terms[PARAMETER] = terms[PARAMETER] / problem.scaling.parameters
    for name in terms.keys() & TERMS.keys():
        abundance = scale[:, None] if TERMS[name].dims == PAIR else scale
        terms[name] = terms[name] / TERMS[name].unit.size(rate, abundance, scale)
    forcing = pt.zeros_like(r) + problem.timeline.forcing(values.get("effect")) / rate
    extra = system.extra(
        terms | problem.known_inputs, pt.specify_shape(forcing, (None, len(scale))), pt
    )
    solve = LogAbundance(SAMPLING_TOLERANCE, problem.max_steps, system, present)
    x: Any = solve(r, A, extra, added, shift, *schedule)
    return pt.specify_shape(x, (len(schedule.times), len(scale)))


def _add_counts(built: pm.Model, problem: Problem, values: Mapping[str, Any]) -> None:
    """Add the observed variable, in the order of ``Observations.to_frame()``."""
    measured, likelihood = problem.measurements, problem.likelihood
    logs = _log_abundance(problem, values) + np.log(problem.scaling.abundance)
    if problem.design.columns == problem.design.species and "baseline" not in values:
        # In logs, a species that has died out does not underflow.
        x = _take(logs, (measured.row, measured.column)) + np.log(measured.fraction)
    else:
        x = pt.log(measured.read_off(pt.exp(logs), values.get("baseline"), pt) + np.exp(LOWEST_LOG))
    sigma = values["sigma"][measured.channel] if "sigma" in values else pt.zeros(len(measured))
    if "sigma_by_culture" in values:
        sigma = _take(values["sigma_by_culture"], (measured.culture, measured.channel))
    if POWER in values:
        sigma = likelihood.scaled(sigma, values[POWER][measured.channel], pt.exp(x))
    built.register_rv(
        Abundance.rv_op(
            x, likelihood.sigma(sigma, pt), *fields_of(likelihood), size=(len(measured),)
        ),
        "abundance",
        observed=likelihood.exact(measured.value),
        dims=("observation",),
    )
