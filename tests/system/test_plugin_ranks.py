"""The baselines and users' plug-ins on real MPI ranks."""

import numpy as np
import pytest
from launching import ROOT, as_flags, stored, timeless_trials

import wsn_mpi

HEAVY_BALL = f"{ROOT}/examples/heavy_ball.py:HeavyBall"
RANDOM = """\
import wsn_mpi

class PushSum(wsn_mpi.Algorithm):
    def send(self, round):
        self.value /= 2
        return {self.node.rng.choice(self.node.neighbours): self.value}
    def receive(self, round, messages):
        self.value += sum(messages.values())
        if self.node.id == 5 and self.node.seed == 7:
            raise KeyError("the user's own")
    def state(self):
        return self.value
"""
TUNED = """\
import wsn_mpi

class Steps(dict):
    pass

class Tuned(wsn_mpi.Algorithm):
    @classmethod
    def setup(cls, graph, fails=False):
        print("setting up", flush=True)
        assert not fails, "the user's own"
        return {"steps": Steps(graph.degree), "step_of": lambda degree: 1 / (1 + max(degree))}
    def __init__(self, node, value, steps, step_of):
        self.value, self.step = value, step_of(steps.values())
    def send(self, round):
        return self.value
    def receive(self, round, messages):
        self.value += self.step * sum(x - self.value for x in messages.values())
    def state(self):
        return self.value
"""
FAULTS = {"loss": 0.1, "wake": 0.9, "delay": 2, "crash": "3@9", "message_noise": 1e-9}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "settings",
    [
        {"consensus": None},
        {"consensus": None, "max_rounds": 60, **FAULTS},
        {"consensus": HEAVY_BALL, "epochs": 3, "param": "momentum=0.5", "bits": 30, "tol": 1e-6},
        {"consensus": "tree", "epochs": 3, "nodes": 40},
        {"consensus": "gossip", "epochs": 2},
    ],
)
def test_one_seed_gives_one_result_on_one_and_three_ranks(mpi, write, tmp_path, settings):
    settings = {"nodes": 10} | settings
    settings["consensus"] = settings["consensus"] or f"{write(RANDOM, 'mine.py')}:PushSum"
    done = mpi.run(3, *as_flags(settings), "--out", tmp_path / "out")
    alone = wsn_mpi.run(wsn_mpi.Scenario(**settings))
    assert done.code == (3 if "loss" in settings else 0), done
    arrays, report = stored(tmp_path / "out")
    for key in ("status", "rounds", "messages", "bytes", "messages_lost", "error_bound"):
        assert report[key] == getattr(alone, key), key
    for name in ("estimates", "history_estimates", "history_bytes"):
        np.testing.assert_array_equal(arrays[name], getattr(alone, name), name)


@pytest.mark.slow
def test_setup_runs_on_rank_0_alone_and_may_return_its_own_objects(mpi, write):
    plugin = f"{write(TUNED, 'mine.py')}:Tuned"
    done = mpi.run(3, "--nodes", 10, "--consensus", plugin)
    rounds = wsn_mpi.run(wsn_mpi.Scenario(nodes=10, consensus=plugin)).rounds
    assert done.stdout.count("setting up") == 1
    assert f"converged in {rounds} rounds" in done.stdout
    failed = mpi.run(3, "--consensus", plugin, "--param", "fails=true")
    assert failed.code == 1
    assert "mine.py:Tuned, in setup()" in failed.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["tree", "gossip", HEAVY_BALL], ids=["tree", "gossip", "plug-in"]
)
def test_so_it_does_with_a_node_on_each_rank(mpich, method):
    report, alone = (
        mpich.run(16, "--consensus", method, "--json").json(),
        wsn_mpi.Scenario(consensus=method),
    )
    expected = wsn_mpi.run(alone)
    assert (report["rounds"], report["bytes"]) == (expected.rounds, expected.bytes)
    assert complex(*report["estimate"]) == pytest.approx(expected.estimate, rel=1e-14)


@pytest.mark.slow
def test_a_short_plug_in_is_swept_beside_the_built_in_methods_and_drawn(mpi, write, cli, tmp_path):
    assert len(write(RANDOM, "mine.py").read_text().splitlines()) <= 15
    line = ["sweep", "--vary", "consensus=admm,tree,gossip,mine.py:PushSum", "--trials", "4"]
    assert mpi.run(3, *line, "--out", "ranks", cwd=tmp_path).code == 0
    assert cli(*line, "--out", "alone").code == 0
    assert timeless_trials(tmp_path / "ranks") == timeless_trials(tmp_path / "alone")
    assert cli("report", "ranks", "--figure", "convergence", "--out", "curves.svg").code == 0
    drawn = (tmp_path / "curves.svg").read_text()
    assert [name for name in ("admm", "tree", "gossip", "PushSum") if name not in drawn] == []


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "sweep"])
def test_an_exception_ends_the_job_with_the_users_traceback(mpi, write, tmp_path, command):
    write(RANDOM.replace("== 7", "in (7, 7_000_003)"), "mine.py")
    line = f"{command} --consensus mine.py:PushSum --nodes 8 --seed 7 --out out"
    done = mpi.run(3, *line.split(), cwd=tmp_path, limit=90)
    assert done.code == 1
    assert 'mine.py", line 10, in receive' in done.stderr
    assert "raised by the plug-in mine.py:PushSum, at node 5 in round 1" in done.stderr


@pytest.mark.slow
def test_a_class_that_only_rank_0_has_reaches_the_other_ranks(mpich, tmp_path):
    program = (
        "from mpi4py import MPI\nimport wsn_mpi\ncomm, scenario = MPI.COMM_WORLD, None\n"
        f"if comm.rank == 0:\n    exec({RANDOM!r})\n"
        "    scenario = wsn_mpi.Scenario(consensus=PushSum, nodes=5)\n"
        "result = wsn_mpi.run(scenario, comm)\n"
        "study = wsn_mpi.sweep(scenario, {'nodes': [4]}, 9, 'study', comm)\n"
        "if result: print(result.status, study.summary[0]['converged'])"
    )
    done = mpich.mpirun(2, mpich.python, "-c", program, cwd=tmp_path)
    assert (done.code, done.stdout) == (0, "converged 9\n"), done
