"""Names the array types in use, and takes inner products along the last axis."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.int64]
Integers: TypeAlias = NDArray[np.signedinteger[Any]]
"""Perhaps of 32 bits, to save memory. A product of two must first be widened."""
Mask: TypeAlias = NDArray[np.bool_]
PerProblem: TypeAlias = Any
"""A number for one model, or an array with one for each model of a stack."""

EPSILON = float(np.finfo(np.float64).eps)


def squared_modulus(values: Complexes) -> Reals:
    """Return |x|² for each entry. Real arrays are accepted too."""
    power = np.square(values.real)
    if values.dtype.kind == "c":
        power += np.square(values.imag)
    return power


def product(one: Complexes, other: Complexes) -> Complexes:
    """Return one × other, rounded alike for any length, and so on any number of ranks.

    With `*`, NumPy swaps the factors to reuse a large temporary, and that changes the last bit.
    """
    return np.multiply(one, other)


def inner(one: Complexes, other: Complexes) -> Complexes:
    """Return the inner product oneᴴ other along the last axis: (..., K) → (...)."""
    sums: Complexes = _vecdot(one, other)
    return sums


def squared_norm(values: Complexes) -> Reals:
    """Return ‖x‖² along the last axis: (..., K) → (...)."""
    norm: Reals = _vecdot(values, values).real
    return norm


def sum_of_rows(rows: Reals) -> Reals:
    """Return the sum of the rows: (S, N) → (N,), or for a stack (K, S, N) → (K, 1, N)."""
    total: Reals = rows.sum(axis=-2, keepdims=rows.ndim > 2)
    return total


def _vecdot_by_einsum(one: Complexes, other: Complexes) -> Complexes:
    sums: Complexes = np.einsum("...i,...i->...", one.conj(), other)
    return sums


_vecdot = getattr(np, "vecdot", _vecdot_by_einsum)  # new in NumPy 2, and several times as fast
