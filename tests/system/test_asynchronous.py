"""`--asynchronous` on real ranks, some of which are held up."""

import re

import networkx as nx
import numpy as np
import oracle
import pytest
from killing import ROUND, assert_call_is_right, calls_by_rank, planted
from launching import as_flags, stored

import wsn_mpi


def dozing(ranks, seconds=0.005):
    return planted(*([rank, ROUND, 0, seconds, "doze"] for rank in range(ranks)))


def saved(mpi, ranks, folder, env, code=0, **settings):
    done = mpi.run(ranks, "--asynchronous", *as_flags(settings), "--out", folder, env=env)
    assert done.code == code, done
    return stored(folder)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("ranks", "settings"),
    [
        (4, {"nodes": 30}),
        (16, {}),
        (5, {"nodes": 20, "fusion": "lossless", "loss": 0.3, "wake": 0.7, "delay": 2}),
        (3, {"nodes": 9, "fusion": "superposed", "topology": "path", "epochs": 3, "fading": 0.9}),
    ],
)
def test_all_nodes_leave_with_one_estimate_within_its_bound(mpi, tmp_path, ranks, settings):
    arrays, report = saved(mpi, ranks, tmp_path, dozing(ranks), **settings)
    oracle.assert_proved(arrays, report, fusion=settings.get("fusion", "select"))
    assert len(set(arrays["estimates"].tolist())) == 1
    assert arrays["history_estimates"].shape == (len(arrays["history_rounds"]), report["nodes"])
    assert arrays["history_bytes"][-1] == report["bytes"]


@pytest.mark.slow
def test_so_they_do_with_compiled_rounds(mpich, tmp_path):
    env = dozing(3) | {"WSN_MPI_KERNEL": "compiled"}
    oracle.assert_proved(*saved(mpich, 3, tmp_path, env, nodes=200))


@pytest.mark.slow
def test_a_robust_field_is_that_of_a_lockstep_run(mpich, tmp_path):
    settings = {"nodes": 25, "field": "plane", "robust": True, "epochs": 2}
    arrays, _ = saved(mpich, 3, tmp_path, dozing(3, 0.001), **settings)
    expected = wsn_mpi.run(wsn_mpi.Scenario(**settings))
    distance = abs(arrays["coefficients"] - expected.coefficients)
    assert (distance < 0.05 * np.sqrt(expected.covariance.diagonal())).all()


@pytest.mark.slow
def test_the_rounds_of_the_slowest_rank_count_for_max_rounds(mpich, tmp_path):
    """The fast ranks run far more than 300 rounds while one pauses, and must not give up."""
    env = planted([3, ROUND, 2, 3, "sleep"])
    arrays, report = saved(mpich, 4, tmp_path / "long", env, topology="ring", max_rounds=300)
    oracle.assert_proved(arrays, report)
    assert report["rounds"] > 300
    arrays, report = saved(mpich, 4, tmp_path / "short", env, 3, tol=0, max_rounds=30)
    assert abs(arrays["estimates"] - oracle.ml(arrays)[0]).max() <= report["error_bound"] + 1e-14


def test_queues_stay_short_and_end_empty(mpi, tmp_path):
    found = mpi.script(4, "slow_peer.py", tmp_path).json()
    assert 1 < min(found["messages"]) <= max(found["messages"]) <= 17 < min(found["latest"])
    assert found["in_flight"] == [False] * 4


@pytest.mark.slow
def test_a_stopped_rank_is_named(mpi):
    env = planted([2, ROUND, 5, 0, "stop"])
    done = mpi.run(4, "--asynchronous", "--timeout", 15, env=env)
    assert (done.code != 0, done.stdout) == (True, "")
    assert set(re.findall(r"error: rank (\d) on \S+ went silent", done.stderr)) == {"2"}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(("generator", "ranks"), [("cycle_graph", 4), ("wheel_graph", 9)])
def test_the_calls_of_a_node(mpi, tmp_path, generator, ranks):
    arguments = tmp_path, generator, 8, '{"asynchronous": true}'
    done = mpi.script(ranks, "real_faults.py", *arguments, env=dozing(ranks))
    assert (done.code, done.stderr) == (0, ""), done
    by_rank = calls_by_rank(tmp_path)
    assert [len(found) for found in by_rank.values()] == [8] * ranks
    for call in range(8):
        assert assert_call_is_right(getattr(nx, generator)(ranks), by_rank, call) == ()
