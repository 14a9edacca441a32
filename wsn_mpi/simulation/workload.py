"""What consensus will ask of the machine, as far as rank 0 can tell before it starts."""

from collections.abc import Sequence

from wsn_mpi.base.plugins import Plugin
from wsn_mpi.consensus.kernels import choice
from wsn_mpi.consensus.link_method import LinkTuning
from wsn_mpi.consensus.method import Tuning
from wsn_mpi.consensus.runner import ConsensusConfig
from wsn_mpi.consensus.stopping.schedule import LockstepScheduler, rounds_under_faults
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
    copies, is_by_link = 0.0, method_spec(settings.consensus).tune is None
    if not isinstance(settings.consensus, Plugin) and (is_by_link or set(faults.active) - {"bits"}):
        copies = (1 + (faults.delay or 0) / 3) * (1 if choice.may_compile() else 3)
        copies += 3 if faults.bits else 0
    here = hosts.count(hosts[0]) if hosts else ranks
    return Footprint(least_width(1), settings.consensus != "tree", copies, ranks, here)


def kernel_notes(config: ConsensusConfig, graph: Graph, numbers: int, ranks: int) -> list[str]:
    """Return a note if compiling would pay but is impossible. `numbers` is over all epochs."""
    tuning, rule, faults = config.tuning, config.rule, config.faults
    rounds = 0.0
    if isinstance(tuning, Tuning):
        rounds = LockstepScheduler(rule, tuning.rate).expected_rounds
    elif faults and isinstance(tuning, LinkTuning):
        rounds = choice.FAULTS_COST * rounds_under_faults(rule, tuning.decay, faults.last_event)
    links = len(graph.src) / ranks
    return choice.notes_on_compiling(links * numbers * rounds if links >= choice.LEAST_LINKS else 0)
