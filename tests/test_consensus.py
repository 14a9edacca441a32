from fractions import Fraction

import networkx as nx
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wsn_mpi import Scenario, run
from wsn_mpi.consensus import history
from wsn_mpi.consensus.admm import AdmmTuning
from wsn_mpi.consensus.bracket import Bracket, snapshot
from wsn_mpi.consensus.driver import MESSAGE_WIDTH, Stop, agree
from wsn_mpi.consensus.method import Shares
from wsn_mpi.deployment import deploy
from wsn_mpi.model.topologies import TOPOLOGIES
from wsn_mpi.transport.exchange import Exchange
from wsn_mpi.transport.partition import Partition, join

TOPOLOGY = st.sampled_from(list(TOPOLOGIES))


def graph_of(topology, nodes):
    return deploy(Scenario(topology=topology, nodes=nodes), 16, [])[1].graph


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("rho", [0.05, 1, 7.5])
def test_given_rho_and_relax_1_follow_the_paper(topology, rho):
    result = run(Scenario(topology=topology, rho=rho, relax=1, tol=0, max_rounds=40))
    assert (result.status, result.rounds) == ("max_rounds", 40)
    oracle.assert_follows_paper(result.arrays(), rho)
    np.testing.assert_array_equal(result.estimates, result.history_estimates[-1])


@settings(max_examples=150)
@given(
    topology=TOPOLOGY,
    nodes=st.integers(2, 20),
    theta=st.sampled_from([10, 0, 3 - 4j]),
    rho=st.just("auto") | st.floats(-3, 3).map(lambda exponent: 10**exponent),
    relax=st.just("auto") | st.floats(0.05, 1.999),
    tol=st.sampled_from([0, 1e-13, 1e-2]),
    max_rounds=st.integers(1, 400),
    seed=st.integers(0, 1000),
)
def test_a_bound_holds_however_badly_tuned_and_whenever_stopped(**settings):
    result = run(Scenario(**settings))
    assert result.rounds <= settings["max_rounds"]
    if result.error_bound is None:
        assert result.status == "max_rounds"
        return
    for estimate in {*result.estimates.tolist(), result.estimate}:
        distance = oracle.squared_distance_from_exact_ml(result.arrays(), estimate)
        assert distance <= Fraction(result.error_bound) ** 2


@pytest.mark.parametrize("topology", ["path", "complete", "star"])
@pytest.mark.parametrize("nodes", [2, 12])
def test_the_bound_holds_at_the_level_of_rounding_after_many_rounds(topology, nodes):
    result = run(Scenario(topology=topology, nodes=nodes, tol=0, max_rounds=3000))
    assert result.error_bound < 1e-12 * abs(result.estimate)
    for estimate in result.estimates:
        distance = oracle.squared_distance_from_exact_ml(result.arrays(), estimate)
        assert 0 < distance <= Fraction(result.error_bound) ** 2


def test_the_conserved_sum_stays_within_its_stated_rounding():
    graph = graph_of("geometric", 12)
    block = Partition.even(graph, 1).block(0)
    start = np.random.default_rng(0).exponential(size=(12, 3)) ** 8
    nodes = AdmmTuning(30.0, 1.9, None, 0).start(block, Shares(start, np.zeros_like(start)))
    agree(nodes, block, Exchange(block, MESSAGE_WIDTH), Stop(0, 5000, graph.diameter_bound, 12))
    held = nodes.conserved()
    for column in range(3):
        drift = sum(map(Fraction, held.values[:, column])) - sum(map(Fraction, start[:, column]))
        assert abs(drift) <= held.rounding[:, column].sum() < 1e-13 * start[:, column].sum()


def closed(values, rounding=0.0):
    values = np.array(values, dtype=float)
    with np.errstate(all="ignore"):
        extremes = snapshot(Shares(values, np.full_like(values, rounding)))
    return Bracket.close(extremes.max(axis=0), len(values))


def test_a_bracket_by_hand():
    bracket = closed([[1, 2, -1], [2, 16, 14]])  # the ratios are 2 - 1j and 8 + 7j
    assert bracket.centre == pytest.approx(5 + 3j)
    assert bracket.radius == pytest.approx(5)
    assert bracket.least_std == pytest.approx(0.5)
    assert bracket.reach(np.array([5 + 3j, 2 - 1j])) == pytest.approx(10)
    assert bracket.proves(6.1)
    assert not bracket.proves(6)  # 5 / (|5 + 3j| - 5) = 6.02


def test_a_bracket_makes_room_for_rounding():
    assert closed([[1, 2, 0]], rounding=0.1).half_width >= 2.1 / 0.9 - 2 - 1e-15


@pytest.mark.parametrize("information", [0, -1, 1e-20, np.nan])
def test_no_bracket_unless_every_information_is_surely_positive(information):
    assert closed([[1, 1, 1], [information, 0, 0]], rounding=1e-18) is None


def test_a_node_that_has_heard_nothing_has_no_estimate():
    result = run(Scenario(topology="star", max_rounds=1))
    assert np.isnan(result.estimates).sum() == 14  # the hub, and the leaf that keeps its reading
    assert (result.error_bound, result.max_deviation) == (None, None)
    assert result.estimate == pytest.approx(np.nanmean(result.estimates))


@pytest.mark.parametrize(
    "graph",
    [
        nx.cycle_graph(17),
        nx.path_graph(30),
        nx.star_graph(20),
        nx.barbell_graph(8, 2),
        nx.grid_2d_graph(5, 5),
    ],
    ids=["odd ring", "path", "star", "barbell", "grid"],
)
def test_the_chosen_penalty_is_about_the_best_of_a_search(graph):
    searched = min(
        run(Scenario.from_graph(graph, rho=rho, relax=relax, max_rounds=1000)).rounds
        for rho in np.geomspace(0.1, 10, 9)
        for relax in (1, 1.8, 1.95)
    )
    assert run(Scenario.from_graph(graph)).rounds <= 1.2 * searched


def test_history_is_thinned_and_keeps_the_last_round(monkeypatch):
    scenario = Scenario(tol=0, max_rounds=101)
    whole = run(scenario)
    monkeypatch.setattr(history, "MOST_ROUNDS", 8)
    monkeypatch.setattr(history, "MOST_NODES", 5)
    thin = run(scenario)
    assert thin.history_rounds.tolist() == [16, 32, 48, 64, 80, 96, 101]
    assert thin.history_nodes.tolist() == [0, 4, 8, 12]
    expected = whole.history_estimates[thin.history_rounds - 1][:, thin.history_nodes]
    np.testing.assert_array_equal(thin.history_estimates, expected)


@given(TOPOLOGY, st.integers(2, 30), st.data())
def test_routes_deliver_every_link_its_senders_value(topology, nodes, data):
    graph = graph_of(topology, nodes)
    partition = Partition.even(graph, data.draw(st.integers(1, nodes)))
    blocks = [partition.block(rank) for rank in range(len(partition.nodes))]
    sizes = [len(block.nodes) for block in blocks]
    assert max(sizes) - min(sizes) <= 1
    assert join(delivered(blocks, partition.nodes), partition.links).tolist() == graph.src.tolist()
    for block in blocks:
        assert block.rows == len({*block.nodes, *block.src})  # and nobody else

    # A reply comes from the reverse link, with self links too.
    looped = partition.of(graph.with_loops())
    replies = [looped.block(rank).replies() for rank in range(len(blocks))]
    reverse = join(delivered(replies, looped.links), looped.links)
    assert looped.graph.src[reverse].tolist() == looped.graph.dst.tolist()
    assert looped.graph.dst[reverse].tolist() == looped.graph.src.tolist()


def delivered(blocks, said):
    """What each block hears on its links, with the routes followed by hand."""
    heard = []
    for rank, block in enumerate(blocks):
        table = np.resize(said[rank], block.rows)
        for route in block.routes:
            (back,) = (each for each in blocks[route.rank].routes if each.rank == rank)
            table[route.incoming] = said[route.rank][back.outgoing]
        heard.append(table[block.src_row])
    return heard
