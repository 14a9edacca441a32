"""Sweeps on real MPI ranks, and sweeps that are killed and resumed."""

import json
import signal
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack, suppress

import psutil
import pytest
from killing import TRIAL, planted
from launching import eventually, finish, started, succeed, timeless_trials

SWEEP = ("-m", "wsn_mpi", "sweep", "--vary", "nodes=5,9", "--vary", "fusion=select,lossless")
TRIALS = 1000
LONG = (*SWEEP, "--trials", 100_000)


def saved(folder):
    """Counts the complete records in a sweep's journals, by (point, trial)."""
    lines = (line for path in folder.glob("journal/*") for line in path.read_text().splitlines())
    records = (json.loads(line) for line in lines if line.endswith("}"))
    return Counter((record["point"], record["trial"]) for record in records)


def kill_all(process):
    """Kills a process and all its descendants, and waits for them to end."""
    family = [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]
    for each in family:
        with suppress(psutil.NoSuchProcess):
            each.kill()
    finish(process, 60)  # the pipes close when the last of them has gone


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    """The trials of the same sweep, run to its end in one process."""
    folder = tmp_path_factory.mktemp("whole")
    succeed(sys.executable, *SWEEP, "--trials", TRIALS, "--out", folder, limit=180)
    return timeless_trials(folder)


@pytest.mark.slow
def test_a_sweep_killed_repeatedly_loses_and_repeats_no_trial(mpi, uninterrupted, tmp_path):
    command = (mpi.python, *SWEEP, "--trials", TRIALS, "--out", tmp_path)
    # Each rank hangs at its 300th trial, or the sweep might end before it is killed. A pause in
    # every trial keeps a batch to 100 trials, so that some batches are saved before that.
    pauses = (0, 0.01), (300, 600)
    env = planted(*([rank, TRIAL, *pause, "sleep"] for rank in range(4) for pause in pauses))
    for ranks, more in ((2, 0), (3, 1), (1, 120), (4, 250)):
        least = len(before := saved(tmp_path)) + more
        with started(*mpi.launcher(ranks), *command, env=env) as process:
            eventually(lambda: (tmp_path / "sweep.json").exists() and len(saved(tmp_path)) >= least)  # noqa: B023
            kill_all(process)
        assert before.keys() <= saved(tmp_path).keys()
        assert not (tmp_path / "trials.csv").exists()
        if ranks == 1:
            latest = max(tmp_path.glob("journal/*"), key=lambda path: path.stat().st_mtime)
            latest.write_bytes(latest.read_bytes()[:-40])

    done = mpi.mpirun(2, *command)
    assert (done.code, "torn record" in done.stderr, "resuming" in done.stderr) == (0, True, True)
    assert timeless_trials(tmp_path) == uninterrupted
    assert list(saved(tmp_path).values()) == [1] * 4 * TRIALS


@pytest.mark.slow
def test_tasks_that_start_at_once(uninterrupted, tmp_path):
    command = (sys.executable, *SWEEP, "--trials", TRIALS, "--out", tmp_path / "new", "--force")
    with ExitStack() as stack:
        tasks = [stack.enter_context(started(*command, "--task", f"{n}/4")) for n in (1, 2, 3, 4)]
        assert [finish(task).code for task in tasks] == [0] * 4
    assert timeless_trials(tmp_path / "new") == uninterrupted
    assert set(saved(tmp_path / "new").values()) == {1}


@pytest.mark.slow
def test_a_long_job_holds_up_no_other_and_does_not_time_out(mpi, tmp_path):
    done = mpi.script(3, "task_pool.py", tmp_path)
    assert done.code == 0, done
    assert sorted(job for job, _ in done.json()) == list(range(60))
    assert [job for job, rank in done.json() if rank == 0] == [0]
    assert {rank for _, rank in done.json()} == {0, 1, 2}


@pytest.mark.slow
def test_from_python(mpi, tmp_path):
    assert mpi.script(3, "sweep.py", tmp_path).json() == [[10, True], [None, True], [None, True]]


@pytest.mark.slow
def test_a_refusal_is_reported_once_and_spare_ranks_are_allowed(mpich, tmp_path):
    options = ("sweep", "--nodes", 2, "--trials", 1, "--out", tmp_path, "--json")
    assert [mpich.run(3, *options).json()["trials"] for _ in range(2)] == [1, 1]
    assert "other settings" in mpich.run(3, *options, "--seed", 1).refusal()


@pytest.mark.slow
def test_a_silent_rank_is_named_and_the_saved_trials_stay(mpich, tmp_path):
    with started(*mpich.launcher(3), mpich.python, *LONG, "--timeout", 3, "--out", tmp_path) as job:
        before = eventually(lambda: saved(tmp_path))
        for each in psutil.Process(job.pid).children(recursive=True):
            if each.environ().get("PMI_RANK") == "2":
                each.suspend()
        done = finish(job, 90)
    assert (done.code, "error: rank 2 on" in done.stderr) == (1, True), done
    assert before.keys() <= saved(tmp_path).keys()


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "options", ["", "--antennas 4 --constraint phase --optimizer sdp --nodes 90"]
)
def test_an_interrupt_ends_the_sweep_and_fails_no_trial(tmp_path, options):
    """The SDP case is interrupted repeatedly.

    The solver SCS takes most of such a trial and catches SIGINT itself, and during its set-up it
    discards the signal.
    """
    sweep = ("-m", "wsn_mpi", "sweep", "--trials", 100_000, "--out", tmp_path, *options.split())
    with started(sys.executable, *sweep) as process:
        eventually(lambda: saved(tmp_path))
        for _ in range(5 if options else 1):
            process.send_signal(signal.SIGINT)
            with suppress(subprocess.TimeoutExpired):
                process.wait(3)
        done = finish(process, 30)
    assert (done.code, "Traceback" in done.stderr) == (130, False), done
    assert all("failed" not in path.read_text() for path in tmp_path.glob("journal/*"))
