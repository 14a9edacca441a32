"""Counts the rounds under each fault, and checks the error bounds of runs with mixed faults."""

import statistics
import sys
from collections import Counter
from pathlib import Path

from harness import Limits  # before NumPy, to limit its threads

# isort: split
from wsn_mpi import InputError, Scenario, run
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS
from wsn_mpi.settings.sections import method_in

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))
import mishaps

SEEDS, TRIALS = 21, 1000
FAULTS = [
    {},
    {"loss": 0.3},
    {"loss": 0.7},
    {"loss": 0.3, "burst": 5},
    {"wake": 0.5},
    {"delay": 3},
    {"crash": ["0@10"]},
    {"crash": ["0@10"], "loss": 0.3},
    {"bits": 8},
    {"bits": 8, "loss": 0.3},
    {"message_noise": 1e-6, "tol": 1e-3},
]


def medians(**settings) -> tuple[float, float] | None:
    """The median rounds and bytes on the default network, or None if nothing is proved."""
    try:
        if not method_in(Scenario(**settings)).proves:
            return None
    except InputError:
        return None
    results = [run(Scenario(seed=seed, **settings)) for seed in range(SEEDS)]
    assert all(result.error_bound for result in results)
    return statistics.median(r.rounds for r in results), statistics.median(r.bytes for r in results)


def main() -> int:
    print("  rounds for", ", ".join(CONSENSUS_METHODS))
    for faults in FAULTS:
        found = (medians(consensus=method, **faults) for method in CONSENSUS_METHODS)
        print(f"  {faults!s:<42}", *(f"{each[0] if each else '-':>9}" for each in found))

    limits = Limits()
    ratios = (
        run(Scenario(seed=s, loss=0.3)).rounds / run(Scenario(seed=s)).rounds for s in range(SEEDS)
    )
    limits.at_most("rounds at 30% loss over those without", statistics.median(ratios), 5)
    coded, whole = (medians(tol=1e-6, bits=bits)[1] for bits in (8, None))
    limits.at_most("bytes to 1e-6 with 8 bits over those without", coded / whole, 1)
    print(
        f"  {TRIALS:,} mixed runs, none with a false claim:",
        dict(Counter(map(mishaps.trial, range(TRIALS)))),
    )
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
