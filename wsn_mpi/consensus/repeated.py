"""Consensus at a single node, call after call, on buffers and requests that are made only once."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from wsn_mpi.consensus.driver import Consensus, LockstepRunner
from wsn_mpi.consensus.kernels.matrix import MatrixKernel
from wsn_mpi.consensus.kernels.short import ShortKernel
from wsn_mpi.consensus.outcome import Outcome
from wsn_mpi.consensus.runner import ConsensusConfig, ConsensusRunner
from wsn_mpi.consensus.state.pair import InformationPair, StateLayout
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.subdomain import Subdomain

_Buffers: TypeAlias = tuple[HaloExchange, MatrixKernel | ShortKernel]
_MOST_KEPT = 4  # widths, for a program that takes turns between a few shapes


@contextmanager
def repeating(
    config: ConsensusConfig, subdomain: Subdomain, communicator: Communicator
) -> Iterator[ConsensusRunner]:
    """Yield a runner that keeps its requests until the block ends, if the method allows that."""
    if (
        config.runner is not LockstepRunner
        or config.rule.has_hubs
        or config.tuning.links_in_use(0, 0)
    ):
        yield config.start(subdomain, communicator)
        return
    runner = _RepeatedRunner(subdomain, communicator, config)
    try:
        yield runner
    finally:
        runner.close()


class _RepeatedRunner(LockstepRunner):
    def _prepare(self) -> None:
        super()._prepare()
        self._kept: dict[tuple[int, int], _Buffers] = {}

    def agree(self, start: InformationPair, std: float | Reals, witness: int = 0) -> Outcome:
        subdomain, tuning, rule = self._subdomain, self._config.tuning, self._config.rule
        exchange, kernel = self._buffers(start.layout)
        loop = Consensus(subdomain, exchange, start, tuning, rule, make_kernel=kernel.with_recorder)
        return loop.agree(std)

    def _buffers(self, layout: StateLayout) -> _Buffers:
        widths, degree = (layout.width, layout.extremes_width), len(self._subdomain.src)
        if (found := self._kept.pop(widths, None)) is None:
            if len(self._kept) == _MOST_KEPT:
                self._kept.pop(next(iter(self._kept)))[0].__exit__()
            kind = ShortKernel if ShortKernel.suits(layout, degree) else MatrixKernel
            spare = kind.spare_rows(degree)
            exchange = self._communicator.exchange(self._subdomain, *widths, spare_rows=spare)
            found = exchange, kind(exchange, self._link_weights)
        self._kept[widths] = found  # last, as the most recently used
        return found

    def close(self) -> None:
        while self._kept:
            self._kept.popitem()[1][0].__exit__()
