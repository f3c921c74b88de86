"""Variance components of a linear mixed model, and the errors that they give an unweighted fit.

The residuals' covariance is a sum of known matrices, each times an unknown variance. A test would
drop a variance that a short series merely hides. So each is put at the mode of its logarithm's
posterior, under the restricted likelihood (REML) and a weak gamma prior. That mode is never 0:
where the data show nothing, it is about as large as they could hide.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gause_bayes.base.arrays import Floats, Ints

#: A source of scatter: its kind, and then what tells it from others of that kind.
Source = tuple[str, Hashable]
READING, PROCESS, CULTURE = "reading", "process", "culture"
#: By kind, the degrees of freedom that each variance's prior is worth: twice its gamma shape.
PRIOR_DOF = {READING: 0.1, PROCESS: 0.4, CULTURE: 0.6}
#: A variance that the residuals hardly show has a posterior with a light tail, which is worth so
#: many degrees of freedom. The more of the residuals it explains, the more it has only its own.
_HIDDEN_DOF = 5.0
#: Long series are summed in bins, until the cubes of the cultures' lengths add up to this.
_MOST_WORK = 3e7
_MOST_ROUNDS, _SETTLED = 40, 0.01


class Block(NamedTuple):
    """One culture's residuals, which are independent of those of other cultures."""

    entries: Ints  #: the parameters that they depend on
    jacobian: Floats  #: (residuals, entries)
    residuals: Floats
    bins: Ints  #: (residuals,): those that share a number are summed to estimate the variances
    #: For a unit variance of each source: that of each residual, where they are independent,
    independent: Mapping[Source, Floats]
    #: and otherwise their response ``(residuals, effects)`` to each of its random effects.
    shared: Mapping[Source, Floats]


class _Packed(NamedTuple):
    """A block whose sources are numbered."""

    entries: Ints
    jacobian: Floats
    residuals: Floats
    diagonal: Floats  #: (residuals, sources)
    effects: Floats  #: (residuals, effects)
    source: Ints  #: (effects,)

    def squares(self, vectors: Floats) -> Floats:
        """``vᵀ V v`` for each row ``v`` and each source's matrix ``V``: ``(rows, sources)``."""
        of_source = self.source[:, None] == np.arange(self.diagonal.shape[1])
        return np.asarray(vectors**2 @ self.diagonal + (vectors @ self.effects) ** 2 @ of_source)

    def traces(self, matrix: Floats) -> Floats:
        """The trace of ``matrix`` times each source's matrix."""
        by_effect = np.sum(self.effects * (matrix @ self.effects), axis=0)
        shared = np.bincount(self.source, by_effect, self.diagonal.shape[1])
        return np.asarray(matrix.diagonal() @ self.diagonal + shared)

    def summed(self, bins: Ints) -> "_Packed":
        """The block of the sums within each bin."""
        place = np.unique(bins, return_inverse=True)[1]
        sums = csr_array((np.ones(len(bins)), (place, np.arange(len(bins)))))
        J, residuals, diagonal, effects = (sums @ array for array in self[1:5])
        return _Packed(self.entries, J, residuals, diagonal, effects, self.source)


class _Weighted(NamedTuple):
    """A fit by generalised least squares. ``P`` is REML's projection, and ``e`` the residuals."""

    step: Floats
    covariance: Floats
    total: float  #: ``eᵀ P e``
    traces: Floats  #: ``tr(P V)`` for each source's matrix ``V``
    squares: Floats  #: ``eᵀ P V P e``


def most_bins(cultures: int, parameters: int) -> int:
    """How many bins a block may have, so that the fit stays quick and has residuals to spare."""
    return int(max((_MOST_WORK / cultures) ** (1 / 3), 4 * parameters / cultures))


def sandwich(
    blocks: Sequence[Block], root: Floats, rows: Floats, with_offset: bool = False
) -> tuple[Floats, Floats]:
    """The errors of least squares on ``blocks``, where ``root @ root.T`` inverts ``JᵀJ``.

    The root of the estimates' covariance is ``root`` times the first result. The second is the
    degrees of freedom (Welch–Satterthwaite) of each quantity whose gradient times ``root`` is one
    of ``rows``.

    The sandwich is blind to a bias, such as that of one curve through cycles that are out of step.
    The covariance of generalised least squares, plus the square of its offset from these estimates,
    has the same expectation, and shows a bias. ``with_offset`` takes the mean of the two.
    """
    sources = list(dict.fromkeys(x for b in blocks for x in (*b.independent, *b.shared)))
    packed = [_pack(block, sources) for block in blocks]
    binned = [one.summed(block.bins) for one, block in zip(packed, blocks, strict=True)]
    prior = np.array([PRIOR_DOF[kind] for kind, _ in sources])
    variances, explained, weighted = _estimate(binned, prior, len(root))
    middle, inverse_root = np.zeros((root.shape[1],) * 2), np.zeros(root.T.shape)
    parts = np.full((len(rows), len(sources)), 1e-100)
    for block in packed:
        basis = block.jacobian @ root[block.entries]
        moved = basis.T @ block.effects
        middle += (basis.T * (block.diagonal @ variances)) @ basis
        middle += (moved * variances[block.source]) @ moved.T
        inverse_root[:, block.entries] += basis.T @ block.jacobian
        parts += block.squares(rows @ basis.T) * variances
    if with_offset:
        offset = inverse_root @ weighted.step
        middle += inverse_root @ weighted.covariance @ inverse_root.T + np.outer(offset, offset)
        middle /= 2
    values, vectors = np.linalg.eigh(middle)
    shares, dof = parts / parts.sum(axis=1, keepdims=True), variances * weighted.traces
    row_dof = 1 / (shares**2 @ (1 / np.maximum(dof, _HIDDEN_DOF * (1 - explained)).clip(1)))
    return vectors * np.sqrt(values.clip(0)), row_dof.clip(max=max(dof.sum(), 1))


def _pack(block: Block, sources: list[Source]) -> _Packed:
    count = len(block.residuals)
    diagonal = np.column_stack([block.independent.get(x, np.zeros(count)) for x in sources])
    effects = np.hstack([np.zeros((count, 0)), *block.shared.values()])
    source = [sources.index(x) for x, columns in block.shared.items() for _ in columns.T]
    return _Packed(*block[:3], diagonal, effects, np.array(source, dtype=np.int64))


def _estimate(
    blocks: Sequence[_Packed], prior: Floats, size: int
) -> tuple[Floats, Floats, _Weighted]:
    """Each source's variance, the share of the residuals that it explains, and the weighted fit.

    A prior's mean is the variance with which its source alone would explain the residuals. A
    source that leaves no trace in them, since parameters take all of it up, gets none.
    """
    identities = [np.eye(len(block.residuals)) for block in blocks]
    fit = _weighted_fit(blocks, identities, size)
    seen = fit.traces > 1e-6 * sum(map(_Packed.traces, blocks, identities))
    alone = (fit.total + 1e-100) / np.where(seen, fit.traces, 1)
    variances, factor = seen * alone / max(seen.sum(), 1), np.ones(len(prior))
    for _ in range(_MOST_ROUNDS):
        variances = variances * factor
        fit = _weighted_fit(blocks, [_precision(block, variances) for block in blocks], size)
        # The update of Fellner and Schall, with the prior's terms.
        expected = variances * (fit.traces.clip(0) + prior / alone)
        factor[seen] = (variances * fit.squares + prior)[seen] / expected[seen]
        if np.abs(np.log(factor)).max() < _SETTLED:
            break
    return variances, variances / alone, fit


def _precision(block: _Packed, variances: Floats) -> Floats:
    covariance = (block.effects * variances[block.source]) @ block.effects.T
    return _inverse(covariance + np.diag(block.diagonal @ variances))


def _weighted_fit(blocks: Sequence[_Packed], precisions: Sequence[Floats], size: int) -> _Weighted:
    weighted = [W @ block.jacobian for block, W in zip(blocks, precisions, strict=True)]
    information, score = np.zeros((size, size)), np.zeros(size)
    for block, WJ in zip(blocks, weighted, strict=True):
        information[block.entries[:, None], block.entries] += block.jacobian.T @ WJ
        score[block.entries] += block.residuals @ WJ
    covariance = _inverse(information)
    step, total = covariance @ score, 0.0
    traces, squares = np.zeros((2, blocks[0].diagonal.shape[1]))
    for block, W, WJ in zip(blocks, precisions, weighted, strict=True):
        left = block.residuals - block.jacobian @ step[block.entries]
        traces += block.traces(W - WJ @ covariance[block.entries[:, None], block.entries] @ WJ.T)
        squares += block.squares((W @ left)[None])[0]
        total += float(left @ W @ left)
    return _Weighted(step, covariance, total, traces, squares)


def _inverse(matrix: Floats) -> Floats:
    """The inverse of a covariance or an information, with a ridge in case it is singular."""
    diagonal = matrix.diagonal()
    return np.linalg.inv(matrix + np.diag(np.where(diagonal > 0, 1e-10 * diagonal, 1.0)))
