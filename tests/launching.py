"""Starting commands and MPI jobs, each with a time limit."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
SCRIPTS = ROOT / "tests" / "ranks"


@dataclass(frozen=True)
class Finished:
    code: int
    stdout: str
    stderr: str

    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not strict JSON")

        return json.loads(self.stdout, parse_constant=refuse)

    def refusal(self):
        """The one line about bad input. Open MPI adds a banner of its own after it."""
        ours = self.stderr.split("-" * 74)[0].splitlines()
        assert (self.code, self.stdout, len(ours)) == (2, "", 1), self
        assert ours[0].startswith("wsn-mpi: error: ")
        return ours[0]


def launch(*command, limit=180, env=None, cwd=None):
    with subprocess.Popen(
        [str(word) for word in command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        env=os.environ | (env or {}),
        cwd=cwd,
        start_new_session=True,
    ) as process:
        try:
            stdout, stderr = process.communicate(timeout=limit)
        except BaseException:
            process.terminate()  # lets mpirun end its ranks
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise
    return Finished(process.returncode, stdout, stderr)


@dataclass(frozen=True)
class Mpi:
    """A virtual environment with an MPI in it."""

    prefix: Path

    @property
    def python(self):
        return self.prefix / "bin" / "python"

    @property
    def kind(self):
        markers = {"mpichversion": "mpich", "ompi_info": "openmpi"}
        return next(
            (k for tool, k in markers.items() if (self.prefix / "bin" / tool).exists()), None
        )

    def mpirun(self, ranks, *command, **options):
        flags = ["--oversubscribe", "--allow-run-as-root"] if self.kind == "openmpi" else []
        return launch(self.prefix / "bin" / "mpirun", *flags, "-n", ranks, *command, **options)

    def run(self, ranks, *arguments, **options):
        return self.mpirun(ranks, self.python, "-m", "wsn_mpi", *arguments, **options)

    def script(self, ranks, name, *arguments):
        return self.mpirun(ranks, self.python, SCRIPTS / name, *arguments)


def stored(folder):
    """The arrays and the report in a results folder."""
    with np.load(folder / "run.npz", allow_pickle=False) as arrays:
        return dict(arrays), json.loads((folder / "result.json").read_text())
