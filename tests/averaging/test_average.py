"""`average`, and `Node` in a single process. `system/test_node_ranks.py` has real ranks."""

from collections import deque
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import ROOT

from wsn_mpi import InputError, Node, average
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS

RING = nx.cycle_graph(4)


@settings(max_examples=120)
@given(
    graph=st.sampled_from([nx.path_graph(2), nx.star_graph(6), nx.petersen_graph(), RING]),
    shape=st.sampled_from([(), (1,), (2,), (2, 3)]),
    size=st.sampled_from([1e-310, 1e-30, 1, 1e140]),
    offset=st.sampled_from([0, 1e9]),
    spread=st.sampled_from([0, 1, 90]),
    is_complex=st.booleans(),
    by_entry=st.booleans(),
    consensus=st.sampled_from(list(CONSENSUS_METHODS)),
    tol=st.sampled_from([1e-3, 1e-9, 1e-17]),
    seed=st.integers(0, 1000),
)
def test_the_bound_holds_exactly(
    graph, shape, size, offset, spread, is_complex, by_entry, consensus, tol, seed
):
    random, shape = np.random.default_rng(seed), (len(graph), *shape)
    values = size * (offset + random.normal(size=(*shape, 2)) @ [1, 1j])
    values = values if is_complex else values.real
    weights = 10 ** random.uniform(-spread, spread, shape if by_entry else len(graph))
    weights[0] *= seed % 2
    mean = average(graph, values, weights, consensus=consensus, tol=tol, max_rounds=150)
    assert np.shape(mean.value) == np.shape(mean.error_bounds) == shape[1:]
    assert np.iscomplexobj(mean.value) == is_complex
    if mean.error_bound is None:
        assert mean.status == "max_rounds"
        return
    assert mean.error_bound == np.max(mean.error_bounds)
    for entry in np.ndindex(shape[1:]):
        at, found = (slice(None), *entry), np.asarray(mean.value)[entry]
        exact = [Fraction(each) for each in (weights[at] if by_entry else weights)]
        miss = sum(
            (np.dot(exact, [*map(Fraction, part(values[at]))]) / sum(exact) - Fraction(part(found)))
            ** 2
            for part in (np.real, np.imag)
        )
        assert miss <= Fraction(np.asarray(mean.error_bounds)[entry]) ** 2
    if mean.status == "converged":
        assert mean.error_bound <= max(tol * abs(values).max(), 1e-280)


@pytest.mark.parametrize("consensus", CONSENSUS_METHODS)
@pytest.mark.parametrize("values", [[0, 0, 0, 0], [-1, 1, -1, 1], [True, False, True, True]])
def test_every_method_converges_even_to_zero(consensus, values):
    mean = average(RING, values, consensus=consensus)
    assert (mean.status, type(mean.value), mean.std) == ("converged", float, None)
    assert abs(mean.value - np.mean(values)) <= mean.error_bound <= 1e-9


def test_rows_are_in_the_graphs_order_and_a_weight_of_zero_leaves_a_value_out():
    graph = nx.Graph([("roof", "hall"), ("hall", "cellar"), ("hall", "attic")])
    values = np.ma.array([1, 2, 100, 7], mask=[0, 0, 1, 0])
    assert average(graph, values, [1, 2, 0, 3]).value == pytest.approx(26 / 6)
    assert average(graph, [1, 2, 1e100, 7], [1, 2, 0, 3]).value == pytest.approx(26 / 6)


def test_masks_inside_lists_and_pandas_gaps_are_missing_values():
    with Node(None) as node:
        rows = [np.ma.array([1, -999], mask=[0, 1]), [2, np.ma.masked]]
        frame = pd.DataFrame({"a": [1, 2], "b": [None, None]}, dtype="Int64")
        for each in (rows, deque(rows), frame):
            np.testing.assert_array_equal(node.estimate(each, 1).value, [[1, np.nan], [2, np.nan]])


def test_labels_are_never_paired_wrongly():
    graph, values = nx.Graph(["ba", "ac"]), pd.Series({"a": 1, "b": 2, "c": 3})
    weights = {"c": 1, "b": 0, "a": 0}
    assert average(graph, values.to_dict(), weights).value == pytest.approx(3)
    assert average(graph, values[list(graph)], weights).value == pytest.approx(3)
    with pytest.raises(InputError, match="but the graph has"):
        average(graph, values, weights)
    with pytest.raises(InputError, match="but weights has"):
        average(nx.path_graph(3), values, pd.Series(weights))
    with Node(None) as node, pytest.raises(InputError, match="but variance has"):
        node.estimate(values, values[::-1])


def test_nor_are_they_in_rows_in_a_default_index_or_in_named_dimensions():
    pair, row = nx.path_graph(2), pd.Series({"a": 1.0, "b": 100.0})
    square = xr.DataArray([[1, 2], [3, 4]], coords={"x": [0, 1], "y": [0, 1]})
    for rows in ({0: row, 1: row[::-1]}, [row, row[::-1]], [square, square.T]):
        with pytest.raises(InputError, match="but another has"):
            average(pair, rows)
    assert average(pair, [row, row.to_numpy()]).value == pytest.approx([1, 100])
    with pytest.raises(InputError, match="but the graph has"):
        average(nx.Graph([(2, 0), (0, 1)]), pd.Series([10, 20, 30]), {0: 1, 1: 0, 2: 0})
    numbered = nx.path_graph(np.array([5, 6]))
    assert average(numbered, pd.Series({5: 1, 6: 2})).value == pytest.approx(1.5)
    with Node(None) as node, pytest.raises(InputError, match="labels y, but weight has x"):
        node.average(square, square.sum("y"))


def test_a_plug_in_averages_with_no_bound():
    plugin, values = f"{ROOT}/examples/heavy_ball.py:HeavyBall", [[1, 0], [2, 0], [3, 0], [6, 4]]
    mean = average(RING, values, consensus=plugin, param={"momentum": 0.1})
    assert (mean.status, mean.error_bound) == ("converged", None)
    np.testing.assert_allclose(mean.value, [3, 1], atol=3e-9)
    assert average(RING, values, consensus=plugin, param={"momentum": 2}).status == "diverged"


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        ((nx.Graph([(0, 1), ("a", "b")]), [1] * 4), {}, r"from node 0 to 2 nodes \(a, b\)"),
        ((nx.DiGraph([(0, 1)]), [1, 2]), {}, "node 1 does not have node 0"),
        (([[0, 1]], [1, 2]), {}, "give a networkx graph"),
        ((RING, [1, 2, 3]), {}, "the graph has 4 nodes"),
        ((RING, [[1], [2], [3], [4, 5]]), {}, "give a number, or an array of numbers"),
        ((RING, "abcd"), {}, "give a number, or an array of numbers"),
        ((RING, [1, 2, np.inf, 4]), {}, r"values\[2\] is inf"),
        ((RING, [1, 2, np.nan, 4]), {}, "or the weight 0 to leave it out"),
        ((RING, [1] * 4, [1, -1, 1, 1]), {}, r"weights\[1\] is -1.0"),
        ((RING, [1] * 4, [1, np.nan, 1, 1]), {}, r"weights\[1\] is nan"),
        ((RING, [1] * 4, [1j] * 4), {}, "weights is complex"),
        ((RING, [1] * 4, [0] * 4), {}, "all weights are 0;"),
        ((RING, np.ones((4, 2)), [[1, 0]] * 4), {}, "all weights are 0 at entry 1"),
        ((RING, np.ones((4, 2)), [1, 1]), {}, "give a weight for each node"),
        ((RING, [1] * 4), {"max_rounds": 0}, "^max_rounds is 0"),
        ((RING, [1] * 4), {"tol": "small"}, "^tol is 'small'"),
    ],
)
def test_bad_input_is_refused(arguments, keywords, words):
    with pytest.raises(InputError, match=words):
        average(*arguments, **keywords)


def test_a_node_alone_returns_its_own_numbers():
    with Node(None) as node:
        fused = node.estimate([[1, np.nan], [3j, 4]], [0.25, 4])
        np.testing.assert_array_equal(fused.value, [[1, np.nan], [3j, 4]])
        np.testing.assert_array_equal(fused.std, [[0.5, np.inf], [0.5, 2]])
        assert node.average(np.empty((0, 2))).value.shape == (0, 2)
        with pytest.raises(
            InputError, match=r"weight does not broadcast to the value's shape \(\)"
        ):
            node.average(1, [1, 2])
    with pytest.raises(InputError, match="closed"):
        node.average(1)
