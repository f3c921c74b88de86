"""What was done to the cultures, from the text of flags."""

import csv
import re

from gause_bayes.base.errors import DataError
from gause_bayes.cli.numbers import number_of, times_of
from gause_bayes.model.events import Perturbation, Pulse, Transfer


def fields_of(text: str) -> list[str]:
    """The parts between commas, which may be quoted as in a row of CSV."""
    return [part.strip() for part in next(csv.reader([" ".join(text.split())]), [])]


def pulse_of(text: str) -> Pulse:
    """From ``TIME,SPECIES[,AMOUNT[,CULTURE]]``."""
    parts = fields_of(text)
    if not 2 <= len(parts) <= 4:
        raise DataError(
            f"--pulses {text!r} is not TIME,SPECIES[,AMOUNT[,CULTURE]]. Give '3,Didinium,1', or "
            "'3,Didinium' to estimate the amount."
        )
    time, species, amount, culture = [*parts, "", ""][:4]
    size = number_of(amount, "--pulses") if amount else None
    return Pulse(number_of(time, "--pulses"), species, size, culture or None)


def transfer_of(text: str) -> Transfer:
    """From ``TIMES=KEEP[,SPECIES[,CULTURE...]]``."""
    times, _, rest = text.partition("=")
    keep, species, *cultures = [*fields_of(rest), "", ""]
    if not times.strip() or not keep:
        raise DataError(
            f"--transfers {text!r} is not TIMES=KEEP[,SPECIES[,CULTURE...]]. Give the times and "
            "the share that stays, as in 0:240:48=1/100 or 1,2,5=0.9."
        )
    part, slash, whole = keep.partition("/")
    divisor = number_of(whole, "--transfers") if slash else 1
    if not divisor:
        raise DataError(
            f"--transfers {text!r} divides by 0. For a hundredfold dilution give 1/100."
        )
    return Transfer(
        times_of(re.split(r"[,\s]+", times.strip()), "--transfers"),
        number_of(part, "--transfers") / divisor,
        species or None,
        list(filter(None, cultures)) or None,
    )


def perturbation_of(text: str) -> Perturbation:
    """From ``NAME,START,END[,CULTURE...]``."""
    if len(parts := fields_of(text)) < 3 or not parts[0]:
        raise DataError(
            f"--perturbations {text!r} is not NAME,START,END[,CULTURE...]. Give drug,5,7, or "
            "drug,5,7,treated for one culture."
        )
    start, end = (number_of(part, "--perturbations") for part in parts[1:3])
    return Perturbation(parts[0], start, end, list(filter(None, parts[3:])) or None)
