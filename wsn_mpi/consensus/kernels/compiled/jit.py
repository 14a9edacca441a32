"""Compiles a function for its annotated types, with a cache on disk if there can be one."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numba import njit, types
from numpy.typing import NDArray

# Contiguous arrays. Indices are unsigned, so that Numba need not allow for negative ones.
Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Table = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Flags = Annotated[NDArray[np.bool_], types.boolean[::1]]
FlagTable = Annotated[NDArray[np.bool_], types.boolean[:, ::1]]
Rounds = Annotated[NDArray[np.int32], types.int32[::1]]
RoundTable = Annotated[NDArray[np.int32], types.int32[:, ::1]]
Rows = Annotated[NDArray[np.uint32], types.uint32[::1]]
Words = Annotated[NDArray[np.uint64], types.uint64[::1]]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile at once. With one signature, ranks that fill the cache all write the same files."""
    kinds = (kind for name, kind in function.__annotations__.items() if name != "return")
    signature = tuple(_SCALARS.get(kind) or kind.__metadata__[0] for kind in kinds)
    with suppress(Exception):  # no folder is writable, the disk is full, or the cache is damaged
        return cast(_Function, njit(signature, cache=True, error_model="numpy")(function))
    with suppress(Exception):
        # With no signature, this only empties the function's index. Numba replaces files whole, so
        # at worst another rank compiles once more.
        njit(cache=True)(function).recompile()
        return cast(_Function, njit(signature, cache=True, error_model="numpy")(function))
    return cast(_Function, njit(signature, error_model="numpy")(function))


def inlined(function: _Function) -> _Function:
    """Compile into each caller, so that a loop whose length is a constant there is unrolled."""
    return cast(_Function, njit(inline="always", error_model="numpy")(function))


def link_starts(degree: NDArray[Any]) -> Rows:
    """Return where each node's links start, and where the last one's end."""
    return np.append(0, np.cumsum(degree)).astype(np.uint32)


@inlined
def links_of(starts: Rows, node: int) -> range:
    return range(np.uint64(starts[node]), np.uint64(starts[node + 1]))


@inlined
def larger(one: float, other: float) -> float:
    """Return the maximum of two numbers that are not NaN, in one instruction."""
    return one if one > other else other


@inlined
def smaller(one: float, other: float) -> float:
    return one if one < other else other
