"""Every consensus method's rounds and bytes, and how it ends under each fault.

The figures are medians over seeds. A fault counts as stood if every seed converges under it.
Heavy-ball tunes itself on each graph's spectrum, as the built-in methods do.
"""

import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

from harness import Limits  # first: it caps the threads

# isort: split
import wsn_mpi
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS

EXAMPLES = Path(__file__).parents[1] / "examples"
METHODS = {name: name for name in CONSENSUS_METHODS} | {
    "heavy-ball": f"{EXAMPLES}/heavy_ball.py:HeavyBall",
    "gradient tracking": f"{EXAMPLES}/gradient_tracking.py:GradientTracking",
}
SIZES, SEEDS, FAULT_SEEDS = (16, 64), range(11), range(5)
FAULTS = {
    "loss": {"loss": 0.2},
    "sleep": {"wake": 0.8},
    "delay": {"delay": 2},
    "crash": {"crash": "5@10"},
    "cut": {"cut": "0,1@10", "topology": "grid"},
    "bits": {"bits": 8},
}


def runs(method: str, seeds: range, **settings) -> Iterator[wsn_mpi.Result]:
    return (wsn_mpi.run(wsn_mpi.Scenario(consensus=method, seed=s, **settings)) for s in seeds)


def stands(method: str, fault: dict) -> bool:
    try:
        return all(run.status == "converged" for run in runs(method, FAULT_SEEDS, **fault))
    except wsn_mpi.InputError:
        return False


def main() -> int:
    print(f"  rounds and kB at {' and '.join(map(str, SIZES))} nodes; faults stood")
    limits, rounds = Limits(), {}
    for name, method in METHODS.items():
        cells = []
        for nodes in SIZES:
            found = [*runs(method, SEEDS, nodes=nodes)]
            limits.exit_code |= any(run.status != "converged" for run in found)
            rounds[name] = statistics.median(run.rounds for run in found)
            sent = statistics.median(run.bytes for run in found) / 1000
            cells += [f"{rounds[name]:8,}", f"{sent:10,.1f}"]
        stood = [fault for fault, settings in FAULTS.items() if stands(method, settings)]
        print(f"  {name:<18}{''.join(cells)}  {', '.join(stood) or 'none'}", flush=True)
    limits.at_most("the tree's rounds over the fewest", rounds["tree"] / min(rounds.values()), 1)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
