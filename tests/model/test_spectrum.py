"""The spectrum of a large graph from its cells, against closed forms and shift-invert."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import eigsh

from wsn_mpi import Scenario, run
from wsn_mpi.deployment.deploy import deploy
from wsn_mpi.model import spectrum


def graph_of(**settings):
    return deploy(Scenario(**settings), 16, [])[1].graph


def estimate(graph):
    found = spectrum.laplacian_spectrum(graph, np.ones(len(graph.src)), np.ones(graph.size))
    assert graph in spectrum._coarse_modes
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
