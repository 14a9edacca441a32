"""The entry point to consensus: it picks the loop, with or without faults, and runs it."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.consensus.driver import Consensus
from wsn_mpi.consensus.link_method import LinkConfig, LinkTuning
from wsn_mpi.consensus.method import Tuning, metropolis_weights
from wsn_mpi.consensus.methods.tree import TreeConsensus, TreeTuning, plan_rounds
from wsn_mpi.consensus.outcome import Outcome
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.transport.communicator import Communicator, send_to_neighbours
from wsn_mpi.transport.subdomain import Subdomain

if TYPE_CHECKING:  # every rank pays for each import, so those for faults wait until they are used
    from wsn_mpi.consensus.faults.injector import Faults
    from wsn_mpi.consensus.lossy_driver import LossyConsensus
    from wsn_mpi.consensus.plugin.driver import PluginConsensus, PluginTuning


class ConsensusConfig(NamedTuple):
    """All that consensus needs to know, for the whole network or for one subdomain."""

    tuning: Tuning | LinkTuning | TreeTuning | PluginTuning
    rule: StoppingRule
    bits: int | None = None
    """If given, each number of a message is quantised to so many bits."""
    faults: Faults | None = None
    """With a `LinkTuning`: the faults to inject, which are hidden from the nodes."""
    links: LinkConfig | None = None
    """With a `LinkTuning`: what the nodes know of their links."""
    seed: int = 0
    """Keys the method's own random draws."""

    def restricted(self, nodes: Indices, links: Indices) -> ConsensusConfig:
        """Return the config of the subdomain that has these nodes and links."""
        return self._replace(
            tuning=self.tuning.restricted(nodes, links),
            faults=self.faults and self.faults.restricted(nodes, links),
            links=self.links and self.links.restricted(links),
        )


class ConsensusRunner:
    """Runs consensus on one subdomain, as often as asked. All ranks must make the same calls."""

    def __init__(
        self, subdomain: Subdomain, communicator: Communicator, config: ConsensusConfig
    ) -> None:
        self._subdomain, self._communicator, self._config = subdomain, communicator, config
        self._link_weights, self._calls = None, 0
        if isinstance(config.tuning, Tuning) and config.tuning.weights_links:
            degree = subdomain.degree
            src_degree = send_to_neighbours(communicator, subdomain, degree[:, None])[:, 0]
            self._link_weights = metropolis_weights(
                src_degree.astype(np.int64), degree.repeat(degree)
            )
        elif isinstance(config.tuning, TreeTuning):
            self._tree_rounds = plan_rounds(subdomain, config.tuning)
        self.loop: Consensus | LossyConsensus | TreeConsensus | PluginConsensus | None = None
        """The latest loop, which has the history and the progress."""

    def agree(self, start: InformationPair, std: float | Reals, witness: int = 0) -> Outcome:
        """Bring all nodes from their own pairs to the ML estimate.

        Args:
            start: A row for each node of the subdomain.
            std: The ML estimate's standard deviation: a number, or one for each epoch.
            witness: The node whose bounds the history records, since under faults they differ.
        """
        subdomain, communicator, layout = self._subdomain, self._communicator, start.layout
        tuning, rule, bits, faults, links, seed = self._config
        quantiser, call = None, self._calls
        self._calls += 1
        if isinstance(tuning, TreeTuning):
            self.loop = TreeConsensus(subdomain, start, self._tree_rounds, rule)
            return self.loop.agree(communicator, std)
        if not isinstance(tuning, Tuning | LinkTuning):
            from wsn_mpi.consensus.plugin.driver import PluginConsensus

            self.loop = PluginConsensus(subdomain, start, tuning, rule)
            return self.loop.agree(communicator, std, call, bits)
        if bits:
            from wsn_mpi.consensus.faults.quantiser import Quantiser

            quantiser = Quantiser(bits, layout.width, layout.scale_groups)
        if not isinstance(tuning, Tuning):
            from wsn_mpi.consensus.lossy_driver import LossyConsensus

            assert faults is not None
            assert links is not None
            given = subdomain, start, tuning, rule, faults, links
            if faults.is_asynchronous or faults.ranks_may_die:
                from wsn_mpi.consensus.mailbox_driver import MailboxConsensus

                self.loop = MailboxConsensus(*given, communicator.lost)
            else:
                self.loop = LossyConsensus(*given, quantiser)
            return self.loop.agree(communicator, std, call, witness)

        width = quantiser.width if quantiser else layout.width
        with communicator.exchange(subdomain, width, layout.extremes_width) as exchange:
            self.loop = Consensus(
                subdomain,
                quantiser.wrap(subdomain, exchange) if quantiser else exchange,
                start,
                tuning,
                rule,
                self._link_weights,
                quantiser.bytes if quantiser else None,
                tuning.links_in_use(seed, call),
            )
            return self.loop.agree(std)
