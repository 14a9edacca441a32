"""`wsn_mpi.Node`: consensus on numbers that each MPI rank holds itself."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from wsn_mpi.averaging.arrays import Axis, check_same_labels, labels_of, numbers
from wsn_mpi.averaging.calls import CLOSE, Call, RankLeft, check_call
from wsn_mpi.averaging.contribution import Contribution, measured, weighted
from wsn_mpi.averaging.mean import Mean, agree_on_mean, check_has_weight
from wsn_mpi.averaging.setup import set_up
from wsn_mpi.averaging.survivor_star import SurvivorStar
from wsn_mpi.base.values import Expected
from wsn_mpi.base.values import timeout as parse_timeout
from wsn_mpi.consensus.repeated import repeating
from wsn_mpi.errors import InputError
from wsn_mpi.transport import finalize
from wsn_mpi.transport.communicator import TIMEOUT, open_communicator
from wsn_mpi.transport.rank_tree import RankTree
from wsn_mpi.transport.survivors import until_none_dies

if TYPE_CHECKING:
    import networkx as nx
    from mpi4py.MPI import Intracomm
    from numpy.typing import ArrayLike

    from wsn_mpi.consensus.plugin.algorithm import Algorithm


class Node:
    """One rank's node in a network that averages the ranks' own numbers, call after call.

    All ranks of `comm` must make it with the same keywords, make the same calls in the same order,
    and close it, as a `with` statement does. Making it takes collective steps. After that, a rank
    exchanges messages with its neighbours alone.

    Args:
        comm: An mpi4py communicator. It is duplicated, so your own messages are not disturbed.
        neighbours: This rank's neighbours, as ranks of `comm`; or a networkx graph whose nodes are
            the ranks; or None for those of a Cartesian or graph communicator.
        consensus: The name of a method, or a subclass of `Algorithm`. `tree` is the fastest.
        tol: The error to prove. In `average` it is relative to the weighted mean of the ranks'
            largest moduli, and in `estimate` to the larger of the estimate and its `std`.
        max_rounds: The rounds after which a call gives up. The default is far more than it needs.
        timeout: End the job if a rank waits so many seconds for another, which includes waiting
            for it to make or close its node, or to reach a call. 0 sets no limit.
        param: The further keywords of an `Algorithm`.
        seed: Fixes the draws of `gossip` or an `Algorithm`.
        asynchronous: Let no rank wait for a slow one during consensus.
        survive: Go on without any rank that dies. This needs Open MPI's fault tolerance, and adds
            a few collective steps to each call.

    Attributes:
        neighbours: This rank's neighbours, in rising order.

    Raises:
        InputError: The neighbours disagree or leave the graph in parts, or a keyword is unfit or
            differs between ranks. Like those of the calls, it is raised alike on every rank.

    Examples:
        With None for `comm`, the network is this process alone. Under `mpirun`, give it
        `MPI.COMM_WORLD` and, for a ring, `[(rank - 1) % size, (rank + 1) % size]`.

        >>> with Node(None, []) as node:
        ...     node.average(2.5).value
        2.5
    """

    def __init__(
        self,
        comm: Intracomm | None,
        neighbours: Iterable[int] | nx.Graph[int] | None = None,
        *,
        consensus: str | type[Algorithm] = "admm",
        tol: float = 1e-9,
        max_rounds: int | None = None,
        timeout: float = TIMEOUT,
        param: Mapping[str, Any] | None = None,
        seed: int = 0,
        asynchronous: bool = False,
        survive: bool = False,
    ) -> None:
        keywords = {"consensus": consensus, "tol": tol, "max_rounds": max_rounds, "param": param}
        keywords |= {"seed": seed, "asynchronous": asynchronous, "survive": survive}
        if comm is not None and not (hasattr(comm, "Is_inter") and comm and not comm.Is_inter()):
            raise InputError(f"comm is {comm!r:.60}; give an intracommunicator that has this rank")
        limit = TIMEOUT
        with suppress(Expected):  # the set-up refuses it, on all ranks
            limit = parse_timeout(timeout)
        with ExitStack() as stack:
            self._communicator = communicator = stack.enter_context(
                open_communicator(comm, limit, limit)
            )
            subdomain, config, tree, graph = set_up(
                communicator, comm, neighbours, keywords | {"timeout": timeout}
            )
            self.neighbours: tuple[int, ...] = tuple(subdomain.src.tolist())
            self._ranks: RankTree | SurvivorStar = (
                SurvivorStar(communicator, graph)
                if graph
                else RankTree(communicator, subdomain, tree.depth, tree.from_parent)
            )
            self._runner = config and stack.enter_context(
                repeating(config, subdomain, communicator)
            )
            self._open: ExitStack | None = stack.pop_all()
        finalize.call_before_finalize(self._close_at_end)

    def average(self, x: ArrayLike, weight: ArrayLike = 1.0) -> Mean:
        """Return the weighted mean Σ weight · x / Σ weight over all ranks.

        Args:
            x: A number or an array, real or complex, of the same shape on every rank.
            weight: 0 or more: a number, or an array that broadcasts to the shape of `x`. Where it
                is 0, `x` may be NaN.

        Returns:
            The mean, with its proved bound. Look at its `status`.

        Raises:
            InputError: On some rank a value is not finite, a weight is negative, or the shape
                differs; or all weights are 0. The node can still be used.

        Examples:
            >>> with Node(None, []) as node:
            ...     node.average([[1, 2j]], weight=3).value.shape
            (1, 2)
        """
        return self._call("average", x, weight)

    def estimate(self, reading: ArrayLike, variance: ArrayLike) -> Mean:
        """Return the ML estimate of a quantity that every rank reads with independent noise.

        Args:
            reading: As `x` in `average`. NaN means that this rank has read nothing.
            variance: That of the reading's noise: a positive number, or an array of them.

        Returns:
            The mean weighted by 1 / variance, with its `std`. It is NaN if no rank has a reading.

        Raises:
            InputError: As for `average`, or a variance is not positive.

        Examples:
            >>> with Node(None, []) as node:
            ...     node.estimate(20.5, variance=0.25).std
            0.5
        """
        return self._call("estimate", reading, variance)

    def close(self) -> None:
        """Wait until all ranks close their nodes, and free the communicator and the buffers.

        A node that is still open when the program ends or calls `MPI.Finalize` is closed then.

        Raises:
            InputError: Another rank is making a call instead, or has failed.

        Examples:
            >>> node = Node(None, [])
            >>> node.close()
        """
        self._close(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._close(error)

    def _call(self, method: str, value: Any, weight: Any) -> Mean:
        if self._open is None:
            raise InputError("this Node is closed; make another")
        try:
            call, own = _checked(self._communicator.rank, method, value, weight)
            if isinstance(self._ranks, SurvivorStar):
                return until_none_dies(self._mean, call, own)
            return self._mean(call, own)
        except RankLeft:
            self._release(None)
            raise
        except InputError:
            raise
        except BaseException as error:  # the neighbours would wait for ever, so this ends the job
            self._release(error)
            raise

    def _mean(self, call: Call, own: Contribution | None) -> Mean:
        is_complex, totals = check_call(self._ranks, call, own)
        assert own is not None
        if call.method == "average":
            check_has_weight(totals)
        if is_complex:
            own = own._replace(values=own.values.astype(np.complex128, copy=False))
        is_estimate = call.method == "estimate"
        if isinstance(self._ranks, SurvivorStar):
            return self._ranks.agree_on_mean(self._runner, own, totals, is_estimate=is_estimate)
        mean = agree_on_mean(self._runner, own, totals, is_estimate=is_estimate)
        if mean.error_bound is None and mean.status == "converged":
            # A plug-in leaves the ranks' last digits apart, and a program may branch on them.
            return replace(mean, value=self._ranks.broadcast(mean.value))
        return mean

    def _close(self, error: BaseException | None) -> None:
        """Tell the other ranks. If this one failed they raise too, and do not go on without it."""
        if self._open is None:
            return
        if isinstance(error, KeyboardInterrupt):
            self._release(error)
        if isinstance(error, GeneratorExit) or (isinstance(error, SystemExit) and not error.code):
            error = None
        if error is not None:
            self._communicator.fail_soon("".join(traceback.format_exception(error)))
        problem = "" if error is None else f"{error!r:.200}"
        call = Call(self._communicator.rank, CLOSE, problem=problem)
        try:
            until_none_dies(check_call, self._ranks, call, None)
        except RankLeft:
            self._release(None)
            if error is None:
                raise
        else:
            self._release(None)

    def _release(self, error: BaseException | None) -> None:
        """Free everything. With an error, end the job, or in a single process raise it."""
        stack, self._open, self._runner = self._open, None, None
        finalize.cancel(self._close_at_end)
        assert stack is not None
        with stack:
            if error is not None:
                raise error

    def _close_at_end(self) -> None:
        with suppress(RankLeft):  # there is no caller left to raise it to
            self._close(getattr(sys, "last_value", None))


def _checked(rank: int, method: str, value: Any, weight: Any) -> tuple[Call, Contribution | None]:
    """Describe this rank's call. If its input is unfit, the call has the problem."""
    names = ("x", "weight") if method == "average" else ("reading", "variance")
    try:
        values, weights = numbers(value, names[0])[None], numbers(weight, names[1])
        weights = weights.reshape((1,) * max(values.ndim - weights.ndim, 1) + weights.shape)
        if labels := labels_of(value, names[0]):
            check_same_labels(labels[::-1], labels_of(weight, names[1])[::-1], names)
        own = weighted(values, weights, names) if method == "average" else measured(values, weights)
    except InputError as error:
        return Call(rank, method, problem=str(error)), None
    return Call(rank, method, own.shape, labels="; ".join(map(_as_text, labels))), own


def _as_text(axis: Axis) -> str:
    return f"{axis.name} {[*axis.labels]}".strip()
