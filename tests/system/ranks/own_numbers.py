"""Calls a `Node` as the function named by the argument does. Rank 0 prints what each rank found."""

import json
import sys
import time
import zlib

import networkx as nx
import numpy as np
from mpi4py import MPI

from wsn_mpi import InputError, Node

world = MPI.COMM_WORLD
rank = world.rank


def ring(comm=world):
    return [(comm.rank - 1) % comm.size, (comm.rank + 1) % comm.size]


def draw(seed, shape, is_complex):
    values = np.random.default_rng(seed).normal(3, 1, (1 + is_complex, *shape))
    return values[0] + 1j * values[1] if is_complex else values[0]


def compared(node, comm, shape, is_complex=False):
    """The error and the bound of one call, against a sum in extended precision; and its bits."""
    mean = node.average(draw(comm.rank, shape, is_complex), weight=comm.rank % 3)
    error = None
    if comm.rank == 0:
        weights = np.arange(comm.size, dtype=np.longdouble) % 3
        exact = sum(w * draw(r, shape, is_complex) for r, w in enumerate(weights)) / weights.sum()
        assert (abs(mean.value - exact) <= mean.error_bounds).all()
        error = float(abs(mean.value - exact).max())
    assert (np.shape(mean.value), np.iscomplexobj(mean.value)) == (shape, is_complex)
    return [error, mean.error_bound, mean.status, zlib.crc32(np.array(mean.value))]


def shapes():
    graph = nx.lollipop_graph(world.size * 3 // 4, world.size // 4)
    cases = [((), False), ((), True), ((3,), False), ((2, 4), True), ((9000,), False), ((), False)]
    found = []
    for method in ("admm", "chebyshev", "tree"):
        with Node(world, graph, consensus=method) as node:
            found += [compared(node, world, *case) for case in cases]
    return found


def slow_methods():
    found = []
    for method in ("metropolis", "gossip", "push-sum", sys.argv[2]):
        with Node(world, ring(), consensus=method) as node:
            mean = node.average([rank, 1j])
            found.append(
                [
                    mean.status,
                    abs(mean.value - [(world.size - 1) / 2, 1j]).max(),
                    str(mean.value.tobytes()),
                ]
            )
    return found


def tight():
    with Node(world, ring(), tol=0, max_rounds=600) as node:
        return [compared(node, world, shape) for shape in [(), (3,), (40,)]]


def million():
    with Node(world.Create_cart([4, 4], [True, False])) as node:
        return [compared(node, world, (1000, 1000))]


def halves():
    comm = world.Split(rank % 2, -rank)
    with Node(comm, ring(comm)) as node, Node(world, ring()) as whole:
        return [compared(node, comm, (5,), True), compared(whole, world, ())]


def estimates():
    with Node(world, ring()) as node:
        one = node.estimate(np.nan if rank == 1 else 10 + rank, 1 + rank)
        none = node.estimate(np.nan, 1)
        several = node.estimate([rank, np.nan, 1j if rank == 2 else np.nan], 2)
    parts = [several.value.real.tolist(), several.value.imag[2], several.std.tolist()]
    return [one.value, one.error_bound, one.std, str((none.value, none.std)), str(parts)]


class Labelled(list):
    """It has the labels of a pandas Series, which not every MPI's environment has installed."""

    def __init__(self, labels):
        super().__init__([1, 2])
        self.axes = [labels]


def refusals():
    def message(call):
        try:
            call()
        except InputError as error:
            return str(error)

    is_odd_one = rank == 2
    found = [
        message(lambda: Node(world, ring()[is_odd_one:])),
        message(lambda: Node(world, [rank ^ 1])),
        message(lambda: Node(world, [*ring(), 99 if is_odd_one else rank])),
        message(lambda: Node(world, 3 if is_odd_one else ring())),
        message(lambda: Node(world, nx.path_graph("abcd"))),
        message(lambda: Node(world)),
        message(lambda: Node(world, ring(), tol=1e-3 if is_odd_one else 1e-9)),
        message(lambda: Node(world, ring(), max_rounds=0)),
    ]
    with Node(world, ring()) as node:
        found += [
            message(lambda: node.average(np.ones((2, 3) if is_odd_one else (3, 2)))),
            message(lambda: node.average(1, -1 if is_odd_one else 1)),
            message(lambda: node.average([1, np.inf if rank else 1])),
            message(lambda: node.average("x" if is_odd_one else 1)),
            message(lambda: node.average(1, 0)),
            message(
                lambda: node.average(Labelled("ba" if is_odd_one else "ab") if rank else [1, 2])
            ),
            message(lambda: node.estimate(1, 0 if is_odd_one else 1)),
            message(lambda: (node.estimate if is_odd_one else node.average)(1, 1)),
            round(node.average(rank).value, 6),
        ]
        found.append(message(node.close if is_odd_one else lambda: node.average(1)))
    return found


def failure():
    """One rank fails, while the others are in a call, in a collective, or past the last call."""
    with Node(world, ring()) as node:
        if rank == 2:
            raise (
                SystemExit("the user's own")
                if sys.argv[2] == "exit"
                else KeyError("the user's own")
            )
        if sys.argv[2] != "end":
            node.average(1) if sys.argv[2] == "call" else world.Barrier()


def unclosed():
    print(round(Node(world, ring()).average(rank).value, 6), end="", flush=True)
    if sys.argv[2] == "finalize":
        MPI.Finalize()
    sys.exit()


def late():
    time.sleep(60 * (rank == 1))
    Node(world, ring(), timeout=2)


everyone = world.gather(globals()[sys.argv[1]]())
if rank == 0:
    print(json.dumps(everyone))
