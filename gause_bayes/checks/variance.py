"""An analysis of variance on a tangent: how much of its errors the cultures' offsets explain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from gause_bayes.base.arrays import Floats
from gause_bayes.checks.alone import Loosened
from gause_bayes.checks.tangent import Tangent
from gause_bayes.problem.rows import Row

_STEPS = 10
#: Columns ``(cultures, k)``, and the rates that they may move.
Term = tuple[Floats, Sequence[Row]]


class Squares(NamedTuple):
    """A sum of squared errors, and its degrees of freedom."""

    total: float
    dof: int

    def __sub__(self, other: "Squares") -> "Squares":
        return Squares(max(self.total - other.total, 0.0), self.dof - other.dof)

    @property
    def mean(self) -> float:
        return self.total / self.dof if self.dof > 0 else 0.0

    def chance(self, error: "Squares", least: float = 0.0) -> float:
        """The p-value against ``error``; 1 if there is no test, or the ratio is under ``least``."""
        if self.dof < 1 or error.dof < 1:
            return 1.0
        ratio = self.mean / (error.mean + 1e-100)
        return float(fdtrc(self.dof, error.dof, ratio)) if ratio >= least else 1.0


@dataclass(frozen=True, eq=False)
class Differences:
    """The regression of the errors on each culture's offsets, made linear about ``offsets``.

    Each culture may always have a start of its own.
    """

    tangent: Tangent
    loose: Loosened
    offsets: Floats  #: (cultures, size)

    @property
    def rows(self) -> list[Row]:
        """The rates that may differ."""
        return [one.row for one in self.loose.variation.varied]

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats]:
        """The slopes' products with each other and with the errors, and their raw squares."""
        tangent, measured = self.tangent, self.tangent.problem.measurements
        curve, slopes = (own[tangent.used] for own in self.loose.slopes(self.offsets))
        columns = np.zeros((len(slopes), *self.offsets.shape))
        columns[np.arange(len(slopes)), measured.culture[tangent.used]] = slopes
        columns = left = columns.reshape(len(slopes), -1) * tangent.weights[:, None]
        if self.offsets.any():
            errors = np.nan_to_num(measured.value[tangent.used] - curve) * tangent.weights
            errors += columns @ self.offsets.ravel()
        else:
            # Only here are the slopes of the model's own terms known.
            errors, left = tangent.errors, tangent.unexplained(columns)
        return left.T @ left, errors @ left, np.sum(columns**2, axis=0)

    def _patterns(self, terms: Sequence[Term]) -> Floats:
        """``(offsets, patterns)``, each of which moves the errors by a length of 1."""
        cultures, size = self.offsets.shape
        eye, rows = np.eye(size), self.rows
        parts = [np.kron(X, eye[:, [rows.index(row) for row in moved]]) for X, moved in terms]
        patterns = np.hstack([np.kron(np.eye(cultures), eye[:, len(rows) :]), *parts])
        lengths = np.sqrt(self._sums[2] @ patterns**2)
        return np.asarray(patterns[:, lengths > 1e-6] / lengths[lengths > 1e-6])

    def _regress(self, terms: Sequence[Term]) -> tuple[Squares, Floats]:
        (products, pull, _), patterns = self._sums, self._patterns(terms)
        values, vectors = np.linalg.eigh(patterns.T @ products @ patterns)
        kept = values > 1e-6
        basis = patterns @ vectors[:, kept] / np.sqrt(values[kept])
        scores = pull @ basis
        return Squares(float(scores @ scores), len(scores)), (basis @ scores).reshape(
            self.offsets.shape
        )

    def explained(self, *terms: Term) -> Squares:
        """By these terms together."""
        return self._regress(terms)[0]

    def settled(self, X: Floats) -> "Differences":
        """About the best fit in which columns ``X`` move every rate.

        A large change in one rate is not linear, and from afar seems to need the others as well.
        """
        offsets = self.offsets
        for _ in range(_STEPS):
            best = Differences._regress(replace(self, offsets=offsets), [(X, self.rows)])[1]
            offsets = offsets + (best - offsets).clip(-0.5, 0.5)
        return replace(self, offsets=offsets)

    def needed(self, X: Floats, shared: Floats, error: Squares, chance: float) -> list[Row]:
        """The rates that ``X`` must move. A group of them, such as ``K``, stays or goes as one."""
        rows, base = self.rows, (shared, self.rows)
        while len(groups := sorted({row.group for row in rows})) > 1:
            fewer = [[row for row in rows if row.group != group] for group in groups]
            whole = self.explained(base, (X, rows))
            losses = [whole - self.explained(base, (X, own)) for own in fewer]
            weakest = min(range(len(groups)), key=lambda k: losses[k].mean)
            if losses[weakest].chance(error) < chance:
                break
            rows = fewer[weakest]
        return rows


def indicators(values: Sequence[object]) -> Floats:
    """A column of 0 and 1 for each distinct value."""
    levels = dict.fromkeys(values)
    return np.array([[value == level for level in levels] for value in values], dtype=float)
