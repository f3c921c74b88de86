"""What was done to the cultures, as the user writes it."""

from dataclasses import dataclass

from gause_bayes.base.checks import number, positive


@dataclass(frozen=True)
class Pulse:
    """Individuals added to a culture at a known time. A count at that time includes them.

    Parameters
    ----------
    time, species
        When, and of which species. One with no count above zero before then arrives with it.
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


def describe_pulse(pulse: Pulse) -> str:
    """A line of a printed model."""
    amount = "an estimated amount" if pulse.amount is None else f"{pulse.amount:g}"
    where = f" in {pulse.culture}" if pulse.culture else ""
    return f"  pulse: {amount} of {pulse.species} at time {pulse.time:g}{where}"
