"""An MPI job that fails in any way must end, and leave no process and no file behind."""

import platform
import shutil
import signal
import sys
import uuid
from contextlib import contextmanager

import psutil
import pytest
from launching import SCRIPTS, eventually, finish, lacking, launch, started

ENDLESS = ("--tol", 0, "--max-rounds", 10**9)


def marked(mark):
    """The live processes whose environment has JOB_MARK set to `mark`."""
    return [
        process
        for process in psutil.process_iter(["environ"])
        if (process.info["environ"] or {}).get("JOB_MARK") == mark
    ]


@pytest.fixture
def job(tmp_path):
    """A context manager that starts ranks/failing.py, and checks that all its processes end.

    `plant` is that script's arguments: RANK STEP FAILURE [options]. `under` is a command that wraps
    the launcher.
    """

    @contextmanager
    def start(mpi, *plant, ranks=5, under=()):
        mark = uuid.uuid4().hex
        command = (mpi.python, SCRIPTS / "failing.py", *plant, "--topology", "path", "--out", "out")
        try:
            with started(
                *under, *mpi.launcher(ranks), *command, env={"JOB_MARK": mark}, cwd=tmp_path
            ) as it:
                # First see the processes, or finding none at the end would prove nothing.
                eventually(lambda: len(marked(mark)) > ranks)
                yield it
                eventually(lambda: not marked(mark), limit=20)
        finally:
            for process in marked(mark):
                process.kill()

    return start


@pytest.fixture
def fail(job, tmp_path):
    """A function that runs a `job` to its end, and checks that it fails and writes no file."""

    def run(*plant, **options):
        with job(*plant, **options) as process:
            done = finish(process, 90)
        assert (done.code != 0, list(tmp_path.iterdir())) == (True, []), done
        return done

    return run


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(("rank", "step"), [(3, "setup"), (0, "design"), (2, "consensus")])
def test_an_exception(fail, mpi, rank, step):
    done = fail(mpi, rank, step, "RuntimeError", *ENDLESS)
    assert (done.code, done.stdout) == (1, "")
    assert "RuntimeError: planted" in done.stderr
    assert f"rank {rank} failed" in done.stderr


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(("rank", "name"), [(0, "SIGKILL"), (3, "SIGKILL"), (3, "SIGTERM")])
def test_a_killed_rank(fail, mpi, rank, name):
    assert "estimate" not in fail(mpi, rank, "consensus", name, *ENDLESS).stdout


@pytest.mark.slow
def test_an_interrupted_rank(fail, mpi):
    done = fail(mpi, 1, "consensus", "SIGINT", *ENDLESS)
    assert (done.code, "Traceback" in done.stderr) == (130, False)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=str)
def test_a_signal_to_the_launcher(job, mpi, tmp_path, number):
    with job(mpi, 2, "consensus", "mark", *ENDLESS) as process:
        eventually((tmp_path / "mark").exists)
        process.send_signal(number)
        done = finish(process, 60)
    assert (done.code != 0, "Traceback" in done.stderr) == (True, False), done
    assert [path.name for path in tmp_path.iterdir()] == ["mark"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rank", "step", "failure"),
    [
        (3, "consensus", "SIGSTOP"),
        (0, "consensus", "sleep"),
        (4, "setup", "sleep"),
        (0, "design", "SIGSTOP"),
        (0, "writing", "sleep"),
        (0, "writing", "sleep-beside-a-thread"),
    ],
)
def test_a_silent_rank_is_named_and_no_other(fail, mpi, rank, step, failure):
    done = fail(mpi, rank, step, failure, "--timeout", 2, "--max-rounds", 1000)
    errors = {line for line in done.stderr.splitlines() if line.startswith("wsn-mpi: error")}
    assert (done.code, len(errors)) == (1, 1), done
    assert f"error: rank {rank} on {platform.node()} went silent for 2 s" in errors.pop()


@pytest.mark.slow
def test_the_timeout_may_come_from_a_config(fail, mpich, tmp_path_factory):
    config = tmp_path_factory.mktemp("config") / "job.toml"
    config.write_text("timeout = 1.5")
    assert "silent for 1.5 s" in fail(mpich, 0, "design", "sleep", "--config", config).stderr


@pytest.mark.slow
def test_a_rank_that_never_arrives(fail, mpi):
    assert "in start_mpi" in fail(mpi, 1, "start", "sleep", "--timeout=1", ranks=2).stderr


@pytest.mark.slow
def test_it_ends_the_job_even_if_the_launcher_sees_the_exit_before_the_silence(fail, mpich):
    """In that order, MPICH's launcher (Hydra) ends the other ranks only if a signal killed one."""
    if not shutil.which("strace"):
        lacking("needs strace")
    late = ("--trace=wait4", "--inject=wait4:delay_enter=500000", "--output=/dev/null")
    done = fail(mpich, 1, "start", "sleep", "--timeout=1", ranks=2, under=("strace", "-f", *late))
    assert "in start_mpi" in done.stderr


def test_a_deadline_kills_by_a_signal_and_only_when_it_passes():
    program = (
        "import signal, time; from wsn_mpi.transport.deadline import deadline\n"
        "signal.signal(signal.SIGALRM, signal.SIG_IGN)\n"
        "with deadline(60): pass\n"
        "print(signal.alarm(0), signal.getsignal(signal.SIGALRM), flush=True)\n"
        "with deadline(0.1): time.sleep(60)"
    )
    done = launch(sys.executable, "-c", program)
    assert (done.code, done.stdout) == (-signal.SIGALRM, "0 1\n")
    assert "line 5 in <module>" in done.stderr


@pytest.mark.slow
def test_without_threads_in_mpi_a_silent_rank_still_ends_the_job(fail, mpi, monkeypatch):
    monkeypatch.setenv("MPI4PY_RC_THREAD_LEVEL", "funneled")
    done = fail(mpi, 1, "consensus", "sleep", "--timeout", 2, ranks=3)
    assert "some rank went silent for 2 s" in done.stderr
    assert done.code % 128 == signal.SIGKILL  # a plain exit might leave the others running


@pytest.mark.slow
def test_long_work_on_rank_0_does_not_time_out(job, mpi):
    with job(mpi, 0, "design", "work", "--timeout", 1.5, ranks=3) as process:
        done = finish(process)
    assert (done.code, "converged" in done.stdout) == (0, True), done


@pytest.mark.slow
def test_a_rank_that_stops_while_rank_0_works_is_named_and_not_rank_0(job, mpi, tmp_path):
    with job(mpi, 0, "design", "work", "--timeout", 2, ranks=4) as process:
        eventually((tmp_path / "work").exists)
        for each in psutil.Process(process.pid).children(recursive=True):
            if "2" in (each.environ().get("PMI_RANK"), each.environ().get("PMIX_RANK")):
                each.suspend()
        done = finish(process)
    assert ("error: rank 2 on" in done.stderr, "error: rank 0" in done.stderr) == (True, False), (
        done
    )


@pytest.mark.slow
def test_a_rank_that_wakes_too_late_brings_no_results(fail, mpich):
    assert "raise the timeout" in fail(mpich, 2, "consensus", "nap", "--timeout", 2, ranks=4).stderr


@pytest.mark.slow
def test_a_job_that_is_suspended_whole_is_not_silent(job, mpich, tmp_path):
    with job(mpich, 1, "consensus", "mark", "--timeout", 3, *ENDLESS, ranks=3) as process:
        eventually((tmp_path / "mark").exists)
        ranks = psutil.Process(process.pid).children(recursive=True)
        for act in (psutil.Process.suspend, psutil.Process.resume):
            for rank in ranks:
                act(rank)
            assert psutil.wait_procs(ranks, timeout=5)[0] == []
        process.terminate()
        assert "silent" not in finish(process).stderr
