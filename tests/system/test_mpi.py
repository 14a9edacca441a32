"""Runs on real MPI ranks, under MPICH and Open MPI: their results, messages and imports."""

import json
from collections import Counter
from itertools import groupby

import numpy as np
import oracle
import psutil
import pytest
from launching import HUGE_PAGES, assert_as_in_one_process, lacking, launch, stored

from wsn_mpi import Scenario, run
from wsn_mpi.cli import _THREAD_VARIABLES


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("ranks", "settings"),
    [
        (16, {}),
        (16, {"theta": 0, "seed": 1}),
        (16, {"theta": 3 - 4j, "topology": "small-world", "optimizer": "power", "seed": 2}),
        (3, {"nodes": 16}),
        (3, {"nodes": 601, "link_noise": 0.1, "seed": 3}),
        (16, {"fusion": "lossless", "channel_model": "path-loss"}),
        (16, {"fusion": "superposed", "constraint": "phase", "channel_model": "rician"}),
        (16, {"consensus": "chebyshev", "topology": "path"}),
        (9, {"consensus": "metropolis", "nodes": 10}),
        (16, {"fusion": "direct", "consensus": "chebyshev", "epochs": 1100}),
        (3, {"nodes": 150, "topology": "star", "consensus": "metropolis", "epochs": 2}),
        (3, {"fusion": "lossless", "nodes": 31, "self_gain": 0.5}),
        (3, {"fusion": "superposed", "nodes": 16, "self_gain": 2, "peak": 1.1}),
        (3, {"nodes": 16, "self_gain": 2, "constraint": "selection", "active": 5}),
    ],
)
def test_ranks_prove_the_estimate_that_one_process_does(mpi, tmp_path, ranks, settings):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    done = mpi.run(ranks, "--json", "--out", tmp_path, *flags)
    assert done.code == 0, done
    arrays, report = stored(tmp_path)
    oracle.assert_proved(arrays, done.json(), fusion=settings.get("fusion", "select"))
    assert report["ranks"] == len(set(arrays["rank"])) == ranks
    assert report["settings"]["nodes"] == settings.get("nodes", ranks)

    alone = run(Scenario(**settings))
    assert (report["rounds"], report["messages"]) == (alone.rounds, alone.messages)
    assert arrays.keys() == alone.arrays().keys()
    for name, expected in alone.arrays().items():
        if name == "node_ids":
            assert arrays[name].tolist() == expected.tolist()
        elif name != "rank":
            np.testing.assert_allclose(arrays[name], expected, rtol=1e-10, atol=1e-20, err_msg=name)


@pytest.mark.slow
def test_ranks_follow_the_paper_round_by_round(mpich, tmp_path):
    flags = "--rho 0.7 --relax 1 --tol 0 --max-rounds 25"
    assert mpich.run(16, *flags.split(), "--out", tmp_path).code == 3
    oracle.assert_follows_paper(stored(tmp_path)[0], 0.7)


@pytest.mark.slow
def test_the_script_gives_each_rank_a_sensor(mpi):
    done = mpi.mpirun(5, mpi.prefix / "bin" / "wsn-mpi")
    assert (done.code, done.stderr) == (0, "")
    assert done.stdout.count("5 sensors") == done.stdout.count("on 5 ranks") == 1


@pytest.mark.slow
def test_only_rank_0_prints_the_version(mpi):
    done = mpi.run(3, "--version")
    assert (done.code, done.stdout.count("wsn-mpi")) == (0, 1)


def test_only_rank_0_designs(mpi, tmp_path):
    done = mpi.run(3, "design", "--antennas", 2, "--json", "--out", tmp_path)
    assert (done.code, done.stderr, done.json()["antennas"]) == (0, "", 2)


@pytest.mark.slow
def test_intel_lab_on_a_rank_a_sensor(mpich, shared_data, tmp_path):
    links = shared_data / "intel_lab" / "connectivity.txt"
    done = mpich.run(53, "--links", links, "--largest-component", "--out", tmp_path, limit=400)
    arrays, report = stored(tmp_path)
    assert (done.code, report["nodes"], report["edges"], report["ranks"]) == (0, 53, 401, 53)
    oracle.assert_proved(arrays, report)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "network"),
    [
        (16, {}),
        (5, {"topology": "ring", "nodes": 13, "fusion": "lossless", "self_gain": 1}),
        (4, {"topology": "ring", "fusion": "superposed"}),
    ],
)
def test_rounds_add_messages_to_neighbours_and_nothing_else(mpi, ranks, network):
    short, long = (
        mpi.script(ranks, "spy.py", json.dumps(network | {"tol": 0, "max_rounds": rounds})).json()
        for rounds in (10, 60)
    )
    for rank in range(ranks):
        neighbours = {dst for src, dst in long["links"] if src == rank} - {rank}
        few, many = (Counter(map(tuple, record["calls"][rank])) for record in (short, long))
        assert len(neighbours) < ranks - 1
        assert few["Igatherv", None] == 2  # the spy does see collectives
        assert {peer for _, peer in many} == neighbours | {None}
        assert many - few == {(way, peer): 50 for way in ("Send", "Recv") for peer in neighbours}

        names = (
            "exchange" if name.startswith(("Send", "Recv")) else name
            for name, _ in long["calls"][rank]
        )
        steps = [name for name, _ in groupby(names)]
        assert steps[-5:] == ["Ibcast", "exchange", "Igather", "Igatherv", "Free"]
    if ranks == 16:  # the reported count leaves out the four exchanges before consensus
        sent = sum(name == "Send" for calls in long["calls"] for name, _ in calls)
        assert long["messages"] == sent - 4 * len(long["links"])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--nodes 3", "4 ranks but only 3 sensors"),
        ("--bogus", "unknown option --bogus"),
        ("--config bad.toml", "unknown key 'colour'"),
        ("--sensor-noise -1", "give a positive variance"),
        ("--links absent.csv", "absent.csv does not exist"),
        ("--links apart.csv", "is disconnected"),
        ("--links silent.csv", "every channel to a keeper is 0"),
        ("--target-variance 1e-3", "cannot be reached"),
    ],
)
def test_bad_input_is_reported_once(mpi, write, tmp_path, options, cause):
    write("colour = 1", "bad.toml")
    write("a,b\nc,d\n", "apart.csv")
    write("a,b,0,0\nb,c,0,0\nc,d,0,0\n", "silent.csv")
    assert cause in mpi.run(4, *options.split(), cwd=tmp_path, limit=60).refusal()


@pytest.mark.slow
def test_run_on_a_callers_communicators(mpi):
    seen = mpi.script(4, "library.py").json()
    estimate = pytest.approx(run(Scenario(nodes=7)).to_dict()["estimate"], rel=1e-10)
    assert all("4 ranks but only 2 sensors" in each["error"] for each in seen)
    assert [each["whole"] for each in seen] == [estimate, None, None, None]
    assert [each["split"] for each in seen] == [[3, estimate], None, None, [1, estimate]]
    assert {each["own message"] for each in seen} == {"mine"}


WHOLE = [[True] * 5, [True] * 2, [True] * 2]


@pytest.mark.slow
def test_messages_past_the_limit_of_one_call_go_in_pieces(any_mpi):
    assert any_mpi.script(3, "long_messages.py", 100_000, 30_000).json() == WHOLE


@pytest.mark.slow
def test_messages_above_2_gib_under_an_mpi_with_32_bit_counts(openmpi4):
    if psutil.virtual_memory().available < 15 * 2**30:
        lacking("needs 15 GiB of free memory")
    done = openmpi4.script(2, "long_messages.py", 2**31 + 1000, limit=600, env=HUGE_PAGES)
    assert (done.code, done.stdout and done.json()) == (0, [[True] * 4, [True] * 2]), done


@pytest.mark.slow
def test_the_default_run_under_open_mpi_4(openmpi4, tmp_path):
    assert openmpi4.run(16, "--out", tmp_path).code == 0
    assert assert_as_in_one_process(tmp_path)["ranks"] == 16


@pytest.mark.slow
def test_ranks_end_together_where_the_bound_stalls_and_rank_0_warns(any_mpi):
    settings = {"nodes": 9, "theta": 1e12, "sensor_noise": 1e-8, "link_noise": 1e-8, "loss": 0.2}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    done, alone = any_mpi.run(3, "--json", *flags), run(Scenario(**settings))
    assert (done.code, done.json()["rounds"]) == (0, alone.rounds)
    assert done.stderr == f"wsn-mpi: warning: {alone.warnings[0]}\n"


def test_sensor_ranks_load_numpy_on_one_thread_and_nothing_heavier(mpich, monkeypatch):
    for name in _THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    first, *others = mpich.script(3, "imports.py", "--nodes", 500).json()
    assert "scipy" in first["loaded"]
    bare = launch(mpich.python, "-c", "import sys, numpy; print(*sys.modules)").stdout.split()
    slow = {"scipy", "networkx", "pathlib"} - {*bare}  # an older NumPy loads pathlib itself
    assert [(slow & set(e["loaded"]), e["threads"]) for e in others] == [(set(), "1")] * 2
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert {each["threads"] for each in mpich.script(2, "imports.py").json()} == {None}
