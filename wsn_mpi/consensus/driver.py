"""The consensus loop for a network without faults.

It alternates plain rounds with snapshots. In a snapshot each node notes its own extremes, and their
maxima are flooded on the ordinary messages. After as many rounds as the diameter, all nodes hold
the same enclosure, and so all take the same decision.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, cast

import numpy as np

from wsn_mpi.consensus.history import Recorder
from wsn_mpi.consensus.kernels.kernel import Kernel
from wsn_mpi.consensus.kernels.scalar import ScalarKernel
from wsn_mpi.consensus.method import Tuning, metropolis_weights
from wsn_mpi.consensus.outcome import Costs, Outcome, Status
from wsn_mpi.consensus.runner import ConsensusRunner
from wsn_mpi.consensus.state.enclosure import Enclosure
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.stopping.lockstep import LockstepTest
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.consensus.stopping.schedule import lockstep_rounds
from wsn_mpi.model.arrays import Complexes, Mask, Reals
from wsn_mpi.transport.communicator import Communicator, send_to_neighbours
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.subdomain import Subdomain

_LEAST_FOR_BLOCKS = 30_000  # nodes; with fewer, the links' totals stay in the cache


def link_weights(tuning: Tuning, subdomain: Subdomain, communicator: Communicator) -> Reals | None:
    """Return the weight of each link, or None if all are 1. All ranks must call this."""
    if not np.any(is_weighted := tuning.weights_links):
        return None
    degree = subdomain.degree
    heard = send_to_neighbours(communicator, subdomain, degree[:, None])[:, 0]
    weights = metropolis_weights(heard.astype(np.int64), degree.repeat(degree))
    return weights if np.all(is_weighted) else np.where(is_weighted.repeat(degree), weights, 1)


class LockstepRunner(ConsensusRunner):
    def _prepare(self) -> None:
        self._link_weights = link_weights(self._config.tuning, self._subdomain, self._communicator)

    def _run(
        self, start: InformationPair, std: float | Reals, stream: int, witness: int
    ) -> Outcome:
        subdomain, config, layout = self._subdomain, self._config, start.layout
        quantiser = config.quantiser(layout)
        width = quantiser.width if quantiser else layout.width
        with self._communicator.exchange(subdomain, width, layout.extremes_width) as exchange:
            self.loop = loop = Consensus(
                subdomain,
                quantiser.wrap(subdomain, exchange) if quantiser else exchange,
                start,
                config.tuning,
                config.rule,
                self._link_weights,
                quantiser.bytes if quantiser else None,
                config.tuning.links_in_use(config.seed, stream),
            )
            return loop.agree(std)


class Consensus:
    """One subdomain's share of the loop. It reaches other ranks only through the halo exchange.

    The exchange needs two tables, of the layout's `width` and `extremes_width`.
    """

    def __init__(
        self,
        subdomain: Subdomain,
        exchange: HaloExchange,
        start: InformationPair,
        tuning: Tuning,
        rule: StoppingRule,
        link_weights: Reals | None = None,
        message_bytes: int | None = None,
        links_in_use: Iterator[Mask] | None = None,
        make_kernel: Callable[[Recorder], Kernel] | None = None,
    ) -> None:
        self._start, self._rule = start, rule
        self.recorder = Recorder(subdomain.nodes, rule.network_size, start.layout)
        self._links, self._links_in_use = len(subdomain.src), links_in_use
        self._used = self._links  # the links that carry the method's message in this round
        self._messages = self._bytes = self._floods = 0
        self._subdomain, self._uses = subdomain, cast(Any, 0)  # rounds, by link or for all
        self._message_bytes = message_bytes or 8 * start.layout.width
        self._flood_bytes = self._links * 8 * start.layout.extremes_width
        self._kernel: Kernel
        # This depends on the whole network alone, since it changes the last digits.
        in_blocks = rule.network_size >= _LEAST_FOR_BLOCKS and links_in_use is None
        is_plain = not (rule.has_hubs or in_blocks) and links_in_use is None
        if make_kernel:
            self._kernel = make_kernel(self.recorder)
        elif is_plain and ScalarKernel.suits(subdomain, exchange, start.layout):
            self._kernel = ScalarKernel(subdomain, exchange, link_weights, self.recorder)
        else:
            # Deferred, so that a run with one sensor on each rank starts sooner.
            from wsn_mpi.consensus.kernels.choice import array_kernel

            rounds = lockstep_rounds(rule, tuning.rate)
            self._kernel = kernel = array_kernel(subdomain, start.layout.width * rounds)(
                subdomain, exchange, link_weights, self.recorder, rule.has_hubs, in_blocks
            )
            self._set_link_weights = kernel.set_link_weights
        self._tuning, self._test = tuning, LockstepTest(rule, tuning.rate)
        self._kernel.begin(tuning, start)

    @property
    def precision(self) -> float:
        return self._test.precision

    @property
    def has_stalled(self) -> bool:
        return self._test.has_stalled

    @property
    def expected_rounds(self) -> int:
        return 0 if self.has_stalled else self._test.schedule.expected_rounds

    def agree(self, std: float | Reals) -> Outcome:
        """Run rounds until the `LockstepTest` is met. All ranks return in the same round."""
        test, is_met = self._test, False
        while test.has_time:
            is_met = test.is_met_by(latest := self._next_enclosure(), std)
            if latest and latest is test.best:
                self.recorder.record_bound(latest.radius)
            if is_met:
                break
            if test.diverges and (safer := self._tuning.safer()):
                self._kernel.begin(safer, self._start)
                test.begin(safer.rate, self.recorder.rounds)
                self._tuning = safer
            else:
                test.advance()
        if (best := test.best) and (is_met or test.proves_tol(std)):
            return self._outcome(Status.CONVERGED, best, *best.at_nodes(len(self._start.values)))

        self._run(self._rule.max_rounds - self.recorder.rounds)
        estimates = self._start.layout.solve(self._kernel.state())
        with np.errstate(all="ignore"):
            bound = best.error_bound(estimates) if best else np.full(estimates.shape, np.nan)
        return self._outcome(Status.MAX_ROUNDS, best, estimates, bound)

    def _next_enclosure(self) -> Enclosure | None:
        self._run(self._test.schedule.due - self.recorder.rounds)
        self._kernel.take_snapshot()
        if self._rule.has_hubs:
            self._count(1, flooding=True)
        self._run(self._rule.diameter_bound, flooding=True)
        return self._start.layout.enclose(self._kernel.maxima())  # every node's are the same by now

    def _run(self, rounds: int, *, flooding: bool = False) -> None:
        if self._links_in_use is None:
            self._kernel.run(rounds, flooding=flooding)
            self._count(rounds, flooding=flooding)
            return
        for is_used in islice(self._links_in_use, rounds):
            self._set_link_weights(is_used)
            self._used, self._uses = int(np.count_nonzero(is_used)), self._uses + is_used
            self._kernel.run(1, flooding=flooding)
            self._count(1, flooding=flooding)

    def _count(self, rounds: int, *, flooding: bool) -> None:
        """Count the traffic of the rounds just run. A flood uses every link."""
        self._messages += rounds * (self._links if flooding else self._used)
        self._bytes += rounds * (self._used * self._message_bytes + flooding * self._flood_bytes)
        self._floods += rounds * flooding
        self._uses += rounds * (self._links_in_use is None)
        self.recorder.record_bytes(self._bytes)

    def _outcome(
        self, status: Status, best: Enclosure | None, estimates: Complexes, bound: Reals
    ) -> Outcome:
        subdomain, uses = self._subdomain, self._uses
        degree = subdomain.degree.astype(np.int64)  # a link is used in both directions or in none
        sent = subdomain.reduce(np.add, uses) if np.ndim(uses) else uses * degree
        sent = (
            sent * self._message_bytes
            + self._floods * 8 * self._start.layout.extremes_width * degree
        )
        costs = Costs(self.recorder.rounds, self._messages, self._bytes, 0, sent)
        held = [(slice(None), best)] if best else []
        return Outcome(status, estimates, bound, self._kernel.state(), costs, enclosures=held)
