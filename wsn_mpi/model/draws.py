"""Random draws that depend on the seed, a purpose and a key (a node, a link), and on nothing else.

A rank draws for its own nodes and gets what a single process would. NumPy's generators would need
one object a key, so the keys are hashed instead, a whole array at a time, by SplitMix64's mixer.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.model.arrays import Complexes, Indices, Reals

SEED_LIMIT = 2**64
MOST_NORMAL_POWER = 37
"""No `complex_normal` has a greater squared modulus, since no `uniform` is below 2⁻⁵³."""
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Purpose(IntEnum):
    """The numbers are part of every stored result: add to them, never change one."""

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


def bits(seed: int, purpose: Purpose, *keys: Indices | int) -> NDArray[np.uint64]:
    """64 random bits for each key. The keys broadcast against each other."""
    state = np.zeros(1, dtype=np.uint64)
    for key in (seed, int(purpose), *keys):
        state = state + np.array(key, dtype=np.uint64, ndmin=1) * _GOLDEN + _GOLDEN
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def uniform(seed: int, purpose: Purpose, *keys: Indices | int) -> Reals:
    """Uniform between 0 and 1, both left out."""
    return ((bits(seed, purpose, *keys) >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52


def complex_normal(seed: int, purpose: Purpose, *keys: Indices | int) -> Complexes:
    """CN(0, 1): variance 1/2 in each part."""
    modulus = np.sqrt(-np.log(uniform(seed, purpose, *keys, 0)))
    draws: Complexes = modulus * np.exp(2j * np.pi * uniform(seed, purpose, *keys, 1))
    return draws
