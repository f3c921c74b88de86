"""Whether the events agree with the table, in their times and in who comes with them."""

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.checks.findings import Findings, note, warning
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations

#: By the start of a time column's name, the next smaller unit and how many of it make one.
_SMALLER = {"week": ("days", 7), "day": ("hours", 24), "hour": ("minutes", 60)}
#: Several transfers that all fall within this first share of an experiment are suspect.
_EARLY = 0.05
#: Counts before a pulse may be strays if most are 0, and all are below this share of the peak.
_STRAY = 0.01


def misplaced_events(data: Observations, model: Model) -> Findings:
    """Findings on transfers and pulses that miss the counts. A clear mistake of units is refused.

    Events after the last count are also how a model plans its forecasts, so those that go on
    closely from the data get only a note.
    """
    counts = np.concatenate([culture.times for culture in data.series])
    first = float(counts.min() if model.start is None else min(counts.min(), model.start))
    groups = [("transfers", np.array(transfer.times)) for transfer in model.transfers]
    # A pulse of unknown amount after the last count is refused, since it cannot be estimated.
    if pulses := [pulse.time for pulse in model.pulses if pulse.amount]:
        groups.append(("pulses", np.unique(pulses)))
    findings: dict[str, Findings] = {}
    for events, times in groups:
        found = _misplaced(events, times, first, float(counts.max()), data.time_name)
        findings |= dict.fromkeys(found.notes + found.warnings, found)
    return sum(findings.values(), Findings())


def stray_counts(data: Observations, model: Model) -> Findings:
    """A note on species that seem to arrive with a pulse, but have a few counts before it."""
    names = []
    for pulse in (pulse for pulse in model.pulses if pulse.species in data.species):
        for culture in (c for c in data.series if pulse.culture in (None, c.name)):
            times, counts = culture.means(data.species.index(pulse.species))
            before = counts[times < pulse.time]
            if before.any() and np.median(before) == 0 and before.max() < _STRAY * counts.max():
                names.append(pulse.species)
    if not (names := list(dict.fromkeys(names))):
        return Findings()
    text = f"Taken to be there from the start, for a few counts before a pulse: {some_of(names)}."
    remedy = "If those are stray reads or contamination, set them to 0 in the table."
    return note(Finding("counts_before_pulse", text, remedy, species=names))


def _misplaced(events: str, times: Floats, first: float, last: float, unit: str) -> Findings:
    later, span = times[times > last], last - first
    given = f"{events} at {unit} {times[0]:g}" + f" to {times[-1]:g}" * (len(times) > 1)
    remedy = f"Give their times in the units of the table's {unit!r}, if they are in others."
    if events == "transfers" and len(times) > 2 and first < times[-1] < first + _EARLY * span:
        text = f"The {given} all come at the very start of counts that go on to {last:g}."
        return warning(Finding("events_early", text, remedy, events=events))
    if len(later) <= len(times) / 2:
        return Findings()
    text = f"Of the {given}, {len(later)} of {len(times)} come after the last count, at {last:g}"
    for name, (smaller, factor) in _SMALLER.items():
        whole = len(later) > 1 and not (times % factor).any()
        if whole and unit.lower().startswith(name) and first < times[-1] / factor < 2 * last:
            raise DataError(
                f"{text}. They look like {smaller}, and the table is in {name}s. Divide them by "
                f"{factor}. If they are meant for a forecast, list only the next one."
            )
    text += ", so only forecasts use them."
    step = np.median(np.diff(times)) if len(times) > 1 else 0.0
    if max(step, later[0] - last) > span / 2:
        return warning(Finding("events_late", text, remedy, events=events))
    if not ((first < times) & (times <= last)).any():
        return note(Finding("events_late", text, remedy, events=events))
    return Findings()
