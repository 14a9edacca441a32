"""The fusion schemes and self links, in one process."""

import json

import networkx as nx
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.fusion import SCHEMES
from wsn_mpi.fusion.scheme import Scheme
from wsn_mpi.model.topologies import TOPOLOGIES

GOALS = [
    {},
    {"peak": 1.1},
    {"constraint": "phase"},
    {"constraint": "quantized"},
    {"constraint": "selection", "active": 2},
]


@pytest.mark.parametrize("fusion", SCHEMES)
@settings(max_examples=40)
@given(
    topology=st.sampled_from(list(TOPOLOGIES)),
    nodes=st.integers(2, 14),
    theta=st.sampled_from([10, 0, 3 - 4j]),
    link_noise=st.sampled_from([0.1, 1, 1e4]),
    self_gain=st.sampled_from([0, 0.3, 3]),
    seed=st.integers(0, 10**6),
    goal=st.sampled_from(GOALS),
)
def test_each_scheme_gives_the_dense_estimate_of_its_model(fusion, goal, **settings):
    result = run(Scenario(fusion=fusion, **goal, **settings))
    arrays = result.arrays()
    oracle.assert_proved(arrays, result.to_dict(), fusion=fusion)
    unit = oracle.ml(arrays, np.ones(result.nodes), fusion)[1]
    assert result.variance_unit_gains == pytest.approx(unit, rel=1e-11)
    assert result.messages == result.rounds * 2 * result.edges
    if fusion in ("select", "lossless"):
        distance = oracle.squared_distance_from_exact_ml(arrays, result.estimate)
        assert distance <= result.error_bound**2


@pytest.mark.slow
def test_superposed_on_a_network_that_stays_sparse():
    result = run(Scenario(fusion="superposed", nodes=150))
    oracle.assert_proved(result.arrays(), result.to_dict(), fusion="superposed")
    assert result.variance_bound <= result.variance <= 1.02 * result.variance_bound


@pytest.mark.slow
def test_superposed_nodes_hear_one_sum_with_one_noise():
    result = run(Scenario(fusion="superposed", nodes=2000, link_noise=0.25, optimizer="none"))
    noise = result.received.copy()
    np.subtract.at(noise, result.link_dst, result.link_channel * result.readings[result.link_src])
    assert np.mean(abs(noise) ** 2) == pytest.approx(0.25, rel=0.08)


@pytest.mark.parametrize("optimizer", ["cyclic", "power", "waterfill"])
def test_worked_example_with_every_copy(shared_data, optimizer):
    folder = shared_data / "worked"
    expected = json.loads((folder / "expected.json").read_text())["lossless"]
    files = {"links": folder / "links.csv", "sensors": folder / "sensors.csv"}
    result = run(Scenario(fusion="lossless", optimizer=optimizer, **files))
    powers = dict(zip(result.node_ids.tolist(), abs(result.gains) ** 2, strict=True))
    assert powers == pytest.approx(expected["optimal_power"], abs=1e-6)
    for key in ("variance", "variance_unit_gains"):
        assert getattr(result, key) == pytest.approx(expected[key], abs=1e-12)


@pytest.mark.parametrize("goal", [*GOALS, {"energy": 3}])
def test_the_comparison_with_lossless_is_what_it_reaches(goal):
    reached = run(Scenario(fusion="lossless", **goal)).variance
    assert run(Scenario(**goal)).variance_lossless == pytest.approx(reached, rel=1e-6)


def test_a_self_link_carries_a_reading_but_no_consensus():
    plain, looped = run(Scenario()), run(Scenario(self_gain=1.5))
    is_self = looped.link_src == looped.link_dst
    assert looped.link_channel[is_self].tolist() == [1.5] * 16
    assert looped.link_channel[~is_self].tolist() == plain.link_channel.tolist()
    assert (looped.edges, looped.tuning) == (plain.edges, plain.tuning)
    assert looped.keeper.tolist() == oracle.keepers(looped.arrays()).tolist()
    assert (looped.keeper == np.arange(16)).any()


@pytest.mark.parametrize("fusion", ["select", "lossless", "superposed"])
def test_a_sensor_that_nobody_hears_is_noted(fusion):
    graph = nx.complete_graph(3, nx.DiGraph)
    nx.set_edge_attributes(
        graph, {edge: edge[0] * (1 + edge[1]) for edge in graph.edges}, "channel"
    )
    result = run(Scenario.from_graph(graph, fusion=fusion))
    oracle.assert_proved(result.arrays(), result.to_dict(), fusion=fusion)
    assert result.notes == ("nobody hears 1 sensor, whose readings go unused",)


def test_direct_reaches_the_floor_and_says_what_it_ignores():
    result = run(Scenario(fusion="direct", constraint="phase"))
    assert result.variance == pytest.approx(result.variance_floor, rel=1e-15)
    assert "ignores --constraint; --fusion superposed" in result.notes[0]
    assert not run(Scenario(fusion="direct")).notes
    with pytest.raises(InputError, match="cannot be reached: the floor is"):
        run(Scenario(fusion="direct", target_variance=0.9 * result.variance))


@pytest.mark.parametrize("constraint", ["phase", "quantized"])
def test_phases_matter_only_where_signals_add(constraint):
    for fusion in ("select", "lossless"):
        result = run(Scenario(fusion=fusion, constraint=constraint))
        assert result.variance == pytest.approx(result.variance_unit_gains)
        assert (
            "they matter only where signals add up, as under --fusion superposed" in result.notes[0]
        )
    result = run(Scenario(fusion="superposed", constraint=constraint))
    assert (result.variance < 0.9 * result.variance_unit_gains, result.notes) == (True, ())


def test_a_new_scheme_that_loses_track_of_its_readings_is_refused_or_warned_of(monkeypatch):
    class AllCopies(Scheme):
        """Like lossless, but it says nothing about crashes."""

        def __init__(self, radio):
            super().__init__(radio)
            self.fuse = SCHEMES["lossless"](radio).fuse

        fuse, model = None, staticmethod(SCHEMES["lossless"].model)
        observations = staticmethod(SCHEMES["lossless"].observations)

    monkeypatch.setitem(SCHEMES, "mine", AllCopies)
    result = run(Scenario(fusion="mine"))
    assert (result.estimate, result.warnings) == (run(Scenario(fusion="lossless")).estimate, [])
    with pytest.raises(InputError, match="fusion='mine' assume every node"):
        run(Scenario(fusion="mine", crash="3@5"))
    AllCopies.needs_every_node = False
    (warning,) = run(Scenario(fusion="mine", crash="3@5")).warnings
    assert "from the central one" in warning
