"""These tests cut graphs into subdomains, and check what each subdomain receives."""

import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.base.notes import Notes
from wsn_mpi.consensus.kernels import stencil as stencil_module
from wsn_mpi.consensus.kernels.stencil import Stencil
from wsn_mpi.deployment.deploy import deploy
from wsn_mpi.model.topologies import TOPOLOGIES
from wsn_mpi.simulation.coordinator import Coordinator
from wsn_mpi.transport import partition as partition_module
from wsn_mpi.transport.partition import Partition, join

TOPOLOGY = st.sampled_from(list(TOPOLOGIES))


def graph_of(topology, nodes):
    return deploy(Scenario(topology=topology, nodes=nodes), 16, Notes())[1].graph


@given(TOPOLOGY, st.integers(2, 30), st.data())
def test_routes_deliver_every_link_its_senders_value(topology, nodes, data):
    graph = graph_of(topology, nodes)
    partition = Partition.cut(graph, data.draw(st.integers(1, nodes)))
    subdomains = [partition.subdomain(rank) for rank in range(len(partition.nodes))]
    sizes = [len(subdomain.nodes) for subdomain in subdomains]
    assert max(sizes) - min(sizes) <= 1
    assert (
        join(delivered(subdomains, partition.nodes), partition.links).tolist() == graph.src.tolist()
    )
    for subdomain in subdomains:
        # The table has rows only for the own nodes and their neighbours.
        assert subdomain.rows == len({*subdomain.nodes, *subdomain.src})

    # Through `replies`, each link receives from its reverse. A self link is its own reverse.
    looped = partition.of(graph.with_loops(np.arange(graph.size)))
    replies = [looped.subdomain(rank).by_link() for rank in range(len(subdomains))]
    reverse = join(delivered(replies, looped.links), looped.links)
    assert looped.graph.src[reverse].tolist() == looped.graph.dst.tolist()
    assert looped.graph.dst[reverse].tolist() == looped.graph.src.tolist()


def delivered(subdomains, sent):
    """Return what each subdomain receives on its links, by following the routes without MPI."""
    received = []
    for rank, subdomain in enumerate(subdomains):
        table = np.resize(sent[rank], subdomain.rows)
        for route in subdomain.routes:
            (back,) = (each for each in subdomains[route.rank].routes if each.rank == rank)
            table[route.incoming] = sent[route.rank][back.outgoing]
        received.append(table[subdomain.src_row])
    return received


@given(TOPOLOGY, st.integers(2, 30), st.data(), st.sampled_from([1, 40, 10**5]))
def test_a_stencil_gives_each_node_the_same_bits_in_any_subdomain(topology, nodes, data, batch):
    graph, rng = graph_of(topology, nodes), np.random.default_rng(nodes)
    sent, weights = rng.normal(size=(nodes, 3)), rng.random(len(graph.src))
    sums, moduli, maxima = np.zeros((nodes, 3)), np.zeros((nodes, 3)), sent.copy()
    for src, dst, weight in zip(graph.src, graph.dst, weights, strict=True):
        sums[dst] += (sent[src] - sent[dst]) * weight
        moduli[dst] += abs((sent[src] - sent[dst]) * weight)
        maxima[dst] = np.maximum(maxima[dst], sent[src])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stencil_module, "_BATCH", batch)
        patch.setattr(partition_module, "_TILE", 7)
        partition = Partition.cut(graph, data.draw(st.integers(1, nodes)))
        for rank, own in enumerate(partition.nodes):
            subdomain = partition.subdomain(rank)
            table = np.resize(sent[own], (subdomain.rows, 3))
            table[subdomain.src_row] = sent[subdomain.src]
            stencil = Stencil(subdomain, table, weights[partition.links[rank]])
            stencil.reset()
            stencil.sum_differences()
            assert stencil.combined.tolist() == sums[own].tolist()
            totals = np.hstack([by_node for _, *by_node in stencil.totals()])
            assert np.array_equal(totals, (sums[own], moduli[own]))
            stencil.find_maxima()
            assert np.maximum(stencil.combined, sent[own]).tolist() == maxima[own].tolist()


def crossing(partition):
    """Count the edges whose two ends are on different ranks."""
    return np.sum(partition.owner[partition.graph.src] != partition.owner[partition.graph.dst]) / 2


@pytest.mark.parametrize("ranks", [2, 7, 16])
@pytest.mark.parametrize("has_positions", [True, False])
def test_few_links_of_a_geometric_graph_cross_ranks(ranks, has_positions):
    layout = deploy(Scenario(nodes=5000), 16, Notes())[1].layout
    partition = Partition.cut(layout.graph, ranks, layout.positions if has_positions else None)
    # Compare with square regions: their borders have a total length of 2 (√ranks − 1), and each
    # unit of length cuts 2/3 N² r³ edges, where r is the radius of the geometric graph.
    radius = np.sqrt(2 * layout.graph.edges / np.pi) / 5000
    squares = 2 * (np.sqrt(ranks) - 1) * 2 / 3 * 5000**2 * radius**3
    assert crossing(partition) < (1.7 if has_positions else 2.2) * squares


def test_a_shuffled_path_is_cut_into_contiguous_pieces():
    path = nx.empty_graph(300)
    nx.add_path(path, np.random.default_rng(0).permutation(300).tolist())
    graph = deploy(Scenario.from_graph(path), 16, Notes())[1].graph
    assert crossing(Partition.cut(graph, 6)) == 5


def test_a_ranks_input_does_not_grow_with_the_network():
    small, large = (
        len(pickle.dumps(Coordinator(Scenario(topology="grid", nodes=100 * n), n).rank_inputs()[1]))
        for n in (4, 64)
    )
    assert large < 1.2 * small


def test_a_network_past_the_limit_is_refused_before_memory_is_taken():
    scenario = Scenario(topology="complete", nodes=1_000_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="the limit is 20,000,000"):
        run(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scenario.nodes
