"""`Node.average` on 16 ranks, beside a bare mpi4py loop, DISROPT's consensus and `Allreduce`.

All take turns in one job, on the default run's graph. Our time is that of a whole call: the check
of the input, the rounds and the proof. The bare loop does as many rounds, on buffers and requests
that it makes in each turn. DISROPT runs with Metropolis weights for as many rounds as it needs to
come within our tolerance, a number that it is told and cannot find out itself.
"""

import json
import statistics
import subprocess
import sys
import time

from harness import Limits, launcher, mpi_name  # first: it caps the threads

# isort: split
import numpy as np

RANKS, TOL = 16, 1e-9
CASES = {3: (101, 1.5), 100_000: (9, 2)}  # by size: the turns, and the limit over the bare loop
DISROPT_TURNS = 3
COMPARED = ("Node.average", "by tree", "bare loop")


def bare_loop(comm, neighbours, weights, x, rounds: int) -> None:
    """Persistent requests, and the least NumPy that makes it a consensus."""
    from mpi4py import MPI

    table = np.empty((1 + len(neighbours), len(x)))
    sent = table[0]
    sent[:] = x
    requests = [comm.Recv_init(table[1 + k], peer) for k, peer in enumerate(neighbours)]
    requests += [comm.Send_init(sent, peer) for peer in neighbours]
    for _ in range(rounds):
        MPI.Prequest.Startall(requests)
        MPI.Prequest.Waitall(requests)
        sent[:] = weights @ table
    for request in requests:
        request.Free()


def disropt_call(neighbours, row, x, rounds: int):
    from disropt.agents import Agent
    from disropt.algorithms import Consensus

    agent = Agent(list(neighbours), list(neighbours), in_weights=row.tolist(), auto_local=False)
    algorithm = Consensus(agent, x.copy())
    algorithm.run(iterations=rounds)
    return algorithm.get_result()


def mixing_matrix():
    import wsn_mpi

    run = wsn_mpi.run(wsn_mpi.Scenario(nodes=RANKS))
    degree, mixing = np.bincount(run.link_dst), np.zeros((RANKS, RANKS))
    mixing[run.link_dst, run.link_src] = 1 / (
        1 + np.maximum(degree[run.link_dst], degree[run.link_src])
    )
    return mixing + np.diag(1 - mixing.sum(axis=1))


def rounds_to_reach(mixing, values, error: float) -> int:
    rounds, mean = 0, values.mean(axis=0)
    while abs(values - mean).max() > error:
        rounds, values = rounds + 1, mixing @ values
    return rounds


def measure(comm, mixing, size: int) -> dict[str, float]:
    import wsn_mpi

    rank, values = comm.rank, np.random.default_rng(0).normal(size=(RANKS, size))
    x, exact, row = values[rank].copy(), values.mean(axis=0), mixing[rank]
    error = TOL * abs(values).max(axis=1).mean()
    their_rounds = comm.bcast(None if rank else rounds_to_reach(mixing, values, error))
    near = [peer for peer in np.flatnonzero(row).tolist() if peer != rank]
    with wsn_mpi.Node(comm, near) as node, wsn_mpi.Node(comm, near, consensus="tree") as tree:
        mean = [node.average(x) for _ in range(3)][-1]
        assert abs(mean.value - exact).max() <= mean.error_bound <= error
        contenders = {
            "Node.average": lambda: node.average(x),
            "bare loop": lambda: bare_loop(comm, near, row[[rank, *near]], x, mean.rounds),
            "by tree": lambda: tree.average(x),
            "Allreduce": lambda: comm.Allreduce(x, np.empty_like(x)),
            "DISROPT": lambda: disropt_call(near, row, x, their_rounds),
        }
        seconds: dict[str, list[float]] = {name: [] for name in contenders}
        turns = CASES[size][0]
        for turn in range(turns):
            for name, contender in contenders.items():
                if name == "DISROPT" and turn % -(-turns // DISROPT_TURNS):
                    continue
                comm.Barrier()
                started = time.perf_counter()
                found = contender()
                comm.Barrier()
                seconds[name].append(time.perf_counter() - started)
                assert name != "DISROPT" or abs(found - exact).max() <= 1.01 * error
    medians = {name: statistics.median(each) for name, each in seconds.items()}
    return {"seconds": medians, "rounds": mean.rounds, "their_rounds": their_rounds}


def on_ranks() -> None:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD.Dup()
    mixing = comm.bcast(None if comm.rank else mixing_matrix())
    found = [measure(comm, mixing, size) for size in CASES]
    if comm.rank == 0:
        print(json.dumps(found))


def main() -> int:
    output = subprocess.check_output([*launcher(RANKS), __file__, "ranks"], timeout=1800)
    limits = Limits()
    for size, case in zip(CASES, json.loads(output.splitlines()[-1]), strict=True):
        cost, rounds = case["seconds"], f"{case['rounds']} rounds, DISROPT {case['their_rounds']}"
        print(f"{mpi_name()}, {size:,} numbers ({rounds})")
        for name in sorted(cost, key=cost.get):
            print(f"  {name:<15}{1e3 * cost[name]:10.2f} ms a call")
        ours = cost["Node.average"]
        limits.at_most("a round over the bare loop's", ours / cost["bare loop"], CASES[size][1])
        if size == 3:
            limits.at_least("a call's lead over DISROPT", cost["DISROPT"] / ours, 20)
        else:  # copying the messages then takes most of the time, for DISROPT too
            leads = (f"{name} {cost['DISROPT'] / cost[name]:.3g}" for name in COMPARED)
            print(f"  a call's lead over DISROPT: {', '.join(leads)}")
    return limits.exit_code


if __name__ == "__main__":
    sys.exit(on_ranks() if len(sys.argv) > 1 else main())
