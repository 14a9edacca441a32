"""Times sweeps: beside a hand-written script, beside release 0.7.0, and on 1 rank and 2.

    .venv/bin/python benchmarks/sweep.py [--turns 5] [script] [release] [ranks] [million]

The two sides of each comparison run alternately. A sweep is timed as a whole command, from its
launch until its tables are written. `release` needs this repository's history.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import Limits, launcher  # before NumPy, to limit its threads

HERE, RELEASE = Path(__file__).parent, "50cff49"
TRIALS, RELEASE_TRIALS = 20_000, 1000  # the start is a small share of either
SETTINGS = ("--nodes 64", "--fusion lossless", "--loss 0.3")


def timed(command: list[str], source: Path = HERE.parent) -> tuple[float, float]:
    """The seconds that a command takes, and the megabytes of its largest process."""
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=source, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - started, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 977
    )


def sweep_command(trials: int, folder: str, ranks: int = 0) -> list[str]:
    start = launcher(ranks) if ranks else [sys.executable]
    return [*start, "-m", "wsn_mpi", "sweep", "--trials", str(trials), "--quiet", "--out", folder]


def trial(trials: int, options: str = "", ranks: int = 0, source: Path = HERE.parent) -> float:
    """The seconds of a sweep, over its trials."""
    with tempfile.TemporaryDirectory() as folder:
        return timed([*sweep_command(trials, folder, ranks), *options.split()], source)[0] / trials


def script_trial() -> float:
    """As the script itself prints it, without its start."""
    printed = subprocess.check_output([sys.executable, HERE / "sweep_baseline.py"], text=True)
    return float(printed.split()[0]) * 1e-6


def ratio(pairs: list[tuple[float, float]], what: str) -> float:
    """Prints a summary of pairs of times, and returns the median of first / second."""
    ratios = [one / other for one, other in pairs]
    one, other = (1e6 * statistics.median(side) for side in zip(*pairs, strict=True))
    print(f"{what}: {one:,.0f} and {other:,.0f} µs; ratios {min(ratios):.2f} to {max(ratios):.2f}")
    return statistics.median(ratios)


def script(turns: range, limits: Limits) -> None:
    pairs = [(trial(TRIALS), script_trial()) for _ in turns]
    limits.at_most("a trial over the script's", ratio(pairs, "a sweep and the script"), 5)


def release(turns: range, limits: Limits) -> None:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "wsn_mpi"], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        trial(10, source=Path(old))  # compiles its bytecode
        for options in SETTINGS:
            trial(TRIALS // 4, options)  # and this the kernels
            pairs = [
                (trial(RELEASE_TRIALS, options, source=Path(old)), trial(TRIALS, options))
                for _ in turns
            ]
            limits.at_least("speed-up", ratio(pairs, f"{options}, in 0.7.0 and now"), 8)


def ranks(turns: range, limits: Limits) -> None:
    for trials in (TRIALS, 5 * TRIALS):
        pairs = [(trial(trials, ranks=1), trial(trials, ranks=2)) for _ in turns]
        speed_up = ratio(pairs, f"{trials:,} trials on 1 rank and 2")
        print(f"  median: {speed_up:.2f}")
    limits.at_least("speed-up", speed_up, 1.7)


def million(turns: range, limits: Limits) -> None:
    tenth = trial(100_000, ranks=2) * 100_000
    with tempfile.TemporaryDirectory() as folder:
        seconds, megabytes = timed(sweep_command(1_000_000, folder, ranks=2))
        print(f"a million trials on 2 ranks: {seconds:.0f} s")
        limits.at_most("time over that of a tenth", seconds / tenth, 12)
        limits.at_most("megabytes of the largest rank", megabytes, 1000)
        load = f"import wsn_mpi; wsn_mpi.load({folder!r}).summary"
        for what, words in (
            ("load", ["-c", load]),
            ("report", ["-m", "wsn_mpi", "report", folder]),
        ):
            seconds, megabytes = timed([sys.executable, *words])
            limits.at_most(f"seconds to {what}, in {megabytes:.0f} MB", seconds, 60)


def main() -> int:
    parts = {part.__name__: part for part in (script, release, ranks, million)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("parts", nargs="*")
    arguments, limits = parser.parse_args(), Limits()
    for name in arguments.parts or parts:
        parts[name](range(arguments.turns), limits)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
