"""Designs compared, by what their simulated results would teach."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import evenly
from gause_bayes.base.checks import check_prob, whole
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.base.progress import long_call, stage
from gause_bayes.base.threads import one_blas_thread
from gause_bayes.bayes.posterior import Posterior
from gause_bayes.planning.coordinates import make_coordinates
from gause_bayes.planning.cultures import PlannedCulture, plan_culture
from gause_bayes.planning.designs import Design, setups_of
from gause_bayes.planning.noise import Scales
from gause_bayes.planning.questions import (
    OUTCOME,
    SETTLED,
    WIDTH,
    Question,
    about_label,
    about_outcome,
)
from gause_bayes.planning.standard import standard_designs
from gause_bayes.planning.updates import results_of
from gause_bayes.prediction.scenarios import Scenario

Designs = Design | Sequence[Design] | Mapping[str, Design] | None
SIMULATIONS = 200
MOST_PARAMETERS, MOST_SIMULATIONS = 150, 10_000
#: Linearising is checked on so many results, at so many draws of each.
_CHECKED, _CHECKED_DRAWS = 9, 30


def plan_table(
    posterior: Posterior,
    scenario: Scenario,
    designs: Designs = None,
    about: str = OUTCOME,
    prob: float = 0.95,
    simulations: int = SIMULATIONS,
    replicates: Sequence[int] = (),
) -> pd.DataFrame:
    """A row for each design, best first, or for each design with each number of ``replicates``.

    ``attrs`` holds the ``designs`` and the ``warnings``.
    """
    prob, simulations = check_prob(prob), whole(simulations, "simulations", 10)
    coordinates = make_coordinates(posterior, scenario.condition)
    _check(scenario, about, simulations, len(coordinates.entries), len(coordinates.draws))
    designs, doubts = _named(designs, scenario), list[str]()
    cultures: dict[str, list[PlannedCulture]] = {name: [] for name in designs}
    scales: dict[bytes, Scales] = {}
    for name, design in designs.items():
        for setup in setups_of(design):
            try:
                culture, more = plan_culture(
                    posterior, coordinates, scenario.condition, design, setup, scales
                )
            except DataError as error:
                raise DataError(f"In the design {name!r}: {error}") from None
            cultures[name].append(culture)
            doubts += more

    with long_call(), one_blas_thread:
        if about == OUTCOME:
            question = about_outcome(scenario, coordinates)
        else:
            question = about_label(scenario, coordinates, about, prob)
        rows = []
        for name, design in designs.items():
            counts = replicates or [design.replicates]
            rows += _rows(name, cultures.pop(name), counts, question, simulations)
    table = pd.DataFrame(rows).set_index("design")
    table = table.sort_values(["rank", "counts"], kind="stable") if not replicates else table
    if rough := list(table.index[table.rough].unique()):
        text = (
            f"The plan is rough for {some_of(rough)}: the counts would stay far from linear in "
            "the parameters, over the range that is left in doubt."
        )
        remedy = "Before a costly experiment, check it by gb.simulate and a few refits."
        doubts.append(Finding("rough_plan", text, remedy, designs=rough))
    table = table.drop(columns="rank")
    table.attrs = {"designs": designs, "warnings": tuple(dict.fromkeys(doubts + question.doubts))}
    return table


def _check(scenario: Scenario, about: Any, simulations: int, parameters: int, draws: int) -> None:
    """Refuse what a plan cannot answer."""
    if not isinstance(about, str):
        raise DataError(f"about is {about!r}. Give 'outcome', or one label of the summary.")
    if about == OUTCOME and scenario.problem.model.equations:
        labels = [str(row.label) for row in scenario.problem.table.reported if row.dynamic]
        raise DataError(
            f"Your own equations have no named outcomes. Give about= one of: {some_of(labels, 12)}."
        )
    if scenario.problem.data.relative:
        raise DataError(
            "A plan takes counts or totals, and not shares or reads. Try a design with "
            "gb.simulate(..., relative=True) and a refit."
        )
    if not 0 < parameters <= MOST_PARAMETERS:
        raise DataError(
            f"New cultures would share {parameters} estimated parameters, and a plan takes 1 to "
            f"{MOST_PARAMETERS}. Fit a model that has so many, as of fewer species."
        )
    if draws < (least := max(100, 5 * parameters)):
        raise DataError(
            f"A plan needs {least} draws, and the fit has {draws}. Fit with more draws=."
        )
    if simulations > MOST_SIMULATIONS:
        raise DataError(f"simulations is {simulations:,}. Give at most {MOST_SIMULATIONS:,}.")


def _named(designs: Any, scenario: Scenario) -> dict[str, Design]:
    if designs is None:
        return standard_designs(scenario)
    if not isinstance(designs, Mapping):
        listed = designs if isinstance(designs, list | tuple) else [designs]
        designs = {f"design {k}": design for k, design in enumerate(listed, 1)}
    if not designs or not all(isinstance(design, Design) for design in designs.values()):
        raise DataError(
            "designs must be gb.Design, or several by name, as in {'again': gb.Design([2, 2], "
            "range(15))}. Leave it out for the standard ones, and give a label as about=."
        )
    return {str(name): design for name, design in designs.items()}


def _rows(
    name: str,
    cultures: list[PlannedCulture],
    replicates: Sequence[int],
    question: Question,
    simulations: int,
) -> list[dict[str, Any]]:
    """One design's row for each number of replicates. The lower its ``rank``, the better."""
    forecast = cultures[0].forecast
    figures, bending = np.zeros((2, len(replicates), simulations))
    checked = evenly(simulations, _CHECKED)
    # Each result has its own stream, so a row does not depend on which others were asked for.
    with stage(f"simulating {name}", simulations) as bar:
        for k, result in enumerate(results_of(cultures, simulations, forecast.rng(3))):
            for j, count in enumerate(replicates):
                x, linearised = result.updated(count, forecast.rng(4, k))
                figures[j, k] = question.measure(x)
                if linearised and k in checked:
                    bending[j, k] = result.bending(x[:_CHECKED_DRAWS], count)
            bar.advance()
    rows, is_width = [], question.column == WIDTH
    for count, values, errors in zip(replicates, figures, bending[:, checked], strict=True):
        gains = values if is_width else values >= SETTLED
        rows.append(
            {
                "design": name,
                question.column: gains.mean(),
                "mc_error": gains.std(ddof=1) / np.sqrt(simulations),
                "counts": count * sum(len(culture.sampling) for culture in cultures),
                "cultures": count * len(cultures),
                "replicates": count,
                "rough": np.median(errors) > 1,
                # Among equal chances, the design that leaves less doubt comes first.
                "rank": gains.mean() if is_width else -gains.mean() - 1e-6 * values.mean(),
            }
        )
    return rows
