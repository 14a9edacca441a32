"""Compares the default run on 16 ranks with 16 ranks that only import NumPy and start MPI.

    .venv/bin/python benchmarks/startup.py [--repeats 15]

It uses the mpirun of the Python that runs it, and exits with 1 if a limit is missed.
"""

import argparse
import statistics
import subprocess
import sys
import time
from pathlib import Path

from harness import Limits, launcher, mpi_name

RANKS = 16
MOST_RATIO = 1.3
MOST_MEGABYTES = 80

BARE = "import numpy; from mpi4py import MPI"
OURS = "from wsn_mpi.cli import main; assert main(['--quiet']) == 0; from mpi4py import MPI"
PEAKS = """
from harness import peak_megabytes
peaks = MPI.COMM_WORLD.gather(peak_megabytes())
if peaks:
    print(*peaks)
"""


def output(command: list[str]) -> str:
    return subprocess.check_output(command, cwd=Path(__file__).parent, text=True, timeout=300)


def seconds(command: list[str]) -> float:
    started = time.perf_counter()
    output(command)
    return time.perf_counter() - started


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats, python = parser.parse_args().repeats, launcher(RANKS)

    print(mpi_name())

    # Measure memory first, which also warms the caches. Then time the two commands alternately, so
    # that both see the same background load.
    bare_peak = max(map(float, output([*python, "-c", BARE + PEAKS]).split()))
    first_peak, *peaks = map(float, output([*python, "-c", OURS + PEAKS]).split())
    pairs = [
        (seconds([*python, "-c", BARE]), seconds([*python, "-m", "wsn_mpi"]))
        for _ in range(repeats)
    ]
    bare, ours = map(statistics.median, zip(*pairs, strict=True))
    ratios = [second / first for first, second in pairs]
    ratio = statistics.median(ratios)

    print(f"  bare {bare:.2f} s, default run {ours:.2f} s (medians of {repeats})")
    print(f"  bare rank {bare_peak:.0f} MB, rank 0 {first_peak:.0f} MB")
    limits = Limits()
    limits.at_most(f"ratio, from {min(ratios):.2f} to {max(ratios):.2f}", ratio, MOST_RATIO)
    limits.at_most("largest sensor rank's MB", max(peaks), MOST_MEGABYTES)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
