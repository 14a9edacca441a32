"""Measures what a field costs beside a scalar: rounds, time, memory, and growth with its size."""

import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from harness import Limits, peak_megabytes  # before NumPy, to limit its threads

# isort: split
import numpy as np

import wsn_mpi

MOLENE = Path(__file__).resolve().parents[2] / "shared" / "data" / "molene"
TURNS = 3


def run(**settings: object) -> wsn_mpi.Result:
    result = wsn_mpi.run(wsn_mpi.Scenario(**settings))
    assert result.status == "converged"
    return result


def time_ratio(one: dict, other: dict) -> float:
    """The median ratio of the times of two runs that take turns."""

    def seconds(settings: dict) -> float:
        started = time.perf_counter()
        run(**settings)
        return time.perf_counter() - started

    pairs = [(seconds(one), seconds(other)) for _ in range(TURNS)]
    print("  {:.2f} s against {:.2f} s".format(*np.median(pairs, axis=0)))
    return statistics.median(first / second for first, second in pairs)


def rounds(limits: Limits) -> None:
    for nodes in (16, 49, 200):
        ratios = []
        for seed in range(5):
            regressors = np.random.default_rng(seed).normal(size=(nodes, 16))
            models = [{"field": "gp", "basis": 15}] + [{"regressors": regressors}] * (nodes > 16)
            scalar = run(nodes=nodes, seed=seed).rounds
            ratios += [run(nodes=nodes, seed=seed, **model).rounds / scalar for model in models]
        print(f"16 coefficients on {nodes} sensors: median {statistics.median(ratios):.2f}")
        limits.at_most("most rounds over the scalar's", max(ratios), 1.5)


def molene(limits: Limits) -> None:
    if not MOLENE.is_dir():
        print("Molene: left out, as the public data sets are absent")
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(MOLENE / "RADOMEH.tar.gz") as archive,
    ):
        archive.extractall(folder, filter="data")
        files = sorted(Path(folder).rglob("RADOMEH_HACKATON_*.txt"))
        for fusion in ("direct", "select"):
            print(f"Molene under {fusion}")
            scalar = {
                "positions": MOLENE / "weather_stations.csv",
                "readings": files,
                "fusion": fusion,
            }
            limits.at_most("gp over the scalar", time_ratio(scalar | {"field": "gp"}, scalar), 5)


def epochs(limits: Limits) -> None:
    print("16 coefficients on 100 sensors, 3,000 epochs against 300")
    field = {"nodes": 100, "field": "gp", "basis": 15}
    limits.at_most("time", time_ratio(field | {"epochs": 3000}, field | {"epochs": 300}), 12)
    print("A tracked plane from 50 sensors with gaps, 10,000 epochs against 1,000")
    random = np.random.default_rng(0)
    readings = np.where(random.random((10_000, 50)) < 0.1, np.nan, random.normal(size=(10_000, 50)))
    field = {"positions": random.random((50, 2)), "field": "plane", "track": "auto"}
    long, short = (field | {"readings": readings[:count]} for count in (10_000, 1000))
    limits.at_most("time", time_ratio(long, short), 12)


def basis(limits: Limits) -> None:
    field = {"nodes": 300, "field": "gp", "epochs": 100, "consensus": "tree", "fusion": "direct"}
    run(**field, basis=5)  # the imports would flatter the ratio
    for functions, most in ((50, 6), (100, 25)):
        print(f"100 epochs on 300 sensors by tree, {functions} eigenfunctions against 20")
        ratio = time_ratio(field | {"basis": functions}, field | {"basis": 20})
        limits.at_most("time", ratio, most)


def memory(limits: Limits) -> None:
    for method in ("admm", "tree"):
        print(f"32 coefficients on 10,000 sensors, by {method}")
        line = subprocess.check_output([sys.executable, __file__, "large", method], timeout=3000)
        megabytes, seconds = map(float, line.split())
        limits.at_most(f"megabytes, in {seconds:.0f} s", megabytes, 2000)


def main(names: list[str]) -> int:
    limits = Limits()
    for part in (memory, rounds, molene, epochs, basis):  # a child inherits the peak so far
        if not names or part.__name__ in names:
            part(limits)
    return limits.exit_code


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["large", method]:
            large = run(nodes=10_000, field="gp", basis=31, consensus=method)
            print(peak_megabytes(), large.seconds["total"])
        case names:
            sys.exit(main(names))
