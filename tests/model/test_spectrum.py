"""The spectrum of a large graph from its cells, against closed forms and shift-invert."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

from wsn_mpi import Scenario, run
from wsn_mpi.base.notes import Notes
from wsn_mpi.consensus.methods.mixing import metropolis_spectrum
from wsn_mpi.deployment.deploy import deploy
from wsn_mpi.model import spectrum
from wsn_mpi.model.graph import Graph


def graph_of(**settings):
    return deploy(Scenario(**settings), 16, Notes())[1].graph


def estimate(graph):
    found = spectrum.laplacian_spectrum(graph, np.ones(len(graph.src)), np.ones(graph.size))
    assert spectrum._coarse_modes[graph] is not None
    return found


def test_a_grid_has_the_known_spectrum():
    side = 150
    least, greatest = estimate(graph_of(topology="grid", nodes=side**2))
    exact = 2 - 2 * math.cos(math.pi / side)
    assert exact <= least <= 1.05 * exact
    assert 0.99 * (8 - 2 * exact) <= greatest <= 8 - 2 * exact


def test_a_long_path_has_the_known_spectrum():
    least, _ = estimate(graph_of(topology="path", nodes=20_000))
    assert least == pytest.approx(4 * math.sin(math.pi / 40_000) ** 2, rel=0.02)


def with_links(graph, one, other):
    src, dst = np.r_[graph.src, one, other], np.r_[graph.dst, other, one]
    order = np.lexsort((src, dst))
    return Graph(int(src.max()) + 1, src[order], dst[order])


def on_a_grid(one, other, at):
    """Hang the graph of these links from the node `at` of a 100 × 100 grid."""
    grid = graph_of(topology="grid", nodes=100**2)
    return with_links(grid, np.r_[one + grid.size, grid.size], np.r_[other + grid.size, at])


def expander(size):
    rings = np.arange(size), np.random.default_rng(0).permutation(size)
    links = np.hstack([[ring, np.roll(ring, 1)] for ring in rings])
    return np.unique(np.sort(links, axis=0), axis=1)


MISJUDGED = {
    "clique at a corner": lambda: on_a_grid(*np.triu_indices(200, 1), 9999),
    "clique at the centre": lambda: on_a_grid(*np.triu_indices(200, 1), 5050),
    "expander at the centre": lambda: on_a_grid(*expander(500), 5050),
    "path": lambda: graph_of(topology="path", nodes=2001),
}


@pytest.mark.parametrize("shape", MISJUDGED)
def test_a_graph_that_cells_misjudge_gets_the_whole_graphs_estimate(shape, monkeypatch):
    whole = metropolis_spectrum(MISJUDGED[shape]())
    monkeypatch.setattr(spectrum, "_LEAST_COARSENED", 0)
    assert metropolis_spectrum(MISJUDGED[shape]()) == pytest.approx(whole, rel=0.02)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("nodes", [20_000, 100_000])
def test_a_geometric_graph_takes_the_fewest_steps(nodes, monkeypatch):
    steps, extremes = [], spectrum._extremes
    monkeypatch.setattr(spectrum, "_extremes", lambda it: steps.append(len(it)) or extremes(it))
    estimate(graph_of(nodes=nodes))
    assert steps[-1] == 100


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_geometric_graph_is_estimated_from_inside(seed):
    graph = graph_of(nodes=25_000, seed=seed)
    adjacency = sparse.csc_array((np.ones(len(graph.src)), (graph.dst, graph.src)))
    laplacian = sparse.csc_array(sparse.diags_array(graph.degree * 1.0) - adjacency)
    exact = eigsh(laplacian, 3, sigma=-1e-4, return_eigenvectors=False)
    top = eigsh(laplacian, 1, which="LA", return_eigenvectors=False)[0]
    least, greatest = estimate(graph)
    assert np.sort(exact)[1] <= least <= 1.05 * np.sort(exact)[1]
    assert 0.99 * top <= greatest <= top * (1 + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"nodes": 25_000},
        {"nodes": 25_000, "consensus": "chebyshev"},
        {"nodes": 22_500, "topology": "grid"},
    ],
    ids=str,
)
def test_tuning_by_cells_costs_at_most_a_tenth_more_rounds(settings, monkeypatch):
    coarse = run(Scenario(**settings))
    monkeypatch.setattr(spectrum, "_LEAST_COARSENED", math.inf)
    assert coarse.status == "converged"
    assert coarse.max_deviation <= coarse.error_bound
    assert coarse.rounds <= 1.1 * run(Scenario(**settings)).rounds
