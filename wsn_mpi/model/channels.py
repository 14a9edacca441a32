"""Drawing channels, and apart from that, what sensors read and receivers hear.

Every variance is that of the whole complex number.
"""

from collections.abc import Callable

import numpy as np

from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.model.draws import Purpose, complex_normal, uniform
from wsn_mpi.model.graph import Graph


def _rayleigh(graph: Graph, seed: int) -> Complexes:
    """h ~ CN(0, 1), independently in each direction."""
    return complex_normal(seed, Purpose.CHANNEL, graph.src, graph.dst)


CHANNEL_MODELS: dict[str, Callable[[Graph, int], Complexes]] = {"rayleigh": _rayleigh}


def draw_sensor_variance(size: int, seed: int) -> Reals:
    """Uniform in 0.5..1.5."""
    return 0.5 + uniform(seed, Purpose.SENSOR_VARIANCE, np.arange(size))


def read(theta: complex, nodes: Indices, sensor_variance: Reals, seed: int) -> Complexes:
    """z_i = θ + v_i, with v_i ~ CN(0, σ_i²)."""
    return theta + np.sqrt(sensor_variance) * complex_normal(seed, Purpose.READING, nodes)


def receive(
    sent: Complexes, channel: Complexes, src: Indices, dst: Indices, link_variance: float, seed: int
) -> Complexes:
    """y_ki = h_ki · sent_i + n_ki, with n_ki ~ CN(0, σ_n²). Every array has an entry a link."""
    noise = complex_normal(seed, Purpose.LINK_NOISE, src, dst)
    received: Complexes = channel * sent + np.sqrt(link_variance) * noise
    return received
