"""Counts ADMM's rounds when it is tuned from a coarse graph, and from the whole graph.

    .venv/bin/python benchmarks/tuning.py [SENSORS ...]

A million sensors take about half an hour.
"""

import sys

from harness import Limits
from large_run import geometric, measure


def main() -> int:
    limits = Limits()
    for sensors in map(int, sys.argv[1:] or (100_000, 1_000_000)):
        whole, coarse = (measure(2, geometric(sensors), coarsens=it) for it in (False, True))
        for name, run in (("whole", whole), ("coarse", coarse)):
            print(
                f"{sensors:,} sensors, {name}: {run['rounds']} rounds, set-up {run['setup']:.1f} s"
            )
        limits.at_most("ratio of the rounds", coarse["rounds"] / whole["rounds"], 1.1)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
