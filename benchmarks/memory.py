"""Compares the memory that runs take with the estimate by which too large a run is refused.

The estimate must be below the truth, so that a run that fits is never refused. It must be above
0.4 of it, so that the size that the refusal advises does fit.
"""

import os
import sys

from harness import Limits
from large_run import geometric, measure

from wsn_mpi import Scenario
from wsn_mpi.settings.sections import ConsensusSettings, FaultSettings, section
from wsn_mpi.simulation.workload import footprint, least_width

CASES = [  # the settings, the kernel, and the coefficients
    (geometric(200_000), "compiled", 1),
    (geometric(200_000), "numpy", 1),
    (geometric(200_000) | {"fusion": "direct", "consensus": "tree"}, "numpy", 1),
    ({"nodes": 100_000, "radius": 0.013}, "compiled", 1),
    ({"nodes": 400_000, "topology": "grid", "consensus": "tree"}, "numpy", 1),
    (geometric(50_000) | {"field": "quadratic"}, "compiled", 6),
    (geometric(50_000) | {"field": "quadratic", "consensus": "tree"}, "numpy", 6),
    (geometric(500) | {"field": "gp", "basis": 100}, "numpy", 101),
    (geometric(500) | {"field": "gp", "basis": 100, "consensus": "tree"}, "numpy", 101),
    (geometric(50_000) | {"loss": 0.3}, "compiled", 1),
    (geometric(50_000) | {"loss": 0.3}, "numpy", 1),
    (geometric(50_000) | {"loss": 0.3, "delay": 3}, "compiled", 1),
    (geometric(50_000) | {"loss": 0.3, "delay": 3}, "numpy", 1),
    (geometric(50_000) | {"loss": 0.3, "bits": 8}, "compiled", 1),
    (geometric(50_000) | {"loss": 0.3, "field": "quadratic"}, "compiled", 6),
]


def main() -> int:
    limits = Limits()
    for settings, kernel, coefficients in CASES:
        os.environ["WSN_MPI_KERNEL"] = kernel
        run, scenario = measure(1, settings | {"max_rounds": 30}), Scenario(**settings)
        sections = section(ConsensusSettings, scenario), section(FaultSettings, scenario)
        estimator = footprint(*sections, 1, ())._replace(width=least_width(coefficients))
        estimate = estimator.bytes(settings["nodes"], run["links"] / 2, 1) / 1e6
        taken = run["rank 0"] - run["at first"]
        print(f"{settings}, {kernel}: {taken:.0f} MB, {2e6 * taken / run['links']:.0f} B a link")
        limits.at_most("estimate over that", estimate / taken, 1)
        limits.at_least("the same", estimate / taken, 0.4)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
