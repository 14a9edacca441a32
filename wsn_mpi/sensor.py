"""What every rank does for the sensors that it plays. Nothing here loads more than NumPy."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
    readings: NDArray[Any] | None
    """The block's own, with a column for each epoch; None if they are to be simulated."""


@dataclass(frozen=True, eq=False)
class Orders:
    """What rank 0 broadcasts for each state of the channels."""

    for_scheme: Facts
    epochs: Indices
    """Those that hold any information."""
    std: Reals
    """For each of them."""
    has_gaps: bool
    is_last: bool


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
        self.retune(part.site.channel)
        self._link_weights, block = None, part.block
        if part.task.tuning.weights_links:
            src_degree = tell(world, block, block.degree[:, None])[:, 0].astype(np.int64)
            self._link_weights = metropolis_weights(src_degree, block.degree[block.dst_row])
        self._waiting: list[tuple[Shares, Reals]] = []
        self._kept: list[tuple[Complexes, Complexes]] = []
        self._tallies: list[Tally] = []
        self._status, self._rounds, self._seconds = Status.CONVERGED, 0, 0.0
        # For showing progress.
        self.epochs_done = 0
        self.consensus: Consensus | None = None

    def retune(self, channel: Complexes) -> None:
        task, site = self._part.task, replace(self._part.site, channel=channel)
        self.scheme = SCHEMES[task.fusion](Radio(site, self._world, task.seed))

    def hop(self, orders: Orders, epochs: Indices) -> tuple[Complexes, Complexes, Shares]:
        """Read, amplify and send. Returns the readings, the receptions and the nodes' (I, P)."""
        task, site, given = self._part.task, self._part.site, self._part.readings
        if given is None:
            nodes, variance = site.block.nodes, site.sensor_variance
            readings = channels.read(task.theta, nodes, variance, task.seed, epochs)
        else:
            readings = given.take(epochs, 1).astype(np.complex128)
        received, shares = self.scheme.fuse(orders.for_scheme, readings, epochs)
        shares = shares.by_epoch() if orders.has_gaps else shares
        return readings, received, shares.real() if site.is_real else shares

    def agree(self, shares: Shares, std: float | Reals) -> Outcome:
        task, block = self._part.task, self._part.block
        with self._world.exchange(block, *message_widths(shares)) as exchange:
            self.consensus = Consensus(
                block, exchange, shares, task.tuning, task.stop, self._link_weights
            )
            return self.consensus.agree(std)

    def carry_out(self, orders: Orders) -> None:
        """Consensus waits for a whole chunk of epochs, even if each has gains of its own."""
        task = self._part.task
        for first in range(0, len(orders.epochs), task.chunk):
            chunk = slice(first, first + task.chunk)
            if sum(len(std) for _, std in self._waiting) >= task.chunk:
                self._settle()
            self.consensus = None
            readings, received, shares = self.hop(orders, orders.epochs[chunk])
            self._waiting.append((shares, orders.std[chunk]))
            if task.reports_every_epoch:
                self._kept.append((readings, received))
            else:
                self._kept = [(readings[:, -1:], received[:, -1:])]

    def report(self) -> Report:
        outcome = self._settle()
        readings, received = (np.hstack(chunks) for chunks in zip(*self._kept, strict=True))
        assert self.consensus is not None
        history = self.consensus.recorder.history(outcome.state)
        return Report(
            self._status,
            self._rounds,
            self._seconds,
            readings,
            received,
            self._tallies,
            outcome.estimates[:, -1],
            history,
        )

    def _settle(self) -> Outcome:
        shares = Shares.side_by_side([shares for shares, _ in self._waiting])
        std = np.concatenate([std for _, std in self._waiting])
        self._waiting.clear()
        started = time.perf_counter()
        outcome = self.agree(shares, std if len(std) > 1 else float(std[0]))
        self._seconds += time.perf_counter() - started
        self._rounds += outcome.rounds
        self.epochs_done += len(std)
        if outcome.status is not Status.CONVERGED:
            self._status = outcome.status
        self._tallies.append(Tally.of(outcome.estimates, outcome.error_bound))
        return outcome


def follow(world: World) -> None:
    """A run on any rank but 0: the counterpart of `coordinator.lead`."""
    sensors = Sensors(world.receive(), world)
    while True:
        world.gather(sensors.scheme.facts)
        sensors.carry_out(orders := world.receive())
        if orders.is_last:
            break
        sensors.retune(world.receive())
    world.gather(sensors.report())
