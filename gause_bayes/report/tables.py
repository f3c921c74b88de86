"""The tables of a report."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gause_bayes.base.labels import group_of
from gause_bayes.bayes.checks.diagnostics import LEAST_ESS, MOST_R_HAT, Diagnostics
from gause_bayes.ecology.communities import Communities
from gause_bayes.fits.comparison import Comparison
from gause_bayes.fits.fit import Fit
from gause_bayes.observations.core import Observations
from gause_bayes.problem.priors import PriorInForce
from gause_bayes.report.blocks import Block, Listing, Table, Text
from gause_bayes.report.wording import digits_for, interval, number, percent

_PRINTED_ROWS, _MOST_ROWS = 150, 5000
_MEANINGS = {
    "r": "growth rate when every species is rare, per unit of time",
    "a": "in a[i,j], the effect of one unit of j on the per-capita growth of i",
    "K": "carrying capacity, the abundance reached alone",
    "alpha": "in alpha[i,j], how many of i one of j counts for, in crowding i",
    "N0": "abundance at the culture's start",
    "pulse": "the amount added at that time",
    "sigma": "the scatter of counts about the curve, on the scale of the noise model",
    "process_sigma": "the size of the shocks to log abundance, per square root of time",
    "equilibrium": "the abundance at which no species grows",
    "invasion": "growth rate when rare, once the others have settled",
    "niche_overlap": "0 for separate niches, 1 for the same",
    "fitness_ratio": "a pair coexists if it lies between the niche overlap and its inverse",
    "period": "the length of small cycles",
    "damping": "the rate at which small cycles shrink",
    "uninformed": "the estimate is mostly the prior's doing",
    "boundary": "the estimate is at the limit that its sign allows",
    "undetermined": "the data leave it open",
    "wrong_sign": "the estimate contradicts the model's sign",
}


def glossary(labels: Iterable[str]) -> str:
    """What each group among the labels means."""
    groups = dict.fromkeys(map(group_of, labels))
    return " ".join(f"{group}: {_MEANINGS[group]}." for group in groups if group in _MEANINGS)


def data_table(data: Observations) -> Table:
    """A row for each species, over all cultures."""
    rows = [
        [
            *(str(name), str(own.culture.nunique()), str(len(own))),
            str((own.abundance == 0).sum()),
            *(f"{value:.6g}" for value in own.abundance.quantile([0, 0.5, 1])),
        ]
        for name, own in data.to_frame().groupby("species", sort=False)
    ]
    rows.sort(key=lambda row: data.species.index(row[0]))
    header = ["Species", "Cultures", "Counts", "Zeros", "Smallest", "Median", "Largest"]
    return Table("The counts, by species.", header, rows, "lrrrrrr")


def counts_listing(data: Observations) -> list[Block]:
    """Every count, a table for each culture, unless there are too many for a page."""
    total = sum(len(culture.times) for culture in data.series)
    if total > _MOST_ROWS:
        return [Text(f"The {total} rows are too many to list. fit.data.to_frame() has them.")]
    tables = []
    for culture in data.series:
        names = [name for name, here in zip(data.species, culture.present, strict=True) if here]
        cells = np.column_stack([culture.times, culture.values[:, culture.present]])
        rows = [["–" if np.isnan(value) else f"{value:.10g}" for value in row] for row in cells]
        caption = culture.name if len(data.cultures) > 1 else "The only culture"
        tables.append(Table(caption, [data.time_name, *names], rows, "r" * cells.shape[1]))
    return [Listing(tables, folded=total > _PRINTED_ROWS)]


def priors_table(priors: Iterable[PriorInForce], caption: str = "The priors.") -> Table:
    """Each prior, with its median and its central 95%."""
    rows = []
    for entry in priors:
        low, median, high = entry.shape.quantile(np.array([0.025, 0.5, 0.975]))
        rows.append([str(entry.row.label), str(entry), number(median), interval(low, high)])
    footnote = "Where the model fixes a term's sign, the prior is on its magnitude."
    return Table(caption, ["Parameter", "Prior", "Median", "Central 95%"], rows, "llrr", footnote)


def _estimated(table: pd.DataFrame) -> list[list[str]]:
    """For each row its label, estimate and interval."""
    return [
        [str(name), number(estimate, digits_for(lower, upper)), interval(lower, upper)]
        for name, estimate, lower, upper in table[["estimate", "lower", "upper"]].itertuples()
    ]


def estimates_table(summary: pd.DataFrame, prob: float) -> Table:
    """The summary, rounded for reading."""
    bayes, flags = "r_hat" in summary, summary.select_dtypes(bool)
    extra = {"SD" if bayes else "SE": [number(value, 2) for value in summary.sd]}
    if "p_positive" in summary:
        extra["P(> 0)"] = [f"{value:.3f}" for value in summary.p_positive]
    if bayes:
        extra["R-hat"] = [f"{value:.3f}" for value in summary.r_hat]
        extra["ESS"] = [f"{value:.0f}" for value in np.fmin(summary.ess_bulk, summary.ess_tail)]
    align, raised = "lrr" + "r" * len(extra), list(flags.columns[flags.any()])
    if raised:
        extra["Note"], align = [", ".join(flags.columns[row]) for row in flags.values], align + "l"
    rows = [[*row, *more] for row, *more in zip(_estimated(summary), *extra.values(), strict=True)]
    caption = "Posterior medians" if bayes else "Estimates"
    return Table(
        f"{caption} and intervals, in the units of the data.",
        ["Parameter", "Estimate", f"{100 * prob:g}% interval", *extra],
        rows,
        align,
        glossary([*summary.index, *raised]),
    )


def outcomes_table(communities: Communities) -> Table:
    """The most probable outcomes."""
    shares = communities.outcomes()
    likely = shares[shares > 0].sort_values(ascending=False, kind="stable")
    shown, notes = likely[:10], list(shares.attrs.get("notes", ()))
    if len(likely) > len(shown):
        notes.append(f"{len(likely) - len(shown)} others share {percent(likely[10:].sum())}.")
    caption = "The share of the posterior with each outcome, when every species starts present."
    rows = [[str(name), percent(share)] for name, share in shown.items()]
    return Table(caption, ["Outcome", "Probability"], rows, "lr", " ".join(notes), list(shown))


def long_run_tables(communities: Communities, prob: float) -> list[Table]:
    """Each species' fate if there are many, and the derived quantities."""
    found = []
    if len(communities.species) > 2:
        fates = communities.persistence()
        rows = [[str(name), *map(percent, row)] for name, row in fates.iterrows()]
        header = ["Species", *(name.capitalize() for name in fates)]
        found.append(Table("The fate of each species.", header, rows, "l" + "r" * fates.shape[1]))
    derived = communities.derived(prob)
    derived = derived[derived.exists > 0]
    if len(communities.species) > 3:  # The pairs' rows would run to pages.
        derived = derived[~derived.index.str.startswith(("niche_overlap", "fitness_ratio"))]
    if len(derived) and len(communities.species) > 1:
        rows = [
            [*row, percent(p)] for row, p in zip(_estimated(derived), derived.exists, strict=True)
        ]
        header = ["Quantity", "Estimate", f"{100 * prob:g}% interval", "Exists in"]
        caption = "Derived quantities, among the draws in which each exists."
        found.append(Table(caption, header, rows, "lrrr", glossary(derived.index)))
    return found


def checks_table(d: Diagnostics) -> Table:
    """Each check of the sampling, with its figure and its limit."""
    least = f"{LEAST_ESS} or more"
    checks = [
        ("The chains agree (largest R-hat)", f"{d.r_hat:.3f}", f"{MOST_R_HAT} or less"),
        ("Enough draws in the middle (smallest bulk ESS)", f"{d.ess_bulk:.0f}", least),
        ("Enough draws in the tails (smallest tail ESS)", f"{d.ess_tail:.0f}", least),
        ("The sampler kept on course (divergences)", str(d.divergences), "0"),
    ]
    passed = d.r_hat <= MOST_R_HAT, d.ess_bulk >= LEAST_ESS, d.ess_tail >= LEAST_ESS
    rows = [
        [*check, "passed" if ok else "FAILED"]
        for check, ok in zip(checks, (*passed, not d.divergences), strict=True)
    ]
    footnote = "ESS is the effective sample size. These checks do not say that the model is right."
    header = ["Check", "Found", "Needed", "Result"]
    return Table("Checks of the sampling.", header, rows, "lrrl", footnote)


def goodness_table(fit: Fit) -> Table:
    """Goodness of fit for each species on its own."""
    shares = pd.Series(fit.goodness_of_fit(by_species=True))
    rows = [[str(name), number(share)] for name, share in shares.items()]
    caption = "Goodness of fit: 1 if the curve meets every count, 0 if no better than their mean."
    bars = np.nan_to_num(shares.to_numpy()).clip(0, 1).tolist()
    return Table(caption, ["Species", "Goodness of fit"], rows, "lr", bars=bars)


def side_by_side(comparison: Comparison) -> Table:
    """Each parameter under each fit."""
    table = comparison.table
    columns = [
        [
            value if limits == "–" else f"{value}\n({limits})"
            for _, value, limits in _estimated(table[name])
        ]
        for name in comparison.fits
    ]
    return Table(
        f"Estimates, with {100 * comparison.prob:g}% intervals, in the units of the data.",
        ["Parameter", *comparison.fits],
        [list(row) for row in zip(table.index, *columns, strict=True)],
        "l" + "r" * len(columns),
        glossary(table.index),
    )


def loo_table(ranking: pd.DataFrame) -> Table:
    """The result of leave-one-out cross-validation."""
    rows = [
        [
            str(name),
            f"{row.elpd:.1f} ± {row.se:.1f}".replace("-", "−"),
            f"{abs(row.elpd_diff):.1f} ± {row.diff_se:.1f}" if place else "–",
            *(f"{row.p_loo:.1f}", f"{row.weight:.2f}", number(row.max_k, 2)),
        ]
        for place, (name, row) in enumerate(ranking.iterrows())
    ]
    return Table(
        "How well each fit predicts a count that is left out (PSIS-LOO), the best first.",
        ["Fit", "elpd ± SE", "Behind the best", "p_loo", "Weight", "Largest Pareto k"],
        rows,
        "lrrrrr",
        "A higher elpd is better. A gap of under 4, or under twice its standard error, settles "
        "little. p_loo is the effective number of parameters, and the weights are of stacking.",
    )
