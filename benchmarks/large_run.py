"""Measures one run in an MPI job of its own, for the benchmarks of large networks."""

import json
import math
import statistics
import subprocess
import sys
import time
from importlib import import_module

from harness import launcher, peak_megabytes  # before NumPy, to limit its threads

# isort: split
import numpy as np

import wsn_mpi


def geometric(sensors: int) -> dict:
    """The settings of a geometric graph of mean degree 15."""
    return {"nodes": sensors, "radius": math.sqrt(15.1 / (math.pi * sensors))}


def measure(ranks: int, settings: dict, *, baselines=False, coarsens=True) -> dict:
    """Returns a run's figures. Without `coarsens`, tuning uses the whole graph's spectrum."""
    job = json.dumps([settings, baselines, coarsens])
    return json.loads(subprocess.check_output([*launcher(ranks), __file__, job], timeout=3600))


def medians(runs) -> dict:
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def product_seconds(result: wsn_mpi.Result) -> float:
    """The time to multiply the CSR adjacency matrix by three columns, a baseline for one round.

    The nodes are put in reverse Cuthill-McKee order, which makes the product fast.
    """
    from scipy import sparse

    matrix = sparse.csr_array((np.ones(len(result.link_src)), (result.link_dst, result.link_src)))
    order = sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True)
    matrix, columns = matrix[order][:, order], np.ones((result.nodes, 3))
    matrix.sort_indices()
    repeats, started = 100_000_000 // result.nodes, time.perf_counter()
    for _ in range(repeats):
        matrix @ columns
    return (time.perf_counter() - started) / repeats


def exchange_seconds(comm, numbers: int) -> float:
    """The time for two ranks to exchange one message of `numbers` doubles each way."""
    sent, received = np.ones(numbers), np.empty(numbers)
    comm.Barrier()
    started = time.perf_counter()
    for _ in range(2000):
        comm.Sendrecv(sent, 1 - comm.rank, 0, received, 1 - comm.rank)
    return (time.perf_counter() - started) / 2000


def streaming_speed_up(comm) -> float:
    """What two ranks gain over one in a plain pass through memory, if they keep in step."""
    numbers = np.ones(20_000_000)

    def seconds(part: np.ndarray) -> float:
        comm.Barrier()
        started = time.perf_counter()
        part += 1
        comm.Barrier()
        return time.perf_counter() - started

    whole, half = numbers[: 0 if comm.rank else None], numbers[: len(numbers) // 2]
    return statistics.median(seconds(whole) / seconds(half) for _ in range(60))


def on_ranks(settings: dict, baselines: bool, coarsens: bool) -> None:
    """Rank 0 prints the measurements as JSON."""
    from mpi4py import MPI

    from wsn_mpi.model import spectrum

    if not coarsens:
        spectrum._LEAST_COARSENED = math.inf
    if baselines:  # a round is to be timed, without the second that Numba takes to load
        import_module("wsn_mpi.consensus.kernels.compiled.plain")
    comm, before = MPI.COMM_WORLD, peak_megabytes()
    result = wsn_mpi.run(wsn_mpi.Scenario(**settings), comm)
    megabytes = comm.allgather(peak_megabytes())
    figures = {"at first": before, "rank 0": megabytes[0], "last rank": megabytes[-1]}
    if baselines and comm.size == 2:
        short, long = (exchange_seconds(comm, numbers) for numbers in (3, 30_000))
        figures |= {"latency": short, "byte": (long - short) / (8 * 30_000)}
        figures["streaming"] = streaming_speed_up(comm)
    if result is None:
        return
    if "max_rounds" not in settings:
        assert result.status == "converged"
        assert result.max_deviation <= result.error_bound
    if baselines and comm.size == 1:
        figures["product"] = product_seconds(result)
    crosses = result.rank[result.link_src] != result.rank[result.link_dst]
    figures |= result.seconds | {
        "round": result.seconds["consensus"] / result.rounds,
        "rounds": result.rounds,
        "links": len(crosses),
        "border": len(np.unique(result.link_src[crosses])) / comm.size,
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    on_ranks(*json.loads(sys.argv[1]))
