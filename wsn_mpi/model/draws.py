"""This module makes random draws that depend only on a seed, a purpose and keys (a node, a link).

So a rank that draws for its own nodes gets the values that a single process would. NumPy's
generators would need one object for each key. Instead the keys are hashed, a whole array at a
time, with the mixing function of SplitMix64.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Indices, Reals

SEED_LIMIT = 2**64
MOST_NORMAL_POWER = 37
"""An upper bound on |`complex_normal`|² = −ln(`uniform`), since no `uniform` is below 2⁻⁵³."""
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2⁶⁴ / the golden ratio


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


def bits(seed: int, purpose: Purpose, *keys: Indices | int) -> NDArray[np.uint64]:
    """Return 64 random bits for each key. Several key arrays broadcast against each other."""
    state = np.zeros(1, dtype=np.uint64)
    for key in (seed, int(purpose), *keys):
        state = state + np.array(key, dtype=np.uint64, ndmin=1) * _GOLDEN + _GOLDEN
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def uniform(seed: int, purpose: Purpose, *keys: Indices | int) -> Reals:
    """Return a draw for each key, uniform on the open interval (0, 1)."""
    return ((bits(seed, purpose, *keys) >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


def complex_normal(seed: int, purpose: Purpose, *keys: Indices | int) -> Complexes:
    """Return a CN(0, 1) draw for each key: real and imaginary parts have variance 1/2 each."""
    modulus = np.sqrt(-np.log(uniform(seed, purpose, *keys, 0)))
    draws: Complexes = modulus * np.exp(2j * np.pi * uniform(seed, purpose, *keys, 1))
    return draws
