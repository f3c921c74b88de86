"""A fit or a comparison as one HTML page that needs no other file."""

import contextlib
import os
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from gause_bayes.base.errors import DataError, counted
from gause_bayes.bayes.loo import rank_posteriors
from gause_bayes.fits.comparison import Comparison
from gause_bayes.fits.conditional import ConditionalFit, ConditionalPosterior
from gause_bayes.fits.fit import Fit, some_conditions, verdict_of
from gause_bayes.fits.posterior import BayesFit
from gause_bayes.model.model import model_name
from gause_bayes.observations.core import Observations
from gause_bayes.report import communities, conditions, protocols, tables, wording
from gause_bayes.report.blocks import Block, Equations, Page, References, Table, Text, plate, write
from gause_bayes.report.conditions import titled
from gause_bayes.report.methods import methods_of
from gause_bayes.report.phrases import joined, number

_EXTRAPOLATION = (
    "The long run is that of the fitted equations, carried past the data. It holds only as far as "
    "the model does."
)


def write_report(fit: Fit, path: str | os.PathLike[str], prob: float) -> None:
    """Write the verdict, data, model, estimates, outcomes, diagnostics and methods of a fit."""
    write(lambda: _fit_page(fit, prob), path)


def write_comparison_report(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    """Write the same for several fits, side by side."""
    write(lambda: _comparison_page(comparison), path)


def methods_text(fit: Fit) -> str:
    """The report's section on methods, as plain text."""
    paragraph, references = methods_of(fit)
    return "\n".join([paragraph, "", *references])


def _methods(fits: Mapping[str, Fit]) -> list[Block]:
    each = {name: methods_of(fit) for name, fit in fits.items()}
    references = sorted({line for own in each.values() for line in own.references})
    return [*(Text(own.paragraph, lead=name) for name, own in each.items()), References(references)]


def _fit_page(fit: Fit, prob: float) -> Page:
    summary, long_run = fit.summary(prob), wording.long_run(fit)
    verdict = [Text(f"{wording.closeness(fit)} {long_run}")]
    if growth := wording.growth(fit, summary, prob):
        verdict.append(Text(" ".join(growth)))
    if drugs := protocols.effect_sentences(fit, summary, prob):
        verdict.append(Text(" ".join(drugs)))
    verdict += [Text(text, "warning") for text in fit.warnings]
    verdict += [Text(text, "note") for text in fit.notes]
    curves = protocols.figure_caption(fit.data, fit.model)
    estimates: list[Block] = [plate(partial(fit.plot, prob=prob), "The fit", curves)]
    estimates += communities.estimates(fit, summary, prob)
    if fit.record.curved:
        caption = "Outside the shaded range, the curves rest on the form of the equations alone."
        estimates.append(plate(partial(fit.plot_response, prob=prob), "Responses", caption))
    method = fit.record.name
    optional = {
        "Interactions": communities.interactions(fit, summary, prob),
        "Perturbations": protocols.effects_table(fit, summary, prob),
        "Treatments and replicates": conditions.effects(fit, prob),
    }
    return Page(
        wording.title(fit),
        f"{method[0].upper()}{method[1:]} fit to {wording.about(fit.data)}",
        *verdict_of(fit),
        verdict,
        {
            "Data": _data(fit.data),
            "Model and priors" if fit.record.posterior else "Model": _model(fit),
            "Estimates": estimates,
            **{name: blocks for name, blocks in optional.items() if blocks},
            "Long-run outcomes": [Text(f"{long_run} {_EXTRAPOLATION}"), *_outcomes(fit, prob)],
            "Diagnostics": _diagnostics(fit, prob),
            "Methods": _methods({"": fit}),
            "All the counts": tables.counts_listing(fit.data),
        },
    )


def _data(data: Observations) -> list[Block]:
    text = f"There are {wording.about(data)}."
    if len(data.cultures) > 1:
        text += f" The cultures are {joined(data.cultures, 12)}."
    text = " ".join([text, *protocols.how_read(data)])
    return [Text(text), tables.data_table(data), *(Text(note, "note") for note in data.notes)]


def _model(fit: Fit, name: str = "") -> list[Block]:
    lines, data, posterior = fit.record.model_lines(), fit.data, fit.record.posterior
    shape = "depends on" if fit.record.curved else "is linear in"
    text = (
        f"The model is of kind {model_name(fit.model)}. Each species grows at a per-capita rate "
        f"that {shape} the abundances N."
    )
    if fit.model.vary:
        text += " The cultures differ as the formulas say, and share all other rates."
    elif len(data.cultures) > 1:
        text += " The cultures share r and a, and each has its own start."
    done = protocols.what_was_done(fit.model) + protocols.blanks(fit.record.problem)
    text = " ".join([text, *done])
    blocks: list[Block] = [Text(text, lead=name), Equations([line.strip() for line in lines])]
    if posterior is not None:
        caption = f"The priors of {name}." if name else "The priors."
        blocks.append(tables.priors_table(posterior.priors, caption))
    return blocks


def _outcome_chances(fit: Fit) -> list[Block]:
    if fit.record.posterior is None:
        return []
    if len(scenarios := fit.record.scenarios) > 1:
        return [conditions.outcomes_by_condition(scenarios)]
    return [tables.outcomes_table(scenarios[0].communities)]


def _outcomes(fit: Fit, prob: float) -> list[Block]:
    blocks, shown = _outcome_chances(fit), some_conditions(fit)
    for under in shown:
        if own := _long_run(under, fit.model.kind, prob):
            regime = " ".join(under.scenario.regime_notes)
            blocks += [Text(regime, lead=f"At {under.scenario.title}")] if len(shown) > 1 else []
            blocks += own
    return blocks + _dilution(fit, shown)


def _dilution(fit: Fit, shown: list[ConditionalFit]) -> list[Block]:
    """The outcomes against the dilution: once, unless the conditions share no such figure."""
    if not isinstance(fit, BayesFit) or not any(x.regime.removes for x in fit.record.scenarios):
        return []
    title = "Outcomes against the dilution"
    caption = "The rates stay as they were estimated, and only the dilution changes."
    with contextlib.suppress(DataError):
        return [plate(fit.plot_dilution, title, caption)]
    return [
        plate(under.plot_dilution, titled(title, under), caption)
        for under in shown
        if isinstance(under, ConditionalPosterior) and under.scenario.regime.removes
    ]


def _long_run(under: ConditionalFit, kind: str, prob: float) -> list[Block]:
    community, regime, blocks = under.scenario.averaged, under.scenario.regime, list[Block]()
    species = community.species
    if isinstance(under, ConditionalPosterior):
        blocks += tables.long_run_tables(under.scenario.communities, prob, regime.removes)
        blocks += communities.keystones(under.scenario, prob)
    elif under.scenario.curved:
        blocks += tables.estimated_long_run(under.scenario)
    elif community.feasible():
        levels = zip(species, map(number, community.equilibrium()), strict=True)
        caption = f"The equilibrium at the estimates, which is {community.stability()}."
        if regime.cyclic:  # The averaged equations do not tell whether a cycle is stable.
            caption = "At the estimates, the average over a cycle in which every species lasts."
        blocks.append(Table(caption, ["Species", "Abundance"], list(levels), "lr"))
    if len(species) == 2:
        caption = "On its isocline a species neither grows nor declines. Arrows show the flow."
        blocks.append(plate(under.plot_phase, titled("The phase plane", under), caption))
        if isinstance(under, ConditionalPosterior) and kind == "competition":
            caption = "Each dot is a draw. A species can invade if the pressure on it is below 1."
            # The user's signs may leave a species no carrying capacity, and so no place here.
            with contextlib.suppress(DataError):
                blocks.append(
                    plate(under.plot_outcomes, titled("The four outcomes", under), caption)
                )
    return blocks


def _diagnostics(fit: Fit, prob: float) -> list[Block]:
    blocks: list[Block] = [Text(fit.record.verdict), tables.goodness_table(fit)]
    if hasattr(fit, "plot_regression"):
        caption = "The points that the estimates come from, with the lines fitted to them."
        blocks.append(plate(partial(fit.plot_regression, prob=prob), "The regressions", caption))
    if not isinstance(fit, BayesFit):
        return blocks
    blocks.insert(1, tables.checks_table(fit.diagnostics))
    checks: dict[str, tuple[Callable[[], Figure], str]] = {
        "Predicted counts": (
            partial(fit.plot_posterior_predictive, prob=prob),
            f"If the model is right, about {100 * prob:g}% of the counts have no ring.",
        ),
        "Residuals": (
            partial(fit.plot_residuals, prob),
            "They should scatter evenly about 0. Waves suggest a missing process; a funnel or "
            "heavy tails, another noise model.",
        ),
        "What the data taught": (
            fit.plot_prior_posterior,
            "A posterior much narrower than its prior was set by the data. Both are drawn to one "
            "height, and on a logarithmic axis where the sign is fixed.",
        ),
        "The chains": (fit.plot_traces, "They should overlap, with no drift and no flat stretch."),
    }
    if fit.diagnostics.divergences:
        checks["Divergences"] = fit.plot_pairs, "Where they gather, draws may be missing."
    return blocks + [plate(draw, title, caption) for title, (draw, caption) in checks.items()]


def _comparison_page(comparison: Comparison) -> Page:
    fits = comparison.fits
    states = [verdict_of(fit)[0] for fit in fits.values()]
    state = next(state for state in ("failed", "doubtful", "good") if state in states)
    share = f"{states.count(state)} of {counted(len(fits), 'fit')}"
    headline = {
        "failed": f"{share} failed to converge",
        "doubtful": f"Read {share} with care",
        "good": "No fit gave a warning",
    }[state]
    verdict, outcomes, diagnostics = [], list[Block](), list[Block]()
    drugs = list[Block]()
    for name, fit in fits.items():
        verdict.append(Text(f"{verdict_of(fit)[1]}. {wording.closeness(fit)}", lead=name))
        outcomes.append(Text(wording.long_run(fit), lead=name))
        diagnostics.append(Text(fit.record.verdict, lead=name))
        diagnostics += [Text(text, "warning") for text in fit.warnings]
        diagnostics += [Text(text, "note") for text in fit.notes]
        outcomes += _outcome_chances(fit)
        summary = fit.summary(comparison.prob)
        if table := protocols.effects_table(fit, summary, comparison.prob):
            sentences = protocols.effect_sentences(fit, summary, comparison.prob)
            drugs += [Text(" ".join(sentences), lead=name), *table]
    if any(fit.warnings for fit in fits.values()):
        verdict.append(Text("The warnings are listed under Diagnostics."))
    data, counts = list[Block](), list[Block]()
    groups = _by_data(comparison)
    for names, own in groups:
        which = [Text(f"For {joined(names, len(names))}:")] if len(groups) > 1 else []
        data += [*which, *_data(own)]
        counts += [*which, *tables.counts_listing(own)]
    species = list(dict.fromkeys(name for fit in fits.values() for name in fit.data.species))
    caption = "Left, the estimates and their intervals. Right, the curves over the counts."
    side_by_side = tables.folded_if_long(tables.side_by_side(comparison))
    sections: dict[str, list[Block]] = {
        "Data": data,
        "Estimates": [plate(comparison.plot, "The fits", caption), side_by_side],
        "Perturbations": drugs,
        "Prediction": _ranking(comparison),
        "Long-run outcomes": [*outcomes, Text(_EXTRAPOLATION)],
        "Models and priors": _models(comparison),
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
        {name: blocks for name, blocks in sections.items() if blocks},
    )


def _models(comparison: Comparison) -> list[Block]:
    """Each distinct model once, under the names of the fits that share it."""
    names: dict[str, list[str]] = {}
    for name, fit in comparison.fits.items():
        names.setdefault(repr(_model(fit)), []).append(name)
    return [
        block
        for shared in names.values()
        for block in _model(comparison.fits[shared[0]], joined(shared, len(shared)))
    ]


def _by_data(comparison: Comparison) -> list[tuple[list[str], Observations]]:
    """Each distinct data set, with the names of its fits."""
    groups: list[tuple[list[str], Observations]] = []
    for name, fit in comparison.fits.items():
        frame, way = fit.data.to_frame(), protocols.how_read(fit.data)
        same = [
            names
            for names, data in groups
            if data.to_frame().equals(frame) and protocols.how_read(data) == way
        ]
        if same:
            same[0].append(name)
        else:
            groups.append(([name], fit.data))
    return groups


def _ranking(comparison: Comparison) -> list[Block]:
    """Leave-one-out for the Bayesian fits, or the reason that there is none."""
    fits = {name: f.record.posterior for name, f in comparison.fits.items() if f.record.posterior}
    if len(fits) < 2:
        return []
    try:
        ranking = rank_posteriors(fits)
    except DataError as error:
        return [Text(f"The Bayesian fits cannot be ranked. {error}")]
    best, second = ranking.index[:2]
    gap, error_of_gap = np.abs(ranking.loc[second, ["elpd_diff", "diff_se"]])
    text = f"{best} and {second} predict about equally well."
    if gap > max(4, 2 * error_of_gap):
        text = f"{best} predicts best."
    doubts = [Text(text, "warning") for text in ranking.attrs["warnings"]]
    return [Text(text), tables.loo_table(ranking), *doubts]
