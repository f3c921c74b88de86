"""The tables of a report."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gause_bayes.base.arrays import Floats
from gause_bayes.base.labels import group_of
from gause_bayes.bayes.checks.diagnostics import LEAST_ESS, MOST_R_HAT, Diagnostics
from gause_bayes.equations.parameters import PARAMETERS
from gause_bayes.observations.core import TOTAL, Observations, columns_of
from gause_bayes.observations.culture import Culture
from gause_bayes.problem.describe import (
    LEARNT,
    grouped_priors,
    is_learnt,
    reading_effects,
    typical_culture,
)
from gause_bayes.problem.priors import PriorInForce
from gause_bayes.report import protocols, rates
from gause_bayes.report.blocks import Block, Listing, Table, Text
from gause_bayes.report.record import Overview
from gause_bayes.report.wording import digits_for, interval, number

_PRINTED_ROWS, _MOST_ROWS = 150, 5000
#: More priors are grouped, and more estimates are folded away.
MOST_LISTED = 100
_MEANINGS = {
    **{name: parameter.description for name, parameter in PARAMETERS.items()},
    "equilibrium": "the abundance at which no species grows",
    "stable_equilibrium": "the only stable one, in which states may be 0",
    "before_transfer": "the abundance just before a transfer, once the cycle repeats",
    "equilibrium_share": "a species' share at the equilibrium",
    "before_transfer_share": "its share just before a transfer, once the cycle repeats",
    "rate_difference": "in rate_difference[i,j], r of i less r of j",
    "invasion": "growth rate when rare, once the others have settled",
    "niche_overlap": "0 for separate niches, 1 for the same",
    "fitness_ratio": "a pair coexists if it lies between the niche overlap and its inverse",
    "period": "the length of small cycles",
    "damping": "the rate at which small cycles shrink",
    "cycle_period": "the time from peak to peak on the limit cycle",
    "cycle_low": "the least abundance on it",
    "cycle_high": "the greatest",
    "uninformed": "the estimate is mostly the prior's doing",
    "boundary": "the estimate is at the limit that its sign allows",
    "undetermined": "the data leave it open",
    "wrong_sign": "the estimate contradicts the model's sign",
}


def glossary(labels: Iterable[str]) -> str:
    """What each group among the labels means."""
    groups = dict.fromkeys(map(group_of, labels))
    return " ".join(f"{group}: {_MEANINGS[group]}." for group in groups if group in _MEANINGS)


def _built_in(labels: Iterable[str]) -> list[str]:
    """The labels with brackets. A bare ``K`` is of the user's equations, and may mean anything."""
    return [label for label in labels if label.startswith(f"{group_of(label)}[")]


def data_table(data: Observations) -> Table:
    """A row for each species and for any total, over all cultures."""
    frame, rows = data.to_frame(), []
    for name in columns_of(data):
        readings = frame[frame.species == name]
        sizes = readings.culture.nunique(), len(readings), (readings.abundance == 0).sum()
        rows.append([*map(str, sizes), *_cells(readings.abundance.quantile([0, 0.5, 1]), 6)])
    what = "reads" if protocols.as_reads(data) else "shares" if data.relative else "counts"
    count = "Samples" if data.relative else "Counts"
    header = ["Cultures", count, "Zeros", "Smallest", "Median", "Largest"]
    cells = pd.DataFrame(rows, pd.Index(columns_of(data), name="Species"), header)
    totals = "" if columns_of(data) == data.species else ", and the totals"
    return Table(f"The {what}, by species{totals}.", cells)


def _cells(values: Iterable[float], digits: int) -> list[str]:
    return ["–" if np.isnan(value) else f"{value:.{digits}g}" for value in values]


def counts_listing(data: Observations) -> list[Block]:
    """Every count, a table for each culture, unless there are too many for a page."""
    total = sum(len(culture.times) for culture in data.series)
    if total > _MOST_ROWS:
        return [Text(f"The {total} rows are too many to list. fit.data.to_frame() has them.")]
    tables = []
    for culture in data.series:
        header, columns = zip(*_listed(data, culture), strict=True)
        times = pd.Index(_cells(culture.times, 10), name=data.time_name)
        cells = pd.DataFrame([_cells(row, 10) for row in np.transpose(columns)], times, header)
        tables.append(Table(culture.name if len(data.cultures) > 1 else "The only culture", cells))
    return [Listing(tables, folded=total > _PRINTED_ROWS)]


def _listed(data: Observations, culture: Culture) -> list[tuple[str, Floats]]:
    """A culture's readings, and their errors and fractions: once, if all the columns share them."""
    names, readings = (*data.species, TOTAL), culture.readings
    read = ~np.isnan(readings)
    shown = np.flatnonzero(np.append(culture.present, read[:, -1].any()))
    columns = [(names[i], readings[:, i]) for i in shown]
    for kind, extra in (("sd", culture.sd), ("fraction", culture.fraction)):
        if extra is None:
            continue
        extra = np.where(read, extra, np.nan)
        common = np.fmax.reduce(extra, axis=1)
        if ((extra == common[:, None]) | ~read | np.isnan(common)[:, None]).all():
            columns.append((kind, common))
        else:
            columns += [
                (f"{kind} of {names[i]}", extra[:, i])
                for i in shown
                if np.isfinite(extra[:, i]).any()
            ]
    return columns


def priors_table(priors: Sequence[PriorInForce], caption: str) -> Table:
    """Each prior, with its median and its central 95%. Many priors are grouped instead."""
    footnote = "Where the model fixes a term's sign, the prior is on its magnitude."
    if len(priors) > MOST_LISTED or is_learnt(priors):
        footnote += f" {LEARNT}" if is_learnt(priors) else ""
        footnote += f" A range is over the terms of that kind. fit.priors has all {len(priors)}."
        cells = pd.DataFrame(grouped_priors(priors), columns=["Parameter", "Prior"])
    else:
        rows = []
        for entry in priors:
            low, median, high = entry.shape.quantile(np.array([0.025, 0.5, 0.975]))
            rows.append([str(entry.row.label), str(entry), number(median), interval(low, high)])
        cells = pd.DataFrame(rows, columns=["Parameter", "Prior", "Median", "Central 95%"])
    return Table(caption, cells.set_index("Parameter"), footnote, ["Prior"])


def interval_cells(
    table: pd.DataFrame, prob: float, row: str = "Parameter", value: str = "Estimate"
) -> pd.DataFrame:
    """The ``estimate, lower, upper`` of a table as text. ``row`` and ``value`` are the headings."""
    cells = [
        (number(estimate, digits_for(lower, upper)), interval(lower, upper))
        for estimate, lower, upper in table[["estimate", "lower", "upper"]].to_numpy()
    ]
    return pd.DataFrame(cells, table.index.rename(row), [value, f"{100 * prob:g}% interval"])


def estimates_table(fit: Overview, summary: pd.DataFrame, caption: str = "") -> Table:
    """Rows of the summary, rounded for reading."""
    cells, bayes = interval_cells(summary, fit.prob), "r_hat" in summary
    cells["SD" if bayes else "SE"] = summary.sd.apply(number, digits=2)
    if "p_positive" in summary:
        cells["P(> 0)"] = summary.p_positive.map("{:.3f}".format)
    if bayes:
        cells["R-hat"] = summary.r_hat.map("{:.3f}".format)
        cells["ESS"] = np.fmin(summary.ess_bulk, summary.ess_tail).map("{:.0f}".format)
    flags, notes = summary.select_dtypes(bool), rates.notes_on(fit, summary)
    if any(notes):
        cells["Note"] = notes
    what = "Posterior medians" if bayes else "Estimates"
    variation = fit.record.problem.table.variation
    whose = f" for {typical_culture(variation)}" if variation else ""
    caption = f"{caption} {what} and intervals{whose}, in the units of the data.".lstrip()
    footnote = glossary([*_built_in(summary.index), *flags.columns[flags.any()]])
    return Table(caption, cells, f"{footnote} {reading_effects(variation)}".strip(), ["Note"])


def folded_if_long(estimates: Table) -> Block:
    """A table that would run to pages opens on a click."""
    if len(estimates.cells) <= MOST_LISTED:
        return estimates
    return Listing([estimates], True, f"all {len(estimates.cells)} estimates")


def checks_table(d: Diagnostics) -> Table:
    """Each check of the sampling, with its figure and its limit."""
    least = f"{LEAST_ESS} or more"
    checks = [
        ("The chains agree (largest R-hat)", f"{d.r_hat:.3f}", f"{MOST_R_HAT} or less"),
        ("Enough draws in the middle (smallest bulk ESS)", f"{d.ess_bulk:.0f}", least),
        ("Enough draws in the tails (smallest tail ESS)", f"{d.ess_tail:.0f}", least),
        ("The sampler kept on course (divergences)", str(d.divergences), "0"),
    ]
    cells = pd.DataFrame(checks, columns=["Check", "Found", "Needed"]).set_index("Check")
    passed = d.r_hat <= MOST_R_HAT, d.ess_bulk >= LEAST_ESS, d.ess_tail >= LEAST_ESS
    cells["Result"] = np.where([*passed, not d.divergences], "passed", "FAILED")
    footnote = "ESS is the effective sample size. These checks do not say that the model is right."
    return Table("Checks of the sampling.", cells, footnote, ["Result"])


def goodness_table(fit: Overview) -> Table:
    """Goodness of fit for each species on its own."""
    shares = fit.record.goodness(by_species=True).rename_axis("Species")
    shares = shares[shares.index.isin(fit.record.problem.frame().species)]
    what = "share" if fit.data.relative else "count"
    caption = f"Goodness of fit: 1 if the curve meets every {what}, 0 if no better than their mean."
    caption += " The curves take no shocks here." * fit.model.has_shocks
    bars = np.nan_to_num(shares.to_numpy()).clip(0, 1).tolist()
    return Table(caption, shares.map(number).to_frame("Goodness of fit"), bars=bars)


def side_by_side(table: pd.DataFrame, names: Sequence[str], prob: float) -> Table:
    """Each parameter under each of the named fits, from the ``table`` of a comparison."""
    cells = pd.DataFrame(index=table.index.rename("Parameter"))
    for name in names:
        pairs = interval_cells(table[name], prob).to_numpy()
        cells[name] = [
            value if limits == "–" else f"{value}\n({limits})" for value, limits in pairs
        ]
    caption = f"Estimates, with {100 * prob:g}% intervals, in the units of the data."
    return Table(caption, cells, glossary(_built_in(table.index)))


def loo_table(ranking: pd.DataFrame) -> Table:
    """The result of leave-one-out cross-validation."""
    rows = [
        [
            f"{row.elpd:.1f} ± {row.se:.1f}".replace("-", "−"),
            f"{abs(row.elpd_diff):.1f} ± {row.diff_se:.1f}" if place else "–",
            *(f"{row.p_loo:.1f}", f"{row.weight:.2f}", number(row.max_k, 2)),
        ]
        for place, (_, row) in enumerate(ranking.iterrows())
    ]
    header = ["elpd ± SE", "Behind the best", "p_loo", "Weight", "Largest Pareto k"]
    return Table(
        "How well each fit predicts a count that is left out (PSIS-LOO), the best first.",
        pd.DataFrame(rows, ranking.index.rename("Fit"), header),
        "A higher elpd is better. A gap of under 4, or under twice its standard error, settles "
        "little. p_loo is the effective number of parameters, and the weights are of stacking.",
    )
