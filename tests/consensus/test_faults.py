"""Consensus on a network that loses messages, links and nodes."""

import csv
import statistics
from fractions import Fraction

import mishaps
import networkx as nx
import numpy as np
import oracle
import pytest
from launching import as_flags, stored
from mishaps import QUARTER, honest

from wsn_mpi import InputError, Scenario, run
from wsn_mpi.consensus.faults.injector import NEVER, FaultInjector, Faults
from wsn_mpi.consensus.faults.quantiser import Quantiser
from wsn_mpi.consensus.methods.edge_admm import EdgeAdmm
from wsn_mpi.model.graph import Graph
from wsn_mpi.simulation import coordinator, estimation, fault_plan
from wsn_mpi.transport.halo import HaloExchange
from wsn_mpi.transport.partition import Partition


@pytest.mark.slow(keep=12)
@pytest.mark.parametrize("seed", range(20, 80))
def test_mixed_faults_never_give_a_false_claim(seed):
    assert mishaps.trial(seed) != "never proved"


def arrivals(rounds=4000, **given):
    """For each round and each link of a ring, the round in which what arrives was sent, or 0."""
    nodes = np.arange(10)
    subdomain = Partition.cut(Graph.from_pairs(10, nodes, np.roll(nodes, 1)), 1).subdomain(0)
    loss, never = np.full(20, given.pop("loss", 0.0)), np.full(20, NEVER)
    settings = {"burst": None, "wake": 1, "delay": 0, "noise": 0} | given
    faults = Faults(0, loss, crash=never[:10], cut=never, last_event=0, **settings)
    injector, seen = FaultInjector(subdomain, faults, slice(1, 2), 0), []
    for _ in range(rounds):
        sent = injector.next_round()[subdomain.src_row] * injector.round
        seen.append(injector.deliver(np.column_stack([sent, np.zeros(20)])))
    return np.array(seen).transpose(2, 0, 1)


@pytest.mark.parametrize(("burst", "length"), [(None, 1 / 0.7), (5, 5)])
def test_losses_have_the_rate_and_the_runs_asked_for(burst, length):
    is_lost = arrivals(loss=0.3, burst=burst)[0] == 0
    assert is_lost.mean() == pytest.approx(0.3, abs=0.015)
    assert is_lost.sum() / (is_lost[1:] & ~is_lost[:-1]).sum() == pytest.approx(length, rel=0.04)


def test_sleep_delay_and_noise_are_as_asked_for():
    assert (arrivals(wake=0.6)[0] > 0).mean() == pytest.approx(0.36, abs=0.015)
    assert arrivals(noise=4)[1].var() == pytest.approx(4, rel=0.03)
    sent = arrivals(delay=3)[0]
    ages = (np.arange(1, 4001)[:, None] - sent)[sent > 0]
    assert np.bincount(ages.astype(int)) / sent.size == pytest.approx(
        0.25 * 0.75 ** np.arange(4), abs=0.01
    )


@pytest.mark.parametrize(
    "settings", [{"loss": 0.7}, {"loss": 0.4, "burst": 4}, {"loss": 0.2, "wake": 0.5}]
)
def test_a_silence_is_as_rare_as_the_nodes_are_told(monkeypatch, settings):
    monkeypatch.setattr(fault_plan, "_FALSE_ALARM", 1e-2)
    monkeypatch.setattr(fault_plan, "_LEAST_SILENCE", 0)
    given = coordinator.Coordinator(Scenario(**settings), 1).rank_inputs()[0]
    windows = np.lib.stride_tricks.sliding_window_view(
        arrivals(**settings)[0] == 0, int(given.consensus.links.failure_timeout[0]), axis=0
    )
    assert 1e-3 < windows.all(axis=-1).mean() < 1.2e-2


def test_30_percent_loss_takes_under_five_times_the_rounds():
    ratios = [honest(loss=0.3, seed=s).rounds / run(Scenario(seed=s)).rounds for s in range(9)]
    assert statistics.median(ratios) <= 5


def test_the_bound_holds_in_exact_arithmetic_at_the_level_of_rounding():
    for method in ("admm", "push-sum"):
        result = run(Scenario(nodes=8, loss=0.3, tol=0, max_rounds=1000, consensus=method))
        assert result.error_bound < 1e-11 * abs(result.estimate)
        for estimate in result.estimates:
            distance = oracle.squared_distance_from_exact_ml(result.arrays(), estimate)
            assert distance <= Fraction(result.error_bound) ** 2


@pytest.mark.parametrize("fusion", ["select", "direct"])
@pytest.mark.parametrize("loss", [0, 0.3])
def test_survivors_find_the_estimate_of_what_they_hold(fusion, loss):
    result = honest(crash=QUARTER, loss=loss, fusion=fusion)
    assert (result.status, np.flatnonzero(~result.alive).tolist()) == ("converged", [0, 5, 9, 14])
    assert np.isnan(result.estimates[~result.alive]).all()
    assert result.variance > run(Scenario(fusion=fusion)).variance


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 2])
def test_a_crash_in_any_round_of_a_proof(delay):
    for when in range(1, 90):
        result = honest(
            topology="ring", nodes=6, fusion="direct", crash=[f"2@{when}"], delay=delay, tol=1e-3
        )
        assert result.status == "converged"


def test_a_cut_that_lengthens_the_diameter_is_no_way_round_the_proof():
    """Any enclosure passes this tolerance, but only a whole flood gives all the same one."""
    for seed in range(10):
        result = honest(
            topology="ring", nodes=30, fusion="direct", cut=["3,4@1"], tol=1e3, seed=seed, loss=0.2
        )
        assert (result.status, len(set(result.estimates))) == ("converged", 1)


def test_a_live_neighbour_that_was_given_up_is_taken_back(monkeypatch):
    trust, receive = [], EdgeAdmm.receive
    monkeypatch.setattr(
        EdgeAdmm, "receive", lambda *given: trust.append(given[3]) or receive(*given)
    )
    assert honest(loss=0.5, patience=12).status == "converged"
    assert (np.diff(np.array(trust, int), axis=0) == 1).any()


def test_nodes_that_wrongly_took_each_other_for_dead_come_together_again(monkeypatch):
    deliver = FaultInjector.deliver

    def with_an_outage(injector, sent):
        rows = deliver(injector, sent)
        rows[(injector._subdomain.src == 2) | (injector._subdomain.dst == 2), 0] *= (
            not 5 < injector.round < 30
        )
        return rows

    monkeypatch.setattr(FaultInjector, "deliver", with_an_outage)
    assert honest(topology="ring", nodes=7, fusion="direct", crash=["5@100"]).status == "converged"


def test_a_split_network_reports_each_part(cli, tmp_path):
    settings = {"topology": "ring", "nodes": 9, "cut": ["0,1@4"], "crash": ["4@9"], "loss": 0.2}
    done = cli(*as_flags(settings), "--out", "out")
    arrays, report = stored(tmp_path / "out")
    mishaps.assert_honest(arrays, report, settings)
    assert (done.code, [part["nodes"] for part in report["parts"]]) == (3, [5, 3])
    assert all(part["error_bound"] < 1e-8 for part in report["parts"])
    assert ("PARTITIONED" in done.stdout, "from 3 nodes (1, 2, 3)" in done.stdout) == (True, True)
    with (tmp_path / "out" / "nodes.csv").open() as stream:
        assert [int(row["part"]) for row in csv.DictReader(stream)] == [0, 1, 1, 1, -1, 0, 0, 0, 0]
    assert cli("--config", "out/result.json", "--json").json()["parts"] == report["parts"]


def test_parts_that_hold_nothing_say_so_and_end():
    result = honest(topology="star", crash=["0@5"])
    assert [part["estimate"] is None for part in result.parts] == [False] + [True] * 14
    assert result.rounds < 100


def test_every_batch_of_a_series_is_about_the_survivors(monkeypatch, write):
    monkeypatch.setattr(estimation, "MOST_EPOCHS_IN_BATCH", 2)
    log = write("t,a,b,c\n0,1,2,90\n1,,,90\n2,3,,90\n3,4,6,\n4,5,9,90\n")
    result = run(
        Scenario(
            readings=log,
            sensor_noise=1,
            topology="ring",
            fusion="direct",
            crash="c@9",
            loss=0.2,
            bits=8,
        )
    )
    np.testing.assert_allclose(result.epoch_estimates, [1.5, np.nan, 3, 5, 7], rtol=1e-9)
    assert result.epoch_sensors.tolist() == [2, 0, 1, 2, 2]


@pytest.mark.parametrize(
    "settings", [{}, {"consensus": "chebyshev"}, {"topology": "ring"}, {"loss": 0.3}]
)
def test_8_bits_reach_the_tolerance_in_fewer_bytes(settings):
    coded, whole = (honest(tol=1e-6, bits=bits, **settings) for bits in (8, None))
    assert (coded.status, coded.bytes < whole.bytes) == ("converged", True)
    assert honest(tol=1e-11, bits=8, **settings).status == "converged"


def test_the_bytes_are_those_that_the_exchange_carries(monkeypatch):
    carried = []
    monkeypatch.setattr(
        HaloExchange,
        "update",
        lambda self, n=1: carried.append(sum(t.shape[1] for t in self.tables[:n])),
    )
    result = run(Scenario(epochs=2))
    assert result.bytes == 8 * 2 * result.edges * sum(carried[-result.rounds :])


@pytest.mark.parametrize("bits", [2, 3, 8, 32])
def test_a_code_fits_its_bits_and_at_least_halves_the_difference(bits):
    random, quantiser = np.random.default_rng(0), Quantiser(bits, 5, (0, 1))
    values = random.normal(size=(1000, 5)) * 10.0 ** random.integers(-200, 200, (1000, 1))
    code = quantiser.encode(values)
    assert len(np.unique(code[:, :5])) < 2**bits
    assert (code == code.round()).all()
    error = abs(values - quantiser.decode(code))[:, 1:].max(axis=1)
    assert (error <= abs(values[:, 1:]).max(axis=1) * min(0.5, 2.0 ** (2 - bits))).all()


def test_too_few_bits_are_told_as_divergence():
    result = honest(topology="path", nodes=60, consensus="chebyshev", bits=2, max_rounds=4000)
    assert (result.status, "too coarse" in result.notes[0]) == ("diverged", True)


def test_noise_sets_a_floor_that_is_never_called_converged():
    short, long = (honest(message_noise=1e-4, max_rounds=rounds) for rounds in (60, 3000))
    assert (long.status, "raise --tol" in long.notes[0]) == ("max_rounds", True)
    assert long.max_deviation < short.max_deviation / 2
    assert honest(message_noise=1e-4, tol=0.02).status == "converged"


@pytest.mark.parametrize("fusion", ["direct", "select", "lossless"])
def test_push_sum_uses_one_way_links(fusion):
    """Only 0 and 1 hear each other, and 5 hears but is not heard."""
    graph = nx.DiGraph([(0, 1), (1, 0), (1, 2), (2, 3), (3, 4), (4, 0), (4, 5)])
    with pytest.raises(InputError, match="5 cannot reach the other 5 nodes"):
        run(Scenario.from_graph(graph, consensus="push-sum"))
    result = run(
        Scenario.from_graph(
            graph, consensus="push-sum", fusion=fusion, loss=0.3, largest_component=True
        )
    )
    assert (result.nodes, result.edges, len(result.one_way_links), result.diameter_bound) == (
        5,
        1,
        4,
        4,
    )
    assert result.messages == 6 * result.rounds
    oracle.assert_proved(result.arrays(), result.to_dict(), fusion=fusion)


def test_measured_loss_is_by_direction(write):
    result = run(Scenario(links=write("a,b,1\nb,a,0.2\n"), loss="measured", tol=0, max_rounds=3000))
    assert result.messages_lost / 3000 == pytest.approx(0.8, abs=0.03)
    given = coordinator.Coordinator(result.scenario, 2).rank_inputs()[0]
    assert given.consensus.faults.loss.tolist() == [0.8]  # into a


def test_faults_that_are_off_change_nothing():
    off = run(Scenario(loss=0, wake=1, delay=0, message_noise=0, crash=[])).to_dict()
    assert off | {"seconds": 0} == run(Scenario()).to_dict() | {"seconds": 0}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--loss 1", "a probability below 1"),
        ("--loss measured", "needs --links with a pdr column"),
        ("--burst 3", "give --loss too"),
        ("--loss 0.1 --consensus tree", "in its own round; use admm or push-sum"),
        ("--crash 1@2 --consensus push-sum", "cannot tolerate --crash, as it cannot take"),
        ("--bits 8 --message-noise 1", "leave one out"),
        ("--crash 3", "give NODE@ROUND, as in 3@20"),
        ("--crash 99@1", "has no node 99"),
        ("--cut 0,5@1 --topology ring", "no link; a neighbour of 0 is 1"),
        (
            "--crash 1@2 --fusion lossless",
            "cannot tolerate --crash; use --fusion select, strongest or",
        ),
        ("--cut 0,1@2 --topology path --fusion superposed", "a --cut that splits"),
        ("--nodes 2 --crash 0@1 --crash 1@5", "no node alive"),
        ("design --loss 0.1", "does not apply to design"),
    ],
)
def test_refusals(cli, options, cause):
    assert cause in cli(*options.split()).refusal()
