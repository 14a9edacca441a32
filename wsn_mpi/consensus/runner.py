"""The entry point to consensus. Each kind of loop has a runner, which rank 0's plan names."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.outcome import Outcome
from wsn_mpi.consensus.state.pair import InformationPair, StateLayout
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.draws import Seed
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.subdomain import Subdomain

if TYPE_CHECKING:  # every rank pays for each import, so those for faults wait until they are used
    from wsn_mpi.consensus.faults.injector import Faults
    from wsn_mpi.consensus.faults.quantiser import Quantiser
    from wsn_mpi.consensus.link_method import LinkConfig


class ConsensusConfig(NamedTuple):
    """All that consensus needs to know, for the whole network or for one subdomain."""

    runner: type[ConsensusRunner]
    tuning: Any
    """The method's parameters, of the type that `runner` takes."""
    rule: StoppingRule
    bits: int | None = None
    """If given, each number of a message is quantised to so many bits."""
    faults: Faults | None = None
    """The faults to inject, which are hidden from the nodes. None for a lockstep method."""
    links: LinkConfig | None = None
    """With `faults`: what the nodes know of their links."""
    seed: Seed = 0
    """Keys the method's own random draws."""

    @property
    def copies_by_link(self) -> int:
        """Roughly the memory of a link, as a multiple of that without faults."""
        return 8 * (1 + self.faults.delay) * (4 if self.bits else 1) if self.faults else 1

    def restricted(self, nodes: Indices, links: Indices) -> ConsensusConfig:
        """Return the config of the subdomain that has these nodes and links."""
        return self._replace(
            tuning=self.tuning.restricted(nodes, links),
            rule=self.rule.restricted(nodes),
            faults=self.faults and self.faults.restricted(nodes, links),
            links=self.links and self.links.restricted(links),
        )

    def start(self, subdomain: Subdomain, communicator: Communicator) -> ConsensusRunner:
        """Return this subdomain's runner. It may exchange messages, so all ranks must call this."""
        return self.runner(subdomain, communicator, self)

    def quantiser(self, layout: StateLayout) -> Quantiser | None:
        if not self.bits:
            return None
        from wsn_mpi.consensus.faults.quantiser import Quantiser

        return Quantiser(self.bits, layout.width, layout.scale_groups)


class Loop(Protocol):
    """The rounds of one call. Another thread reads these attributes, to show progress."""

    recorder: Recorder

    @property
    def precision(self) -> float:
        """The least relative error proved so far."""

    @property
    def has_stalled(self) -> bool:
        """Whether `precision` has stopped falling."""

    @property
    def expected_rounds(self) -> int:
        """A guess at the last round, or 0 if there is no telling."""


class ConsensusRunner(ABC):
    """Runs consensus on one subdomain, as often as asked. All ranks must make the same calls."""

    def __init__(
        self, subdomain: Subdomain, communicator: Communicator, config: ConsensusConfig
    ) -> None:
        self._subdomain, self._communicator, self._config = subdomain, communicator, config
        self._calls = 0
        self.loop: Loop | None = None
        """The latest loop, which has the history and the progress."""
        self._prepare()

    def agree(self, start: InformationPair, std: float | Reals, witness: int = 0) -> Outcome:
        """Bring all nodes from their own pairs to the ML estimate.

        Args:
            start: A row for each node of the subdomain.
            std: The ML estimate's standard deviation: a number, or one for each epoch.
            witness: The node whose bounds the history records, since under faults they differ.
        """
        self._calls += 1
        return self._run(start, std, self._calls - 1, witness)

    def _prepare(self) -> None:  # noqa: B027
        """Work out what all calls share."""

    @abstractmethod
    def _run(
        self, start: InformationPair, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        """Make the loop, keep it in `loop`, and run it. `stream` keys the call's random draws."""
