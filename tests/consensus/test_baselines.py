"""The methods `tree` and `gossip`, and the bytes that every method has sent by each round."""

from itertools import islice

import networkx as nx
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wsn_mpi import Algorithm, InputError, Scenario, run
from wsn_mpi.consensus.methods.gossip import tune_gossip
from wsn_mpi.consensus.tuning import CONSENSUS_METHODS
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.model.graph import Graph
from wsn_mpi.model.topologies import TOPOLOGIES
from wsn_mpi.reporting.figures.charts import RUN_CHARTS


def graph_of(result):
    return nx.Graph(zip(result.link_src.tolist(), result.link_dst.tolist(), strict=True))


def ours(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    return Graph.from_pairs(len(graph), *np.array(graph.edges).T)


@pytest.mark.parametrize("fusion", SCHEMES)
@pytest.mark.parametrize("topology", ["geometric", "path", "star"])
def test_the_tree_gives_every_epochs_ml_estimate_in_twice_the_radius(fusion, topology):
    result = run(Scenario(consensus="tree", fusion=fusion, topology=topology, nodes=9, epochs=40))
    assert (result.status, result.warnings) == ("converged", [])
    assert result.rounds == 2 * nx.radius(graph_of(result))
    assert result.messages == 2 * (9 - 1)
    assert result.bytes == result.messages * 2 * 8 * (1 + 2 * 40)
    exact = [oracle.ml_of_epoch(result.arrays(), epoch, fusion)[0] for epoch in range(40)]
    np.testing.assert_allclose(result.epoch_estimates, exact, rtol=1e-13)
    assert len(set(result.estimates.tolist())) == 1


def test_the_tree_takes_thousands_of_epochs_in_one_pass():
    result = run(Scenario(consensus="tree", fusion="direct", topology="path", nodes=5, epochs=3000))
    exact = np.average(result.epoch_readings, axis=1, weights=1 / result.sensor_variance)
    np.testing.assert_allclose(result.epoch_estimates, exact, rtol=1e-14)
    assert (result.rounds, result.messages) == (4, 8)


def test_the_tree_takes_gaps_and_fading(saved):
    table = np.random.default_rng(0).normal(20, 1, (6, 12))
    table[table < 19.5] = np.nan
    result = run(Scenario(consensus="tree", readings=saved(table), sensor_noise=1, fading=0.9))
    exact = [oracle.ml_of_epoch(result.arrays(), epoch, "select")[0] for epoch in range(12)]
    np.testing.assert_allclose(result.epoch_estimates, exact, rtol=1e-13)
    assert result.rounds == 2 * nx.radius(graph_of(result))


@settings(max_examples=60)
@given(
    consensus=st.sampled_from(["tree", "gossip"]),
    topology=st.sampled_from(list(TOPOLOGIES)),
    nodes=st.integers(2, 20),
    theta=st.sampled_from([10, 0, 3 - 4j, 1e12]),
    tol=st.sampled_from([0, 1e-13, 1e-2]),
    max_rounds=st.integers(1, 200),
    seed=st.integers(0, 1000),
)
def test_their_bounds_hold_exactly_whenever_they_stop(**settings):
    result = run(Scenario(**settings))
    oracle.assert_bound_holds(result, settings["max_rounds"])


def test_a_tree_that_falls_short_says_why():
    assert "raise --max-rounds" in run(Scenario(consensus="tree", max_rounds=3)).notes[0]
    result = run(Scenario(consensus="tree", tol=1e-20))
    assert result.status == "max_rounds"
    assert result.notes[0].endswith("at the level of rounding, so raise --tol")


@pytest.mark.parametrize(
    "graph",
    [
        nx.lollipop_graph(60, 90),
        nx.grid_2d_graph(9, 17),
        nx.random_geometric_graph(250, 0.15, seed=1),
        nx.connected_watts_strogatz_graph(200, 4, 0.1, seed=0),
        nx.random_regular_graph(3, 120, seed=0),
    ],
    ids=len,
)
def test_the_root_is_a_centre(graph):
    assert ours(graph).hops_from_centre().max() == nx.radius(graph, usebounds=True)


@pytest.mark.parametrize("fault", [{"loss": 0.1}, {"crash": "1@2"}, {"delay": 1}, {"bits": 8}])
def test_the_tree_refuses_faults(fault):
    with pytest.raises(InputError, match=f"{next(iter(fault))}, as .*; use admm") as refused:
        Scenario(consensus="tree", **fault)
    assert refused.value.kind == "method_against_fault"


class PlainAveraging(Algorithm):
    def send(self, round):
        return self.value

    def receive(self, round, messages):
        weights = self.node.weights
        self.value += sum(weights[j] * (x - self.value) for j, x in messages.items())

    def state(self):
        return self.value


@pytest.mark.parametrize(
    "fault",
    [
        {"loss": 0.3, "burst": 2},
        {"wake": 0.7, "delay": 2},
        {"crash": "1@3", "cut": "3,4@2", "fusion": "direct"},
        {"bits": 12, "loss": 0.1},
        {"message_noise": 1e-4},
    ],
)
def test_metropolis_under_faults_does_what_its_plug_in_does(fault):
    settings = {"topology": "ring", "nodes": 6, "max_rounds": 40, **fault}
    own, plugin = (run(Scenario(consensus=it, **settings)) for it in ("metropolis", PlainAveraging))
    for name in ("status", "rounds", "messages", "bytes", "messages_lost", "error_bound"):
        assert getattr(own, name) == getattr(plugin, name)
    np.testing.assert_allclose(own.history_estimates, plugin.history_estimates, rtol=1e-11)


@pytest.mark.parametrize("method", ["metropolis", "chebyshev", "gossip"])
def test_a_baseline_fails_under_loss_and_claims_no_proof(method):
    result = run(Scenario(consensus=method, nodes=6, loss=0.3))
    assert (result.status, result.error_bound) == ("wrong_value", None)
    assert abs(result.estimate - result.central_estimate) > 1e-4
    assert result.warning_kinds == ("not_converged",)
    assert "cannot tolerate --loss, so use admm" in result.warnings[0]


@pytest.mark.parametrize("method", ["metropolis", "chebyshev", "gossip"])
def test_a_baseline_that_loses_nothing_takes_its_usual_steps(method):
    settings = {"consensus": method, "nodes": 7, "tol": 0, "max_rounds": 15}
    usual, judged = run(Scenario(**settings)), run(Scenario(**settings, loss=1e-300))
    np.testing.assert_allclose(judged.history_estimates, usual.history_estimates, rtol=1e-11)


def test_gossip_pairs_nodes_with_the_chances_of_the_closed_form():
    graph = ours(nx.lollipop_graph(5, 4))
    used = np.array(list(islice(tune_gossip(graph, None, None).links_in_use(3, 0), 20_000)))
    assert (used == used[:, graph.find(graph.dst, graph.src)]).all()
    assert (used @ np.eye(graph.size, dtype=int)[graph.dst]).max() == 1
    chances = 1 / (graph.degree[graph.src] + graph.degree[graph.dst] - 1)
    np.testing.assert_allclose(used.mean(axis=0), chances, atol=0.015)


def test_in_gossip_pairs_take_their_mean_and_only_they_send():
    result = run(Scenario(consensus="gossip", fusion="direct", tol=0, max_rounds=30))
    graph, states = graph_of(result), [1 / result.sensor_variance, *result.history_information]
    sent = np.diff(result.history_bytes, prepend=0)
    for before, after, size in zip(states[:8], states[1:], sent, strict=False):
        pairs = [
            (i, j)
            for i, j in graph.edges
            if after[i] != before[i] and np.allclose(after[[i, j]], before[[i, j]].mean(), 1e-14, 0)
        ]
        assert sorted(np.ravel(pairs)) == np.flatnonzero(after != before).tolist()
        assert 2 * 24 * len(pairs) <= size <= 24 * len(graph)  # a pair may be equal already


@pytest.mark.parametrize("method", CONSENSUS_METHODS)
def test_the_bytes_by_round_add_up(method):
    result = run(Scenario(consensus=method, nodes=6))
    assert result.history_bytes[-1] == result.bytes
    assert (np.diff(result.history_bytes, prepend=0) > 0).all()
    if method == "admm":  # three numbers on each link, and four more while the extremes flood
        assert set(np.diff(result.history_bytes) / (2 * result.edges)) == {24, 56}


def test_a_baseline_that_is_judged_claims_no_agreed_track_and_no_proof():
    settings = {"consensus": "metropolis", "loss": 0.2, "tol": 0.1, "epochs": 20, "track": 0}
    result = run(Scenario(**settings))
    assert (result.status, "unagreed_track" in result.warning_kinds) == ("converged", True)
    assert RUN_CHARTS["convergence"].caption_of(result).endswith("proved no bound.")
