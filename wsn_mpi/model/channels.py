"""Random draws of the channels, of the sensors' readings, and of the receivers' noise.

Every variance is that of the whole complex number: CN(0, σ²) has σ² / 2 in each part.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wsn_mpi.model.arrays import Complexes, Indices, Integers, Reals
from wsn_mpi.model.draws import Purpose, Seed, complex_normal, own_keys, uniform


class Paths(NamedTuple):
    """Radio paths from senders to receiving antennas. The arrays broadcast against each other."""

    src: Indices
    dst: Indices
    site: Indices
    """The node that the antenna is on, which is `dst` unless a node has several."""
    length: Reals | None
    """As a multiple of the median length in the path's own network."""


class Propagation(NamedTuple):
    """The parameters of a channel model."""

    seed: Seed
    rician_k: float
    """The ratio of the power in the line of sight to the scattered power."""
    path_loss_exponent: float
    shadowing: float
    """A standard deviation, in dB."""


def first_scatter(paths: Paths, seed: Seed) -> Complexes:
    """Draw the scattered part of each channel: CN(0, 1), independently in each direction."""
    key, *ends = own_keys(seed, paths.src, paths.dst)
    return complex_normal(key, Purpose.CHANNEL, *ends)


def drifted(scatter: Complexes, correlation: float, fresh: Complexes) -> Complexes:
    """Advance the scattered part g by one epoch: c g + √(1 − c²) w, for a new w ~ CN(0, 1)."""
    return correlation * scatter + math.sqrt(1 - correlation**2) * fresh


def with_random_phases(power: Reals, seed: Seed, src: Indices, dst: Indices) -> Complexes:
    key, *ends = own_keys(seed, src, dst)
    channel: Complexes = np.sqrt(power) * np.exp(2j * np.pi * uniform(key, Purpose.PHASE, *ends))
    return channel


def _rayleigh(paths: Paths, medium: Propagation, scatter: Complexes) -> Complexes:
    return scatter


def _rician(paths: Paths, medium: Propagation, scatter: Complexes) -> Complexes:
    """h = (√K e^{jφ} + g) / √(K + 1), with a random phase φ that both directions share."""
    key, *ends = own_keys(medium.seed, *_unordered(paths.src, paths.dst))
    turn = uniform(key, Purpose.LINE_OF_SIGHT, *ends)
    sight: Complexes = math.sqrt(medium.rician_k) * np.exp(2j * np.pi * turn)
    return (sight + scatter) / math.sqrt(medium.rician_k + 1)


def _path_loss(paths: Paths, medium: Propagation, scatter: Complexes) -> Complexes:
    """Rician fading of mean power (d / median d)^−α, times shadowing that both directions share."""
    assert paths.length is not None
    relative = np.maximum(paths.length, _NEAR_FIELD)
    key, *ends = own_keys(medium.seed, *_unordered(paths.src, paths.site))
    draws = complex_normal(key, Purpose.SHADOWING, *ends)
    decibels = medium.shadowing * math.sqrt(2) * draws.real
    amplitude: Reals = relative ** (-medium.path_loss_exponent / 2) * 10 ** (decibels / 20)
    return amplitude * _rician(paths, medium, scatter)


def _unordered(one: Indices, other: Indices) -> tuple[Indices, Indices]:
    return np.minimum(one, other), np.maximum(one, other)


_NEAR_FIELD = 0.01  # of the median length; the power law would make nearer nodes infinitely loud


class ChannelModel(NamedTuple):
    """A row of the table `CHANNEL_MODELS`."""

    draw: Callable[[Paths, Propagation, Complexes], Complexes]
    defaults: dict[str, float]
    """The fields of `Propagation` that this model reads, with their defaults."""
    needs_positions: bool = False

    @property
    def options(self) -> tuple[str, ...]:
        """The settings that apply to this model and not to every other."""
        return tuple(self.defaults)

    def channels(
        self,
        paths: Paths,
        seed: Seed,
        given: dict[str, float | None],
        scatter: Complexes | None = None,
    ) -> Complexes:
        """Draw a channel for each path. A parameter that is given as None takes its default."""
        chosen = {
            name: self.defaults.get(name, 0) if value is None else value
            for name, value in given.items()
        }
        scatter = first_scatter(paths, seed) if scatter is None else scatter
        return self.draw(paths, Propagation(seed, **chosen), scatter)


CHANNEL_MODELS = {
    "rayleigh": ChannelModel(_rayleigh, {}),
    "rician": ChannelModel(_rician, {"rician_k": 4}),
    "path-loss": ChannelModel(
        _path_loss, {"rician_k": 0, "path_loss_exponent": 3, "shadowing": 4}, needs_positions=True
    ),
}


def draw_sensor_variance(size: int, seed: Seed) -> Reals:
    """Draw each sensor's noise variance, uniformly in 0.5..1.5. `size` counts all networks."""
    key, nodes = own_keys(seed, np.arange(size))
    return 0.5 + uniform(key, Purpose.SENSOR_VARIANCE, nodes)


def read(
    theta: complex | Complexes, nodes: Indices, sensor_variance: Reals, seed: Seed, epochs: Indices
) -> Complexes:
    """Draw the readings z_i = θ + v_i, with v_i ~ CN(0, σ_i²). Shape (nodes, epochs).

    Under a field, `theta` is a column with its value at each node.
    """
    key, own = own_keys(seed, nodes[:, None])
    noise = complex_normal(key, Purpose.READING, own, epochs)
    return theta + np.sqrt(sensor_variance)[:, None] * noise


def link_noise(
    link_variance: float, seed: Seed, epochs: Indices, *reception: Integers
) -> Complexes:
    """Draw noise from CN(0, σ_n²), of shape (receptions, epochs).

    A reception is identified by its sender and its receiver, or by its receiver alone.
    """
    key, *ends = own_keys(seed, *(each[:, None] for each in reception))
    noise = complex_normal(key, Purpose.LINK_NOISE, *ends, epochs)
    noise *= math.sqrt(link_variance)
    return noise
