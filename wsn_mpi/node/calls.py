"""Before each call of a `Node`, the ranks check that they make the same call, on fit input.

A rank that raised by itself would leave the others waiting, and arrays of different sizes cannot be
exchanged. So a short header is first reduced over a tree of neighbouring ranks.
"""

from collections.abc import Sequence
from operator import add
from typing import NamedTuple

import numpy as np

from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.node.averaging import Totals, own_totals
from wsn_mpi.node.contribution import Contribution
from wsn_mpi.transport.rank_tree import RankTree

CLOSE = "close"
_METHODS = ("average", "estimate", CLOSE)
_MAXIMA = 5  # so many numbers of a header are reduced to their maxima, and the rest to their sums


class Call(NamedTuple):
    """One rank's call, as the others need to know it for an error message."""

    rank: int
    method: str
    shape: tuple[int, ...] = ()
    problem: str = ""
    """Why its input is unfit; or for `CLOSE`, the exception that made it leave."""


class RankLeft(InputError):
    """Some ranks closed their nodes while others made a call. All nodes are then closed."""


def check_call(ranks: RankTree, call: Call, own: Contribution | None) -> tuple[bool, Totals]:
    """Return whether any rank's values are complex, and the totals. All ranks raise alike."""
    code = hash((_METHODS.index(call.method), *call.shape)) % 2**52
    is_unfit = own is None and call.method != CLOSE
    is_complex = own is not None and own.values.dtype.kind == "c"
    by_entry = own is not None and own.weights.shape[1] != 1
    sums = (0, 0) if own is None or by_entry else own_totals(own, by_entry=False)
    header = np.array([code, -code, is_unfit, is_complex, by_entry, *sums], float)
    found = ranks.reduce(header, _combined).tolist()
    most_code, minus_least_code, any_unfit, any_complex, any_by_entry = found[:_MAXIMA]
    if any_unfit or most_code != -minus_least_code:
        raise _error(sorted(ranks.broadcast(ranks.gather([call]))))
    if own is not None and any_by_entry:
        by_entries = ranks.reduce(np.array(own_totals(own, by_entry=True)), np.add)
        return bool(any_complex), Totals(*by_entries)
    return bool(any_complex), Totals(*found[_MAXIMA:])


def _combined(one: Reals, other: Reals) -> Reals:
    a, b = one.tolist(), other.tolist()
    return np.array([*map(max, a[:_MAXIMA], b), *map(add, a[_MAXIMA:], b[_MAXIMA:])])


def _error(calls: Sequence[Call]) -> InputError:
    if left := [call for call in calls if call.method == CLOSE]:
        first = next((call for call in left if call.problem), left[0])
        staying = next(call for call in calls if call.method != CLOSE)
        why = f" after {first.problem}" if first.problem else ""
        return RankLeft(
            f"rank {first.rank} closed its Node{why}, while rank {staying.rank} called "
            f"{staying.method}; all ranks must make the same calls"
        )
    if unfit := [call for call in calls if call.problem]:
        others = [call.rank for call in unfit[1:]]
        more = f" (bad input also on rank {listed(others)})" if others else ""
        return InputError(f"on rank {unfit[0].rank}, {unfit[0].problem}{more}")
    one = calls[0]
    other = next(call for call in calls if call[1:3] != one[1:3])
    if one.method != other.method:
        return InputError(
            f"rank {one.rank} called {one.method}, but rank {other.rank} called {other.method}; "
            "all ranks must make the same calls"
        )
    return InputError(
        f"the value has the shape {one.shape} on rank {one.rank}, but {other.shape} on rank "
        f"{other.rank}; give all ranks values of one shape"
    )
