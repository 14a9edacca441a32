"""Compares `design --fusion superposed` with that of release 0.6.0, which only alternates."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import Limits

ROOT, RELEASE = Path(__file__).parent.parent, "0365080"
SEEDS = {100: 5, 1000: 3, 5000: 2}  # by the number of sensors


def design(source: Path, sensors: int, seed: int) -> dict:
    options = f"design --fusion superposed --nodes {sensors} --seed {seed} --json --quiet"
    started = time.perf_counter()
    text = subprocess.check_output([sys.executable, "-m", "wsn_mpi", *options.split()], cwd=source)
    return json.loads(text) | {"command": time.perf_counter() - started}


def compare(release: Path, sensors: int, limits: Limits) -> None:
    pairs = [
        [design(it, sensors, seed) for it in (release, ROOT)] for seed in range(SEEDS[sensors])
    ]
    seconds = statistics.median(new["seconds"]["total"] for _, new in pairs)
    whole = statistics.median(old["command"] / new["command"] for old, new in pairs)
    print(f"{sensors:,} sensors: {seconds:.2f} s; the whole command is {whole:.1f} times as fast")
    ratios = [old["seconds"]["total"] / new["seconds"]["total"] for old, new in pairs]
    limits.at_least("speed-up, with the bound", statistics.median(ratios), 4)
    gains = [1 - new["variance"] / old["variance"] for old, new in pairs]
    limits.at_least("least fall of the variance", min(gains), 0)
    gains = [new["variance_bound"] / old["variance_bound"] - 1 for old, new in pairs]
    limits.at_least("least rise of its lower bound", min(gains), 0)


def main() -> int:
    limits = Limits()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "wsn_mpi"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        for sensors in SEEDS:
            compare(Path(folder), sensors, limits)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
