"""Helpers that start commands and MPI jobs with a time limit, and read the results they store."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from wsn_mpi import Scenario, run

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = ROOT / "tests" / "system" / "ranks"
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}
"""For jobs that allocate gigabytes, in which page faults would take most of the time."""


@dataclass(frozen=True)
class Finished:
    """The exit code and output of a command that has ended."""

    code: int
    stdout: str
    stderr: str

    def json(self):
        """Parses standard output as strict JSON, in which NaN and Infinity are errors."""

        def refuse(word):
            raise AssertionError(f"{word} is not strict JSON")

        return json.loads(self.stdout, parse_constant=refuse)

    def refusal(self):
        """Checks that the command refused its input, and returns the error message.

        A refusal has exit code 2, no standard output, and one line on standard error. The banner
        that Open MPI adds after that line is ignored, as is its complaint about a rank that it
        has just ended.
        """
        lines = self.stderr.split("-" * 74)[0].splitlines()
        ours = [
            line for line in lines if not re.match(r"\[\S+\] PMIX ERROR: PMIX_ERR_UNREACH", line)
        ]
        assert (self.code, self.stdout, len(ours)) == (2, "", 1), self
        assert ours[0].startswith("wsn-mpi: error: ")
        return ours[0]


@contextmanager
def started(*command, env=None, cwd=None, output=subprocess.PIPE):
    """Starts a command in its own process group, and ends it if it outlasts the `with` block.

    `env` is added to the current environment.
    """
    with subprocess.Popen(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=output,
        encoding="utf-8",
        env=os.environ | {name: str(value) for name, value in (env or {}).items()},
        cwd=cwd,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.terminate()  # lets mpirun end its ranks
                with suppress(subprocess.TimeoutExpired):
                    process.wait(20)
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def finish(process, limit=180):
    """Waits at most `limit` seconds for a process from `started`, and returns a `Finished`."""
    stdout, stderr = process.communicate(timeout=limit)
    return Finished(process.returncode, stdout, stderr)


def launch(*command, limit=180, **options):
    """Runs a command for at most `limit` seconds, and returns a `Finished`."""
    with started(*command, **options) as process:
        return finish(process, limit)


def succeed(*command, limit=900, **options):
    """Like `launch`, but also checks that the exit code is 0."""
    done = launch(*command, limit=limit, **options)
    assert done.code == 0, done
    return done


def eventually(holds, limit=60):
    """Polls `holds()` until its value is true, and returns it. Fails after `limit` seconds."""
    deadline = time.monotonic() + limit
    while not (found := holds()):
        assert time.monotonic() < deadline, f"not within {limit} s"
        time.sleep(0.1)
    return found


def lacking(reason):
    """Skips the test for lack of a tool, or fails it in CI, which should have every tool."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def copy_checkout(copy):
    """Copies the files that git tracks or would add into the folder `copy`, and returns it."""
    listing = succeed("git", "ls-files", "-zco", "--exclude-standard", cwd=ROOT).stdout
    for name in filter(lambda name: (ROOT / name).is_file(), listing.split("\0")):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    return copy


@dataclass(frozen=True)
class Mpi:
    """A virtual environment, at `prefix`, and the MPI that it uses.

    If that MPI is the system's, `elsewhere` is the folder that holds its mpirun and other tools.
    """

    prefix: Path
    elsewhere: Path | None = None

    @property
    def tools(self):
        return self.elsewhere or self.prefix / "bin"

    @property
    def python(self):
        return self.prefix / "bin" / "python"

    @property
    def kind(self):
        """One of `mpich`, `openmpi` and `intel`, or None if no MPI is installed."""
        markers = {"mpichversion": "mpich", "ompi_info": "openmpi", "impi_info": "intel"}
        return next((k for tool, k in markers.items() if (self.tools / tool).exists()), None)

    def launcher(self, ranks):
        """The start of a command line that runs a program on `ranks` ranks."""
        flags = ["--oversubscribe", "--allow-run-as-root"] if self.kind == "openmpi" else []
        return [self.tools / "mpirun", *flags, "-n", ranks]

    def mpirun(self, ranks, *command, **options):
        """Runs any command on `ranks` ranks, and returns a `Finished`."""
        return launch(*self.launcher(ranks), *command, **options)

    def run(self, ranks, *arguments, **options):
        """Runs wsn-mpi on `ranks` ranks, and returns a `Finished`."""
        return self.mpirun(ranks, self.python, "-m", "wsn_mpi", *arguments, **options)

    def script(self, ranks, name, *arguments, **options):
        """Runs a script of tests/system/ranks on `ranks` ranks, and returns a `Finished`."""
        return self.mpirun(ranks, self.python, SCRIPTS / name, *arguments, **options)


def save_files(page, folder):
    """Writes the files that a page of the manual tells its reader to save."""
    pattern = r"Save\sthis\sas\s`([^`]+)`:\n\n```\w+\n(.*?)^```"
    for name, content in re.findall(pattern, page.read_text("utf-8"), re.M | re.S):
        (folder / name).write_text(content, encoding="utf-8")


def stored(folder):
    """Reads a results folder: the arrays of run.npz, and the report in result.json."""
    with np.load(folder / "run.npz", allow_pickle=False) as arrays:
        return dict(arrays), json.loads((folder / "result.json").read_text())


def rows(path):
    """The rows of a CSV file, each as a dict by column title."""
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def timeless_trials(folder):
    """The rows of a sweep's trials.csv without the timings, which differ from run to run."""
    table = rows(folder / "trials.csv")
    return [{k: v for k, v in row.items() if not k.startswith("seconds")} for row in table]


def assert_as_in_one_process(folder, rtol=1e-10, **settings):
    """Checks that the run stored in `folder` converged, and matches a run in one process.

    The rounds must be equal, and the gains, readings and estimates must agree to a relative `rtol`.
    Returns the stored report.
    """
    (arrays, report), alone = stored(folder), run(Scenario(**settings))
    assert (report["status"], report["rounds"]) == ("converged", alone.rounds)
    for name in ("gains", "readings", "estimates"):
        np.testing.assert_allclose(arrays[name], getattr(alone, name), rtol=rtol, err_msg=name)
    return report


def as_flags(settings):
    """Turns `Scenario` keywords into command-line flags. A list repeats its flag."""
    return [
        f"--{name.replace('_', '-')}" + f"={each}" * (each is not True)
        for name, value in settings.items()
        for each in (value if isinstance(value, list) else [value])
    ]
