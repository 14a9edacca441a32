"""What every rank does for the sensors that it plays. Nothing here loads more than NumPy."""

import time
from dataclasses import dataclass

from wsn_mpi.consensus.driver import MESSAGE_WIDTH, Outcome, Stop, agree
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.radio import Radio, Site
from wsn_mpi.fusion.scheme import Facts
from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes
from wsn_mpi.transport.block import Block
from wsn_mpi.transport.world import World


@dataclass(frozen=True, eq=False)
class Part:
    """What rank 0 hands a rank. `theta` and `seed` stand for nature, and only make the draws."""

    site: Site
    block: Block
    """For consensus: the site's own, less any self links."""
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
        self._part, self._world = part, world
        self.scheme = SCHEMES[part.fusion](Radio(part.site, world, part.seed))

    def estimate(self, orders: Facts) -> Report:
        """Read, amplify and send; receive; then agree with the whole network."""
        part, block = self._part, self._part.block
        readings = channels.read(part.theta, block.nodes, part.site.sensor_variance, part.seed)
        received, shares = self.scheme.fuse(orders, readings)
        nodes = part.tuning.start(block, shares)

        started = time.perf_counter()
        with self._world.exchange(block, MESSAGE_WIDTH) as exchange:
            outcome = agree(nodes, block, exchange, part.stop)
        return Report(readings, received, outcome, time.perf_counter() - started)


def follow(world: World) -> None:
    """A run on any rank but 0: the counterpart of `coordinator.lead`."""
    sensors = Sensors(world.receive(), world)
    world.gather(sensors.scheme.facts)
    world.gather(sensors.estimate(world.receive()))
