"""A posterior as weighted residuals, one for each reading and each shock, and their Jacobian.

An initial abundance touches one culture only. So one pass of the solver can take a
finite difference in every culture at once, and their columns cost no more than one culture's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gause_bayes.base.arrays import Floats, Ints
from gause_bayes.bayes.density.guides import culture_of
from gause_bayes.bayes.density.reference import LOG_LIMIT
from gause_bayes.bayes.density.target import Density, Target
from gause_bayes.bayes.search.coordinates import conditioning_order, identity_transport
from gause_bayes.model.noise import NOISE_FAMILIES, NOISES
from gause_bayes.problem.rows import BESIDE_CURVES

_DIFFERENCE_STEP = 1e-7
_ONE_SD = np.array([0.16, 0.84])


class Jacobian(NamedTuple):
    """The derivatives of one culture's residuals, each of which is divided by its sd."""

    rows: Ints  #: the residuals
    columns: Ints  #: the parameters that move them
    values: Floats  #: (rows, columns)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The readings of a target and then its shocks, as functions of the parameters."""

    target: Target

    @cached_property
    def scales(self) -> Ints:
        """The parameters that set a spread. The joint mode is degenerate in them."""
        rows = self.target.problem.table.estimated
        return np.flatnonzero(
            [(row.parent or row).group in BESIDE_CURVES or row.group == "group_sd" for row in rows]
        )

    @cached_property
    def local(self) -> list[Ints]:
        """The parameters that bear on each culture alone: its initial abundances."""
        problem, owner = self.target.problem, np.full(self.target.size, -1)
        for k, row in enumerate(problem.table.estimated):
            if row.field == "N0":
                owner[k] = row.index[0]
        return [np.flatnonzero(owner == c) for c in range(len(problem.data.cultures))]

    @cached_property
    def shared(self) -> Ints:
        """The remaining parameters. The bounded ones come first, led by the self-limitations."""
        order = conditioning_order(self.target)
        order = order[~np.isin(order, np.concatenate([self.scales, *self.local]))]
        diagonal = np.flatnonzero([row.own for row in self.target.problem.table.estimated])
        unbounded = np.isinf(self.target.lower[order])
        return order[np.lexsort([unbounded, unbounded | ~np.isin(order, diagonal)])]

    @cached_property
    def others(self) -> Ints:
        """All parameters but the scales: the shared ones, then each culture's local ones."""
        return np.concatenate([self.shared, *self.local])

    @cached_property
    def culture(self) -> Ints:
        """The culture of each residual."""
        problem, segments = self.target.problem, self.target.packed.shocks["segment"]
        return np.append(problem.measurements.culture, culture_of(problem, segments))

    @cached_property
    def _sigma_place(self) -> Ints:
        packed = self.target.packed
        return np.append(packed.counts["scale"], len(packed.units) + packed.shocks["species"])

    @cached_property
    def sigma_entry(self) -> Ints:
        """The parameter that is each reading's log sigma or shock's process_sigma, or -1."""
        return self.target.packed.scales["first"][self._sigma_place]

    @cached_property
    def density(self) -> Density:
        """The density whose coordinates are the parameters themselves."""
        return Density(self.target, identity_transport(self.target))

    @cached_property
    def prior_widths(self) -> Floats:
        """The approximate sd of each parameter's prior."""
        ends = np.transpose([entry.shape.quantile(_ONE_SD) for entry in self.target.priors])
        return np.asarray(np.diff(self.target.problem.table.point_of(ends), axis=0)[0] / 2)

    def variances(self, point: Floats) -> tuple[Floats, Floats]:
        """Split each residual's variance into a known part, and the part that its sigma sets."""
        packed, seen = self.target.packed, self.density.workings(point)
        counts, logs, sigma = (
            packed.counts,
            seen.logs.clip(-LOG_LIMIT, LOG_LIMIT),
            seen.scales[self._sigma_place],
        )
        powers = np.where(counts["power"] >= 0, seen.scales[counts["power"]] - 1, 0)
        sigma[: len(counts)] = np.exp(sigma[: len(counts)]) * (np.exp(logs) + counts["floor"]) ** (
            powers / 2
        )
        known, factor = np.zeros(len(sigma)), np.append(0 * logs, packed.shocks["length"])
        for code in np.unique(counts["family"]):
            likelihood: Any = NOISE_FAMILIES[code]
            rows = np.flatnonzero(counts["family"] == code)
            depth = [counts["depth"][rows]] if code >= len(NOISES) else []
            known[rows], factor[rows] = likelihood.log_variance(np.exp(logs[rows]), *depth)
            zeros = rows[counts["censored"][rows] == 1]
            centres = np.exp(likelihood.power * logs[zeros]) if likelihood.power else logs[zeros]
            factor[zeros] /= _censored_weight((counts["level"][zeros] - centres) / sigma[zeros])
        return known, factor * sigma**2

    def jacobians(self, point: Floats) -> Iterator[Jacobian]:
        """Yield the Jacobian of each culture, by finite differences."""
        base, groups = self.density.workings(point).fitted, [[k] for k in self.shared]
        for place in range(max(map(len, self.local))):
            groups.append([local[place] for local in self.local if place < len(local)])
        changes = np.empty((len(groups), len(base)))
        with np.errstate(invalid="ignore"):
            for change, group in zip(changes, groups, strict=True):
                moved = point.copy()
                moved[group] += _DIFFERENCE_STEP
                change[:] = self.density.workings(moved).fitted - base
        changes[~np.isfinite(changes)] = 0.0
        changes /= _DIFFERENCE_STEP * np.sqrt(np.add(*self.variances(point)))
        for c, local in enumerate(self.local):
            rows, columns = np.flatnonzero(self.culture == c), np.append(self.shared, local)
            values = changes[: len(columns), rows]
            moving = values.any(axis=1)
            yield Jacobian(rows, columns[moving], values[moving].T)


def _censored_weight(z: Floats) -> Floats:
    """Return the curvature of ``−log Φ(z)``: 1 far above the detection limit, and 0 far below."""
    z = z.clip(-30, 6)
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    return np.asarray(ratio * (z + ratio))
