"""Fixtures that all tests share: the MPI installations, the command line, and input files."""

import platform
import sys
import uuid
from pathlib import Path

import pytest
from hypothesis import settings
from launching import ROOT, Finished, Mpi, lacking, succeed
from series import unpack_molene

from wsn_mpi.cli import main

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder_for_open_mpi(monkeypatch, tmp_path_factory):
    """Gives each test its own folder for Open MPI's session files.

    A killed mpirun leaves files behind, which break a later mpirun that gets the same process id.
    """
    folder = tmp_path_factory.getbasetemp() / "open-mpi" / uuid.uuid4().hex
    monkeypatch.setenv("PRTE_MCA_prte_tmpdir_base", str(folder))
    monkeypatch.setenv("OMPI_MCA_orte_tmpdir_base", str(folder))  # Open MPI 4


def _find_mpi(kind):
    own = (Path(sys.prefix), Path(f"{sys.prefix}-{kind}"))  # these two have the same versions
    for prefix in (*own, ROOT / ".venv", ROOT / f".venv-{kind}"):
        if Mpi(prefix).kind == kind:
            return Mpi(prefix)
    return lacking(f"no environment with {kind}; launch/test.sh --all makes one")


@pytest.fixture(scope="session")
def mpich():
    return _find_mpi("mpich")


@pytest.fixture(scope="session")
def openmpi():
    return _find_mpi("openmpi")


@pytest.fixture(scope="session", params=["mpich", "openmpi"])
def mpi(request):
    """MPICH, then Open MPI: a test that takes this fixture runs under both."""
    return _find_mpi(request.param)


@pytest.fixture(scope="session")
def openmpi4():
    """Debian's Open MPI 4, which many clusters have. It predates MPI 4 and its 64-bit counts."""
    found = Mpi(ROOT / ".venv-site", Path("/usr/bin"))
    if not (found.python.exists() and found.kind == "openmpi"):
        lacking("no Open MPI 4 of the system's; .ci/run installs it on Debian")
    if "version:full:4." not in succeed("/usr/bin/ompi_info", "--parsable").stdout:
        lacking("the system's Open MPI is not version 4")
    return found


@pytest.fixture(scope="session")
def intel():
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("Intel MPI is for Linux on x86-64")
    return _find_mpi("intel")


@pytest.fixture(params=["mpich", "openmpi", pytest.param("openmpi4", marks=pytest.mark.slow)])
def any_mpi(request):
    """Like `mpi`, with the system's Open MPI 4 as a third, slow case."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets. Skips the test if the folder is absent."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """A function that runs wsn-mpi in this process, in `tmp_path`, and returns a `Finished`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # so that main leaves the environment alone

    def call(*arguments):
        code = main([str(word) for word in arguments])
        return Finished(code, *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path):
    """A function that writes text or bytes to a file under `tmp_path`, and returns the path."""

    def write_file(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def saved(write):
    """A function that writes readings, shape (sensors, epochs), as CSV, and returns the path."""

    def save(table):
        rows = (",".join(map(str, [time, *row])) for time, row in enumerate(table.T.tolist()))
        return write("\n".join(["time," + ",".join(map(str, range(len(table)))), *rows]), "log.csv")

    return save


@pytest.fixture(scope="module")
def molene(shared_data, tmp_path_factory):
    """The options that read the Molène data set, and its hourly mean temperatures."""
    return unpack_molene(shared_data, tmp_path_factory.mktemp("molene"))
