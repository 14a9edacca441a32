"""What every rank does for the sensors that it plays. Nothing here loads more than NumPy."""

import time
from dataclasses import dataclass

import numpy as np

from wsn_mpi.consensus.driver import Consensus, Outcome, Status, message_widths
from wsn_mpi.consensus.history import History
from wsn_mpi.consensus.method import Shares, Tuning, metropolis_weights
from wsn_mpi.consensus.schedule import Stop
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.radio import Radio, Site
from wsn_mpi.fusion.scheme import Facts
from wsn_mpi.model import channels
from wsn_mpi.model.arrays import Complexes, Indices, Reals
from wsn_mpi.transport.block import Block
from wsn_mpi.transport.world import World, tell


@dataclass(frozen=True)
class Task:
    """What all ranks are told alike. `theta` and `seed` stand for nature, and only make draws."""

    fusion: str
    tuning: Tuning
    stop: Stop
    epochs: int
    chunk: int
    """So many epochs share their messages."""
    reports_every_epoch: bool
    """Otherwise only the last one's readings and receptions go back to rank 0."""
    theta: complex
    seed: int


@dataclass(frozen=True, eq=False)
class Part:
    """What rank 0 hands a rank."""

    task: Task
    site: Site
    block: Block
    """For consensus: the site's own, less any self links."""


@dataclass(frozen=True, eq=False)
class Tally:
    """A block's estimates in each epoch, summed up."""

    first: Complexes
    """That of some node which has one."""
    offsets: Complexes
    """The sum of all of them less the first, so that nodes which agree lose no digit."""
    count: Reals
    error_bound: Reals

    @classmethod
    def of(cls, estimates: Complexes, error_bound: Reals) -> "Tally":
        known = np.isfinite(estimates)
        first = estimates[known.argmax(axis=0), np.arange(len(error_bound))]
        offsets = np.where(known, estimates - first, 0).sum(axis=0)
        return cls(first, offsets, known.sum(axis=0), error_bound)


@dataclass(frozen=True, eq=False)
class Report:
    """What a rank hands back. The readings and receptions have a column an epoch."""

    status: Status
    rounds: int
    consensus_seconds: float
    readings: Complexes
    received: Complexes
    tallies: list[Tally]
    """One for each chunk."""
    estimates: Complexes
    """These and the history are of the last epoch."""
    history: History


class Sensors:
    """The sensors of one block. Making them settles what must be known of their neighbours."""

    def __init__(self, part: Part, world: World) -> None:
        self._part, self._world = part, world
        self.scheme = SCHEMES[part.task.fusion](Radio(part.site, world, part.task.seed))
        self._link_weights, block = None, part.block
        if part.task.tuning.weights_links:
            src_degree = tell(world, block, block.degree[:, None])[:, 0].astype(np.int64)
            self._link_weights = metropolis_weights(src_degree, block.degree[block.dst_row])
        # For showing progress.
        self.epochs_done = 0
        self.consensus: Consensus | None = None

    def hop(self, orders: Facts, epochs: Indices) -> tuple[Complexes, Complexes, Shares]:
        """Read, amplify and send. Returns the readings, the receptions and the nodes' (I, P)."""
        task, site = self._part.task, self._part.site
        readings = channels.read(
            task.theta, site.block.nodes, site.sensor_variance, task.seed, epochs
        )
        return readings, *self.scheme.fuse(orders, readings, epochs)

    def agree(self, shares: Shares, std: float) -> Outcome:
        task, block = self._part.task, self._part.block
        widths = message_widths(shares.values.shape[1] // 2)
        with self._world.exchange(block, *widths) as exchange:
            self.consensus = Consensus(
                block, exchange, shares, task.tuning, task.stop, self._link_weights
            )
            return self.consensus.agree(std)

    def estimate(self, orders: Facts, std: float) -> Report:
        """Every epoch, a chunk at a time."""
        task, status, rounds, seconds = self._part.task, Status.CONVERGED, 0, 0.0
        tallies, kept = [], []
        for first in range(0, task.epochs, task.chunk):
            self.epochs_done, self.consensus = first, None
            epochs = np.arange(first, min(first + task.chunk, task.epochs))
            readings, received, shares = self.hop(orders, epochs)
            if task.reports_every_epoch:
                kept.append((readings, received))

            started = time.perf_counter()
            outcome = self.agree(shares, std)
            seconds += time.perf_counter() - started
            rounds += outcome.rounds
            status = status if outcome.status is Status.CONVERGED else outcome.status
            tallies.append(Tally.of(outcome.estimates, outcome.error_bound))

        kept = kept or [(readings[:, -1:], received[:, -1:])]
        readings, received = (np.hstack(chunks) for chunks in zip(*kept, strict=True))
        assert self.consensus is not None
        last, history = outcome.estimates[:, -1], self.consensus.recorder.history(outcome.state)
        return Report(status, rounds, seconds, readings, received, tallies, last, history)


def follow(world: World) -> None:
    """A run on any rank but 0: the counterpart of `coordinator.lead`."""
    sensors = Sensors(world.receive(), world)
    world.gather(sensors.scheme.facts)
    world.gather(sensors.estimate(*world.receive()))
