"""Long-run outcomes over a range of dilutions."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gause_bayes.base.arrays import Floats, evenly, finite_array
from gause_bayes.base.errors import DataError
from gause_bayes.ecology.curved.answers import examine
from gause_bayes.ecology.curved.equations import equations_of
from gause_bayes.ecology.outcomes import long_run
from gause_bayes.ecology.regimes import Regime
from gause_bayes.prediction.scenarios import Scenario

#: The default range ends this far past the dilution that washes out nearly every draw.
_PAST = 1.1
#: The log of the greatest fold dilution in a default range, which an axis can still show.
_MOST_LOG_FOLD = 230.0


@dataclass(frozen=True, eq=False)
class Sweep:
    """A dilution is the fold at a cycle's strongest transfer, or else a rate of washout."""

    table: (
        pd.DataFrame
    )  #: probabilities, with a row for each dilution and a column for each outcome
    by_transfer: bool
    own: list[float]  #: the dilutions of the cultures
    notes: list[str]


def dilution_sweep(scenario: Scenario, dilutions: ArrayLike | None) -> Sweep:
    """All else in the regime stays as it was, and so do the rates."""
    species, regimes = scenario.problem.data.species, scenario.regimes
    base = next((regime for regime in regimes if regime.cyclic), regimes[0])
    own = [_strength(regime, base) for regime in regimes]
    if not all(_at(base, x).same_as(regime) for x, regime in zip(own, regimes, strict=True)):
        raise DataError(
            "The cultures' regimes differ in more than the fold dilution, so they share no axis. "
            f"Choose one first, as in {scenario.example}.plot_dilution()."
        )
    r, A, n = scenario.draws.r, scenario.draws.A, len(species)
    if dilutions is None:
        count = 201 if n <= 2 and not scenario.curved else int(np.clip(100 // n, 11, 25))
        strengths = np.linspace(0, _past_washout(r, base, own), count)
        strengths = np.union1d(strengths, own) if len(own) <= 5 else strengths
    else:
        strengths = _asked(dilutions, base.cyclic)
    # Beyond two species, each draw may have to be run from many starts at each dilution.
    some = evenly(len(r), 4000 if n <= 2 else max(30, 400 // n))
    rows, fewest = [], len(some)
    for strength in strengths:
        regime = _at(base, strength)
        if scenario.curved:
            equations = equations_of(r, A, scenario.terms, regime).take(some)
            run = examine(equations, species, effort=1 / len(strengths)).long_run
            fewest = min(fewest, run.examined)
        else:
            run = long_run(regime.net(r[some]), A[some], species, regime, effort=0.1)
        rows.append(run.probabilities().to_dict())
    shown = np.exp if base.cyclic else np.asarray
    table = pd.DataFrame(rows, shown(strengths)).fillna(0.0)
    notes = [*_held(base), *dict.fromkeys(note for regime in regimes for note in regime.notes)]
    if fewest < len(some):
        notes.append(f"From at least {fewest} of {len(r)} draws at each dilution.")
    elif n > 2 and len(some) < len(r):
        notes.append(f"From {len(some)} of {len(r)} draws.")
    if scenario.shares_only:
        notes.append("Shares cannot tell what another dilution does: that rests on the priors.")
    return Sweep(table, base.cyclic, shown(own).tolist(), notes)


def _strength(regime: Regime, base: Regime) -> float:
    """The log of the fold dilution if ``base`` has transfers, and otherwise the rate of washout."""
    return float(np.abs(regime.log_keep).max(initial=0)) if base.cyclic else regime.dilution


def _at(base: Regime, strength: float) -> Regime:
    if not base.cyclic:
        return Regime(strength)
    if not strength:
        return Regime(base.dilution)
    return replace(base, log_keep=base.log_keep * strength / _strength(base, base))


def _past_washout(r: Floats, base: Regime, own: list[float]) -> float:
    """A strength at which no species that is diluted can grow alone, in nearly any draw."""
    rates = _at(base, 0).net(r)
    loss = np.broadcast_to(_at(base, 1).transfer_loss if base.cyclic else 1.0, r.shape[1])
    limits = (rates[:, loss > 0] / loss[loss > 0]).max(axis=1)
    # Where nothing grows alone, the size of the rates still gives a scale.
    end = _PAST * max(np.quantile(limits, 0.99), *own) or float(np.median(np.abs(limits))) or 1.0
    return float(min(end, _MOST_LOG_FOLD) if base.cyclic else end)


def _asked(dilutions: ArrayLike, by_transfer: bool) -> Floats:
    values = np.unique(finite_array(dilutions, "dilutions"))
    if len(values) < 2 or values[0] < (1 if by_transfer else 0):
        what = (
            "fold dilutions of 1 or more, such as np.geomspace(1, 1000)"
            if by_transfer
            else "rates of washout of 0 or more, such as np.linspace(0, 2)"
        )
        raise DataError(f"dilutions must be at least two {what}.")
    return np.log(values) if by_transfer else values


def _held(base: Regime) -> list[str]:
    """What stays the same along the axis, in words."""
    if not base.cyclic:
        return []
    text = f"Transfers at intervals of {base.period:.4g}"
    if len(base.gaps) > 1:
        text = f"{len(base.gaps)} transfers in each cycle of {base.period:.4g}"
    if base.dilution:
        text += f", and washout at the rate {base.dilution:.4g}"
    if np.allclose(base.log_keep, base.log_keep.min()):
        return [f"{text}."]
    return [f"{text}. The axis is the strongest dilution, and the logs of the rest keep in step."]
