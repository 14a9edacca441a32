"""Compares a round with 30% loss to one without, both compiled, in one process."""

import os
import statistics
import sys

from harness import Limits
from large_run import geometric

from wsn_mpi import Scenario, run

TURNS = {2000: 15, 20_000: 5}  # by the number of sensors


def round_seconds(sensors: int, **faults: float) -> float:
    """All of consensus, with its set-up and its proof, divided by its rounds."""
    result = run(Scenario(**geometric(sensors), **faults))
    assert result.status == "converged"
    return result.seconds["consensus"] / result.rounds


def main() -> int:
    os.environ["WSN_MPI_KERNEL"] = "compiled"
    for faults in ({}, {"loss": 0.3}):  # loads the kernels
        round_seconds(500, **faults)
    limits = Limits()
    for sensors, turns in TURNS.items():
        pairs = [(round_seconds(sensors), round_seconds(sensors, loss=0.3)) for _ in range(turns)]
        plain, lossy = map(statistics.median, zip(*pairs, strict=True))
        ratios = [second / first for first, second in pairs]
        print(f"{sensors:,} sensors: {1e3 * plain:.3f} ms, and {1e3 * lossy:.3f} with loss")
        what = f"ratio, from {min(ratios):.1f} to {max(ratios):.1f}"
        limits.at_most(what, statistics.median(ratios), 8)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
