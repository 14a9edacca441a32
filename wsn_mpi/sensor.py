"""What every rank does for the sensors that it plays. Nothing here loads more than NumPy."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wsn_mpi.consensus.driver import MESSAGE_WIDTH, Outcome, Stop, agree
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import Site
from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.transport.world import World


@dataclass(frozen=True, eq=False)
class Part:
    """What rank 0 hands a rank. `theta` and `seed` stand for nature, and only make the draws."""

    site: Site
    fusion: str
    tuning: Tuning
    stop: Stop
    theta: complex
    seed: int


@dataclass(frozen=True, eq=False)
class Report:
    """What a rank hands back."""

    readings: Complexes
    received: Complexes
    outcome: Outcome
    consensus_seconds: float


class Sensors:
    """The sensors of one block. Making them settles the fusion scheme with their neighbours."""

    def __init__(self, part: Part, world: World) -> None:
        self._part, self._world, self._block = part, world, part.site.block
        self.scheme = SCHEMES[part.fusion](part.site, self._tell)

    def estimate(self, gains: Complexes) -> Report:
        """Read, amplify and send; receive; then agree with the whole network."""
        part, site, block = self._part, self._part.site, self._block
        readings = channels.read(part.theta, block.nodes, site.sensor_variance, part.seed)
        sent = self._tell(gains[block.nodes] * readings).view(np.complex128)
        received = channels.receive(
            sent, site.channel, block.src, block.dst, site.link_variance, part.seed
        )
        nodes = part.tuning.start(block, self.scheme.shares(gains, received))

        started = time.perf_counter()
        with self._world.exchange(block, MESSAGE_WIDTH) as exchange:
            outcome = agree(nodes, block, exchange, part.stop)
        return Report(readings, received, outcome, time.perf_counter() - started)

    def _tell(self, values: NDArray[Any]) -> Reals:
        """Send a number a node to its neighbours. A complex number travels as two reals."""
        columns = [values.real, values.imag] if np.iscomplexobj(values) else [values]
        with self._world.exchange(self._block, len(columns)) as exchange:
            exchange.outbox[:] = np.column_stack(columns)
            return exchange.swap().ravel()


def follow(world: World) -> None:
    """A run on any rank but 0: the counterpart of `coordinator.lead`."""
    sensors = Sensors(world.receive(), world)
    world.gather(sensors.scheme.facts)
    world.gather(sensors.estimate(world.receive()))
