"""Times estimated channels and correlated noise, and holds `variance` against observed errors.

    .venv/bin/python benchmarks/radio.py [--turns 5] [speed] [table] [errors]

`errors` runs 20,000 trials for each option, scheme and assumption, which takes over an hour. It
runs only if it is named.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from harness import Limits, launcher  # before NumPy, to limit its threads

# isort: split
import numpy as np
from scipy.linalg import cholesky
from sweep import TRIALS, ratio, trial

import wsn_mpi
from wsn_mpi.simulation.design_only import design_only

OPTIONS = (
    "--channel-error 0.1",
    "--budget radiated --energy 400 --pilot-share 0.3",
    "--fading 0.95 --channel-age 2",
    "--noise-correlation 0.3",
    "--channel-error 0.1 --signal-power 50 --budget radiated --energy 400 --sensors {peaks}",
)
# θ, the error and the scheme; then at unit and at designed gains, under ideal and under actual.
TABLE = {
    (10, 0, "select"): (0.133, 0.125, 0.133, 0.125),
    (10, 0, "strongest"): (0.091, 0.089, 0.091, 0.089),
    (10, 0.01, "select"): (0.196, 0.194, 0.193, 0.187),
    (10, 0.1, "select"): (0.818, 0.872, 0.746, 0.737),
    (10, 0.1, "strongest"): (0.433, 0.457, 0.402, 0.401),
    (1, 0.1, "select"): (0.152, 0.144, 0.152, 0.144),
}
INTERVAL = 3.29  # standard errors, for 99.9%


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def design_seconds(**settings: object) -> float:
    """The search and its bound, without drawing the network."""
    taken = design_only(wsn_mpi.Scenario(**settings), None).seconds
    return taken["design"] + taken["bound"]


def speed(turns: range, limits: Limits) -> None:
    for assume in ("actual", "ideal"):
        options = f"--channel-error 0.1 --assume {assume}"
        pairs = [(trial(TRIALS, options), trial(TRIALS)) for _ in turns]
        limits.at_most("ratio", ratio(pairs, f"a sweep with {options}, and without"), 1.3)
    for fusion in ("select", "lossless"):
        plain = partial(design_seconds, nodes=100_000, fusion=fusion)
        pairs = [(plain(channel_error=0.1), plain()) for _ in turns]
        limits.at_most(
            "ratio", ratio(pairs, f"100,000 sensors, {fusion}, with the error and not"), 2
        )

    random = np.random.default_rng(0)
    places, variance = random.random((1000, 2)), random.uniform(0.5, 1.5, 1000)
    covariance = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 0.2)
    covariance *= np.sqrt(np.outer(variance, variance))
    channel = (random.normal(size=(4, 1000)) + 1j * random.normal(size=(4, 1000))) / 2**0.5
    network = partial(design_seconds, nodes=1000, noise_correlation=0.2)

    def centre(constraint: str) -> float:
        return seconds(
            lambda: wsn_mpi.design_gains(channel, covariance, 1, constraint).variance_bound
        )

    def factor() -> float:
        return statistics.median(seconds(partial(cholesky, covariance)) for _ in range(9))

    for name, design in {
        "select": network,
        "superposed": partial(network, fusion="superposed"),
        "4 antennas, energy": partial(centre, "energy"),
        "4 antennas, phase": partial(centre, "phase"),
    }.items():
        pairs = [(design(), factor()) for _ in turns]
        limits.at_most("ratio", ratio(pairs, f"1,000 correlated, {name}, and a Cholesky"), 1000)


def swept(options: str, trials: int) -> wsn_mpi.Sweep:
    with tempfile.TemporaryDirectory() as folder:
        peaks = Path(folder, "peaks.csv")
        peaks.write_text("node,peak\n" + "".join(f"{n},{0.5 + n / 8}\n" for n in range(8)))
        words = f"sweep --trials {trials} --quiet --out {folder}/sweep {options}"
        command = [*launcher(2), "-m", "wsn_mpi", *words.format(peaks=peaks).split()]
        subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
        sweep = wsn_mpi.load(f"{folder}/sweep")
        assert isinstance(sweep, wsn_mpi.Sweep)
        assert sweep.summary  # read before the folder goes
        return sweep


def table(turns: range, limits: Limits) -> None:
    for (theta, error, fusion), expected in TABLE.items():
        options = f"--theta {theta} --channel-error {error} --fusion {fusion}"
        rows = swept(f"{options} --vary assume=ideal,actual --vary optimizer=none,cyclic", 36_000)
        found = np.array([row["squared_error"] for row in rows.summary])
        print(options, *(f"{x:.3f}" for x in found), f"{rows.summary[1]['variance_assumed']:.3f}")
        limits.at_most("furthest from the reference", abs(found / expected - 1).max(), 0.03)


def errors(turns: range, limits: Limits) -> None:
    for options in OPTIONS:
        for fusion in ("select", "strongest", "lossless", "superposed", "direct"):
            given = f"--nodes 8 --consensus tree --fusion {fusion} {options}"
            for row in swept(f"{given} --vary assume=actual,ideal", TRIALS).summary:
                # The errors over their variances have the mean 1, and no heavy tail.
                mean, low, high = (row[f"error_ratio{end}"] for end in ("", "_low", "_high"))
                what = f"{given} --assume {row['assume']}: {mean:.4f}, in standard errors from 1"
                limits.at_most(what, abs(mean - 1) / ((high - low) / 2 / 1.96), INTERVAL)


def main() -> int:
    parts = {part.__name__: part for part in (speed, table, errors)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("parts", nargs="*")
    options, limits = parser.parse_args(), Limits()
    for name in options.parts or ("speed", "table"):
        parts[name](range(options.turns), limits)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(main())
