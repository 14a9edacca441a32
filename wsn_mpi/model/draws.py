"""Makes random draws that depend only on a seed, a purpose and keys (a node, a link).

So a rank that draws for its own nodes gets the values that a single process would. NumPy's
generators would need one object for each key. Instead the keys are hashed, a whole array at a
time, with the mixing function of SplitMix64.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Integers, Reals

SEED_LIMIT = 2**64
MOST_NORMAL_POWER = 37
"""An upper bound on |`complex_normal`|² = −ln(`uniform`), since no `uniform` is below 2⁻⁵³."""
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2⁶⁴ / the golden ratio
MIXERS = (
    (np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)),
    (np.uint64(27), np.uint64(0x94D049BB133111EB)),
)
LAST_SHIFT = np.uint64(31)
_AT_ONCE = 32_768

_Draw = TypeVar("_Draw", np.float64, np.complex128)


class Purpose(IntEnum):
    """What a draw is for. Each purpose has its own stream of random numbers.

    Stored results depend on these values: add new ones, but never change one.
    """

    POSITION = 1
    TOPOLOGY = 2
    SENSOR_VARIANCE = 3
    CHANNEL = 4
    READING = 5
    LINK_NOISE = 6
    DESIGN = 7
    SPECTRUM = 8
    LINE_OF_SIGHT = 9
    SHADOWING = 10
    PHASE = 11
    DRIFT = 12
    LOSS = 13
    WAKE = 14
    DELAY = 15
    MESSAGE_NOISE = 16
    GOSSIP = 17
    ALGORITHM = 18
    FIELD = 19
    SAMPLE = 20
    CHANNEL_ESTIMATE = 21
    EARLIER_DRIFT = 22


class Seeds(NamedTuple):
    """A seed for each network of an ensemble, whose nodes are numbered network by network."""

    values: NDArray[np.uint64]
    size: int
    """The nodes in each network."""


Seed: TypeAlias = int | Seeds
SeedKey: TypeAlias = int | NDArray[np.uint64]
"""A seed as a draw takes it: one for all keys, or an array that broadcasts against them."""


def own_keys(seed: Seed, *nodes: Integers) -> tuple[Any, ...]:
    """Return the seed and the nodes' numbers with which their network, run alone, would draw.

    >>> own_keys(Seeds(np.array([7, 8], np.uint64), size=3), np.array([0, 4]))
    (array([7, 8], dtype=uint64), array([0, 1]))
    """
    if not isinstance(seed, Seeds):
        return seed, *nodes
    network = nodes[0] // seed.size
    return seed.values[network], *(each - network * seed.size for each in nodes)


def bits(seed: SeedKey, purpose: Purpose, *keys: Integers | int) -> NDArray[np.uint64]:
    """Return 64 random bits for each key. Several key arrays broadcast against each other."""
    return mixed(np.zeros(1, dtype=np.uint64), seed, int(purpose), *keys)


def uniform(seed: SeedKey, purpose: Purpose, *keys: Integers | int) -> Reals:
    """Return a draw for each key, uniform on the open interval (0, 1)."""
    return _in_parts(_as_uniform, seed, purpose, keys)


def complex_normal(seed: SeedKey, purpose: Purpose, *keys: Integers | int) -> Complexes:
    """Return a CN(0, 1) draw for each key: real and imaginary parts have variance 1/2 each."""
    return _in_parts(_as_complex_normal, seed, purpose, keys)


def mixed(state: NDArray[np.uint64], *keys: Integers | SeedKey) -> NDArray[np.uint64]:
    """Return what `bits` would give with these further keys."""
    for key in keys:
        state = state + (np.array(key, dtype=np.uint64, ndmin=1) * GOLDEN + GOLDEN)
        for shift, factor in MIXERS:
            state ^= state >> shift
            state *= factor
        state ^= state >> LAST_SHIFT
    return state


def _as_uniform(state: NDArray[np.uint64]) -> Reals:
    return ((state >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


def _as_complex_normal(state: NDArray[np.uint64]) -> Complexes:
    modulus = np.sqrt(-np.log(_as_uniform(mixed(state, 0))))
    draws: Complexes = modulus * np.exp(2j * np.pi * _as_uniform(mixed(state, 1)))
    return draws


def _in_parts(
    convert: Callable[[NDArray[np.uint64]], NDArray[_Draw]],
    seed: SeedKey,
    purpose: Purpose,
    keys: tuple[Integers | int, ...],
) -> NDArray[_Draw]:
    """Draw a part of the first axis at a time, so that the temporary arrays stay in the cache."""
    whole = np.broadcast(0, *(key for key in (seed, *keys) if isinstance(key, np.ndarray)))
    if whole.size <= _AT_ONCE:
        return convert(bits(seed, purpose, *keys))
    draws = np.empty(whole.shape, convert(np.zeros(1, np.uint64)).dtype)
    step = max(1, _AT_ONCE * len(draws) // draws.size)
    for part in (slice(first, first + step) for first in range(0, len(draws), step)):
        own: list[Any] = [
            key[part]
            if isinstance(key, np.ndarray) and key.ndim == draws.ndim and len(key) > 1
            else key
            for key in (seed, *keys)
        ]
        draws[part] = convert(bits(own[0], purpose, *own[1:]))
    return draws
