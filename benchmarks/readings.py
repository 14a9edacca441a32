"""Times reading a log as long as the Intel Lab's, beside pandas and beside a tenth of it.

The file is made up, in that log's format: eight columns separated by spaces, no header, and a
separate timestamp for every reading. pandas reads it with `read_csv`, and parses its dates. A whole
run is timed too: it estimates the noise variances, fuses by `select`, and saves its results.
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import Limits, peak_megabytes  # before NumPy, to limit its threads

# isort: split
import numpy as np

import wsn_mpi

READINGS, NODES, PERIOD = 2_300_000, 54, 31
TURNS = 3


def write_log(path: Path, readings: int) -> None:
    """Writes a log of `readings` lines, in which a fifth of the scheduled readings are missing."""
    rng = np.random.default_rng(0)
    slots = np.sort(rng.choice(readings * 5 // 4, readings, replace=False))
    epoch, node = np.divmod(slots, NODES)
    micros = (1e6 * PERIOD * (epoch + rng.uniform(0, 0.9, readings))).astype("timedelta64[us]")
    stamps = np.datetime_as_string(np.datetime64("2004-02-28") + micros).tolist()
    value = 20 + 3 * np.sin(epoch / 400) + rng.normal(size=readings) * (1 + node / NODES)
    with path.open("w") as file:
        for stamp, *row in zip(stamps, epoch.tolist(), node.tolist(), value.tolist(), strict=True):
            file.write("{} {} {} {} {:.4f} 37.0933 45.08 2.69964\n".format(*stamp.split("T"), *row))


def scenario_of(log: str) -> wsn_mpi.Scenario:
    columns = {"time_column": "1,2", "node_column": "4", "value_column": "5"}
    return wsn_mpi.Scenario(readings=log, interval=f"{PERIOD}s", **columns)


def read_with_pandas(log: str) -> dict[str, float]:
    import pandas as pd

    started = time.perf_counter()
    frame = pd.read_csv(log, sep=" ", header=None)
    frame["time"] = pd.to_datetime(frame[0] + " " + frame[1], format="ISO8601")
    return {"seconds": time.perf_counter() - started, "megabytes": peak_megabytes()}


def read(log: str) -> dict[str, float]:
    """From the file to the checked table of nodes by epochs."""
    from wsn_mpi.base.notes import Notes
    from wsn_mpi.deployment.inputs import read_inputs
    from wsn_mpi.deployment.series import Series
    from wsn_mpi.settings.sections import FileSettings, section

    started, scenario = time.perf_counter(), scenario_of(log)
    entries = read_inputs(section(FileSettings, scenario), None, Notes()).log
    series = Series.of(entries, tuple(entries.names), scenario.interval, Notes())
    assert len(series.readings) == NODES
    return {"seconds": time.perf_counter() - started, "megabytes": peak_megabytes()}


def run(log: str) -> dict[str, float]:
    started = time.perf_counter()
    result = wsn_mpi.run(scenario_of(log))
    result.save(f"{log}.out", force=True)
    assert (result.status, result.nodes) == ("converged", NODES)
    return {
        "seconds": time.perf_counter() - started,
        "epochs": result.epochs,
        "megabytes": peak_megabytes(),
    }


def in_subprocess(*arguments: object) -> str:
    """Runs this script in a child process, and returns its output.

    A child inherits its parent's peak memory, so even the log is written by a child.
    """
    return subprocess.check_output(
        [sys.executable, __file__, *map(str, arguments)], text=True, timeout=900
    )


def main() -> int:
    sizes, limits = (READINGS // 10, READINGS), Limits()
    jobs = [(task, size) for size in sizes for task in TASKS]
    with tempfile.TemporaryDirectory() as folder:
        for size in sizes:
            in_subprocess("write", f"{folder}/{size}", size)
        turns = [
            {job: json.loads(in_subprocess(job[0], f"{folder}/{job[1]}")) for job in jobs}
            for _ in range(TURNS)
        ]
    for job in jobs:
        medians = {
            key: statistics.median(turn[job][key] for turn in turns) for key in turns[0][job]
        }
        print(
            f"  {job[0]:<7}{job[1]:>10,}:", ", ".join(f"{k} {n:,.1f}" for k, n in medians.items())
        )

    def ratio(one: tuple[str, int], other: tuple[str, int]) -> float:
        return statistics.median(turn[one]["seconds"] / turn[other]["seconds"] for turn in turns)

    tenth, whole = sizes
    limits.at_most("reading over pandas", ratio(("read", whole), ("pandas", whole)), 3)
    for task, megabytes in (("read", 500), ("run", 1000)):
        limits.at_most(f"{task}, over a tenth", ratio((task, whole), (task, tenth)), 12)
        peak = max(turn[task, whole]["megabytes"] for turn in turns)
        limits.at_most(f"{task}, megabytes", peak, megabytes)
    return limits.exit_code


TASKS = {"pandas": read_with_pandas, "read": read, "run": run}

if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", log, size]:
            write_log(Path(log), int(size))
        case [task, log]:
            print(json.dumps(TASKS[task](log)))
        case _:
            sys.exit(main())
