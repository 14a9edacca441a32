"""Kills ranks at random moments in runs of `launch/survive.sh`, and checks how each run ends.

    .venv/bin/python benchmarks/survive.py [RUNS [FIRST_SEED]]

A run loses one to three of its 16 ranks. The 200 runs take about 20 minutes.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from harness import Limits  # before NumPy, to limit its threads

# isort: split
import numpy as np
import psutil

import wsn_mpi

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
import killing
from launching import as_flags, started, stored

RANKS, HANG = 16, 120  # seconds
# The last steps take milliseconds, so a timer in the rank itself aims at them.
LAST_STEPS = (killing.GATHER, killing.RESULT, killing.WRITING)
MOMENTS = {"set-up": 1, "consensus": 6, "gather": 3}  # and their weights


def kill_from_outside(env: dict, rank: int) -> None:
    for process in killing.processes_of(env):
        with suppress(psutil.Error):
            if process.environ().get("OMPI_COMM_WORLD_RANK") == str(rank):
                process.kill()


def run(draw: random.Random, moment: str, settings: dict, folder: Path, spans: dict):
    """Returns the exit code, or None for a hang. `spans` has a calm run's seconds by moment."""
    victims = {draw.choice([0, *draw.sample(range(RANKS), 4)]) for _ in range(draw.randint(1, 3))}
    deeds = [
        killing.kill(rank, draw.choice(LAST_STEPS[: 1 if rank else 3]), 1, draw.uniform(0, 0.02))
        for rank in (victims if moment == "gather" else ())
    ]
    env, log = killing.planted(*deeds), folder / "log"
    command = killing.SURVIVE, *as_flags(settings), "--json", "--out", folder / "out"
    with log.open("w") as output, started(*command, env=env, output=output) as job:
        since = time.monotonic()
        if moment != "set-up":
            while "process ids" not in log.read_text() and job.poll() is None:
                time.sleep(0.005)
            spans.setdefault("set-up", time.monotonic() - since)
        for rank in victims if moment in ("set-up", "consensus") else ():
            time.sleep(draw.uniform(0, spans[moment] / len(victims)))
            kill_from_outside(env, rank)
        with suppress(subprocess.TimeoutExpired):
            job.wait(HANG)
        code = job.poll()
    killing.assert_no_process_is_left(env)
    return code


def verdict(code: int | None, settings: dict, folder: Path) -> str:
    log, out = (folder / "log").read_text(), folder / "out"
    if code is None:
        return "hang"
    if not are_whole(out):
        return "partial file"
    if code not in (0, 3):
        if "hold no reading" in log:
            return "no reading left"
        return "brought down by MPI" if "process ids" in log else "ended in set-up"
    reports = [json.loads(path.read_text()) for path in sorted(out.glob("*.json"))]
    whole = killing.whole(RANKS, **settings | {"asynchronous": False})
    try:
        for report in reports:
            arrays = None if "partial" in report else stored(out)[0]
            killing.assert_survivors_are_right(whole, report, arrays)
        assert code == (3 if reports[-1]["parts"] else 0)
    except (AssertionError, IndexError):
        return "wrong"
    lost = reports[-1]["lost_ranks"]
    return "right, " + ("rank 0 lost" if 0 in lost else "ranks lost" if lost else "killed too late")


def are_whole(out: Path) -> bool:
    try:
        for path in out.iterdir() if out.exists() else ():
            if path.suffix == ".npz":
                dict(np.load(path))
            elif path.suffix == ".json":
                json.loads(path.read_text())
            else:
                assert path.read_text().endswith("\n")  # a staging folder fails here too
        if (out / "result.json").exists():
            wsn_mpi.load(out)
    except Exception:
        return False
    return True


def main(runs: int = 200, first: int = 0) -> int:
    spans, found = {}, Counter()
    with tempfile.TemporaryDirectory() as calm:
        run(random.Random(), "never", {"epochs": 100}, Path(calm), {})  # installs and warms up
    with tempfile.TemporaryDirectory() as calm:
        run(random.Random(), "never", {"epochs": 100}, Path(calm), spans)
        spans["consensus"] = stored(Path(calm, "out"))[1]["seconds"]["consensus"]
    for seed in range(first, first + runs):
        draw = random.Random(seed)
        (moment,) = draw.choices([*MOMENTS], [*MOMENTS.values()])
        settings = {"seed": seed, "epochs": 100, "nodes": draw.choice([16, 16, 40])}
        settings |= {"fusion": draw.choice(["select", "direct"])}
        settings |= draw.choice([{}, {"asynchronous": True}])
        with tempfile.TemporaryDirectory() as folder:
            ending = verdict(
                run(draw, moment, settings, Path(folder), spans), settings, Path(folder)
            )
            found[ending] += 1
            if not ending.startswith(("right", "ended in set-up")):
                print(f"seed {seed}, {moment}: {ending}\n{Path(folder, 'log').read_text()[-3000:]}")
    print(*(f"{count} {ending}" for ending, count in found.most_common()), sep="\n")
    limits = Limits()
    for ending in ("wrong", "hang", "partial file"):
        limits.at_most(ending, found[ending], 0)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
