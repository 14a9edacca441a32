"""Tests the reading of networks from measured powers, graph files, matrices and positions."""

import csv
import gzip
import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from launching import stored
from scipy import io, sparse
from test_tables import by_link, load

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.model.geometry import connecting_radius, radius_graph


@pytest.mark.parametrize(
    ("title", "cells", "settings", "power"),
    [
        ("Gain (dB)", (0, 10), {}, 5.5),
        ("path_loss", (10, 20), {}, 0.055),
        ("SNR", (0, 10), {"link_noise": 2}, 11),
        ("RSSI [dBm]", (-90, -80), {}, 55),
        ("mean_rssi", (-90, -80), {"noise_floor_dbm": -90, "link_noise": 0.1}, 0.55),
        ("channel", ("1j", "-3j"), {}, 5),
    ],
)
def test_repeated_rows_are_averaged_in_linear_power(write, title, cells, settings, power):
    network, notes = load(write("src,dst,{}\na,b,{}\na,b,{}\n".format(title, *cells)), **settings)
    assert abs(network.channel) ** 2 == pytest.approx([power, power], rel=1e-14)
    assert "1 repeated row (averaged in)" in notes[0].text


def test_a_trace_with_lost_packets(write):
    rows = "a,b,11,-70,100\na,b,12,0,0\nb,a,11,-80,50\nb,c,11,,50\nc,b,11,-80,50\n"
    trace = '{"channels": [11, 12], "site": "x"}\nsrc,dst,channel,mean_rssi,PDR (%)\n' + rows
    network, notes = load(write(trace), largest_component=True)
    assert by_link(network, network.layout.delivery) == {("a", "b"): 0.5, ("b", "a"): 0.5}
    assert abs(network.channel) ** 2 == pytest.approx([100, 1000])
    assert "did not use 1 column (channel)" in notes[1].text
    assert "1 link with no power measured" in notes[2].text


@pytest.mark.parametrize("content", ["src,dst,rssi,snr,snr_db\na,b,45,,\n", "a b {}\n"])
def test_channels_are_drawn_at_random_if_no_column_gives_them(write, content):
    assert load(write(content))[0].channel.tolist() == load(write("a,b\n"))[0].channel.tolist()


def test_real_channels_exponents_and_labels(write):
    assert load(write("src,dst,h\na,b,2.5e-03\n"))[0].channel.tolist() == [0.0025] * 2
    gml = 'graph [ node [ id 0 name "a 1e3" ] node [ id 1 name "b" ] '
    gml += "edge [ source 0 target 1 re 1e-05 im 0 ] ]"
    network = load(write(gml))[0]
    assert (network.layout.names, network.channel[0]) == (("a 1e3", "b"), 1e-5)
    graph = nx.path_graph(["n0", "n1"])
    nx.set_node_attributes(graph, {"n0": "n1", "n1": "n2"}, "label")
    assert load(write("\n".join(nx.generate_graphml(graph))))[0].layout.names == ("n1", "n2")


def awkward_graph():
    """A graph with parallel edges, a self link, and a node name that needs escaping."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(
        (name, {"variance": n + 1.0}) for n, name in enumerate(["é <1>", "n10", "n9"])
    )
    for one, other, gain in [
        ("n10", "n9", 0),
        ("n9", "n10", 10),
        ("n9", "é <1>", 3),
        ("n9", "n9", 1),
    ]:
        graph.add_edge(one, other, gain_db=float(gain))
    return graph


def as_node_link(graph, key="edges", by_index=False):
    """The graph as node-link JSON. With `by_index`, edges give their ends as list indices."""
    end = list(graph).index if by_index else str
    return json.dumps(
        {
            "directed": False,
            "nodes": [{"id": name, **data} for name, data in graph.nodes(data=True)],
            # An undirected file may list a parallel edge in the other direction.
            key: [
                {"source": end((a, b)[k]), "target": end((b, a)[k]), **data}
                for a, b, k, data in graph.edges(keys=True, data=True)
            ],
        },
        indent=1,
    )


GRAPH_FILES = {
    "graphml": lambda g: "\n".join(nx.generate_graphml(g)),
    "graphml in utf-16": lambda g: "\n".join(nx.generate_graphml(g)).encode("utf-16"),
    "gml": lambda g: "\n".join(nx.generate_gml(g)),
    "gml by hand": lambda g: (
        "\n".join(nx.generate_gml(g)).replace("multigraph 1", "").replace("&#233;", "é")
    ),
    "json": as_node_link,
    "old json, packed": lambda g: gzip.compress(as_node_link(g, "links", by_index=True).encode()),
}


@pytest.mark.parametrize("form", GRAPH_FILES)
def test_graph_files_equal_the_table(write, form):
    table = write("src,dst,gain_db\nn10,n9,0\nn10,n9,10\nn9,é <1>,3\n")
    network, notes = load(write(GRAPH_FILES[form](awkward_graph()), "graph"))
    assert network.layout.names == ("n9", "n10", "é <1>")
    assert network.channel.tolist() == load(table)[0].channel.tolist()
    assert network.sensor_variance.tolist() == [3, 2, 1]
    assert len(notes) == 1
    assert "dropped 1 self link, 1 repeated row" in notes[0].text


ENTITIES = '<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "aaaa">]><graphml>&a;</graphml>'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ENTITIES, "line 2: XML entities are never expanded"),
        (ENTITIES.encode("utf-16"), "never expanded"),
        ("<graphml><graph>\n</graphml>", r"not valid GraphML \(mismatched tag: line 2"),
        ("<graphml><graph/><graph/></graphml>", "not GraphML with one graph"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "not valid GML"),
        ('{"nodes": []}', "no 'edges'"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": "a", "target": "b"}]}', "edges to b, but"),
        ('{"nodes": [{"id": 1}, {"id": "1"}], "links": []}', "several nodes named 1"),
        (
            '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2, "pdr": 7}]}',
            "edge 1: pdr is '7'",
        ),
    ],
)
def test_bad_graph_files(write, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        load(write(content))


def test_a_square_matrix_has_a_row_for_each_receiver(tmp_path):
    matrix = np.array([[9, 1j, 0], [2, 0, 3], [0, 4, 0]])
    np.save(tmp_path / "h.npy", matrix)
    io.savemat(tmp_path / "h.mat", {"G": sparse.csc_array(matrix), "other": np.ones((2, 3))})
    for network, _ in (load(tmp_path / "h.npy"), load(tmp_path / "h.mat", variable="G")):
        expected = {("1", "0"): 1j, ("0", "1"): 2, ("2", "1"): 3, ("1", "2"): 4}
        assert by_link(network, network.channel) == expected
    with pytest.raises(InputError, match="is 2 by 3, but a network's matrix is square"):
        load(tmp_path / "h.mat", variable="other")
    np.save(tmp_path / "h.npy", np.array([[{}]]), allow_pickle=True)
    with pytest.raises(InputError, match="holds object values"):
        load(tmp_path / "h.npy")


PLANE = "node,x,y\na,0,0\nb,1.5,2\nc,1.5,3\n"
EARTH = "node,lat,lon\na,48.5,-0.25\nb,48.51,0.125\nc,-0.5,0\n"
SAVED_POSITIONS = [
    (PLANE, "c 1.5 3\nb 1.5 2\na 0 0"),
    (PLANE, "Plan\nY (m);X (m);Mote ID;Name\n0;0;a;x\n2;1,5;b;y\n3;1,5;c;\n;;d;".encode("utf-16")),
    (
        EARTH,
        "Numéro;Breite;Länge\na;48°30'N;0°15'W\nb;48°30,6'N;0°7'30E\nc;S 0 30;0".encode("cp1252"),
    ),
    (EARTH, """a,48°30'00"N,0°15'00"W\nb,48°30'36"N,0°07'30"E\nc,0°30'00"S,0°0'0"E\n"""),
    (EARTH, """id,latitude,longitude\n"a","48°30'00""N",-0°15'\n"b",48.51N,0:07:30\nc,-.5,0\n"""),
]


@pytest.mark.parametrize(("clean", "saved"), SAVED_POSITIONS)
def test_saved_forms_of_positions(write, clean, saved):
    one, other = (load(None, positions=write(text))[0] for text in (clean, saved))
    assert (other.layout.names, other.graph.edges) == (("a", "b", "c"), one.graph.edges)
    np.testing.assert_allclose(other.layout.positions, one.layout.positions, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("node,lat,lon\na,91,0\n", "line 2: latitude is '91'; give up to 90 degrees"),
        ("node,lat,lon\na,1,3°61'W\n", "line 2: longitude is"),
        ("node,lat,lon\na,3°E,1\n", "line 2: latitude is"),
        ("node,lat,lon\na,1,3°O\n", "line 2: longitude is"),  # O is west in French, east in German
        ("node,lat,lon\na,-3°S,1\n", "line 2: latitude is"),
        (PLANE + "a,1,1\n", "line 5: a second position for a"),
        ("node,x,y\na,1,2\n", "has one sensor"),
    ],
)
def test_bad_positions(write, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        load(None, positions=write(content))


def test_the_radius_decides_which_positions_are_linked(write):
    network, notes = load(None, positions=write(PLANE))
    assert (network.graph.edges, "within 2.5, the least" in notes[0].text) == (2, True)
    assert load(None, positions=write(PLANE), radius=4)[0].graph.edges == 3
    with pytest.raises(InputError, match=r"disconnected; raise it to 2\.5"):
        load(None, positions=write(PLANE), radius=2)
    assert load(None, positions=write(PLANE), radius=2, largest_component=True)[0].graph.size == 2


def test_distances_on_earth_are_in_metres_across_the_date_line(write):
    path = write("node,lat,lon\na,60,179.995\nb,60,-179.995\nc,60.01,179.995\n")
    a, b, c = load(None, positions=path)[0].layout.positions
    degree = 6_371_008.8 * math.pi / 180
    assert b - a == pytest.approx([0.005 * degree, 0, 0], abs=0.2)
    assert c - a == pytest.approx([0, 0.01 * degree, 0], abs=0.2)


@given(st.lists(st.tuples(*[st.integers(0, 40)] * 3), min_size=2, max_size=12))
def test_the_default_radius_is_the_least_that_connects(points):
    points = np.array(points) / 10
    complete = nx.complete_graph(len(points))
    nx.set_edge_attributes(
        complete, {e: math.dist(*points[list(e)]) for e in complete.edges}, "weight"
    )
    longest = max(weight for *_, weight in nx.minimum_spanning_tree(complete).edges(data="weight"))
    assert connecting_radius(points, 1000) == pytest.approx(longest)
    assert radius_graph(points, longest, 1000).is_connected


def test_positions_give_listed_links_their_path_loss(write):
    links, plain = write("a,b\nb,c\n", "links"), {"shadowing": 0, "rician_k": 1e30}
    network, _ = load(links, positions=write(PLANE), channel_model="path-loss", **plain)
    power = by_link(network, abs(network.channel) ** 2)
    assert power["b", "c"] / power["a", "b"] == pytest.approx(2.5**3)
    with pytest.raises(InputError, match="there is none for d"):
        load(write("a,b\nb,d\n", "links"), positions=write(PLANE), channel_model="path-loss")


def test_a_name_like_a_formula_stays_text_in_a_spreadsheet(write, tmp_path):
    result = run(Scenario(links=write("-1,+x\n+x,=1+1\n=1+1,@a\n")))
    result.save(tmp_path / "out")
    assert set(stored(tmp_path / "out")[0]["node_ids"]) == {"-1", "+x", "=1+1", "@a"}
    with (tmp_path / "out" / "nodes.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert (
        {row["node"] for row in rows} == {"-1", "'+x", "'=1+1", "'@a"} > {r["keeper"] for r in rows}
    )
    again, _ = load(tmp_path / "table.csv", sensors=tmp_path / "out" / "nodes.csv")
    assert again.sensor_variance.tolist() == result.sensor_variance.tolist()
