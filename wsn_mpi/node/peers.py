"""What an estimator may ask of the other nodes. Every rank must make the same calls."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from wsn_mpi.consensus.outcome import Costs, Outcome, Status
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.real import RealLayout
from wsn_mpi.model.arrays import Indices, Mask, Reals
from wsn_mpi.node.messages import RankInput
from wsn_mpi.transport.communicator import Communicator, send_to_neighbours

_ANY_ERROR = 1e30  # as a standard deviation, so that the first snapshot meets the tolerance


class Peers:
    """Runs consensus, and counts its costs. `checkpoint` is that of `Deaths`."""

    def __init__(
        self, given: RankInput, communicator: Communicator, checkpoint: Callable[[bool], bool]
    ) -> None:
        self._subdomain, self._config = given.subdomain, given.consensus
        self._communicator, self._checkpoint, self._is_in_steps = communicator, checkpoint, False
        self._components: dict[frozenset[int], Indices] = {}
        self.consensus = given.consensus.start(given.subdomain, communicator)
        self.costs, self.seconds, self.distance = Costs(), 0.0, 0.0
        self.status = Status.CONVERGED
        """That of the last call that did not converge, since the caller last reset it."""
        self.witness = int(given.subdomain.nodes.min()) if given.ranks_may_die else 0
        """The node whose bounds the history records."""

    @property
    def lost(self) -> frozenset[int]:
        return self._communicator.lost

    def agree(self, pair: InformationPair, std: float | Reals) -> Outcome:
        self.consensus.loop = None  # frees the last call's memory
        started = time.perf_counter()
        outcome = self.consensus.agree(pair, std, self.witness)
        self.seconds += time.perf_counter() - started
        self.costs = self.costs.plus(outcome.costs)
        self._end_step()
        self.distance = max(self.distance, outcome.distance)
        if outcome.status is not Status.CONVERGED:
            self.status = outcome.status
        return outcome

    def components(self) -> Indices | None:
        """Return the lowest node of each own node's connected component, or −1 if it knows none.

        The nodes find it by a snapshot, once after each loss. None stands for a whole network.
        """
        if not (self.lost or (self._config.faults and self._config.faults.last_event)):
            return None
        if self.lost not in self._components:
            rows = np.tile([1.0, 0.0], (len(self._subdomain.nodes), 1))
            found = self.agree(InformationPair(rows, 0 * rows, RealLayout()), _ANY_ERROR)
            assert found.components is not None
            self._components[self.lost] = found.components
        return self._components[self.lost]

    def anywhere(self, flags: Mask) -> Mask:
        """Return the columns that some node has flagged, given a row for each own node.

        Without faults all nodes hold the same enclosure, and so flag alike. With faults they may
        not, so the flags are flooded, reliably, as those that end consensus are. They reach all
        ranks that live links join.
        """
        subdomain, found = self._subdomain, flags.any(axis=0)
        hops = self._communicator.size - 1
        hops = hops if self.lost else min(hops, self._config.rule.diameter_bound)
        for _ in range(hops if self._config.faults else 0):
            rows = np.tile(found, (len(subdomain.nodes), 1))
            found |= (send_to_neighbours(self._communicator, subdomain, rows) > 0).any(axis=0)
        self._end_step()
        return np.asarray(found)

    def all_proved(self, outcome: Outcome) -> bool:
        """Whether a call converged at all nodes. Only after a death can some ranks differ."""
        has_failed = outcome.status is not Status.CONVERGED
        return not (self.anywhere(np.array([[has_failed]]))[0] if self.lost else has_failed)

    @contextmanager
    def in_steps(self) -> Iterator[None]:
        """Use this block for calls that depend on earlier ones.

        A death may reach some ranks a call later than others, which would then wait for ever. So
        all check after each call. Ranks that a death has cut off from each other may need
        different numbers of calls, and the quicker go on checking until all are done.
        """
        self._is_in_steps = True
        try:
            yield
        finally:
            self._is_in_steps = False
        while self._checkpoint(False):
            pass

    def _end_step(self) -> None:
        if self._is_in_steps:
            self._checkpoint(True)
