"""What a report says of how the cultures were kept and read."""

import numpy as np

from gause_bayes.base.errors import counted
from gause_bayes.model.model import Model
from gause_bayes.observations.core import (
    Observations,
    all_counts,
    all_errors,
    all_fractions,
    has_totals,
)
from gause_bayes.prediction.feeding import feeding_trials
from gause_bayes.problem.describe import differing
from gause_bayes.problem.problem import Problem
from gause_bayes.report.wording import joined


def as_reads(data: Observations) -> bool:
    """Whether the samples hold whole reads, and not shares."""
    return data.relative and not np.nan_to_num(all_counts(data) % 1).any()


def how_read(data: Observations) -> list[str]:
    """A sentence on each way in which the data are not plain counts."""
    texts, totals = [], has_totals(data)
    if data.relative:
        scale = (
            "Totals give the scale." if totals else "There is no total, so abundance has no unit."
        )
        held = "reads, of which only the shares count" if as_reads(data) else "shares"
        texts.append(f"Each sample holds {held}. {scale}")
    elif totals:
        where = sum(c.totals is not None and not np.isnan(c.totals).all() for c in data.series)
        texts.append(f"The total of all species was read in {counted(where, 'culture')}.")
    hidden = np.array([c.present & ~c.counted & (c.present.sum() > 1) for c in data.series])
    if hidden.any():
        names = [name for name, column in zip(data.species, hidden.T, strict=True) if column.any()]
        where = int(hidden.any(axis=1).sum())
        texts.append(
            f"Present but not counted, in {counted(where, 'culture')}: {joined(names, 8)}."
        )
    if all_errors(data) is not None:
        texts.append("Readings came with known errors.")
    if all_fractions(data) is not None:
        texts.append("Each row was counted in a known fraction of its culture.")
    return texts


def what_was_done(model: Model) -> list[str]:
    """A sentence on each part of the protocol."""
    texts = []
    if isinstance(model.dilution, str):
        texts.append(f"Each culture was washed out at its rate in {model.dilution}.")
    elif model.dilution:
        texts.append(f"The cultures were washed out at the rate {model.dilution:g}.")
    if model.transfers:
        kept = [f"{keep:.4g}" for keep in dict.fromkeys(one.keep for one in model.transfers)]
        texts.append(
            f"At known times, transfers kept a share of {joined(kept)}. A count at such a time "
            "came before the transfer."
        )
    if texts:
        texts.append("The rates are those of an undiluted culture.")
    if names := list(dict.fromkeys(one.name for one in model.perturbations)):
        lasted = "it lasted" if len(names) == 1 else "each lasted"
        texts.append(f"While {lasted}, {joined(names)} added an effect to per-capita growth.")
    return texts


def blanks(problem: Problem) -> list[str]:
    """A sentence on the baselines, if there are any."""
    given = list(zip(problem.design.channels, problem.observation_model.baseline, strict=True))
    estimated = [name for name, blank in given if blank is True]
    known = [f"{name} ({blank:g})" for name, blank in given if blank and blank is not True]
    return [
        f"{kind} blank is part of every reading of {joined(names, 6)}."
        for kind, names in (("An estimated", estimated), ("A known", known))
        if names
    ]


def figure_caption(problem: Problem) -> str:
    """The caption of the figure of the fitted curves."""
    if feeding_trials(problem):
        return "Prey eaten against prey offered. The key says what any bands hold."
    data, model = problem.data, problem.model
    points = "counts"
    if data.relative:
        points = "shares times their totals" if has_totals(data) else "shares"
    elif all_fractions(data) is not None:
        points = "counts, each over its row's fraction"
    traits = {
        "The curves follow the estimated shocks.": model.has_shocks,
        "Each culture's curves have its own rates.": bool(differing(problem)),
        "Totals are dark grey.": has_totals(data),
        "A curve with no points is of a species that was not counted there.": any(
            (c.present & ~c.counted).any() for c in data.series
        ),
        "Readings and their curves both include the blank.": bool(model.baseline),
    }
    more = [text for text, holds in traits.items() if holds]
    start = f"Points are {points}, and lines the fitted curves."
    return " ".join([start, *more, "The key says what any bands hold."])
