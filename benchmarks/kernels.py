"""Each faster kernel beside its reference in NumPy, in turns. One that does not win should go.

The kernels for one node run whole calls on 16 ranks, and the others run in one process.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack, nullcontext
from unittest.mock import patch

from harness import Limits, launcher  # first: it caps the threads

# isort: split
import numpy as np

from wsn_mpi import Scenario
from wsn_mpi.consensus import driver
from wsn_mpi.consensus.kernels.float_links import FloatLinkKernel
from wsn_mpi.consensus.kernels.scalar import ScalarKernel
from wsn_mpi.consensus.repeated import repeating
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.scalar import ScalarLayout
from wsn_mpi.simulation.coordinator import Coordinator
from wsn_mpi.transport.communicator import TIMEOUT, SingleProcess, open_communicator

RANKS = 16
LEAST_LEAD = 1.05


def prepared(communicator, epochs=1, **settings):
    """This rank's input, and pairs to agree on."""
    given = Coordinator(Scenario(**settings), communicator.size).rank_inputs()[communicator.rank]
    random, layout = np.random.default_rng(communicator.rank), ScalarLayout(epochs)
    rows = random.uniform(1, 2, (len(given.subdomain.nodes), layout.width))
    return given, InformationPair(rows, 1e-16 * rows, layout)


def lead(kernel, reference, pair, turns, wait=lambda: None) -> float:
    """The median of the reference's time over the kernel's. Each is a runner and a context."""
    seconds = []
    for runner, context in [kernel, reference] * (turns + 1):
        with context():
            wait()
            started = time.perf_counter()
            runner.agree(pair, 1.0)
            wait()
        seconds.append(time.perf_counter() - started)
    return statistics.median(np.divide(seconds[3::2], seconds[2::2]))


def on_ranks() -> None:
    from mpi4py import MPI

    def without(kernel):
        return lambda: patch.object(kernel, "suits", lambda *_: False)

    found, wait = {}, MPI.COMM_WORLD.Barrier
    with open_communicator(MPI.COMM_WORLD, TIMEOUT) as communicator, ExitStack() as stack:
        for name, kernel, settings in (
            ("scalar over array", ScalarKernel, {}),
            ("float_links over links", FloatLinkKernel, {"survive": True}),
        ):
            given, pair = prepared(communicator, **settings)
            runner = given.consensus.start(given.subdomain, communicator)
            found[name] = lead((runner, nullcontext), (runner, without(kernel)), pair, 21, wait)
        for name, epochs, turns in (("short", 2, 41), ("matrix", 50, 41), ("matrix", 50_000, 5)):
            given, pair = prepared(communicator, epochs)
            kept = stack.enter_context(repeating(given.consensus, given.subdomain, communicator))
            plain = given.consensus.start(given.subdomain, communicator)
            what = f"{name} over array, {pair.layout.width:,} numbers"
            found[what] = lead((kept, nullcontext), (plain, nullcontext), pair, turns, wait)
    if communicator.rank == 0:
        print(json.dumps(found))


def in_one_process() -> dict[str, float]:
    def by(kernel):
        return lambda: patch.dict(os.environ, WSN_MPI_KERNEL=kernel)

    def no_blocks():
        stack = ExitStack()
        stack.enter_context(by("compiled")())
        stack.enter_context(patch.object(driver, "_LEAST_FOR_BLOCKS", np.inf))
        return stack

    found = {}
    for name, reference, settings in (
        ("compiled over array", by("numpy"), {"nodes": 20_000}),
        ("compiled over links", by("numpy"), {"nodes": 2_000, "loss": 0.3}),
        ("blocks over none", no_blocks, {"nodes": 200_000}),
    ):
        given, pair = prepared(SingleProcess(), tol=0, max_rounds=200, **settings)
        runner = given.consensus.start(given.subdomain, SingleProcess())
        found[name] = lead((runner, by("compiled")), (runner, reference), pair, 5)
    return found


def main() -> int:
    printed = subprocess.check_output([*launcher(RANKS), __file__, "ranks"], timeout=1800)
    limits = Limits()
    for name, figure in (json.loads(printed.splitlines()[-1]) | in_one_process()).items():
        limits.at_least(name, figure, LEAST_LEAD)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(on_ranks() if len(sys.argv) > 1 else main())
