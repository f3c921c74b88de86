"""The textbook's ``K`` and ``alpha``, to and from ``r`` and ``a``. Nothing else spells this out.

``own`` is a species' effect on itself, ``a_ii``. The arguments may be numbers, arrays, PyTensor
variables, or the products of a parameter table.
"""

from typing import Any


def capacity(r: Any, own: Any) -> Any:
    """``K_i = −r_i / a_ii``."""
    return -r / own


def coefficient(effect: Any, own: Any) -> Any:
    """``alpha_ij = a_ij / a_ii``."""
    return effect / own


def own_effect(r: Any, K: Any) -> Any:
    """``a_ii``, from the carrying capacity."""
    return -r / K


def effect(alpha: Any, own: Any) -> Any:
    """``a_ij``, from the competition coefficient."""
    return alpha * own


def from_matrix(r: Any, A: Any) -> tuple[Any, Any]:
    """``K`` and ``alpha`` of ``r (..., species)`` and ``A (..., species, species)``."""
    own = A.diagonal(axis1=A.ndim - 2, axis2=A.ndim - 1)
    return capacity(r, own), coefficient(A, own[..., None])


def to_matrix(r: Any, K: Any, alpha: Any) -> Any:
    """The inverse of :func:`from_matrix`."""
    return effect(alpha, own_effect(r, K)[..., None])
