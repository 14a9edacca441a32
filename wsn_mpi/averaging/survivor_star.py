"""The steps of a call of a `Node`, among ranks that may die."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from wsn_mpi.averaging.contribution import Contribution
from wsn_mpi.averaging.mean import Mean, Totals, agree_on_mean, own_totals
from wsn_mpi.base.stages import Stage, reach
from wsn_mpi.consensus.outcome import Status
from wsn_mpi.consensus.runner import ConsensusRunner
from wsn_mpi.model.arrays import Indices, Reals
from wsn_mpi.model.graph import Graph
from wsn_mpi.transport.communicator import Communicator
from wsn_mpi.transport.survivors import survivors_of

T = TypeVar("T")


class SurvivorStar:
    """Has the methods of `RankTree`. A tree breaks when a rank dies, so all talk to the root.

    Each method raises `RankDied` on all ranks if one has died, and the call must then begin again.
    """

    def __init__(self, communicator: Communicator, graph: Graph) -> None:
        self.survivors, self._graph = survivors_of(communicator), graph
        self.survivors.start()
        self._components: tuple[frozenset[int], Indices] = frozenset(), np.zeros(graph.size, int)

    def gather(self, items: list[T]) -> list[T]:
        return [
            item
            for each in self.survivors.attempt(lambda: self.survivors.gather(items))
            for item in each
        ]

    def broadcast(self, value: Any) -> Any:
        survivors = self.survivors
        is_root = survivors.rank == survivors.root
        return self.survivors.attempt(
            lambda: survivors.broadcast(value) if is_root else survivors.receive()
        )

    def reduce(self, own: Reals, combine: Callable[[Reals, Reals], Reals]) -> Reals:
        reach(Stage.CALL)
        return self._reduce(own, combine, np.zeros(self._graph.size, int))

    def agree_on_mean(
        self,
        runner: ConsensusRunner | None,
        own: Contribution,
        totals: Totals,
        *,
        is_estimate: bool,
    ) -> Mean:
        """Return the mean over this rank's component. `totals` are those of all survivors."""
        if is_partitioned := self._labels().max() > 0:
            by_entry = not isinstance(totals.weight, float)
            sums = self._reduce(
                np.array(own_totals(own, by_entry=by_entry)), np.add, self._labels()
            )
            totals = Totals(*(sums if by_entry else sums.tolist()))
        mean = self.survivors.attempt(
            lambda: agree_on_mean(runner, own, totals, is_estimate=is_estimate)
        )
        status = Status.PARTITIONED if is_partitioned else mean.status
        return replace(mean, status=status, lost_ranks=tuple(sorted(self.survivors.lost)))

    def _reduce(
        self, own: Reals, combine: Callable[[Reals, Reals], Reals], labels: Indices
    ) -> Reals:
        survivors = self.survivors

        def through_root() -> Any:
            by_label: defaultdict[int, list[Reals]] = defaultdict(list)
            for rank, array in survivors.gather((survivors.rank, own)):
                by_label[labels[rank]].append(array)
            if not by_label:
                return survivors.receive()
            reduced = {label: reduce(combine, arrays) for label, arrays in by_label.items()}
            return survivors.scatter([reduced.get(label) for label in labels])

        result: Reals = self.survivors.attempt(through_root)
        return result

    def _labels(self) -> Indices:
        """Each rank's connected component among the survivors, or −1."""
        if (lost := self.survivors.lost) != self._components[0]:
            alive = ~np.isin(np.arange(self._graph.size), [*lost])
            self._components = lost, self._graph.components_among(alive)
        return self._components[1]
