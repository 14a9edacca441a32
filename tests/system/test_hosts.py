"""Jobs of four ranks on two hosts, of which the second is cut off or dies."""

import json
import signal
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from daemons import two_hosts
from killing import SURVIVE, assert_survivors_are_right, kill, planted, processes_of, whole
from launching import SCRIPTS, eventually, started

pytestmark = pytest.mark.slow

ENDLESS = ("--tol", 0, "--max-rounds", 10**9, "--timeout", 10)
LIMIT = 90  # seconds for a job to end; a launcher that is left to TCP takes many minutes


class Job:
    """A command on the first host, in `folder`."""

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        self.first, self.second = stack.enter_context(two_hosts())

    def start(self, *command, deeds=(), **variables):
        self.env = self.first.env | planted(*deeds) | variables
        # A file, since a daemon that is cut off would keep a pipe open.
        log = self.stack.enter_context((self.folder / "log").open("w"))
        self.stack.callback(lambda: _kill(processes_of(self.env)))
        command = (*self.first.inside, *command, "--out", "out")
        self.process = self.stack.enter_context(
            started(*command, env=self.env, cwd=self.folder, output=log)
        )

    def start_plain(self, mpi, hosts, *plant):
        """Starts `ranks/failing.py` under a plain mpirun, with two ranks on each host in turn."""
        flags = ("--map-by", "seq", "--bind-to", "none") if mpi.kind == "openmpi" else ()
        (self.folder / "hosts").write_text("".join(f"{host}\n" * 2 for host in hosts))
        launcher = (*mpi.launcher(4), *flags, "-hostfile", "hosts")
        self.start(*launcher, mpi.python, SCRIPTS / "failing.py", *plant, *ENDLESS)

    def start_surviving(self, *options, deeds=()):
        """The script's mpirun takes its hosts from the site, as it does inside a batch job."""
        (self.folder / "hosts").write_text("first slots=2\nsecond slots=2\n")
        site = {
            "PRTE_MCA_prte_default_hostfile": self.folder / "hosts",
            "PRTE_MCA_rmaps_default_mapping_policy": "slot",
        }
        self.start(SURVIVE, "-n", 4, *options, deeds=deeds, **site)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def processes_on(self, host):
        network, found = host.succeed("readlink", "/proc/self/ns/net").strip(), []
        for process in processes_of(self.env):
            with suppress(OSError):
                if str(Path(f"/proc/{process.pid}/ns/net").readlink()) == network:
                    found.append(process)
        return found

    def cut_link(self):
        self.second.succeed("ip", "link", "set", "eth0", "down")

    def kill_second(self):
        # The daemon goes first, or it would report the deaths of its ranks.
        _kill(sorted(self.processes_on(self.second), key=lambda it: it.name() != "prted"))

    def assert_ends_with_no_result(self, code=1):
        assert self.process.wait(LIMIT) == code, self.log
        assert not (self.folder / "out").exists()
        eventually(lambda: not self.processes_on(self.first), 20)


def _kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.fixture
def job(tmp_path):
    with ExitStack() as stack:
        yield Job(stack, tmp_path)


@pytest.mark.parametrize(
    ("hosts", "silent"),
    [
        (("first", "second"), "rank 2 on second, rank 3 on second"),
        (("second", "first"), "rank 0 on second"),
    ],
    ids=["workers", "rank 0"],
)
def test_the_job_ends_when_the_link_goes_down(job, any_mpi, hosts, silent):
    job.start_plain(any_mpi, hosts, 0, "consensus", "mark")
    eventually((job.folder / "mark").exists)
    job.cut_link()
    job.assert_ends_with_no_result(-signal.SIGKILL if any_mpi.elsewhere else 1)  # Open MPI 4
    assert f"error: {silent} went silent for 10 s" in job.log


def test_with_the_link_up_an_abort_keeps_its_exit_code(job, openmpi):
    job.start_plain(openmpi, ("first", "second"), 1, "consensus", "SIGINT")
    job.assert_ends_with_no_result(130)


@pytest.mark.usefixtures("openmpi")
@pytest.mark.parametrize("loss", [Job.cut_link, Job.kill_second])
def test_a_lost_host_is_not_survived_and_the_script_says_so(job, loss):
    job.start_surviving(*ENDLESS)
    eventually(lambda: "proved so far" in job.log)
    assert [it.name() for it in job.processes_on(job.second)].count("python") == 2
    loss(job)
    job.assert_ends_with_no_result()
    assert "error: the job ended with no result" in job.log


@pytest.mark.usefixtures("openmpi")
def test_all_ranks_of_a_host_that_stays_up_may_die(job):
    job.start_surviving("--nodes", 12, "--seed", 1, deeds=[kill(2), kill(3)])
    assert job.process.wait(LIMIT) == 0, job.log
    report = json.loads((job.folder / "out" / "result.json").read_text())
    assert report["lost_ranks"] == [2, 3]
    assert_survivors_are_right(whole(4, nodes=12, seed=1), report)
