"""Before each call of a `Node`, the ranks check that they make the same call, on fit input.

A rank that raised by itself would leave the others waiting, and arrays of different sizes cannot be
exchanged. So a short header is first reduced over a tree of neighbouring ranks.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from math import inf
from operator import add
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wsn_mpi.averaging.arrays import label_conflict
from wsn_mpi.averaging.contribution import Contribution
from wsn_mpi.averaging.mean import Totals, own_totals
from wsn_mpi.base.wording import listed
from wsn_mpi.errors import InputError
from wsn_mpi.model.arrays import Reals
from wsn_mpi.transport.rank_tree import RankTree

if TYPE_CHECKING:
    from wsn_mpi.averaging.survivor_star import SurvivorStar

CLOSE = "close"
_METHODS = ("average", "estimate", CLOSE)
_MAXIMA = 7  # so many numbers of a header are reduced to their maxima, and the rest to their sums


class Call(NamedTuple):
    """One rank's call, as the others need to know it for an error message."""

    rank: int
    method: str
    shape: tuple[int, ...] = ()
    problem: str = ""
    """Why its input is unfit; or for `CLOSE`, the exception that made it leave."""
    labels: str = ""
    """Those of its value's axes, as text, if it has any."""


class RankLeft(InputError):
    """A rank left by an exception, or while others made a call. All nodes are then closed."""


def check_call(
    ranks: RankTree | SurvivorStar, call: Call, own: Contribution | None
) -> tuple[bool, Totals]:
    """Return whether any rank's values are complex, and the totals. All ranks raise alike."""
    code = hash((_METHODS.index(call.method), *call.shape)) % 2**52
    label_code = zlib.crc32(call.labels.encode(errors="replace")) if call.labels else None
    labels = (-inf, -inf) if label_code is None else (label_code, -label_code)
    is_complex = own is not None and own.values.dtype.kind == "c"
    by_entry = own is not None and own.weights.shape[1] != 1
    sums = (0, 0) if own is None or by_entry else own_totals(own, by_entry=False)
    header = np.array(
        [code, -code, *labels, bool(call.problem), is_complex, by_entry, *sums], float
    )
    found = ranks.reduce(header, _combined).tolist()
    any_problem, any_complex, any_by_entry = found[4:_MAXIMA]
    # The greatest of a code and of its negative cancel only if all ranks have the same.
    if any_problem or found[0] + found[1] > 0 or found[2] + found[3] > 0:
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
        if first.problem:
            return RankLeft(
                f"rank {first.rank} closed its Node after {first.problem}; see its error"
            )
        staying = next(call for call in calls if call.method != CLOSE)
        return RankLeft(
            f"rank {first.rank} closed its Node, while rank {staying.rank} called "
            f"{staying.method}; all ranks must make the same calls"
        )
    if unfit := [call for call in calls if call.problem]:
        others = [call.rank for call in unfit[1:]]
        more = f" (bad input also on rank {listed(others)})" if others else ""
        return InputError(f"on rank {unfit[0].rank}, {unfit[0].problem}{more}")
    one = calls[0]
    if (other := next((call for call in calls if call[1:3] != one[1:3]), None)) is None:
        one = next(call for call in calls if call.labels)
        other = next(call for call in calls if call.labels not in ("", one.labels))
        names = f"the value on rank {one.rank}", f"that on rank {other.rank}"
        return InputError(label_conflict(one.labels, other.labels, names))
    if one.method != other.method:
        return InputError(
            f"rank {one.rank} called {one.method}, but rank {other.rank} called {other.method}; "
            "all ranks must make the same calls"
        )
    return InputError(
        f"the value has the shape {one.shape} on rank {one.rank}, but {other.shape} on rank "
        f"{other.rank}; give all ranks values of one shape"
    )
