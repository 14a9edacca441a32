"""Maximum-likelihood estimation by consensus in a wireless sensor network.

>>> import wsn_mpi
>>> result = wsn_mpi.run(wsn_mpi.Scenario(topology="ring", nodes=8))
>>> abs(result.estimate - result.central_estimate) <= result.error_bound
True

The names in `__all__` are the public interface. Importing the package does not start MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from wsn_mpi.base.version import __version__ as __version__

if TYPE_CHECKING:
    from wsn_mpi.api.average import average
    from wsn_mpi.api.design import design_gains
    from wsn_mpi.api.node import Node
    from wsn_mpi.api.runs import run, sweep
    from wsn_mpi.averaging.mean import Mean
    from wsn_mpi.consensus.outcome import Status
    from wsn_mpi.consensus.plugin.algorithm import Algorithm, NodeInfo
    from wsn_mpi.errors import InputError
    from wsn_mpi.gains.design import Design, DesignStatus
    from wsn_mpi.gains.plugin import GainSpec
    from wsn_mpi.reporting.figures.plotting import plot
    from wsn_mpi.reporting.report import report
    from wsn_mpi.results.partial import PartialResult
    from wsn_mpi.results.result import DesignResult, Result
    from wsn_mpi.settings.scenario import Scenario
    from wsn_mpi.study.loading import load
    from wsn_mpi.study.tables import Sweep

__all__ = [
    "Algorithm",
    "Design",
    "DesignResult",
    "DesignStatus",
    "GainSpec",
    "InputError",
    "Mean",
    "Node",
    "NodeInfo",
    "PartialResult",
    "Result",
    "Scenario",
    "Status",
    "Sweep",
    "average",
    "design_gains",
    "load",
    "plot",
    "report",
    "run",
    "sweep",
]

# The module of each public name. It loads on first use,
# so that the command can cap BLAS threads before NumPy starts them.
_MODULES = {
    "Algorithm": "consensus.plugin.algorithm",
    "Design": "gains.design",
    "DesignResult": "results.result",
    "DesignStatus": "gains.design",
    "GainSpec": "gains.plugin",
    "InputError": "errors",
    "Mean": "averaging.mean",
    "Node": "api.node",
    "NodeInfo": "consensus.plugin.algorithm",
    "PartialResult": "results.partial",
    "Result": "results.result",
    "Scenario": "settings.scenario",
    "Status": "consensus.outcome",
    "Sweep": "study.tables",
    "average": "api.average",
    "design_gains": "api.design",
    "load": "study.loading",
    "plot": "reporting.figures.plotting",
    "report": "reporting.report",
    "run": "api.runs",
    "sweep": "api.runs",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
