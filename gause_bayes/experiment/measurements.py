"""What was measured, in one flat list."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.experiment.likelihood import NONE, Likelihood
from gause_bayes.experiment.observation_model import ObservationModel
from gause_bayes.observations.core import Observations, all_errors, all_fractions, all_readings


@dataclass(frozen=True, eq=False)
class Measurements:
    """The readings that a fit explains. Each array has an entry for each."""

    place: Ints  #: its row in ``Observations.to_frame()``
    row: Ints  #: its row in the solver's output
    culture: Ints
    column: Ints  #: the species that it reads; one past the last stands for the sum of all
    channel: Ints  #: whose noise and blank it has: those of its column, or of the shares
    sample: Ints  #: for a share its row, over which it is one; else ``NONE``
    value: Floats
    fraction: Floats  #: the share of the culture that was read
    sd: Floats  #: its known error, or NaN

    def __len__(self) -> int:
        return len(self.value)

    @property
    def units(self) -> Ints:
        """Where each run that has a likelihood of its own begins: a reading, or a whole sample."""
        return np.flatnonzero((self.sample == NONE) | (np.diff(self.sample, prepend=NONE) != 0))

    def read_off(self, abundance: Any, baseline: Any, xp: Any = np) -> Any:
        """Their expected values, from abundance ``(..., rows, species)``, in NumPy or PyTensor.

        ``baseline`` is ``(..., channels)`` or None. Shares are left as abundances.
        """
        leading, n = abundance.shape[:-2] if xp is np else (), _species_count(abundance)
        if self.column.max(initial=0) == n:
            abundance, n = xp.concatenate([abundance, abundance.sum(-1)[..., None]], axis=-1), n + 1
        expected = (
            abundance.reshape((*leading, -1))[..., self.row * n + self.column] * self.fraction
        )
        return expected if baseline is None else expected + baseline[..., self.channel]


def _species_count(abundance: Any) -> int:
    return int(getattr(abundance, "type", abundance).shape[-1])


def make_measurements(
    data: Observations, fraction: float, held: Iterable[tuple[int, ...]], steady: Sequence[int] = ()
) -> Measurements:
    """Every reading that has something to say.

    Left out are those from which a start ``(culture, species)`` is ``held``, those of
    ``steady`` species, and lone shares.
    """
    table, n = all_readings(data), len(data.species)
    used = ~np.isnan(table)
    row, column = np.nonzero(used)
    first_row = np.cumsum([0, *(len(culture.times) for culture in data.series)])
    for c, i in held:
        culture = data.series[c]
        rows = first_row[c] + np.flatnonzero(culture.times == culture.times[0])
        if data.relative or not used[rows, i].any():
            used[rows, n:] = False
        used[rows, i] = False
    used[:, list(steady)] = False
    if data.relative:
        shares = used[:, :n]
        shares[(shares.sum(axis=1) < 2) | ~(shares & (table[:, :n] > 0)).any(axis=1)] = False
    place = np.flatnonzero(used[row, column])
    row, column = row[place], column[place]
    is_share, errors, fractions = (
        data.relative & (column < n),
        all_errors(data),
        all_fractions(data),
    )
    counted = np.ones(len(row)) if fractions is None else fractions[row, column]
    return Measurements(
        place=place,
        row=row,
        culture=np.searchsorted(first_row, row, side="right") - 1,
        column=column,
        channel=np.where(is_share, table.shape[1], column),
        sample=np.where(is_share, row, NONE),
        value=table[row, column],
        fraction=np.where(is_share, 1.0, fraction * counted),
        sd=np.full(len(row), np.nan) if errors is None else errors[row, column],
    )


def make_likelihood(measured: Measurements, observation_model: ObservationModel) -> Likelihood:
    """The likelihood of each measurement."""
    family, limit = (
        observation_model.family[measured.channel],
        observation_model.limit[measured.channel],
    )
    sums = np.bincount(measured.sample - NONE, measured.value)
    depth = np.where(measured.sample == NONE, 0.0, sums[measured.sample - NONE])
    usual = observation_model.mean[measured.channel]
    each = Likelihood(family, limit, measured.sd, measured.sample, depth, usual)
    return each.with_errors(measured.sd, measured.value)


def usual_likelihood(
    measured: Measurements, observation_model: ObservationModel, columns: int
) -> Likelihood:
    """The likelihood of each column in a new row of readings."""
    each = make_likelihood(measured, observation_model)
    usual = Likelihood.plain(
        observation_model.family, observation_model.limit, observation_model.mean
    )
    usual = usual.of(slice(columns))
    for i in np.flatnonzero(~observation_model.scatters[:columns]):
        if (given := (measured.column == i) & ~np.isnan(each.known)).any():
            usual.family[i], usual.known[i] = each.family[given][0], np.median(each.known[given])
    if len(observation_model.family) == columns:
        return usual
    is_share, depths = usual.family == NONE, each.depth[each.sample != NONE]
    return replace(
        usual,
        family=np.where(is_share, observation_model.family[-1], usual.family),
        limit=np.where(is_share, observation_model.limit[-1], usual.limit),
        sample=np.where(is_share, 0, NONE),
        depth=is_share * (np.quantile(depths, 0.5, method="lower") if len(depths) else 1.0),
    )
