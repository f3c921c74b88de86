"""What was done to the cultures, as the user writes it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

from gause_bayes.base.checks import number, positive
from gause_bayes.base.errors import DataError, some_of

AnyEvent = TypeVar("AnyEvent")
Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Pulse:
    """Individuals added to a culture at a known time. A count at that time includes them.

    Parameters
    ----------
    time, species
        When, and of which species. One with no count above zero before then arrives with it,
        unless it went uncounted and nobody else can account for an earlier total.
    amount : float, optional
        In the units of abundance. Left out, it is estimated.
    culture : str, optional
        Left out, the pulse goes to every culture that holds the species at some time.

    Examples
    --------
    >>> gb.Model("predation", pulses=[gb.Pulse(3, "Didinium", 1), gb.Pulse(6, "Didinium")])
    """

    time: float
    species: str
    amount: float | None = None
    culture: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", number(self.time, "The time of a pulse"))
        object.__setattr__(self, "species", str(self.species))
        if self.amount is not None:
            object.__setattr__(self, "amount", positive(self.amount, "The amount of a pulse"))
        if self.culture is not None:
            object.__setattr__(self, "culture", str(self.culture))


@dataclass(frozen=True)
class Transfer:
    """Abundance is multiplied by ``keep`` at known times. A count at such a time came before it.

    Parameters
    ----------
    times : float or list of float
        Those past the last count apply to forecasts.
    keep : float
        The share that stays: 0.01 for a hundredfold dilution, and 0.9 if a tenth is removed.
    species, culture : str or list of str, optional
        Left out, it applies to all.

    Examples
    --------
    >>> gb.Model("competition", transfers=[gb.Transfer(range(0, 240, 48), keep=1 / 100)])
    """

    times: Any
    keep: float
    species: Names = None
    culture: Names = None

    def __post_init__(self) -> None:
        times = sorted(number(time, "A time of a transfer") for time in _several(self.times))
        if not times:
            raise DataError("A transfer has no times. Give at least one, or remove it.")
        for time, later in pairwise(times):
            if time == later:
                raise DataError(f"A transfer has the time {time:g} twice. Give each time once.")
        if not 0 < (keep := number(self.keep, "keep")) <= 1:
            example = f"1/{keep:g} for a {keep:g}-fold" if keep > 1 else "0.01 for a 100-fold"
            raise DataError(
                f"keep is {keep:g}, but it is the share that stays at a transfer: above 0, and at "
                f"most 1. Give {example} dilution."
            )
        object.__setattr__(self, "times", tuple(times))
        object.__setattr__(self, "keep", keep)
        object.__setattr__(self, "species", _names(self.species, "species"))
        object.__setattr__(self, "culture", _names(self.culture, "culture"))


@dataclass(frozen=True)
class Perturbation:
    """A drug or another stress. While it lasts, ``effect[name,species]`` adds to per-capita growth.

    Parameters
    ----------
    name : str
        Those of one name share their effects.
    start, end : float
    culture : str or list of str, optional
        Left out, it applies to all.

    Examples
    --------
    >>> gb.Model("competition", perturbations=[gb.Perturbation("drug", 5, 7, culture="treated")])
    """

    name: str
    start: float
    end: float
    culture: Names = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise DataError(
                f"The name of a perturbation is {self.name!r:.60}. Give text, as in "
                "gb.Perturbation('drug', start, end)."
            )
        start = number(self.start, f"The start of {self.name!r}")
        end = number(self.end, f"The end of {self.name!r}")
        if end <= start:
            raise DataError(
                f"The end of {self.name!r} ({end:g}) is not after its start ({start:g}). Give the "
                "times at which it begins and stops acting."
            )
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "end", end)
        object.__setattr__(self, "culture", _names(self.culture, "culture"))


def _several(given: Any) -> list[Any]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return list(given) if is_list and getattr(given, "ndim", None) != 0 else [given]


def _names(given: Any, argument: str) -> Names:
    """One name as text, and several as a tuple."""
    if given is None:
        return None
    names = tuple(dict.fromkeys(map(str, _several(given))))
    if not names:
        raise DataError(f"{argument} is an empty list. Give names, or leave it out to mean all.")
    return names[0] if len(names) == 1 else names


def listed(names: Names) -> list[str]:
    """The species or cultures that an event names. None are named if it applies to all."""
    return [] if names is None else _several(names)


def events_of(given: Any, kind: type[AnyEvent], argument: str, form: str) -> tuple[AnyEvent, ...]:
    """A user's list of events of one ``kind``, or a single one."""
    events = tuple(_several(() if given is None else given))
    if not all(isinstance(event, kind) for event in events):
        raise DataError(f"{argument} must be a list of gb.{kind.__name__}({form}).")
    return events


def describe_event(event: Pulse | Transfer | Perturbation) -> str:
    """A line of a printed model."""
    where = f" in {some_of(listed(event.culture))}" if event.culture else ""
    if isinstance(event, Pulse):
        amount = "an estimated amount" if event.amount is None else f"{event.amount:g}"
        return f"  pulse: {amount} of {event.species} at time {event.time:g}{where}"
    if isinstance(event, Perturbation):
        return f"  perturbation: {event.name} from time {event.start:g} to {event.end:g}{where}"
    who = f" of {some_of(listed(event.species))}" if event.species else ""
    times = [f"{time:g}" for time in event.times]
    when = ", ".join(times if len(times) < 6 else [*times[:3], "…", times[-1]])
    return f"  transfer: {event.keep:.4g}{who} is kept at time {when}{where}"
