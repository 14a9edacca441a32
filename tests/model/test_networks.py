import networkx as nx
import numpy as np
import pytest

from wsn_mpi import InputError, Scenario
from wsn_mpi.base.notes import Notes
from wsn_mpi.deployment.deploy import deploy
from wsn_mpi.model import graph as graph_module
from wsn_mpi.model.spectrum import laplacian_spectrum
from wsn_mpi.model.topologies import TOPOLOGIES


def network(**settings):
    return deploy(Scenario(**settings), 16, Notes())[1]


def as_networkx(graph):
    converted = nx.empty_graph(graph.size)
    converted.add_edges_from(zip(graph.src.tolist(), graph.dst.tolist(), strict=True))
    return converted


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_built_in_topologies_are_connected_with_the_right_diameter(topology):
    for nodes in (2, 3, 4, 5, 7, 16, 53, 101):
        for seed in range(8):
            graph = network(topology=topology, nodes=nodes, seed=seed).graph
            reference = as_networkx(graph)
            assert len(reference) == nodes
            assert nx.is_connected(reference)
            assert nx.number_of_selfloops(reference) == 0
            assert graph.edges == reference.number_of_edges()
            assert graph.diameter_bound == nx.diameter(reference)


@pytest.mark.parametrize(
    ("topology", "reference"),
    [
        ("ring", nx.cycle_graph(12)),
        ("path", nx.path_graph(12)),
        ("grid", nx.grid_2d_graph(3, 4)),
        ("star", nx.star_graph(11)),
        ("complete", nx.complete_graph(12)),
    ],
)
def test_fixed_topologies(topology, reference):
    assert nx.is_isomorphic(as_networkx(network(topology=topology, nodes=12).graph), reference)


@pytest.mark.parametrize(("radius", "expected_radius"), [(None, 0.45), (0.3, 0.3)])
def test_geometric_links_are_the_pairs_within_the_radius(radius, expected_radius):
    layout = network(radius=radius).layout
    distance = np.linalg.norm(layout.positions[:, None] - layout.positions, axis=2)
    assert (
        layout.graph.adjacency.toarray() == ((distance <= expected_radius) & (distance > 0))
    ).all()


def test_a_radius_that_cannot_connect_is_refused_or_cut_down():
    with pytest.raises(InputError, match=r"disconnected; raise --radius"):
        network(radius=0.15)
    component = network(radius=0.15, largest_component=True).graph
    assert 2 <= component.size < 16
    assert nx.is_connected(as_networkx(component))


def test_largest_component_leaves_built_in_topologies_whole():
    assert {network(seed=s, largest_component=True).graph.size for s in range(100)} == {16}


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_cheap_diameter_bound_is_a_bound(topology, monkeypatch):
    monkeypatch.setattr(graph_module, "_EXACT_DIAMETER_WORK", 0)
    for nodes in (2, 9, 60, 130):
        graph = network(topology=topology, nodes=nodes).graph
        diameter = nx.diameter(as_networkx(graph))
        assert diameter <= graph.diameter_bound <= 2 * diameter


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("nodes", [2, 3, 17, 150, pytest.param(700, marks=pytest.mark.slow)])
def test_spectrum_matches_the_dense_one(topology, nodes):
    graph = network(topology=topology, nodes=nodes).graph
    exact = np.sort(nx.normalized_laplacian_spectrum(as_networkx(graph)))
    found = laplacian_spectrum(graph, np.ones(len(graph.src)), graph.degree.astype(float))
    assert found == pytest.approx(exact[[1, -1]], rel=1e-2)


def test_default_channels_and_variances():
    drawn = network(topology="complete", nodes=300)
    assert np.mean(abs(drawn.channel) ** 2) == pytest.approx(1, abs=0.02)
    assert 0.5 < drawn.sensor_variance.min() < 0.55
    assert 1.45 < drawn.sensor_variance.max() < 1.5


def test_a_graph_keeps_its_order_and_attributes():
    graph = nx.DiGraph()
    graph.add_nodes_from([("z", {"variance": 2}), ((0, 1), {}), (5, {"variance": 3})])
    graph.add_edge("z", (0, 1), channel=1j)
    graph.add_edge((0, 1), "z", channel=2)
    graph.add_edge(5, "z", channel=3)
    graph.add_edge("z", 5, channel=4)
    built = deploy(Scenario.from_graph(graph, sensor_noise=0.5), 16, Notes())[1]
    assert built.layout.names == ("z", "(0, 1)", "5")
    assert built.sensor_variance.tolist() == [2, 0.5, 3]
    links = zip(built.graph.src, built.graph.dst, built.channel, strict=True)
    assert set(links) == {(0, 1, 1j), (1, 0, 2), (2, 0, 3), (0, 2, 4)}


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (nx.Graph([(0, 1), (2, 3), (3, 4)]), "disconnected: 0, 1 cannot reach the other 3"),
        (nx.Graph(), "has no links"),
        (nx.empty_graph(3), "has no links"),
        (nx.Graph([(1, "1")]), "both written 1"),
        (nx.Graph([(0, 1, {"channel": 1}), (1, 2)]), "from 1 to 2 has no 'channel'"),
        (nx.Graph([(0, 1, {"channel": np.nan})]), "the channel of the edge from 0 to 1 is nan"),
        ([(0, 1)], "give a networkx graph"),
    ],
)
def test_bad_graphs(graph, cause):
    with pytest.raises(InputError, match=cause):
        deploy(Scenario.from_graph(graph), 16, Notes())


def test_a_new_topology_with_a_radius_gets_the_right_advice(monkeypatch, write):
    geometric = TOPOLOGIES["geometric"]
    short = geometric._replace(draw=lambda it: geometric.draw(it._replace(radius=it.radius / 9)))
    monkeypatch.setitem(TOPOLOGIES, "short", short)
    with pytest.raises(InputError, match="disconnected; raise --radius"):
        deploy(Scenario(topology="short"), 16, Notes())
    positions, notes = write("node,x,y\na,0,0\nb,100,0\nc,0,100\n"), Notes()
    deploy(Scenario(topology="short", radius=20, positions=positions), 16, notes)
    assert "links points that it draws itself" in notes.remarks[0]
