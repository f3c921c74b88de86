"""A fit or a comparison as one HTML page that needs no other file."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gause_bayes.base.errors import DataError, counted
from gause_bayes.base.progress import stage
from gause_bayes.bayes.loo import rank_posteriors
from gause_bayes.model.model import form_options
from gause_bayes.prediction.feeding import feeding_trials
from gause_bayes.report import estimates, outcomes, protocols, rates, tables, wording
from gause_bayes.report.blocks import Block, Figures, Lines, Page, Table, Text, plate
from gause_bayes.report.methods import methods_of
from gause_bayes.report.record import Overview
from gause_bayes.report.wording import joined

_EXTRAPOLATION = (
    "The long run is that of the fitted equations, carried past the data. It holds only as far as "
    "the model does."
)
#: The title and the caption of each figure under Diagnostics.
_CHECKS = {
    "regressions": (
        "The regressions",
        "The points that the estimates come from, with the lines fitted to them.",
    ),
    "predicted": (
        "Predicted counts",
        "If the model is right, about {percent:g}% of the counts have no ring: more, if the curves "
        "follow estimated shocks.",
    ),
    "residuals": (
        "Residuals",
        "They should scatter evenly about 0. Waves suggest a missing process; a funnel or heavy "
        "tails, another noise model.",
    ),
    "priors": (
        "What the data taught",
        "A posterior much narrower than its prior was set by the data. Both are drawn to one "
        "height, and on a logarithmic axis where the sign is fixed.",
    ),
    "traces": ("The chains", "They should overlap, with no drift and no flat stretch."),
    "pairs": ("Divergences", "Where they gather, draws may be missing."),
}


def _methods(fits: Mapping[str, Overview]) -> list[Block]:
    each = {name: methods_of(fit) for name, fit in fits.items()}
    references = sorted({line for _, cited in each.values() for line in cited})
    paragraphs = [Text(text, lead=name) for name, (text, _) in each.items()]
    return [*paragraphs, Lines(references, "footnote")]


def fit_page(fit: Overview, figures: Figures) -> Page:
    """The answers of a fit, and then its data, model, diagnostics and methods."""
    with stage("finding the long-run outcomes"):
        long_run = wording.long_run(fit)
    answers = [
        rates.treatment_sentences(fit),
        estimates.perturbation_sentences(fit),
        rates.sentences(fit),
    ]
    # That a species alone persists is no news, unless something removes it.
    removed = any(scenario.regime.removes for scenario in fit.record.scenarios)
    if fit.record.shows_long_run and (removed or fit.model.kind != "logistic"):
        answers.insert(2, [long_run])
    answers.append(
        [wording.closeness(fit), wording.allowances(fit) if fit.record.posterior else ""]
    )
    verdict = [Text(text) for part in answers if (text := " ".join(part).strip())]
    ends: list[Block] = []
    if fit.record.has_long_run:
        ends = [Text(f"{long_run} {_EXTRAPOLATION}".strip()), *outcomes.long_run(fit)]
    sections = {
        "Estimates": estimates.estimates(fit, figures),
        "Interactions": estimates.interactions(fit),
        "Perturbations": estimates.perturbations(fit),
        "Treatments and replicates": estimates.effects(fit, figures),
        "Long-run outcomes": ends,
        "Data": _data(fit),
        "Model and priors" if fit.record.posterior else "Model": _model(fit),
        "Diagnostics": _diagnostics(fit, figures),
        "Methods": _methods({"": fit}),
        "All the counts": tables.counts_listing(fit.data),
    }
    method = fit.record.name
    return Page(
        wording.title(fit),
        f"{method[0].upper()}{method[1:]} fit to {wording.about(fit)}",
        *fit.verdict,
        verdict + _findings(fit),
        sections,
    )


def _findings(fit: Overview) -> list[Text]:
    return [Text(x, "warning") for x in fit.warnings] + [Text(x, "note") for x in fit.notes]


def _data(fit: Overview) -> list[Block]:
    data, text = fit.data, f"There are {wording.about(fit)}."
    if unfitted := len(data.to_frame()) - len(fit.record.problem.measurements):
        reason = "are lone shares" if data.relative else "repeat a known number"
        text += f" That leaves out {unfitted} that were not fitted: they set a start, or {reason}."
    if len(data.cultures) > 1:
        text += f" The cultures are {joined(data.cultures, 12)}."
    text = " ".join([text, *protocols.how_read(data)])
    return [Text(text), tables.data_table(data), *(Text(note, "note") for note in data.notes)]


def _model(fit: Overview, name: str = "") -> list[Block]:
    lines, data, posterior = fit.record.model_lines(), fit.data, fit.record.posterior
    shape = "depends on" if fit.record.nonlinear else "is linear in"
    text = (
        f"The kind of model is {wording.model_in_words(fit.model)}. Each species grows at a "
        f"per-capita rate that {shape} the abundances N."
    )
    if fit.model.equations:
        text = "The equations are shown as they were given, with what each name was taken for."
    if fit.record.problem.table.variation:
        text += " The cultures differ as the formulas say, and share all other rates."
    elif len(data.cultures) > 1:
        shared = "the parameters" if fit.model.equations else "r and a"
        text += f" The cultures share {shared}, and each has its own start."
    done = protocols.what_was_done(fit.model) + protocols.blanks(fit.record.problem)
    text = " ".join([text, *done])
    lotka_volterra = not (fit.model.equations or form_options(fit.model))
    blocks: list[Block] = [
        Text(text, lead=name),
        Lines([line.strip() for line in lines], "model", lotka_volterra),
    ]
    if posterior is not None:
        caption = f"The priors of {name}." if name else "The priors."
        blocks.append(tables.priors_table(posterior.priors, caption))
    return blocks


def _diagnostics(fit: Overview, figures: Figures) -> list[Block]:
    blocks: list[Block] = [Text(fit.record.verdict)]
    if fit.record.posterior is not None:
        blocks.append(tables.checks_table(fit.record.posterior.diagnostics))
    blocks.append(tables.goodness_table(fit))
    # The counts of feeding trials would take a panel for every two points.
    left_out = ["predicted"] if feeding_trials(fit.record.problem) else []
    for name, (title, caption) in _CHECKS.items():
        if name in figures and name not in left_out:
            blocks.append(plate(figures[name], title, caption.format(percent=100 * fit.prob)))
    return blocks


def comparison_page(
    fits: Mapping[str, Overview], table: pd.DataFrame, figure: Callable[[], Figure]
) -> Page:
    """Several fits side by side, with the ``table`` and the ``figure`` of their comparison."""
    states = [fit.verdict[0] for fit in fits.values()]
    state = next(state for state in ("failed", "doubtful", "good") if state in states)
    share = f"{states.count(state)} of {counted(len(fits), 'fit')}"
    headline = {
        "failed": f"{share} failed to converge",
        "doubtful": f"Read {share} with care",
        "good": "No fit gave a warning",
    }[state]
    verdict, long_run, diagnostics, drugs = [], list[Block](), list[Block](), list[Block]()
    for name, fit in fits.items():
        verdict.append(Text(f"{fit.verdict[1]}. {wording.closeness(fit)}", lead=name))
        with stage(f"finding the long-run outcomes of {name}"):
            if fit.record.has_long_run:
                text = wording.long_run(fit) or "Its own report has any equilibrium."
                long_run += [Text(text, lead=name), *outcomes.probabilities(fit)]
        diagnostics += [Text(fit.record.verdict, lead=name), *_findings(fit)]
        if effects := estimates.perturbations(fit):
            drugs += [Text(" ".join(estimates.perturbation_sentences(fit)), lead=name), *effects]
    if any(fit.warnings for fit in fits.values()):
        verdict.append(Text("The warnings are listed under Diagnostics."))
    data, counts = list[Block](), list[Block]()
    groups = _alike(fits, _data_in_words)
    for names, fit in groups.items():
        which = [Text(f"For {names}:")] if len(groups) > 1 else []
        data += [*which, *_data(fit)]
        counts += [*which, *tables.counts_listing(fit.data)]
    models = _alike(fits, _model_in_words)
    species = list(dict.fromkeys(name for fit in fits.values() for name in fit.data.species))
    caption = "Left, the estimates and their intervals. Right, the curves over the counts."
    side_by_side = tables.folded_if_long(
        tables.side_by_side(table, list(fits), next(iter(fits.values())).prob)
    )
    sections: dict[str, list[Block]] = {
        "Data": data,
        "Estimates": [plate(figure, "The fits", caption), side_by_side],
        "Perturbations": drugs,
        "Prediction": _ranking(fits),
        "Long-run outcomes": long_run and [*long_run, Text(_EXTRAPOLATION)],
        "Models and priors": [
            block for names, fit in models.items() for block in _model(fit, names)
        ],
        "Diagnostics": diagnostics,
        "Methods": _methods(fits),
        "All the counts": counts,
    }
    return Page(
        f"{counted(len(fits), 'fit')} to the counts of {joined(species)}",
        f"A comparison of {joined(list(fits), 6)}",
        state,
        headline,
        verdict,
        sections,
    )


def _alike(
    fits: Mapping[str, Overview], key: Callable[[Overview], Hashable]
) -> dict[str, Overview]:
    """The first of the fits that have each ``key``, under the names of them all."""
    groups = defaultdict(list)
    for name, fit in fits.items():
        groups[key(fit)].append(name)
    return {joined(names, len(names)): fits[names[0]] for names in groups.values()}


def _data_in_words(fit: Overview) -> Hashable:
    fitted = len(fit.record.problem.measurements)
    return fit.data.to_frame().to_csv(), fitted, *protocols.how_read(fit.data)


def _model_in_words(fit: Overview) -> str:
    return repr([x.cells.to_csv() if isinstance(x, Table) else x for x in _model(fit)])


def _ranking(fits: Mapping[str, Overview]) -> list[Block]:
    """Leave-one-out for the Bayesian fits, or the reason that there is none."""
    posteriors = {name: f.record.posterior for name, f in fits.items() if f.record.posterior}
    if len(posteriors) < 2:
        return []
    try:
        ranking = rank_posteriors(posteriors)
    except DataError as error:
        return [Text(f"The Bayesian fits cannot be ranked. {error}")]
    best, second = ranking.index[:2]
    gap, error_of_gap = np.abs(ranking.loc[second, ["elpd_diff", "diff_se"]])
    text = f"{best} and {second} predict about equally well."
    if gap > max(4, 2 * error_of_gap):
        text = f"{best} predicts best."
    warnings = [Text(text, "warning") for text in ranking.attrs["warnings"]]
    return [Text(text), tables.loo_table(ranking), *warnings]
