"""The cost of a round on 16 ranks, beside a bare mpi4py loop, DISROPT, and the exchange in C.

All take turns in one job, on the default run's graph, with three numbers a node. Each does as many
rounds as that run, between two barriers, and pays for its own set-up. Ours proves its stop.
"""

import ctypes
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import Limits, launcher, mpi_name, tool  # first: it caps the threads

# isort: split
import numpy as np

RANKS = 16
TURNS = 61
EPOCHS = 1000
LEAST_LEAD = {"MPICH": 15, "Open MPI": 5}  # over DISROPT


def bare_loop(comm, neighbours: list[int], rounds: int, *, averages: bool) -> None:
    """Persistent requests, and the least NumPy that makes it a consensus, or none at all."""
    from mpi4py import MPI

    table = np.ones((1 + len(neighbours), 3))
    sent, weights = table[0], np.full(len(table), 1 / len(table))
    requests = [comm.Recv_init(table[1 + k], peer) for k, peer in enumerate(neighbours)]
    requests += [comm.Send_init(sent, peer) for peer in neighbours]
    for _ in range(rounds):
        MPI.Prequest.Startall(requests)
        MPI.Prequest.Waitall(requests)
        if averages:
            sent[:] = weights @ table
    for request in requests:
        request.Free()


def disropt_loop(neighbours: list[int], rounds: int) -> None:
    from disropt.agents import Agent
    from disropt.algorithms import Consensus

    weights = [1 / (1 + len(neighbours))] * RANKS
    agent = Agent(list(neighbours), list(neighbours), in_weights=weights, auto_local=False)
    Consensus(agent, np.ones(3)).run(iterations=rounds)


def on_ranks(library: str) -> None:
    from mpi4py import MPI

    from wsn_mpi.transport.communicator import TIMEOUT, open_communicator

    with open_communicator(MPI.COMM_WORLD, TIMEOUT) as communicator:
        take_turns(communicator, library)


def take_turns(communicator, library: str) -> None:
    from mpi4py import MPI

    from wsn_mpi import Scenario
    from wsn_mpi.node.deaths import Deaths
    from wsn_mpi.node.worker import Worker
    from wsn_mpi.simulation.coordinator import Coordinator

    comm = MPI.COMM_WORLD.Dup()

    def ours(epochs: int):
        """The default run's consensus, with its readings drawn beforehand."""
        coordinator = Coordinator(Scenario(epochs=epochs), RANKS)
        given = coordinator.rank_inputs()[comm.rank]
        worker = Worker(given, communicator, Deaths(communicator))
        plan = coordinator.plan_epochs(comm.allgather(worker.sensors.scheme.setup))
        pair, std = worker.measure(plan, slice(None)).fused, float(plan.std[0])
        return lambda: worker.peers.consensus.agree(pair, std), given.subdomain.src.tolist()

    (one, neighbours), (many, _) = ours(1), ours(EPOCHS)
    rounds = one().costs.rounds
    contenders = {
        "wsn_mpi": one,
        "bare loop": lambda: bare_loop(comm, neighbours, rounds, averages=True),
        "exchange alone": lambda: bare_loop(comm, neighbours, rounds, averages=False),
        "epochs": many,
        "DISROPT": lambda: disropt_loop(neighbours, rounds),
    }
    if library:
        peers, in_c = (ctypes.c_int * len(neighbours))(*neighbours), ctypes.CDLL(library).exchange
        contenders["C"] = lambda: in_c(comm.py2f(), len(neighbours), peers, rounds)

    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for turn in range(TURNS + 1):
        for name, contender in contenders.items():
            if turn % 6 and name in ("DISROPT", "epochs"):  # long enough to need fewer turns
                continue
            comm.Barrier()
            started = time.perf_counter()
            contender()
            comm.Barrier()
            if turn:
                seconds[name].append(time.perf_counter() - started)
    if comm.rank == 0:
        print(json.dumps({name: statistics.median(s) / rounds for name, s in seconds.items()}))


def compiled(folder: str) -> str:
    if not shutil.which("cc"):
        return ""
    library, source = f"{folder}/exchange.so", Path(__file__).with_suffix(".c")
    failed = subprocess.call([tool("mpicc"), "-O2", "-shared", "-fPIC", source, "-o", library])
    return "" if failed else library


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        command = [*launcher(RANKS), __file__, compiled(folder)]
        cost = json.loads(subprocess.check_output(command, timeout=1800).splitlines()[-1])
    print(mpi_name())
    for name in sorted(cost.keys() - {"epochs"}, key=cost.get):
        print(f"  {name:<15}{1e3 * cost[name]:7.3f} ms a round")
    limits, ours = Limits(), cost["wsn_mpi"]
    limits.at_most("over the bare loop", ours / cost["bare loop"], 1.5)
    limits.at_least("lead over DISROPT", cost["DISROPT"] / ours, LEAST_LEAD[mpi_name()])
    limits.at_most(f"{EPOCHS:,} epochs over one", cost["epochs"] / ours, 20)
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(on_ranks(sys.argv[1]) if len(sys.argv) > 1 else main())
