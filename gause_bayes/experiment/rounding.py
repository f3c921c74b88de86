"""Times that only rounding parts, such as 8 and 8.000000000058, or 1.6667 and 5/3.

Abundance jumps at a transfer or a pulse, so the smallest error can put a count on its wrong side.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal

import numpy as np

from gause_bayes.base.arrays import Floats
from gause_bayes.base.labels import group_of
from gause_bayes.model.model import Model

#: The error of arithmetic, as a share of a time; and of subtracting dates, as one of their span.
SAME_TIME, _DATE_ERROR = 1e-12, 1e-8
#: Rounding to a few decimals moves a time by at most this share of the gap to its neighbours.
_MOST_OF_GAP = 0.025
#: In a table, an offset below this is an error even if it is a power of ten.
_LEAST_OFFSET = 0.9e-6
#: Thirds, eighths, twelfths, sixtieths and the like are whole numbers of this many parts.
_PARTS = 120


def same_times(event: float, times: Floats, span: float, counted: bool = True) -> list[float]:
    """Those of ascending distinct ``times`` that only rounding parts from the time of an event.

    ``span`` is the length of the experiment. ``counted`` times come from a table, and others from
    the user. An offset of a power of ten, as in ``day + 1e-6``, is taken to be meant.
    """
    place, noise, same = int(np.searchsorted(times, event)), _DATE_ERROR * span, []
    nearby = times[max(place - 4, 0) : place + 4].tolist()
    for time in nearby:
        apart = abs(time - event)
        if apart <= SAME_TIME * abs(event):
            same.append(time)
        elif apart <= max(noise, 0.01):
            short, long = sorted((event, time), key=_decimals)
            if _is_power_of_ten(apart) and (apart > _LEAST_OFFSET or long == event or not counted):
                continue
            gap = min((d for x in (0.0, *nearby) if (d := abs(x - time)) > noise), default=0.0)
            if apart <= noise or (apart <= _MOST_OF_GAP * gap and _rounds_to(long, short)):
                same.append(time)
    return same


def _decimals(time: float) -> int:
    return -int(Decimal(f"{time:.14g}").as_tuple().exponent)


def _is_power_of_ten(size: float) -> bool:
    return abs(math.remainder(math.log10(size), 1)) < 1e-4


def _rounds_to(long: float, short: float) -> bool:
    """Whether ``short`` is ``long`` rounded or cut short, or they are one in single precision."""
    if float(np.float32(short)) == long or float(np.float32(long)) == short:
        return True
    decimals = _decimals(short)
    # With two decimals, 3.01 may well mean just after 3.006. But 1.67 is 5/3.
    fraction = abs(math.remainder(long * _PARTS, 1)) < 0.01
    error = (abs(long) - abs(short)) * 10.0**decimals
    return decimals >= 3 - fraction and -0.501 < error < 1


def with_events_on_counts(model: Model, counts: Iterable[Floats]) -> Model:
    """The model, with each time moved onto any of the cultures' ``counts`` that it stands for.

    Where those differ among themselves, a transfer follows them all and a pulse precedes them all.
    """
    if not (model.transfers or model.pulses or model.perturbations or model.start is not None):
        return model
    grids = [np.unique(times) for times in {tuple(each.tolist()) for each in counts}]
    begin = [] if model.start is None else [model.start]
    span = float(np.ptp(np.concatenate([*grids, begin])))

    def same(time: float) -> list[float]:
        return [x for times in grids for x in same_times(time, times, span)] or [time]

    start = None if model.start is None else max(same(model.start))
    grids += [] if start is None else [np.array([start])]
    transfers = [replace(x, times=[max(same(time)) for time in x.times]) for x in model.transfers]
    windows = [
        replace(x, start=max(same(x.start)), end=min(same(x.end))) for x in model.perturbations
    ]
    grids += [np.array(transfer.times) for transfer in transfers]
    # An estimated pulse has its time in its label, so it moves only if it must.
    pulses = [
        replace(x, time=min(same(x.time) + [x.time] * (x.amount is None))) for x in model.pulses
    ]
    moved = {old.time: new.time for old, new in zip(model.pulses, pulses, strict=True)}
    return replace(
        model,
        start=start,
        transfers=transfers,
        perturbations=windows,
        pulses=pulses,
        priors={_relabelled(key, moved): prior for key, prior in model.priors.items()},
        fixed={_relabelled(key, moved): value for key, value in model.fixed.items()},
    )


def _relabelled(key: str, moved: dict[float, float]) -> str:
    """A key of ``priors`` or ``fixed``, with the new time if it names a pulse that has moved."""
    if group_of(key) != "pulse":
        return key
    times = {f"{old:.12g}": f"{new:.12g}" for old, new in moved.items()}
    group, bracket, inside = key.partition("[")
    *names, species = inside.split(",")
    names[-1:] = [times.get(name.strip(), name) for name in names[-1:]]
    return group + bracket + ",".join([*names, species])
