"""Ctrl-C and SIGTERM, given to the launcher or to a single process."""

import re
import signal
import sys

import numpy as np
import pytest
from launching import SCRIPTS, eventually, finish, started, succeed

import wsn_mpi

pytestmark = pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=["TERM", "INT"])


@pytest.fixture(params=["alone", "mpich", "openmpi"])
def python(request):
    """The start of a command line that runs Python, in one process or on two ranks."""
    if request.param == "alone":
        return [sys.executable]
    mpi = request.getfixturevalue(request.param)
    return [*mpi.launcher(2), mpi.python]


@pytest.mark.slow(keep=3)
def test_a_long_write_costs_only_its_own_table(python, number, write, tmp_path):
    points = np.random.default_rng(0).uniform(0.3, 0.7, (1000, 2))
    places = write("node,x,y\n" + "".join(f"p{n},{x},{y}\n" for n, (x, y) in enumerate(points)))
    options = "--nodes", 12, "--field", "plane", "--epochs", 1000, "--predict", places, "--json"
    with started(*python, "-m", "wsn_mpi", *options, "--out", "out", cwd=tmp_path) as job:
        eventually(lambda: [*tmp_path.glob("out/.partial-*/predictions.csv")])
        job.send_signal(number)
        done = finish(job, 60)
    saved = wsn_mpi.load(tmp_path / "out")
    assert (done.code != 0, saved.place_estimate.shape) == (True, (1000, 1000))
    assert f'"estimate": [{saved.estimate.real}, ' in done.stdout
    assert "the result is saved in out without predictions.csv" in done.stderr
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"result.json", "run.npz", "nodes.csv", "estimates.csv"}


@pytest.mark.slow(keep=3)
def test_a_run_that_is_stopped_says_how_far_it_came(python, number, tmp_path):
    options = "--nodes", 12, "--tol", 0, "--max-rounds", 10**9, "--quiet"
    command = *python, SCRIPTS / "failing.py", 0, "consensus", "mark", *options
    with started(*command, cwd=tmp_path) as job:
        eventually((tmp_path / "mark").exists)
        job.send_signal(number)
        done = finish(job, 60)
    assert (done.code != 0, "Traceback" in done.stderr) == (True, False)
    told = re.findall(r"stopped by SIG\w+, having come this far: round [1-9]", done.stderr)
    assert len(told) == 1, done


def test_a_signal_to_a_plug_ins_child_is_not_the_runs(number, write):
    plugin = write(
        "import os, signal, time\n"
        "def design(H, sensor_variance, link_variance, spec):\n"
        "    ready, done = os.pipe()\n"
        "    if not (child := os.fork()):\n"
        "        signal.signal(signal.SIGINT, lambda *_: os._exit(0))\n"
        "        os.write(done, b'.')\n"
        "        time.sleep(600)\n"
        "    os.read(ready, 1)\n"
        f"    os.kill(child, {number:d})\n"
        "    os.waitpid(child, 0)\n"
        "    return [1] * H.shape[1]\n",
        "forks.py",
    )
    done = succeed(sys.executable, "-m", "wsn_mpi", "--optimizer", f"{plugin}:design", limit=60)
    assert "stopped" not in done.stderr
