"""What consensus will ask of the machine, as far as rank 0 can tell before it starts."""

from collections.abc import Sequence

from wsn_mpi.base.notes import NoteKind, Notes
from wsn_mpi.consensus.kernels import choice
from wsn_mpi.consensus.tuning import method_spec
from wsn_mpi.deployment.memory import Footprint
from wsn_mpi.model.graph import Graph
from wsn_mpi.settings.sections import ConsensusSettings, FaultSettings


def least_width(coefficients: int) -> int:
    """Return about how many numbers one epoch's message has: a symmetric matrix and a vector."""
    return max(3, coefficients * (coefficients + 3) // 2)


def footprint(
    settings: ConsensusSettings, faults: FaultSettings, ranks: int, hosts: Sequence[str]
) -> Footprint:
    """Describe the memory of a scalar's consensus. The factors are measured."""
    copies, method = 0.0, method_spec(settings.consensus, faults.active)
    if method.proves and (method.tune is None or set(faults.active) - {"bits"}):
        copies = (1 + (faults.delay or 0) / 3) * (1 if choice.may_compile() else 3)
        copies += 3 if faults.bits else 0
    here = hosts.count(hosts[0]) if hosts else ranks
    return Footprint(least_width(1), not method.is_exact, copies, ranks, here)


def note_kernel(graph: Graph, work_by_link: float, ranks: int, notes: Notes) -> None:
    """Note if compiling would pay but is impossible. `consensus.kernels.choice` defines work."""
    links = len(graph.src) / ranks
    for text in choice.notes_on_compiling(links * work_by_link * (links >= choice.LEAST_LINKS)):
        notes.add(NoteKind.NOT_COMPILED, text)
