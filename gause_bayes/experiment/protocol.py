"""What was done to each culture's rates and abundances: washout, transfers and perturbations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.experiment.rounding import SAME_TIME
from gause_bayes.model.events import Perturbation, Transfer, listed
from gause_bayes.model.model import Model
from gause_bayes.observations.attributes import CULTURE, Condition, unknown_attribute


class Window(NamedTuple):
    """A perturbation acts from ``start`` until ``end``."""

    effect: int  #: the place of its name, and its row in the field ``effect`` of ``Parameters``
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Protocol:
    """The washout, transfers and perturbations of one culture, from its start on."""

    dilution: float
    times: Floats  #: (transfers,): ascending
    log_keep: Floats  #: (transfers, species)
    windows: tuple[Window, ...] = ()

    @classmethod
    def none(cls, species: int) -> "Protocol":
        return cls(0.0, np.zeros(0), np.zeros((0, species)))

    @property
    def removes(self) -> bool:
        """Whether anything is ever taken out."""
        return bool(self.dilution or self.log_keep.any())

    @property
    def turns(self) -> list[float]:
        """The times at which a perturbation starts or ends."""
        return [time for window in self.windows for time in (window.start, window.end)]

    def acting(self, times: Floats, effects: int) -> Floats:
        """The share of the time to the next of these in which each perturbation acts.

        It is ``(times, effects)``. For the last time it is 1 or 0, as the perturbation acts then.
        """
        knots = np.union1d(times, np.clip(self.turns, times[0], times[-1]))
        acts = np.zeros((len(knots), effects))
        for window in self.windows:
            acts[(window.start <= knots) & (knots < window.end), window.effect] = 1.0
        places = np.searchsorted(knots, times)
        shares = acts[places]
        for k in np.flatnonzero(np.diff(places) > 1):
            first, last = places[k : k + 2]
            shares[k] = np.average(acts[first:last], 0, np.diff(knots[first : last + 1]))
        return shares

    def of(self, species: Bools) -> "Protocol":
        return replace(self, log_keep=self.log_keep[:, species])

    def meeting(self, times: Floats) -> Floats:
        """The times of the transfers, with any that rounding has parted from ``times`` put back."""
        if not len(self.times) or not len(times):
            return self.times
        above = np.searchsorted(times, self.times - SAME_TIME * np.abs(self.times))
        nearest = times[above.clip(max=len(times) - 1)]
        return np.where(np.isclose(nearest, self.times, SAME_TIME, 0), nearest, self.times)

    def kept_at(self, times: Floats) -> Floats:
        """The share that stays just after each of these very times, ``(times, species)``."""
        return np.asarray(np.exp((times[:, None] == self.meeting(times)) @ self.log_keep))

    def removed(self, times: Floats) -> Floats:
        """What has been taken from log abundance between the first of ``times`` and each.

        It is ``(times, species)``. A transfer at one of the times comes after that time.
        """
        kept = np.cumsum(np.vstack([np.zeros(self.log_keep.shape[1]), self.log_keep]), axis=0)
        done = kept[np.searchsorted(self.meeting(times), times)]
        return np.asarray(done[:1] - done + self.dilution * (times - times[:1])[:, None])


class Subject(NamedTuple):
    """What has to be known of a culture to give it a protocol."""

    condition: Condition  #: with its name
    start: float
    present: Bools


def effect_names(model: Model) -> list[str]:
    """The names of the perturbations, each once."""
    return list(dict.fromkeys(one.name for one in model.perturbations))


def make_protocols(
    model: Model, species: Sequence[str], cultures: Sequence[Subject]
) -> list[Protocol]:
    """Each culture's part in what the model says was done."""
    kept: list[dict[float, Floats]] = [{} for _ in cultures]
    for transfer in model.transfers:
        affected, reached = _affected(transfer, species), False
        for c in _targets(transfer, cultures):
            start = cultures[c].start
            for time in transfer.times:
                if time >= start - SAME_TIME * abs(start):
                    reached |= bool((affected & cultures[c].present).any())
                    shares = kept[c].setdefault(max(time, start), np.ones(len(species)))
                    if (shares[affected] < 1).any():
                        raise _error(transfer, f"repeats another at time {time:g}. Give only one.")
                    shares[affected] = transfer.keep
        if not reached:
            raise _error(
                transfer,
                "applies to nothing: it is before its cultures start, or they lack its species. "
                "Remove it, or give the model an earlier start=.",
            )
    windows: list[list[Window]] = [[] for _ in cultures]
    for one in model.perturbations:
        for c in _targets(one, cultures):
            windows[c].append(Window(effect_names(model).index(one.name), one.start, one.end))
    return [
        Protocol(
            _dilution(model, culture.condition),
            np.array(sorted(transfers), dtype=float),
            np.log([transfers[time] for time in sorted(transfers)]).reshape(-1, len(species)),
            tuple(spans),
        )
        for culture, transfers, spans in zip(cultures, kept, windows, strict=True)
    ]


def _affected(transfer: Transfer, species: Sequence[str]) -> Bools:
    for name in listed(transfer.species):
        if name not in species:
            raise _error(
                transfer, f"names the species {name!r}. Choose from: {some_of(species, 60)}."
            )
    return np.array([name in (listed(transfer.species) or species) for name in species])


def _targets(event: Transfer | Perturbation, cultures: Sequence[Subject]) -> list[int]:
    names, wanted = [str(culture.condition[CULTURE]) for culture in cultures], listed(event.culture)
    for name in wanted:
        if name not in names:
            raise _error(event, f"names the culture {name!r}. Choose from: {some_of(names, 60)}.")
    return [c for c, name in enumerate(names) if not wanted or name in wanted]


def _error(event: Transfer | Perturbation, problem: str) -> DataError:
    if isinstance(event, Perturbation):
        return DataError(f"The perturbation {event.name!r} {problem}")
    return DataError(f"The transfer that keeps {event.keep:.4g} {problem}")


def _dilution(model: Model, condition: Condition) -> float:
    name = model.dilution
    if not isinstance(name, str):
        return name or 0.0
    if name not in condition:
        if len(condition) == 1:
            raise unknown_attribute(name, [])
        raise DataError(
            f"The culture {condition[CULTURE]!r} has no {name}, which dilution= names. It has: "
            f"{some_of([key for key in condition if key != CULTURE])}. Fill it in, with 0 for no "
            f"washout, or read the table with attributes={name!r}."
        )
    rate = condition[name]
    if isinstance(rate, str) or not 0 <= rate < np.inf:
        raise DataError(
            f"dilution= names {name}, which is {rate!r} for the culture {condition[CULTURE]!r}. "
            "Give each culture a rate of washout, 0 or more."
        )
    return rate
