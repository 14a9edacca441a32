"""The consensus loop for ranks that may be slow or die: `--asynchronous` and `--survive`."""

import math
from functools import partial
from typing import cast

import numpy as np

from wsn_mpi.consensus.faults.injector import NEVER
from wsn_mpi.consensus.kernels.float_links import FloatLinkKernel
from wsn_mpi.consensus.link_method import LinkConfig
from wsn_mpi.consensus.lossy_driver import LossyConsensus
from wsn_mpi.consensus.outcome import Outcome, Status
from wsn_mpi.consensus.runner import ConsensusConfig, ConsensusRunner
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.schedule import rounds_needed
from wsn_mpi.consensus.stopping.snapshot import Finished
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.mailboxes import Mailboxes
from wsn_mpi.transport.subdomain import Subdomain

_LONGEST_WAIT = 1 / 16  # between asynchronous snapshots, as a share of the rounds so far
_STALLED_AFTER = 3  # times the rounds in which the error should have fallen to that of rounding


class MailboxRunner(ConsensusRunner):
    def _run(
        self, start: InformationPair, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        lost = self._communicator.lost
        self.loop = loop = MailboxConsensus(self._subdomain, start, self._config, lost)
        return loop.agree(self._communicator, std, stream, witness)


class MailboxConsensus(LossyConsensus):
    """Runs a link method until each node has finished the *last* snapshot.

    Whether a snapshot is the last follows from its result alone, which is the same at all nodes of
    a connected component. A new snapshot begins only at a node that has finished the one before. So
    none follows the last, and all nodes leave with its enclosure, whatever the ranks' speeds.

    Silence never counts as death here, since a rank may be slow. Only links to `lost` ranks are
    dead. If another rank dies, the mailboxes are interrupted, and the outcome must be discarded.
    """

    def __init__(
        self,
        subdomain: Subdomain,
        start: InformationPair,
        config: ConsensusConfig,
        lost: frozenset[int],
    ) -> None:
        tuning, faults, links = config.tuning, config.faults, config.links
        assert faults is not None
        assert links is not None
        is_dead = np.isin(subdomain.src_rank, [*lost])
        timeout = np.where(is_dead, 0, NEVER)
        links = LinkConfig(links.can_receive, links.can_send & ~is_dead, timeout, timeout)
        in_floats = FloatLinkKernel.suits(subdomain, start.layout.width, tuning, faults)
        kernel = FloatLinkKernel if in_floats and not is_dead.any() else None
        super().__init__(subdomain, start, config._replace(links=links), kernel)
        self._stalled_by = _STALLED_AFTER * rounds_needed(1, 0, tuning.decay)

    @np.errstate(all="ignore")
    def agree(
        self, communicator: Communicator, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        kernel, injector = self.start_kernel(stream)
        due, is_asynchronous = self.nodes.due, self._faults.is_asynchronous
        due.clip(max=self._rule.max_rounds, out=due)
        open_mailboxes = partial(communicator.mailboxes, is_asynchronous=is_asynchronous)
        with kernel.connected(open_mailboxes) as exchange:
            mailboxes = cast(Mailboxes, exchange)
            while not (self.is_done.all() or mailboxes.is_interrupted):
                if finished := self._round(kernel, injector, std):
                    self._take_if_last(finished, injector.round, witness)
            mailboxes.close()
            self._round(kernel, injector, std)
        status = Status.CONVERGED if self.proves_tol.all() else Status.MAX_ROUNDS
        return self._outcome(status, injector)._replace(components=self.nodes.references)

    def _take_if_last(self, finished: Finished, now: int, witness: int) -> None:
        """`finished.round` is the least of the nodes' own rounds, so it is the slowest rank's."""
        rule, due, nodes = self._rule, self.nodes.due, finished.nodes
        self.is_done[nodes] = is_last = (
            (finished.precision < rule.tol)
            | (finished.tol_precision < rule.tol) & (finished.round >= self._stalled_by)
            | (finished.round >= rule.max_rounds)
        )
        latest: float = rule.max_rounds
        if self._faults.is_asynchronous:  # the rounds left cannot be predicted, so test often
            latest = min(latest, now * (1 + _LONGEST_WAIT))
        due[nodes] = np.where(is_last, math.inf, due[nodes].clip(max=latest))
        # Nodes may have missed different snapshots, so only the last is the same for all.
        is_enclosed = np.array([result.enclosure is not None for result in finished.results])
        self._keep(finished.among(is_last & is_enclosed[finished.which]))
        self._record_proof(finished, witness)
