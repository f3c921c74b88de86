"""How each channel is read: its family of noise, its detection limit, and any blank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Bools, Floats, Ints
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.experiment.design import SHARES, Design
from gause_bayes.experiment.likelihood import NONE
from gause_bayes.model import noise
from gause_bayes.model.model import POWER_LAW, Model, baseline_of, noise_of, noise_setting
from gause_bayes.model.noise import FAMILY_NAMES, NOISE_FAMILIES
from gause_bayes.observations.core import Observations, all_errors, all_readings


@dataclass(frozen=True, eq=False)
class ObservationModel:
    """The observation model. Each array has an entry for each of ``Design.channels``."""

    family: Ints  #: its place in ``NOISE_FAMILIES``, or ``NONE`` if it is never read
    limit: Floats  #: the reading, or the share, below which a zero is recorded
    scatters: Bools  #: whether it has a sigma: its family needs one, and some errors are unknown
    has_power: Bools  #: whether that sigma changes with the size of the reading
    baseline: Sequence[bool | float]  #: false for none, true if it is estimated, or its value
    mean: Floats  #: of its readings; 1 for shares
    low: Floats  #: the lowest decile of those above 0
    spread: Floats  #: their standard deviation over their mean

    @property
    def whole(self) -> Bools:
        return np.array([code != NONE and NOISE_FAMILIES[code].whole for code in self.family])

    def sigma_unit(self, channel: int) -> float:
        return float(self.mean[channel] ** NOISE_FAMILIES[self.family[channel]].power)


def make_observation_model(data: Observations, design: Design, model: Model) -> ObservationModel:
    """The model's way of reading, checked against the readings."""
    names, readings = design.channels, channel_readings(data, design)
    read = np.array([len(values) > 0 for values in readings])
    _check_names(model, [name for name, is_read in zip(names, read, strict=True) if is_read])
    family = np.array([_family(data, model, *pair) for pair in zip(names, readings, strict=True)])
    above = [values[values > 0] for values in readings]
    # A channel that only ever read zero borrows its scale from the others.
    above = [values if len(values) else np.concatenate([*above, []]) for values in above]
    if not len(above[0]):
        raise DataError("There are no counts above zero. Check the columns that were chosen.")
    limit = np.array([values.min() / 2 for values in above])
    mean = np.array([(x if x.any() else y).mean() for x, y in zip(readings, above, strict=True)])
    spread = np.array([values.std() if values.any() else np.inf for values in readings]) / mean
    given = model.detection_limit
    for i, name in enumerate(names):
        if (values := given.get(name) if isinstance(given, Mapping) else given) is not None:
            limit[i] = values / (
                np.median(_depths(data)) if name == SHARES and data.relative else 1
            )
    scatters = np.array([code != NONE and NOISE_FAMILIES[code].has_sigma for code in family])
    scatters[: len(design.columns)] &= _some_errors_unknown(data, family)
    blanks = [baseline_of(model, name) if read[i] else False for i, name in enumerate(names)]
    if data.relative:
        blanks[-1], mean[-1] = False, 1.0
        if model.baseline and not any(blanks):
            raise DataError("Shares have no blank. Drop baseline=, or read a total for it as well.")
    low = np.array([np.quantile(values, 0.1, method="lower") for values in above])
    by_power = np.array([noise_setting(model, name) == POWER_LAW for name in names])
    has_power = by_power & scatters & (family == noise.SQRT)
    return ObservationModel(family, limit, scatters, has_power, blanks, mean, low, spread)


def channel_readings(data: Observations, design: Design) -> list[Floats]:
    """The readings of each channel. A share is divided by the sum of its sample."""
    table, n = all_readings(data), len(data.species)
    columns = list(table.T)
    if data.relative:
        with np.errstate(invalid="ignore"):
            shares = table[:, :n] / np.nansum(table[:, :n], axis=1, keepdims=True)
        columns = [*[np.zeros(0)] * n, *columns[n:], shares.ravel()]
    return [column[~np.isnan(column)] for column in columns]


def _depths(data: Observations) -> Floats:
    sums = np.concatenate([np.nansum(culture.values, axis=1) for culture in data.series])
    return sums[sums > 0]


def _check_names(model: Model, read: list[str]) -> None:
    settings: dict[str, Any] = {
        "noise": model.noise,
        "baseline": model.baseline,
        "detection_limit": model.detection_limit,
    }
    for argument, given in settings.items():
        for name in given if isinstance(given, Mapping) else ():
            if name not in read:
                raise DataError(
                    f"{argument} names {name!r}. The species and sums that were read are: "
                    f"{some_of(read, 60)}."
                )


def _family(data: Observations, model: Model, name: str, readings: Floats) -> int:
    if not len(readings):
        return NONE
    code = FAMILY_NAMES.index(noise_of(model, name))
    if not (data.relative and name == SHARES):
        return code
    values = np.concatenate([culture.values for culture in data.series])
    by_name = isinstance(model.noise, Mapping) and SHARES in model.noise
    if by_name and code not in (noise.SQRT, noise.LOGNORMAL):
        raise DataError(
            f"Shares cannot have {FAMILY_NAMES[code]} noise. Give 'sqrt' or 'lognormal', or leave "
            "them out of noise=."
        )
    if not (by_name or _broken(values).any()):
        return noise.READS
    return noise.LOG_SHARES if code == noise.LOGNORMAL else noise.SQRT_SHARES


def _broken(values: Floats) -> Bools:
    return np.asarray(np.abs(values - np.round(values)) > 1e-9)


def check_whole(data: Observations, design: Design, observation_model: ObservationModel) -> None:
    """Refuse readings that are not whole, under a noise that needs whole ones."""
    width = len(design.columns)
    for culture in data.series if observation_model.whole[:width].any() else ():
        readings = culture.readings[:, :width]
        for row, i in np.argwhere(_broken(readings) & observation_model.whole[:width]):
            raise DataError(
                f"{FAMILY_NAMES[observation_model.family[i]]} noise needs whole numbers (integer "
                f"counts), but {design.columns[i]!r} is {readings[row, i]:.10g} at time "
                f"{culture.times[row]:g}. Give the raw counts with sampled_fraction=, or use "
                "noise='sqrt'."
            )


def _some_errors_unknown(data: Observations, family: Ints) -> Bools:
    """Whether each column has readings whose errors are not known."""
    read, errors = ~np.isnan(all_readings(data)), all_errors(data)
    if errors is None:
        return np.asarray(read.any(axis=0))
    for i in np.flatnonzero((read & ~np.isnan(errors)).any(axis=0)):
        if family[i] == NONE:
            raise DataError(
                "Shares cannot have known errors. Give sd= only for the total, or leave it out."
            )
        if NOISE_FAMILIES[family[i]].whole:
            raise DataError(
                f"Under {FAMILY_NAMES[family[i]]} noise a count's error follows from its size, "
                "so it cannot be given. Use noise='normal', or read the table without sd=."
            )
    return np.asarray((read & np.isnan(errors)).any(axis=0))
