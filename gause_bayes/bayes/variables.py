"""The variables of the PyMC model, worked out without PyMC, so that ``idata`` can match them."""

import json
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.labels import Label
from gause_bayes.bayes.draws import Draws
from gause_bayes.equations.forms import TERMS as FORM_TERMS
from gause_bayes.equations.parameters import PARAMETER
from gause_bayes.equations.user_system import UserSystem
from gause_bayes.experiment.parameters import VARIABLES, Parameters
from gause_bayes.model.model import form_options
from gause_bayes.observations.core import is_direct
from gause_bayes.problem.priors import PriorInForce, shock_layout
from gause_bayes.problem.problem import Problem
from gause_bayes.problem.rows import TEXTBOOK
from gause_bayes.problem.shrinkage import TERMS

#: The model's record of what it was built from, which PyMC copies into ``constant_data``.
CHECKSUMS = "gause_bayes_checksum"
#: The free variable of all random intercepts.
DEVIATIONS = "deviation_prior"


def prior_blocks(priors: Sequence[PriorInForce]) -> dict[str, list[int]]:
    """The places among ``priors`` of ``r_prior``, ``a_prior``, ``a_prior_2`` and so on.

    A vector for each form of prior, and not a variable for each term, keeps compilation short for
    many species, and keeps the user's names out of the variables' names.
    """
    forms: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for k, entry in enumerate(priors):
        shape, prior = entry.shape, entry.prior
        bounds = shape.lower == 0, np.isfinite(shape.lower), np.isfinite(shape.upper)
        family = prior.name, frozenset(prior.params), entry.cut, entry.row.shrunk
        forms[entry.row.group, family, bounds].append(k)
    blocks, seen = {}, Counter[str]()
    for (group, *_), places in forms.items():
        seen[group] += 1
        blocks[f"{group}_prior_{seen[group]}" if seen[group] > 1 else f"{group}_prior"] = places
    return blocks


def free_variables(problem: Problem, priors: Sequence[PriorInForce]) -> dict[str, list[str]]:
    """The labels along each free variable: the blocks of priors, any deviations, any shocks."""
    blocks = prior_blocks(priors).items()
    labels = {name: [str(priors[k].row.label) for k in places] for name, places in blocks}
    if problem.table.variation.deviations:
        labels[DEVIATIONS] = problem.table.variation.deviation_labels
    if problem.model.has_shocks:
        places = zip(*shock_layout(problem)[:2], strict=True)
        labels["shock_prior"] = [
            str(Label("shock", str(c), problem.data.species[i])) for c, i in places
        ]
    return labels


def free_values(
    problem: Problem, priors: Sequence[PriorInForce], draws: Parameters
) -> dict[str, Floats]:
    """The ``(draws, labels)`` of each free variable: magnitudes, and shocks over their sds."""
    magnitudes = problem.table.magnitudes(draws)
    values = {name: magnitudes[:, places] for name, places in prior_blocks(priors).items()}
    if draws.deviation is not None:
        values[DEVIATIONS] = draws.deviation
    if draws.shock is not None and draws.process_sigma is not None:
        cell, species, root_length = shock_layout(problem)
        spread = draws.process_sigma[:, species] * root_length
        values["shock_prior"] = draws.shock[:, cell, species] / spread
    return values


def textbook_variables(problem: Problem) -> dict[str, tuple[str, ...]]:
    """The dimensions of ``K`` and ``alpha``, which are variables if every species has a ``K``."""
    signs, dims = problem.table.signs, {}
    if signs.capacity.all():
        dims["K"] = VARIABLES["r"][1]
        if signs.alpha.any():
            dims["alpha"] = VARIABLES["A"][1]
    return dims


def equation_variables(problem: Problem) -> dict[str, str]:
    """The variable of each parameter and derived shorthand of the user's equations.

    It has the user's name, unless that is taken: their ``sigma`` becomes ``sigma_parameter``.
    """
    system = problem.design.system
    if not isinstance(system, UserSystem):
        return {}
    ours = [pair for field, pair in VARIABLES.items() if field not in ("r", "A", *FORM_TERMS)]
    taken = {name for variable, dims in ours for name in (variable, *dims)}
    taken |= {"abundance", "observation", "measured", "chain", "draw"}
    names: dict[str, str] = {}
    for name in (*system.parameters, *system.derived):
        variable = re.sub(r"\W", "_", name)
        while variable in (*taken, *names.values()) or re.search(
            r"_(prior(_\d+)?|term)$", variable
        ):
            variable += "_parameter"
        names[name] = variable
    return names


def coordinates(problem: Problem) -> dict[str, np.ndarray]:
    """The labels along each dimension of the named variables and of the counts."""
    species = np.array(problem.data.species, dtype=object)
    coords = {"species": species, "effect_of": species}
    coords["culture"] = np.array(problem.data.cultures, dtype=object)
    coords["observation"] = problem.measurements.place
    for name, labels in (
        ("measured", problem.design.pooled and problem.design.channels),
        ("parameter_of", [r.label.group for r in problem.table.rows if r.group == PARAMETER]),
        ("perturbation", problem.design.effects),
        ("shrinkage_of", problem.table.shrunk and TERMS),
    ):
        if labels:
            coords[name] = np.array(labels, dtype=object)
    for name, size in (
        ("addition", len(problem.model.pulses)),
        ("cell", len(problem.timeline.cells.end)),
    ):
        if size:
            coords[name] = np.arange(size)
    effects = defaultdict(list, deviation=problem.table.variation.deviation_labels)
    for row in problem.table.rows:
        if row.parent:
            effects[row.field].append(str(row.label))
    coords |= {
        VARIABLES[field][1][0]: np.array(x, dtype=object) for field, x in effects.items() if x
    }
    return coords


def checksums(problem: Problem) -> dict[str, float]:
    """A number for each thing that a posterior depends on, and that its draws do not show."""
    model, table = problem.model, problem.table
    settings: dict[str, Any] = {
        "times": [plan.times.tolist() for plan in problem.design.cultures],
        "start": [plan.start for plan in problem.design.cultures],
        "pulses": [[(e.time, e.species) for e in p.interventions] for p in problem.design.cultures],
        "kind or signs": [table.signs.r.tolist(), table.signs.A.tolist()],
        "priors": [
            (str(r.label), r.prior.name, sorted(r.prior.params.items()))
            for r in table.rows
            if r.prior
        ],
        "noise": model.noise,
        "sampled_fraction": model.sampled_fraction,
        "detection_limit": problem.observation_model.limit.tolist(),
    }
    if model.transfers or model.dilution or model.perturbations:
        done = [plan.protocol for plan in problem.design.cultures]
        settings["transfers, dilution or perturbations"] = [
            (p.dilution, p.times.tolist(), p.log_keep.round(9).tolist(), p.windows) for p in done
        ]
    if not is_direct(problem.data):
        measured = problem.measurements
        arrays = measured.column, measured.sample, measured.fraction, measured.sd
        settings["total, relative, sd or fraction"] = [array.tolist() for array in arrays]
    if model.equations:
        lines = [[token.text for token in (x.name, *x.tokens)] for x in model.equations.lines]
        settings["equations"] = lines, [plan.attributes for plan in problem.design.cultures]
    if form_options(model):
        settings["response, growth or lag"] = form_options(model)
    if variation := table.variation:
        formulas = [(str(one.row.label), one.formula) for one in variation.varied]
        settings["vary or attributes"] = formulas, [x.round(9).tolist() for x in variation.weights]
    return {name: float(zlib.crc32(json.dumps(value).encode())) for name, value in settings.items()}


def foreign_variables(problem: Problem, priors: Sequence[PriorInForce], draws: Draws) -> list[str]:
    """The names in the ``posterior`` that came with the draws that are not this model's."""
    ours = {*free_variables(problem, priors), *(name for name, _ in VARIABLES.values())}
    ours |= set(equation_variables(problem).values())
    ours |= {*TEXTBOOK, *(f"{name}_by_culture" for name in TEXTBOOK)}
    return [name for name in draws.groups.get("posterior", ()) if name not in ours]
