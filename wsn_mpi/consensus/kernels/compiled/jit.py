"""Compiles a function for its annotated types, with a cache on disk if there can be one."""

from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba import njit, types
from numba.core.registry import cpu_target
from numpy.typing import NDArray

from wsn_mpi.transport.identity import release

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
    """Compile at once. With one signature, ranks that share cache files write the same to them."""
    kinds = (kind for name, kind in function.__annotations__.items() if name != "return")
    signature = tuple(_SCALARS.get(kind) or kind.__metadata__[0] for kind in kinds)
    with suppress(Exception):  # no folder is writable, the disk is full, or the cache is damaged
        return _cached(function, signature)
    with suppress(Exception):
        # With no signature, this only empties the function's index. Numba replaces files whole, so
        # at worst another rank compiles once more.
        njit(cache=True)(function).recompile()
        return _cached(function, signature)
    return cast(_Function, njit(signature, error_model="numpy")(function))


def _cached(function: _Function, signature: tuple[Any, ...]) -> _Function:
    """Compile or load, with cache files that belong to this source, processor and compiler alone.

    Numba checks only the function's own file, but compiles in functions and constants of others.
    It also numbers the files of different processors without a lock, so that one may load another's
    code. It names the files after `__qualname__`, so the keys go there.
    """
    processor = cpu_target.target_context.codegen().magic_tuple()
    source, target = _digest(release()), _digest(processor, numba.__version__, np.__version__)
    function.__qualname__ = f"{function.__name__}_{source}_{target}"
    dispatcher = njit(signature, cache=True, error_model="numpy")(function)
    stats = dispatcher.stats
    if stats.cache_misses and stats.cache_path:  # or every update would leave its files behind
        for file in Path(stats.cache_path).glob("*.nb[ci]"):
            if f"_{source}_" not in file.name:
                with suppress(OSError):
                    file.unlink()
    return cast(_Function, dispatcher)


def _digest(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:12]


def inlined(function: _Function) -> _Function:
    """Compile into each caller, so that a loop whose length is a constant there is unrolled."""
    return cast(_Function, njit(inline="always", error_model="numpy")(function))


def link_starts(degree: NDArray[Any]) -> Rows:
    """Return where each node's links start, and where the last one's end."""
    return np.append(0, np.cumsum(degree)).astype(np.uint32)


def vector(by_node: Any) -> Vector:
    """Return a number, or a column by node, in the form that `of_node` reads."""
    return np.asarray(by_node, float).ravel()


@inlined
def of_node(values: Vector, node: int) -> float:
    """`values` has an entry for each node, or one for all."""
    value: float = values[min(node, len(values) - 1)]
    return value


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
