"""The table of consensus methods: how each is tuned, and the options and faults that it takes.

Rank 0 tunes a method for the graph. A poor tuning costs rounds, and never correctness.
"""

from collections.abc import Callable, Collection, Iterator, MutableMapping
from typing import Any, NamedTuple

from wsn_mpi.consensus.driver import LockstepRunner
from wsn_mpi.consensus.link_method import LinkTuning
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.methods.admm import tune_admm, tune_quantised_admm
from wsn_mpi.consensus.methods.chebyshev import tune_chebyshev
from wsn_mpi.consensus.methods.edge_admm import tune_edge_admm
from wsn_mpi.consensus.methods.gossip import tune_gossip
from wsn_mpi.consensus.methods.metropolis import tune_metropolis as tune_metropolis
from wsn_mpi.consensus.methods.push_sum import tune_push_sum
from wsn_mpi.consensus.methods.tree import TreeRunner, tune_tree
from wsn_mpi.consensus.runner import ConsensusRunner
from wsn_mpi.model.graph import Graph


class MethodSpec(NamedTuple):
    """A row of the table. Its functions get None for a `rho` or a `relax` that was not given."""

    tune: Callable[[Graph, Any, Any], Any] | None = None
    """`tune(graph, rho, relax)`, for a network that loses nothing."""
    tune_quantised: Callable[[Graph, Any, Any, int], Tuning] | None = None
    """`tune_quantised(graph, rho, relax, bits)`, if quantised messages need other parameters."""
    tune_links: Callable[[Graph, Any, Any, float, Any], LinkTuning] | None = None
    """`tune_links(graph, rho, relax, delivery_rate, bits)`, for a network with other faults."""
    options: tuple[str, ...] = ()
    """The settings that apply to this method and not to every other."""
    faults: tuple[str, ...] = ()
    """The settings for faults under which it still finds the ML estimate."""
    one_way_links: bool = False
    """Whether it can use links that work in one direction only."""
    runner: type[ConsensusRunner] = LockstepRunner
    """The loop that takes what `tune` returns."""
    is_exact: bool = False
    """Whether it sums in one pass up and down a `TreeTuning`, and so keeps nothing by link."""
    is_slow: bool = False
    """Whether a run whose rounds ran out should be told to try a faster method."""
    proves: bool = True
    """False for a plug-in, whose run the simulator ends."""
    is_baseline: bool = False
    """Whether it may also be tried under a plug-in's faults, and is then judged as one."""


_UNRELIABLE_LINKS = ("loss", "burst", "wake", "delay")

CONSENSUS_METHODS = {
    "admm": MethodSpec(
        tune_admm,
        tune_quantised_admm,
        tune_edge_admm,
        options=("rho", "relax"),
        faults=(
            *(*_UNRELIABLE_LINKS, "crash", "cut", "patience", "bits", "message_noise"),
            *("survive", "asynchronous"),
        ),
    ),
    "chebyshev": MethodSpec(tune_chebyshev, faults=("bits",), is_baseline=True),
    "metropolis": MethodSpec(tune_metropolis, faults=("bits",), is_slow=True, is_baseline=True),
    "push-sum": MethodSpec(tune_links=tune_push_sum, faults=_UNRELIABLE_LINKS, one_way_links=True),
    "gossip": MethodSpec(tune_gossip, is_slow=True, is_baseline=True),
    "tree": MethodSpec(tune_tree, runner=TreeRunner, is_exact=True),
}
FOR_ENSEMBLES = [
    CONSENSUS_METHODS[name]
    for name in ("admm", "chebyshev", "metropolis", "push-sum", "gossip", "tree")
]
"""The rows whose functions take a graph of many networks, and give parameters by node."""

_PLUGIN = MethodSpec(
    faults=(*_UNRELIABLE_LINKS, "crash", "cut", "bits", "message_noise"), proves=False
)


def method_spec(name: str, faults: Collection[str] = ()) -> MethodSpec:
    """Return a method's row, as it runs under these faults. A plug-in may be tried under any."""
    row = CONSENSUS_METHODS.get(name, _PLUGIN)
    if row.is_baseline and not set(faults) <= set(row.faults):
        return row._replace(faults=_PLUGIN.faults, proves=False)
    return row


class _Column(MutableMapping[str, Any]):
    """One field of `CONSENSUS_METHODS` by method name. Writing to it changes the table."""

    def __init__(self, field: str) -> None:
        self._field = field

    def __getitem__(self, name: str) -> Any:
        if (value := getattr(CONSENSUS_METHODS[name], self._field)) is None:
            raise KeyError(name)
        return value

    def __setitem__(self, name: str, value: Any) -> None:
        row = CONSENSUS_METHODS.get(name, MethodSpec())
        CONSENSUS_METHODS[name] = row._replace(**{self._field: value})

    def __delitem__(self, name: str) -> None:
        CONSENSUS_METHODS.pop(name, None)  # a caller deletes it from each column in turn

    def __iter__(self) -> Iterator[str]:
        return (name for name in CONSENSUS_METHODS if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


# The manual of releases 0.3 and 0.4.0 adds a method through `METHODS` and `STANDS`, and imports
# `tune_metropolis` from this module. Programs that follow it must keep working.
METHODS = _Column("tune")
SUPPORTED_FAULTS = STANDS = _Column("faults")
