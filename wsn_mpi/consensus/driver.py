"""The consensus loop. It talks through an exchange and through nothing else."""

import math
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from wsn_mpi.consensus import bracket, method
from wsn_mpi.consensus.bracket import Bracket
from wsn_mpi.consensus.history import History, Recorder
from wsn_mpi.model.arrays import Complexes, Reals
from wsn_mpi.transport.block import Block
from wsn_mpi.transport.exchange import Exchange

MESSAGE_WIDTH = method.WIDTH + bracket.WIDTH


class Status(StrEnum):
    """How consensus ended."""

    CONVERGED = "converged"
    MAX_ROUNDS = "max_rounds"


@dataclass(frozen=True)
class Stop:
    """All that the nodes are told about when to stop."""

    tol: float
    max_rounds: int
    diameter_bound: int
    network_size: int


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where a block's nodes ended."""

    status: Status
    rounds: int
    messages: int
    estimates: Complexes
    """The bracket's centre if converged; otherwise each node's own P / I, or NaN."""
    error_bound: float | None
    history: History


def own_estimates(states: Reals) -> Complexes:
    """P / I along the last axis; NaN for a node that holds no positive I yet."""
    information = np.where(states[..., 0] > 0, states[..., 0], np.nan)
    with np.errstate(all="ignore"):
        return states[..., 1] / information + 1j * (states[..., 2] / information)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")  # a snapshot may divide by I = 0
def agree(nodes: method.Method, block: Block, exchange: Exchange, stop: Stop) -> Outcome:
    """Run rounds until a bracket proves the tolerance. All ranks return in the same round."""
    state, extremes = exchange.outbox[:, : method.WIDTH], exchange.outbox[:, method.WIDTH :]
    recorder = Recorder(block.nodes, stop.network_size)
    best: Bracket | None = None
    rounds, bound, proved = 0, math.nan, False

    while not proved and rounds < stop.max_rounds:
        if rounds % stop.diameter_bound == 0:
            extremes[:] = bracket.snapshot(nodes.conserved())
        state[:] = nodes.speak()
        heard = exchange.swap()
        nodes.listen(heard[:, : method.WIDTH])
        np.maximum(extremes, block.reduce(np.maximum, heard[:, method.WIDTH :]), out=extremes)
        rounds += 1

        if rounds % stop.diameter_bound == 0:
            latest = Bracket.close(extremes[0], stop.network_size)  # every row is the same by now
            proved = latest is not None and latest.proves(stop.tol)
            if latest and (proved or best is None or latest.radius < bound):
                best, bound = latest, latest.radius
        recorder.record(rounds, state, bound, last=proved or rounds == stop.max_rounds)

    if best and proved:
        status, estimates = Status.CONVERGED, np.full(len(block.nodes), best.centre)
    else:
        status, estimates = Status.MAX_ROUNDS, own_estimates(state)
        bound = best.reach(estimates) if best else math.nan
    error_bound = bound if math.isfinite(bound) else None
    return Outcome(status, rounds, exchange.messages, estimates, error_bound, recorder.history())
