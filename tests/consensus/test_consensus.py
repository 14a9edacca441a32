import tracemalloc
from fractions import Fraction
from itertools import islice

import networks
import networkx as nx
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.base.notes import Notes
from wsn_mpi.consensus import history
from wsn_mpi.consensus.driver import Consensus
from wsn_mpi.consensus.methods import mixing as spectra
from wsn_mpi.consensus.methods.admm import AdmmTuning
from wsn_mpi.consensus.state.pair import InformationPair
from wsn_mpi.consensus.state.scalar import ScalarLayout
from wsn_mpi.consensus.stopping.rule import StoppingRule
from wsn_mpi.deployment.deploy import deploy
from wsn_mpi.model.topologies import TOPOLOGIES
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.partition import Partition

TOPOLOGY = st.sampled_from(list(TOPOLOGIES))


def graph_of(topology, nodes):
    return deploy(Scenario(topology=topology, nodes=nodes), 16, Notes())[1].graph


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
    consensus=st.sampled_from(["admm", "admm", "chebyshev", "metropolis"]),
)
def test_a_bound_holds_however_badly_tuned_and_whenever_stopped(rho, relax, **settings):
    tuned = {"rho": rho, "relax": relax} if settings["consensus"] == "admm" else {}
    result = run(Scenario(**settings, **tuned))
    oracle.assert_bound_holds(result, settings["max_rounds"])


@pytest.mark.parametrize("topology", ["path", "complete", "star"])
@pytest.mark.parametrize("nodes", [2, 12])
def test_the_bound_holds_at_the_level_of_rounding_after_many_rounds(topology, nodes):
    result = run(Scenario(topology=topology, nodes=nodes, tol=0, max_rounds=3000))
    assert result.error_bound < 1e-12 * abs(result.estimate)
    for estimate in result.estimates:
        distance = oracle.squared_distance_from_exact_ml(result.arrays(), estimate)
        assert 0 < distance <= Fraction(result.error_bound) ** 2


def consensus_on(graph, start, tuned, rounds):
    subdomain = Partition.cut(graph, 1).subdomain(0)
    rule = StoppingRule(0, rounds, graph.diameter_bound, graph.size, has_hubs=True)
    pair = InformationPair(start, np.zeros_like(start), ScalarLayout())
    return Consensus(subdomain, HaloExchange(subdomain, 3, 4), pair, tuned, rule)


@pytest.mark.parametrize(("topology", "nodes"), [("geometric", 12), ("star", 150)])
def test_the_conserved_sum_stays_within_its_stated_rounding(topology, nodes):
    start = np.random.default_rng(0).exponential(size=(nodes, 3)) ** 8
    tuned = AdmmTuning(0.99, rho=30.0, relax=1.9)
    consensus = consensus_on(graph_of(topology, nodes), start, tuned, 5000)
    consensus.agree(1)
    held = InformationPair(*consensus._kernel.recompute_state(), ScalarLayout())
    for column in range(3):
        drift = sum(map(Fraction, held.values[:, column])) - sum(map(Fraction, start[:, column]))
        assert 0 < abs(drift) <= held.rounding[:, column].sum() < 1e-12 * start[:, column].sum()


def test_rounds_allocate_no_arrays():
    graph, tuned = graph_of("geometric", 20_000), AdmmTuning(0.9, rho=1.0, relax=1.5)
    consensus = consensus_on(graph, np.ones((graph.size, 3)), tuned, 100)
    consensus._kernel.run(1)
    tracemalloc.start()
    consensus._kernel.run(3)
    consensus._kernel.run(3, flooding=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * graph.size  # less than one number a node; NumPy has small buffers of its own


def enclosed(values, rounding=0.0):
    values = np.array(values, dtype=float)
    with np.errstate(all="ignore"):
        extremes = ScalarLayout().extremes(values, np.full_like(values, rounding))
    return ScalarLayout().enclose(extremes.max(axis=0))


def test_an_enclosure_by_hand():
    enclosure = enclosed([[1, 2, -1], [2, 16, 14]])  # the ratios are 2 - 1j and 8 + 7j
    assert enclosure.centre == pytest.approx(5 + 3j)
    assert enclosure.radius == pytest.approx(5)
    assert enclosure.error_bound(np.array([[5 + 3j], [2 - 1j]]))[:, 0] == pytest.approx([5, 10])
    assert enclosure.precision(std=0.5) == pytest.approx(5 / (abs(5 + 3j) - 5))
    assert enclosure.precision(std=2) == pytest.approx(2.5)


def test_an_enclosure_makes_room_for_rounding():
    assert enclosed([[1, 2, 0]], rounding=0.1).corner.real >= 2.1 / 0.9 - 2 - 1e-15


@pytest.mark.parametrize("information", [0, -1, 1e-20, np.nan])
def test_no_enclosure_unless_every_information_is_surely_positive(information):
    assert enclosed([[1, 1, 1], [information, 0, 0]], rounding=1e-18) is None


def test_a_node_that_has_heard_nothing_has_no_estimate():
    result = run(Scenario(topology="star", max_rounds=1))
    assert np.isnan(result.estimates).sum() == 14  # the hub, and the leaf that keeps its reading
    assert (result.error_bound, result.max_deviation) == (None, None)
    assert result.estimate == pytest.approx(np.nanmean(result.estimates))


@pytest.mark.slow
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


def start_of(arrays):
    return oracle.local_terms(arrays, oracle.kept_links(arrays), arrays["gains"])


@pytest.mark.parametrize("consensus", ["metropolis", "chebyshev"])
@pytest.mark.parametrize("topology", ["geometric", "path", "star"])
def test_the_iterates_are_the_textbooks(consensus, topology):
    result = run(Scenario(topology=topology, consensus=consensus, tol=0, max_rounds=25))
    arrays, tuned = result.arrays(), result.tuning
    mixing, expected = networks.metropolis_matrix(arrays), [start_of(arrays)]
    for _ in range(tuned.get("plain_rounds", 25)):
        expected.append(mixing @ expected[-1])
    if tuned:
        spectrum = 1 - np.linalg.eigvalsh(mixing)
        assert (tuned["low"], tuned["high"]) == pytest.approx(spectrum[[-2, 0]], rel=2e-3)
        iterates = networks.chebyshev_iterates(mixing, expected[-1], tuned["low"], tuned["high"])
        expected.extend(islice(iterates, 25))
    information, state = np.array(expected[1:26]).transpose(2, 0, 1)
    np.testing.assert_allclose(result.history_information, information.real, atol=1e-12)
    np.testing.assert_allclose(result.estimates, state[-1] / information[-1], rtol=1e-9)


def assert_few_rounds(graph, monkeypatch):
    diameter, snapshots = nx.diameter(graph), []
    extremes = ScalarLayout.extremes
    monkeypatch.setattr(ScalarLayout, "extremes", lambda *a: snapshots.append(1) or extremes(*a))
    for seed, (consensus, factor) in enumerate(2 * [("admm", 1.5), ("chebyshev", 1.2)]):
        result = run(Scenario.from_graph(graph, consensus=consensus, seed=seed))
        arrays = result.arrays()
        oracle.assert_proved(arrays, result.to_dict())
        assert (
            result.rounds
            <= factor * networks.oracle_rounds(arrays, start_of(arrays)) + 2 * diameter
        )
    assert 0 < len(snapshots) <= 4 * 4


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("name", networks.DRAWN)
def test_rounds_against_chebyshev_told_when_to_stop(name, monkeypatch):
    assert_few_rounds(networks.DRAWN[name](), monkeypatch)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", networks.REAL)
def test_rounds_on_real_networks(name, shared_data, monkeypatch):
    assert_few_rounds(networks.REAL[name](shared_data), monkeypatch)


@pytest.mark.parametrize("consensus", ["admm", "chebyshev"])
@pytest.mark.parametrize(("low", "high"), [(1, 0.6), (1, 0.9), (10, 1), (0.001, 1), (1e-12, 1)])
def test_a_poor_spectrum_costs_only_rounds(consensus, low, high, monkeypatch):
    exact = spectra.laplacian_spectrum
    monkeypatch.setattr(
        spectra, "laplacian_spectrum", lambda *a: np.multiply(exact(*a), (low, high))
    )
    result = run(Scenario(nodes=60, radius=0.25, consensus=consensus, max_rounds=20_000))
    if result.status == "converged" or low > 1e-6:
        oracle.assert_proved(result.arrays(), result.to_dict())
    else:  # too slow to wait for, but what is proved must hold
        assert result.error_bound < 1
        oracle.assert_bound_holds(result, 20_000)


@pytest.mark.slow
@pytest.mark.parametrize("consensus", ["admm", "chebyshev"])
def test_rounding_at_a_hub_does_not_keep_the_box_wide(consensus):
    result = run(Scenario(topology="star", nodes=3000, theta=0, consensus=consensus))
    assert result.status == "converged"
    assert result.max_deviation <= result.error_bound


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("graph", "settings"),
    [
        (nx.lollipop_graph(100, 500), {}),
        (nx.barabasi_albert_graph(3000, 1, 1), {"constraint": "selection", "active": 1}),
    ],
    ids=["long heavy traffic", "all information at one node"],
)
def test_rounding_does_not_build_up(graph, settings):
    result = run(Scenario.from_graph(graph, max_rounds=6000, **settings))
    assert result.status == "converged"
    assert result.max_deviation <= result.error_bound


def test_only_admm_takes_a_penalty():
    with pytest.raises(InputError, match="rho does not apply to consensus='chebyshev'"):
        Scenario(consensus="chebyshev", rho=1)
